"""Poses as a tracker gives them, for the parts that only read poses."""

import cmath
import math

import numpy as np

from delay_ranging.navigation.planar import Planar
from delay_ranging.tracking.types import Odometry, Pose, TrackState


def made_pose(stamp, place, yaw=None, odometry=(0j, 0.0), std=0.08, state=TrackState.TRACKING):
    wheels = Planar(*odometry)
    return Pose(
        "robot",
        stamp,
        np.array([place.real, place.imag, 1.0]),
        std**2 * np.eye(3),
        np.zeros(3),
        np.eye(3),
        yaw,
        math.inf if yaw is None else 0.05**2,
        state,
        Odometry("robot", stamp, wheels.place.real, wheels.place.imag, wheels.yaw),
    )


def circle(time):
    """The truth at 0.5 m/s, and odometry whose frame is turned and shifted."""
    turn = 0.25 * time
    truth = Planar(4 + 3j + cmath.rect(2, turn), turn + math.pi / 2)
    return truth, Planar(truth.place * cmath.rect(1, 2.0) + 7j, truth.yaw + 2.0)
