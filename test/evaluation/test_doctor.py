"""Each fault is put into a healthy recording, and must be named with its culprit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from radio_logs import TICK

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, ClockMode
from delay_ranging.cli.main import main
from delay_ranging.evaluation.doctor import links
from delay_ranging.evaluation.doctor.advice import advise
from delay_ranging.evaluation.doctor.checkup import examine
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.clocks import ClockModel
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.traffic import Traffic
from delay_ranging.site import Mobile, SerialObserver

VICTIM = "south_west"


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(links, "_SAMPLED", 60)


@cache
def healthy():
    scenario = load_scenario()
    scenario = replace(
        scenario,
        duration=8.0,
        beacons=dict(list(scenario.beacons.items())[:2]),
        radio=Radio(bandwidth=499.2e6, sample_period=64 * TICK, taps=64, lead=4),
        clock=ClockModel(drift_ppm=0, wander_ppm=0),
        traffic=Traffic(beacon_rate=2),
    )
    return scenario.site, [event for event in simulate(scenario) if isinstance(event, Cir)]


def spoiled(change):
    """The recording with the victim's CIRs changed, or left out where `change` gives None."""
    cirs = (change(cir) if cir.reception.observer == VICTIM else cir for cir in healthy()[1])
    return [cir for cir in cirs if cir]


def check(cirs, site=None):
    checkup = examine(cirs, len(cirs), site)
    return checkup, advise(checkup, site)


def about(cir, **changes):
    return replace(cir, reception=replace(cir.reception, **changes))


def faster(cir, ppm):
    heard = cir.reception
    time = heard.first_tap_time + ppm * 1e-6 * heard.stamp
    return about(cir, first_tap_time=time % heard.clock_wrap)


def noisy(cir):
    noise = np.random.default_rng(cir.reception.sequence).normal(size=(64, 2)) @ [1, 1j]
    return replace(cir, taps=cir.taps + 0.15 * np.abs(cir.taps).max() * noise)


def one_byte_off(cir):
    parts = cir.taps.astype(complex).view(float) * 6000 / np.abs(cir.taps).max()
    raw = b"\0" + parts.round().astype("<i2").tobytes()
    return replace(cir, taps=np.frombuffer(raw[:-1], "<i2").astype(float).view(complex))


def mistimed(cir):
    error = np.random.default_rng(round(1e6 * cir.reception.stamp)).normal(0, 3e-8)
    return about(cir, first_tap_time=cir.reception.first_tap_time + error)


def test_a_healthy_site_needs_no_change():
    site, cirs = healthy()
    checkup, advice = check(cirs, site)
    assert advice == []
    assert checkup.transmitters["robot"].rate == pytest.approx(10, rel=0.01)
    assert checkup.transmitters["beacon0"].rate == pytest.approx(2, rel=0.01)
    for observer in checkup.observers.values():
        assert observer.figures.rate == pytest.approx(14, rel=0.02)
        assert observer.figures.loss == 0
        assert observer.ranging.is_learned
        assert observer.ranging.unsynchronised == 0


def test_snr_follows_the_noise():
    def with_noise(cir):
        rng = np.random.default_rng(round(1e6 * cir.reception.stamp))
        noise = rng.normal(size=(64, 2)) @ [1, 1j] / np.sqrt(2)
        return replace(cir, taps=cir.taps + 10 ** (-25 / 20) * np.abs(cir.taps).max() * noise)

    checkup, _ = check(spoiled(with_noise))
    assert checkup.observers[VICTIM].figures.quality.snr == pytest.approx(25, abs=3)


def test_drift_and_loss_are_measured():
    cirs = spoiled(lambda cir: None if cir.reception.sequence % 4 == 1 else faster(cir, 12.5))
    checkup, _ = check(cirs)
    assert checkup.observers[VICTIM].timing.drift == pytest.approx(12.5, abs=0.3)
    assert checkup.links[VICTIM, "robot"].loss == pytest.approx(0.25, abs=0.01)


def test_a_counter_that_wraps_or_restarts_is_no_loss():
    def recounted(cir):
        count = cir.reception.sequence
        return about(cir, sequence=(count + 240) % 256 if count < 50 else count - 50)

    checkup, _ = check([recounted(cir) for cir in healthy()[1]])
    assert checkup.transmitters["robot"].loss == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cir: replace(cir, taps=0 * cir.taps), "all zeros"),
        (lambda cir: replace(cir, taps=np.nan * cir.taps), "NaN"),
        (lambda cir: replace(cir, taps=healthy()[1][0].taps), "frozen"),
        (lambda cir: replace(cir, taps=cir.taps[:20]), "too short"),
        (lambda cir: replace(cir, taps=cir.taps[7:]), "starts too late"),
        (lambda cir: cir if cir.reception.sequence % 5 in (0, 1, 4) else None, "are lost"),
        (lambda cir: cir if cir.reception.stamp < 4 else None, "silent"),
        (lambda cir: about(cir, stamp=cir.reception.stamp + 0.06), "chrony"),
        (lambda cir: about(cir, clock=ClockMode.PER_OBSERVER), "no radio time stamps"),
        (lambda cir: faster(cir, 80), "ppm"),
        (noisy, "SNR"),
        (one_byte_off, "dummy byte"),
        (mistimed, "timestamps that contradict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_observers_fault_is_named(change, words):
    _, advice = check(spoiled(change))
    (sentence,) = (sentence for sentence in advice if words in sentence)
    assert sentence.split(":")[0].split(" (")[0] == VICTIM


@pytest.mark.parametrize("pace", [1.5, 3])
def test_a_counter_that_skips_by_design_is_no_loss_and_hides_none(pace):
    cirs = spoiled(lambda cir: None if cir.reception.sequence % 4 == 1 else cir)
    cirs = [about(cir, sequence=int(pace * cir.reception.sequence) % 256) for cir in cirs]
    checkup, _ = check([cir for cir in cirs if cir.reception.stamp < 4])
    for name in checkup.observers:
        figures = checkup.links[name, "robot"]
        assert figures.loss == pytest.approx(0.25 * (name == VICTIM), abs=0.01)
        assert figures.rate == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(("name", "offset"), [("beacon0", 0), ("beacon0", 77), ("robot", 200)])
def test_two_boards_with_one_address_are_named_and_no_observer_is(name, offset):
    cirs = [
        about(cir, transmitter=name, sequence=(cir.reception.sequence + offset) % 256)
        if cir.reception.transmitter == "beacon1"
        else cir
        for cir in healthy()[1]
    ]
    advice = check(cirs)[1]
    assert advice[0].startswith(f"{name}: the frame counter keeps falling back")
    assert not any("are lost" in sentence for sentence in advice)


def test_a_weak_transmitter_is_blamed_and_not_its_observers():
    cirs = [noisy(c) if c.reception.transmitter == "beacon1" else c for c in healthy()[1]]
    assert [line.split(":")[0] for line in check(cirs)[1] if "SNR" in line] == ["beacon1"]


def test_clocks_need_a_transmitter_that_stands_still():
    site, cirs = healthy()
    _, advice = check([cir for cir in cirs if cir.reception.transmitter == "robot"], site)
    assert any("stands still" in sentence for sentence in advice)


def test_a_clock_that_hears_beacons_too_seldom_is_named_with_its_share():
    def rarely(cir):
        return None if cir.reception.transmitter != "robot" and cir.reception.stamp > 2.5 else cir

    checkup, advice = check(spoiled(rarely), healthy()[0])
    share = checkup.observers[VICTIM].ranging.unsynchronised
    assert any(f"{VICTIM} ({share:.0%}): so many ranges are unsynch" in line for line in advice)


def test_the_recording_is_held_against_the_site():
    site, cirs = healthy()
    site = replace(
        site,
        beacons={"beacon0": (0, 0, 1), "attic": (9, 9, 1)},
        mobiles={"robot": Mobile(), "beacon1": Mobile()},
        observers={VICTIM: SerialObserver("a", 57_600), "cellar": SerialObserver("b")},
    )
    advice = "\n".join(check(cirs, site)[1])
    for words in (
        "cellar: in the site file, but reported nothing",
        "attic: in the site file, but never heard",
        "beacon1: sends too rarely",
        "beacon0, attic: no other beacon within",
        f"{VICTIM}: as listener lines, its CIRs fill 18",
    ):
        assert words in advice


@pytest.mark.parametrize("as_paths", [False, True])
def test_the_command_prints_every_link(tmp_path, capsys, as_paths):
    cirs = [cir for cir in healthy()[1] if cir.reception.stamp < 3]
    write_events(tmp_path / "run.npz", Extractor().extract(cirs) if as_paths else cirs)
    assert main(["doctor", str(tmp_path / "run.npz"), "--links"]) == 0
    lines = capsys.readouterr().out.splitlines()
    (row,) = (line.split() for line in lines if line.startswith(f"robot at {VICTIM}"))
    assert (row[3:6], row[-1], lines[-1]) == (["30", "10.0", "0.0"], "ok", "Nothing to change.")
