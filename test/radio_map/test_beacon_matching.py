import numpy as np
import pytest

from delay_ranging.radio_map.arrivals import Arrivals
from delay_ranging.radio_map.beacon_matching import matches, typical_paths


def channel(rng):
    length = np.r_[0, np.cumsum(rng.uniform(0.5, 2.0, 7))]
    return length, -0.3 - 0.2 * length + rng.normal(0, 0.2, 8)


def heard(length, level, shift, rng):
    """With one later path hidden, and a stray one."""
    kept = np.arange(8) != rng.integers(1, 8)
    length = np.r_[length[kept] + rng.normal(0, 0.02, 7), rng.uniform(1, 12)]
    level, order = np.r_[level[kept], -2.0] + rng.normal(0, 0.2, 8), np.argsort(length)
    return Arrivals(length[order] + shift, np.full(8, 0.03), level[order], 0.0)


@pytest.mark.parametrize("seed", range(10))
def test_the_recurring_paths_are_stored_and_recognised_at_any_shift(seed):
    rng = np.random.default_rng(seed)
    length, level = channel(rng)
    stored = typical_paths([heard(length, level, rng.uniform(-9, 9), rng) for _ in range(30)])
    assert stored.length == pytest.approx(length, abs=0.03)
    assert matches(stored, heard(length, level, 4.2, rng))[0].shift == pytest.approx(4.2, abs=0.04)
