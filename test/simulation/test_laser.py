"""The driven robot's laser, and being carried."""

import math
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.simulation import load_scenario
from delay_ranging.simulation.laser import ANGLES, Laser
from delay_ranging.simulation.live import STEP, LiveSimulation
from delay_ranging.simulation.people import People
from delay_ranging.simulation.room import Obstacle, Room
from delay_ranging.tracking.types import Odometry, TruePose


def test_beams_end_at_the_nearest_wall_thing_or_person_within_reach():
    room = Room([(-2, -1), (9, -1), (9, 5), (-2, 5)], obstacles=[Obstacle.box((0, 3), (1, 1), 0.7)])
    people = People(routes=[[(-1.5, 1), (-1.5, 4)]])
    laser = Laser(replace(load_scenario(None), room=room, people=people), reach=8.0)
    ahead, left, behind, right = (np.abs(ANGLES - math.pi * k / 2).argmin() for k in (0, 1, -2, -1))
    beams = [ahead, left, behind, right]
    assert laser.scan(0, 0, 1, math.pi / 2)[beams] == pytest.approx([1.5, 1.3, 2, np.inf], abs=0.04)
    assert laser.scan(2, 0, 1, math.pi / 2)[left] == pytest.approx(2, abs=0.04)


def test_the_odometry_knows_nothing_of_being_carried():
    simulation = LiveSimulation(replace(load_scenario(None), beacons={}, observers={}), "robot")
    events = simulation.advance(0.0, 2.0, 2.0, 0.0)
    for pose, way in (((2.0, 2.0, 0.0), 1), ((5.0, 4.0, math.pi / 2), 1j), ((3.0, 3.0, 0.0), 1)):
        simulation.carry(*pose)
        for step in range(1, 51):
            place = complex(*pose[:2]) + way * step * STEP
            events += simulation.advance(simulation.next_time, place.real, place.imag, pose[2])
    truth, wheels = (
        [e for e in events if isinstance(e, kind)][-1] for kind in (TruePose, Odometry)
    )
    assert (truth.x, truth.y) == pytest.approx((4, 3), abs=0.06)
    assert (wheels.x, wheels.y, wheels.yaw) == pytest.approx((3, 0, 0), abs=0.12)
