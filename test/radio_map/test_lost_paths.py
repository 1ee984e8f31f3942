import numpy as np
import pytest
from floor_runs import mapped

from delay_ranging.formats.map_file import read_map
from delay_ranging.radio_map.arrivals import Arrivals
from delay_ranging.radio_map.lost_paths import FRAMES, LostPaths


def verdict(is_heard, moved=()):
    """`is_heard(observer, count)` says which of a link's paths one frame has."""
    stored = read_map(mapped()[0]).beacon_paths
    lost = LostPaths(stored)
    for _ in range(FRAMES):
        for beacon, links in stored.items():
            for observer, paths in links.items():
                heard = is_heard(observer, len(paths.length))
                heard[0] = True
                length = paths.length[heard] + 7.0
                arrivals = Arrivals(length, 0 * length + 0.05, paths.level[heard], 0.05)
                lost.note(beacon, observer, arrivals, 7.0)
    return lost.worst_beacon(moved)


@pytest.mark.parametrize("seed", range(3))
def test_a_crowd_that_hides_most_paths_most_of_the_time_is_no_change(seed):
    rng = np.random.default_rng(seed)
    assert verdict(lambda _, count: rng.uniform(size=count) < 0.3) is None


def test_half_of_the_paths_gone_for_good_are_a_change():
    assert verdict(lambda _, count: np.arange(count) < count / 2) is not None


def test_a_moved_observer_explains_its_own_losses():
    def is_heard(observer, count):
        return np.full(count, observer != "north_west")

    assert verdict(is_heard) is not None
    assert verdict(is_heard, moved={"north_west"}) is None
