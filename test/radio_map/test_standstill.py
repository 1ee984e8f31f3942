import numpy as np
import pytest

from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.geometry import distances
from delay_ranging.radio_map.standstill import Standstill


def verdicts(seed, speed):
    """Of a second among images, with unknown emission times; people change half of the links."""
    rng = np.random.default_rng(seed)
    images, levels = rng.uniform([-9, -9, 1], [9, 9, 3], (4, 12, 3)), rng.uniform(-3, 0, (4, 12))
    standstill, found = Standstill(), []
    for stamp in np.arange(0, 1.3, 0.1):
        length = distances(np.array([speed * stamp, 0.0, 0.0]), images) + rng.uniform(0, 9)
        length += rng.normal(0, [[0.003], [0.003], [0.2], [0.2]], length.shape)
        arrivals = {
            str(n): Arrivals(length[n], np.full(12, 0.03), levels[n], 0.1) for n in range(4)
        }
        standstill = standstill.after(MapFrame("robot", stamp, arrivals))
        found.append(standstill.stands)
    return found[3:]


@pytest.mark.parametrize("seed", range(5))
def test_standing_is_told_from_driving(seed):
    assert all(verdicts(seed, 0.0))
    assert not any(verdicts(seed, 0.3))
