"""Only sure poses move the transform."""

import numpy as np
import pytest

from delay_ranging.tracking.transform_gate import TransformGate
from delay_ranging.tracking.types import Odometry, Pose, TrackState


def pose(stamp, error=0.0, std=0.1, state=TrackState.TRACKING, yaw=0.0):
    """Of a robot that drives along x at 1 m/s."""
    place, covariance = np.array([stamp, error, 1.0]), std**2 * np.eye(3)
    odometry = Odometry("robot", stamp, stamp - 5, 0.0, 0.0)
    return Pose("robot", stamp, place, covariance, place, covariance, yaw, 0.01, state, odometry)


def gate_after(poses):
    gate = TransformGate(0.6)
    for each in poses:
        gate.take(each)
    return gate


SURE = [pose(k / 10) for k in range(5)]


def test_a_first_fix_must_be_sure_and_last():
    assert gate_after([pose(k / 10, 2.8, std=1.5) for k in range(9)]).pose is None
    assert gate_after([pose(0.0, 2.8)]).pose is None
    assert gate_after(SURE).pose is SURE[-1]


@pytest.mark.parametrize("doubt", [{"state": TrackState.LOST, "std": 0.5}, {"std": 1.2}])
def test_the_last_sure_pose_is_held_through_doubt_but_not_for_ever(doubt):
    unsure = [pose(k / 10, 1.0, **doubt) for k in range(5, 40)]
    assert gate_after(SURE + unsure[:20]).pose is SURE[-1]
    assert gate_after(SURE + unsure).pose is None


def test_a_held_pose_is_dropped_when_it_is_contradicted_or_the_heading_is_lost():
    assert gate_after([*SURE, pose(0.5, 2.8, state=TrackState.LOST)]).pose is None
    assert gate_after([*SURE, pose(0.5, yaw=None)]).pose is None
