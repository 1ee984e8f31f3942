import numpy as np
import pytest

from delay_ranging.channel.types import ClockMode, Paths, Reception
from delay_ranging.stream.matching import common_shift

RECEPTION = Reception("o", "t", 0, 0.0, 0.0, ClockMode.FREE_RUNNING, 1e9)
STD = 5e-11


def paths(delay, amplitude):
    return Paths(RECEPTION, delay, np.full(len(delay), STD), amplitude)


def channel(rng, count=15):
    delay = rng.uniform(0, 8e-8, count)
    return delay, np.exp(-delay / 4e-8) * rng.uniform(0.3, 1, count)


def measured(rng, delay, amplitude):
    """Shuffled, with errors, another gain, two paths missed and one false."""
    kept = rng.permutation(np.argsort(-amplitude)[:-2])
    delay = np.r_[delay[kept] + rng.normal(0, STD, len(kept)), rng.uniform(0, 8e-8)]
    amplitude = np.r_[amplitude[kept] * rng.normal(1, 0.1, len(kept)), 0.2]
    return paths(delay, amplitude * 10 ** rng.uniform(-6, 6))


def test_the_shift_is_found_with_an_honest_error():
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        (delay, amplitude), shift = channel(rng), rng.uniform(-2e-8, 2e-8)
        found = common_shift(
            measured(rng, delay, amplitude), measured(rng, delay + shift, amplitude)
        )
        assert found.seconds == pytest.approx(shift, abs=3 * STD)
        scores.append((found.seconds - shift) ** 2 / found.variance)
    assert 0.6 < np.sqrt(np.mean(scores)) < 1.6


def test_different_channels_seldom_match():
    rng = np.random.default_rng(1)
    found = [common_shift(paths(*channel(rng)), paths(*channel(rng))) for _ in range(200)]
    assert sum(shift is not None for shift in found) < 20


def test_a_lone_path_proves_nothing():
    assert common_shift(paths(np.array([1e-8]), np.ones(1)), paths(np.zeros(1), np.ones(1))) is None


def test_an_averaged_channel_gives_its_shift_exactly():
    delay, amplitude = channel(np.random.default_rng(2))
    found = common_shift(paths(delay, amplitude), paths(delay + 3e-9, amplitude))
    assert (found.seconds, found.variance) == (pytest.approx(3e-9, abs=1e-18), 0)
