import math

import numpy as np
import pytest

from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation.driving import Route, Stop
from delay_ranging.simulation.route_planner import RoutePlanner, points_along


def two_rooms(door, origin=0j, yaw=0.0):
    """10 x 6 m, with a wall at x = 5 that has a door from y = 4 on."""
    free = np.ones((120, 200), bool)
    free[:, 99:101] = False
    free[80 : 80 + round(door / 0.05), 99:101] = True
    return FloorPlan(free, ~free, 0.05, origin, yaw)


@pytest.mark.parametrize(("origin", "yaw"), [(0j, 0.0), (-20 - 7j, 2.0)])
def test_a_path_takes_the_middle_of_the_door_and_is_short(origin, yaw):
    turn = np.exp(1j * yaw)
    planner = RoutePlanner(two_rooms(1.0, origin, yaw))
    path = planner.path(origin + (1.5 + 1.5j) * turn, origin + (8.5 + 1.5j) * turn)
    path = (np.array(path) - origin) / turn
    assert path[[0, -1]] == pytest.approx([1.5 + 1.5j, 8.5 + 1.5j], abs=0.08)
    assert np.interp(5, path.real, path.imag) == pytest.approx(4.5, abs=0.1)
    assert np.abs(np.diff(path)).sum() < 1.1 * 2 * math.hypot(3.5, 3)


def test_an_open_floor_is_crossed_in_one_line_and_a_narrow_door_not_at_all():
    planner = RoutePlanner(two_rooms(0.5))
    assert len(planner.path(1.2 + 1.2j, 3.7 + 4.4j)) == 2
    assert np.ptp(planner.places.real) < 4.5


def test_at_a_stop_it_turns_on_the_spot_and_stands():
    corners = [(0, 0, 1), (0, 0, 1), (2, 0, 1), (2, 2, 1)]
    route = Route(corners, speed=1, turn_rate=1, stops={2: Stop(3.0, -1.0)})
    times = np.array([2, 2.5, 3, 6, 7 + math.pi / 2, 8 + math.pi / 2])
    expected = [(2, 0, 0), (2, 0, -0.5), (2, 0, -1), (2, 0, -1), (2, 0, 1.571), (2, 1, 1.571)]
    assert route.poses(times)[:, [0, 1, 3]] == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_errands_last_long_enough_and_keep_clear(seed):
    planner = RoutePlanner(two_rooms(1.0))
    route = planner.errands(np.random.default_rng(seed), 60, 0.4, 0.8, [2 + 2j, 8 + 2j])
    assert route.period >= 60
    assert planner.clearance(points_along(route, 0.05)).min() >= 0.25
    for index in list(route.stops)[1::2]:
        assert min(math.dist(route.waypoints[index], (x, 2, 0.4)) for x in (2, 8)) < 0.08
