import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.simulation import paper_room
from delay_ranging.simulation.diffuse import DoubleExponential, delay_bound
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import DIFFUSE, trace


def test_the_profile_holds_the_papers_power():
    one_metre = (SPEED_OF_LIGHT / 7e9 / (4 * np.pi)) ** 2
    total = DoubleExponential().density(np.arange(-100, 4_000) * 1e-10).sum() * 1e-10
    assert total * one_metre == pytest.approx(1.16e-6, rel=0.005)


def test_rendered_waves_follow_the_profile():
    profile, radio, observer = DoubleExponential(), paper_room.RADIO, np.array([5.0, 5.0, 1.0])
    angle = np.linspace(0, 6, 100)
    places = observer + 3 * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    direct = trace(
        Room([(0, 0), (10, 0), (10, 10), (0, 10)], bounces=0, scatterers=0), observer, places
    )
    rays = profile.added_to(direct, observer, places, radio, seed=0)
    start, taps = radio.render(rays, len(places))
    excess = start[:, None] + np.arange(radio.taps) * radio.sample_period - 3 / SPEED_OF_LIGHT
    pulse_energy = (1 - radio.roll_off / 4) / radio.bandwidth
    assert (rays.identity == DIFFUSE).sum() > 100 * len(places)
    for low in (5e-9, 30e-9, 60e-9):
        band = (low < excess) & (excess < low + 20e-9)
        expected = profile.density(excess[band]).mean() * pulse_energy
        assert np.mean(np.abs(taps[band]) ** 2) == pytest.approx(expected, rel=0.12)


def test_the_delay_bound_of_a_flat_spectrum():
    rms_bandwidth = 1e9 / 12**0.5
    bound = delay_bound(np.array(100.0), Radio(roll_off=0.01))
    assert bound == pytest.approx((8 * np.pi**2 * rms_bandwidth**2 * 100) ** -0.5, rel=0.01, abs=0)


def test_common_paths_obey_the_triangle_inequality():
    step = np.random.default_rng(0).uniform(-2, 2, (50, 3)) * [1, 1, 0]
    common = paper_room.common_paths(paper_room.NODE_A + step)
    share = np.abs(common.difference) * SPEED_OF_LIGHT / np.linalg.norm(step, axis=1)[:, None]
    assert 0.99 < share[common.detected].max() <= 1
    weakest = 2**0.5 * delay_bound(np.array(1.0), paper_room.RADIO)
    assert 0.8 * weakest < common.std[common.detected].max() <= weakest
