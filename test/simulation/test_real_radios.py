"""The DW1000's pulse and levels, irregular antennas and walking people."""

from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT, Paths
from delay_ranging.errors import InputError
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.people import Crowd, People
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import DIFFUSE, trace

OUTLINE = [(0, 0), (9, 0), (9, 7), (0, 7)]
EMPTY = Room(OUTLINE, bounces=0, scatterers=0)
OBSERVER, BEACON = np.array([1.0, 3.0, 1.2]), np.array([[7.0, 3.0, 1.2]])
BARE = """
room: {size: [9, 7], bounces: 0, scatterers: 0}
observers: {o: [1, 3, 1.2]}
output: mpcs
clock: synchronous
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **changes):
        (tmp_path / "scenario.yaml").write_text(text)
        return replace(load_scenario(tmp_path / "scenario.yaml"), **changes)

    return load


def direct_paths(scenario):
    """Rows of length in metres, and amplitude."""
    heard = [event for event in simulate(scenario) if isinstance(event, Paths)]
    delays = [each.reception.first_tap_time + each.delay[0] for each in heard]
    return np.c_[np.array(delays) * SPEED_OF_LIGHT, [each.amplitude[0] for each in heard]]


def test_the_dw1000_pulse_has_the_measured_lobes_and_nothing_before_it():
    radio = Radio(bandwidth=499.2e6, sample_period=0.1e-9, taps=400, lead=6, pulse="dw1000")
    (start,), (taps,) = radio.render(trace(EMPTY, OBSERVER, BEACON), 1)
    time = start + np.arange(400) * 0.1e-9 - 6 / SPEED_OF_LIGHT
    peak = taps[np.abs(time).argmin()]
    lobes = np.interp([0, 2.6e-9, 4.9e-9, 7.2e-9], time, (taps / peak).real)
    assert abs(peak) == pytest.approx(1 / 6, rel=0.02)
    assert lobes == pytest.approx([1, -0.7, 0.3, -0.15], abs=0.04)
    assert np.abs(taps[time < -4.5e-9] / peak).max() < 1e-3


def test_gain_control_and_ceiling_touch_only_strong_signals():
    rng, radio = np.random.default_rng(0), Radio(snr_db=120, gain_control_db=80)
    taps = np.array([[1, 0.01], [1e-3, 1e-4]], complex)
    assert np.abs(radio.with_noise(taps, rng)) == pytest.approx(
        np.array([[1e-2, 1e-4], [1e-3, 1e-4]]), rel=0.03
    )
    compressed = np.abs(replace(radio, ceiling_db=80).with_noise(taps, rng))
    assert compressed == pytest.approx(np.array([[0.794e-2, 1e-4], [1e-3, 1e-4]]), rel=0.03)


def test_each_antenna_has_its_own_pattern_of_the_stated_size():
    antenna = Antenna(irregularity_db=2, irregularity_length=0.03)
    azimuth = np.arange(360) * np.pi / 180
    gain, length = antenna.own_response("a", 0)(azimuth)
    assert (np.std(20 * np.log10(gain)), np.std(length)) == pytest.approx((2, 0.03))
    assert antenna.own_response("a", 0, yaw=np.pi / 2)(azimuth)[1] == pytest.approx(
        np.roll(length, 90)
    )
    assert np.std(antenna.own_response("b", 0)(azimuth)[1] - length) > 0.01


@pytest.mark.parametrize(("yaw", "seed"), [(0, 0), (1, 0), (2.5, 1)])
def test_a_path_passes_both_antennas_and_the_mobiles_turns_with_it(load, yaw, seed):
    text = f"""{BARE}beacons: {{}}
mobiles: {{m: {{position: [7, 3], yaw: {yaw}}}}}
radio: {{snr_db: 120, antenna: {{irregularity_db: 2, irregularity_length: 0.1}}}}
"""
    scenario = load(text, duration=0.2, seed=seed)
    antenna = scenario.radio.antenna
    sent = antenna.own_response("m", 0)(np.array([np.pi - yaw]))
    heard = antenna.own_response("o", 0)(np.zeros(1))
    expected = np.r_[6 + sent[1] + heard[1], sent[0] * heard[0] / 6]
    assert direct_paths(scenario)[0] == pytest.approx(expected, rel=1e-3)


def test_a_person_shadows_the_paths_that_pass_them_and_adds_an_echo():
    room = Room(OUTLINE, bounces=1, scatterers=0)
    free = trace(room, OBSERVER, BEACON)
    rays = trace(room, OBSERVER, BEACON, np.array([[3.5 + 3j]]))
    kept = rays.select(rays.identity != DIFFUSE)
    loss = 20 * np.log10(np.abs(free.amplitude / kept.amplitude))
    over_floor, far_walls = np.hypot(6, 2.4), (8, 10)
    assert sorted(free.length[loss > 11.9]) == pytest.approx([6, over_floor, *far_walls])
    assert np.all((loss > 11.9) | (np.abs(loss) < 1e-9))
    aside = trace(EMPTY, OBSERVER, BEACON, np.array([[4 + 7j - 0.1j]]))
    assert aside.length == pytest.approx([6, 2 * np.hypot(3, 3.9)])


def test_someone_walking_by_fades_a_beacons_link_for_a_moment(load):
    text = f"""{BARE}beacons: {{b: [7, 3, 1.2]}}
mobiles: {{}}
traffic: {{beacon_rate: 20}}
radio: {{snr_db: 120}}
people: {{routes: [[[4, 2], [4, 6]]]}}
"""
    loss = -20 * np.log10(6 * direct_paths(load(text, duration=2))[:, 1])
    assert loss.argmax() in (19, 20)
    assert (loss[0], loss.max(), loss[-1]) == pytest.approx((0, 12, 0), abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_strollers_keep_walking_and_clear_of_furniture(seed):
    room = load_scenario().room
    places = Crowd(People(4), room, np.random.default_rng(seed)).places(np.arange(600) / 5)
    assert room.is_free(np.c_[places.real.ravel(), places.imag.ravel()], 0.05).all()
    speed = np.abs(np.diff(places, axis=0)) * 5
    assert speed.max() < 1.001
    assert speed.mean(axis=0).min() > 0.7


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("people: -1", "people"),
        ("people: {routes: [[[1, 1], [20, 1]]]}", "not inside the room"),
        ("people: {routes: [[]]}", "at least one"),
        ("radio: {pulse: dw3000}", "radio.pulse: unknown value"),
    ],
)
def test_bad_keys_are_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)
