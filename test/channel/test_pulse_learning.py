"""Pulses of random boards, learned from dense channels in a serial link's short window."""

import io

import numpy as np
import pytest
from synthetic_cirs import (
    BANDWIDTH,
    cir_of,
    dense_channel,
    pulse,
    random_board,
    strong_delays,
    taps_of,
)

from delay_ranging.channel import CirKind, Extractor
from delay_ranging.channel.deconvolution import Deconvolution
from delay_ranging.formats.tables import read_pulse, write_pulse


def received(rng, shape, name, channel=None, noise=0.01, per_pulse=2.0):
    taps = taps_of(rng, *(channel or dense_channel(rng)), noise, per_pulse, 32, shape)
    return cir_of(taps, str(name), per_pulse=per_pulse)


def taught(rng, shape, count, **options):
    extractor = Extractor()
    extractor.extract([received(rng, shape, name, **options) for name in range(count)])
    return extractor


def lone_path(extractor, shape, name="probe", per_pulse=2.0):
    """The paths found for a single one at 10 pulse widths."""
    cir = received(np.random.default_rng(0), shape, name, ([10.0], [1.0]), 0.003, per_pulse)
    return extractor.extract([cir])[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_boards_ringing_stops_passing_for_paths(seed):
    rng, per_pulse = np.random.default_rng(seed), (2.0, 2.0, 1.7, 4.0)[seed % 4]
    shape = random_board(rng)
    assert len(strong_delays(lone_path(Extractor(), shape, per_pulse=per_pulse), 0.1)) > 1
    extractor = taught(rng, shape, 48, per_pulse=per_pulse)
    assert len(strong_delays(lone_path(extractor, shape, per_pulse=per_pulse), 0.1)) == 1
    assert extractor.pulse_in_use().source == "learned"


@pytest.mark.parametrize("seed", range(10, 14))
def test_a_path_keeps_its_delay_while_the_filter_changes(seed):
    rng, extractor, delays, channels = np.random.default_rng(seed), Extractor(), [], set()
    shape = random_board(rng)
    for name in range(80):
        if name % 2 == 0:
            paths = lone_path(extractor, shape)
            delays.append(paths.delay[paths.amplitude.argmax()] * BANDWIDTH)
            channels.add(extractor.pulse_in_use().channels)
        extractor.extract([received(rng, shape, name)])
    assert len(channels) > 5
    # Under the neutral filter a path splits into lobes, and its delay is only as good as that.
    assert np.ptp(delays) < 0.3
    assert np.ptp(delays[2:]) < 0.03


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.1])
def test_dense_channels_do_not_pass_for_ringing(noise):
    rng, extractor = np.random.default_rng(20), Extractor()
    for name in range(48):
        extractor.extract([received(rng, pulse, name, noise=noise)])
        assert extractor.pulse_in_use().source == "ideal"
    assert extractor.pulse_in_use().channels >= 32


def test_one_channel_under_many_names_counts_once():
    rng = np.random.default_rng(21)
    found = taught(rng, pulse, 40, channel=dense_channel(rng)).pulse_in_use()
    assert (found.source, found.channels) == ("ideal", 0)


def test_one_moving_transmitter_at_one_observer_is_enough():
    rng, extractor = np.random.default_rng(22), Extractor()
    shape = random_board(rng)
    extractor.extract([received(rng, shape, "robot") for _ in range(100)])
    assert len(strong_delays(lone_path(extractor, shape), 0.1)) == 1


def test_no_cir_waits_for_a_whole_update(monkeypatch):
    rng, extractor, steps, step = np.random.default_rng(23), Extractor(), [], Deconvolution.step

    def counted(*arguments):
        steps[-1] += 1
        step(*arguments)

    monkeypatch.setattr(Deconvolution, "step", counted)
    shape = random_board(rng)
    for name in range(200):
        steps.append(0)
        extractor.extract([received(rng, shape, name)])
    assert extractor.pulse_in_use().channels == 128
    assert 0 < max(steps[100:]) <= 3
    assert not any(steps[180:])


def click(time):
    """A loudspeaker's, with an echo from its cabinet; real, from 0 to one bandwidth."""
    return sum(
        gain * np.sinc(1.9 * (time - lag)) * np.exp(-(((time - lag) / 5) ** 2))
        for lag, gain in ((0, 1), (2.2, -0.5), (5, 0.3))
    )


def sound(rng, name, delays, amplitudes):
    taps = taps_of(rng, delays, np.real(amplitudes), 0.003, 2.2, 100, click).real
    return cir_of(taps, str(name), CirKind.REAL, 2.2)


@pytest.mark.parametrize("real", [False, True])
def test_a_saved_pulse_gives_the_same_paths_from_the_first_cir(real, tmp_path):
    rng, extractor = np.random.default_rng(24), Extractor()
    shape, channel = random_board(rng), ([12.0, 21.3], [1.0, -0.6])
    if real:
        rooms = (dense_channel(rng) for _ in range(40))
        cirs = [sound(rng, k, 3 * d, np.r_[1, a[1:]]) for k, (d, a) in enumerate(rooms)]
        cirs.append(sound(rng, "probe", *channel))
    else:
        cirs = [received(rng, shape, k, channel if k == 40 else None) for k in range(41)]
    learned = strong_delays(extractor.extract(cirs)[-1])
    assert np.diff(learned) == pytest.approx([9.3], abs=0.05)

    write_pulse(text := io.StringIO(), extractor.pulse_in_use().pulse)
    (tmp_path / "pulse.csv").write_text(text.getvalue())
    again = Extractor(read_pulse(tmp_path / "pulse.csv"))
    assert np.diff(strong_delays(again.extract(cirs[-1:])[0])) == pytest.approx(
        np.diff(learned), abs=0.02
    )
    assert again.pulse_in_use().source == "given"


def test_without_averaging_each_cir_stands_alone():
    rng = np.random.default_rng(25)
    cirs = [received(rng, pulse, "beacon", ([10.0, 15.0], [1.0, 0.5])) for _ in range(4)]
    last, alone = Extractor(averaging=False).extract(cirs)[-1], Extractor().extract(cirs[-1:])[0]
    assert Extractor().extract(cirs)[-1].frames_averaged == 4
    assert last.frames_averaged == 1
    assert last.delay == pytest.approx(alone.delay, abs=1e-15)
