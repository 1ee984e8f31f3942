"""Poses in the plane, carried along by odometry."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from delay_ranging.tracking.types import Odometry, Pose


class Planar(NamedTuple):
    """A base frame in the map frame or in the odometry's."""

    place: complex
    """Metres x + iy."""
    yaw: float
    """Radians."""

    @classmethod
    def of(cls, odometry: Odometry) -> Planar:
        """In the odometry's frame."""
        return cls(complex(odometry.x, odometry.y), odometry.yaw)

    def carried(self, start: Planar, end: Planar) -> Planar:
        """Where a robot at this pose gets to while its odometry goes from `start` to `end`."""
        way = (end.place - start.place) * cmath.rect(1, self.yaw - start.yaw)
        return Planar(self.place + way, math.remainder(self.yaw + end.yaw - start.yaw, math.tau))


def angle_between(one: float, other: float) -> float:
    """Radians from 0 to pi."""
    return abs(math.remainder(one - other, math.tau))


def place_of(pose: Pose) -> complex:
    """Metres x + iy."""
    return complex(*pose.position[:2].tolist())


def std_along(pose: Pose, direction: complex) -> float:
    """Metres: the position's standard deviation in a direction of any length."""
    unit = np.array([math.cos(angle := cmath.phase(direction)), math.sin(angle)])
    return math.sqrt(unit @ pose.covariance[:2, :2] @ unit)


def widest_std(pose: Pose) -> float:
    """Metres: the position's standard deviation along its least certain axis in the plane."""
    return math.sqrt(np.linalg.eigvalsh(pose.covariance[:2, :2])[-1])
