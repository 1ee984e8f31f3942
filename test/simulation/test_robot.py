import math
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.errors import InputError
from delay_ranging.formats.events import stamp_of
from delay_ranging.simulation import load_scenario
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.live import LiveSimulation, chosen_mobile
from delay_ranging.simulation.robot import COMMAND_TIMEOUT, Robot, occupancy
from delay_ranging.simulation.scenario import SimulatedMobile
from delay_ranging.tracking.types import Odometry, TruePose

OFFICE = load_scenario()


def robot_at(x, y, yaw, **limits):
    return Robot(OFFICE.room, SimulatedMobile(Route([(x, y, 1.2)], yaw=yaw, **limits)), 0.2)


def drive(robot, seconds, *command):
    for _ in range(round(seconds / 0.02)):
        robot.command(*command)
        robot.move(0.02)


def test_too_fast_a_command_gives_the_same_curve_and_silence_a_stop():
    robot = robot_at(4, 3, 0)
    drive(robot, math.pi, 5.0, 0.0, 5.0)  # at 0.5 m/s, a quarter of a circle of 1 m
    assert robot.pose == pytest.approx((5, 4, math.pi / 2), abs=0.01)
    robot.command(0.4, 0.0, 0.0)
    for _ in range(100):
        robot.move(0.02)
    assert robot.pose[1] == pytest.approx(4 + 0.4 * COMMAND_TIMEOUT, abs=0.01)
    with pytest.raises(InputError, match="NaN"):
        robot.command(math.nan, 0.0, 0.0)


@pytest.mark.parametrize("speed", [0.5, 100.0])
def test_even_a_thin_screen_stops_it_and_it_can_back_away(speed):
    robot = robot_at(0.6, 3.0, math.pi / 2, speed=speed)
    drive(robot, 2, speed, 0.0, 0.0)
    assert robot.is_blocked
    assert 3.4 - 0.02 * speed - 1e-9 <= (stopped := robot.pose[1]) <= 3.4
    drive(robot, 1, -0.5, 0.0, 0.0)
    assert robot.pose[1] == pytest.approx(stopped - 0.5)


def test_random_commands_never_take_it_into_anything():
    rng, robot, blocked = np.random.default_rng(0), robot_at(7.5, 2, 0, speed=3.0), 0
    for _ in range(60):
        drive(robot, 0.5, *rng.normal(size=3) * [3, 1, 1])
        blocked += robot.is_blocked
        assert OFFICE.room.is_free(np.array([robot.pose]), 0.2)[0]
    assert blocked > 3


def test_bad_starts_are_named():
    with pytest.raises(InputError, match=r"starts at \[0.1, 2\]"):
        robot_at(0.1, 2, 0)
    with pytest.raises(InputError, match="a mobile of the scenario: robot"):
        chosen_mobile(OFFICE, "cart")


def test_the_map_shows_walls_furniture_and_thin_screens():
    origin, resolution, occupied = occupancy(OFFICE.room)

    def at(x, y):
        return occupied[int((y - origin[1]) / resolution), int((x - origin[0]) / resolution)]

    assert all(at(*place) for place in [(-0.05, 3), (9.05, 1), (8.65, 3.4), (0.6, 3.6), (5.6, 0.5)])
    assert not any(at(*place) for place in [(0.1, 2), (4.5, 3.5), (0.6, 3.7), (8.9, 6.9)])


def test_live_events_follow_the_given_poses_and_never_run_ahead():
    live = LiveSimulation(replace(OFFICE, duration=1.0, output="mpcs"), "robot")
    events = []
    for time in np.arange(0, 1.3, 0.07).tolist():
        new = live.advance(time, 3.0, 2.0 + time / 2, math.remainder(3 + time, math.tau))
        assert all(stamp_of(event) <= time for event in new)
        events += new
    assert live.is_over
    assert list(map(stamp_of, events)) == sorted(map(stamp_of, events))
    truth = [(e.x, e.y, e.yaw) for e in events if isinstance(e, TruePose)]
    expected = [(3, 2 + n / 40, math.remainder(3 + n / 20, math.tau)) for n in range(20)]
    np.testing.assert_allclose(truth, expected, atol=1e-9)
    last = [event for event in events if isinstance(event, Odometry)][-1]
    assert math.hypot(last.x, last.y) == pytest.approx(0.475, abs=0.04)
