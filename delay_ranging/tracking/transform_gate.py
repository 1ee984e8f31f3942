"""Which poses may move the transform from map to odom.

A transform has no covariance, so whoever reads it takes it for certain.
"""

from __future__ import annotations

import cmath
import math

from delay_ranging.tracking.network import largest_std
from delay_ranging.tracking.types import Pose, TrackState

SURE_FOR = 0.25  # s; a single frame can be sure by chance
MAX_HELD_DISTANCE = 3.0  # m that the odometry may carry a transform that is not renewed
CONTRADICTION, CONTRADICTION_SCORE = 0.3, 3.0  # m, and standard deviations of the new pose


class TransformGate:
    """Keeps the last pose that was sure, for as long as the odometry can be trusted to go on."""

    def __init__(self, max_std: float) -> None:
        """`max_std` is in metres along the least certain axis."""
        self.pose: Pose | None = None
        """To make the transform from; it has a yaw and odometry."""
        self.is_sure = False
        """Whether the latest pose was."""
        self._max_std = max_std
        self._sure_since = math.inf

    def take(self, pose: Pose) -> None:
        """Judge the mobile's next pose."""
        std = largest_std(pose.covariance[:2, :2])
        self.is_sure = pose.state is not TrackState.LOST and std <= self._max_std
        self._sure_since = min(self._sure_since, pose.stamp) if self.is_sure else math.inf
        if pose.odometry is None:
            return  # while the odometry is silent its frame stays where it was
        if pose.yaw is None:
            self.pose = None
        elif pose.stamp - self._sure_since >= SURE_FOR:
            self.pose = pose
        elif (held := self.pose) and held.odometry and held.yaw is not None:
            driven = complex(pose.odometry.x - held.odometry.x, pose.odometry.y - held.odometry.y)
            moved = complex(*(pose.position - held.position)[:2].tolist())
            miss = abs(moved - driven * cmath.rect(1, held.yaw - held.odometry.yaw))
            if abs(driven) > MAX_HELD_DISTANCE or miss > CONTRADICTION + CONTRADICTION_SCORE * std:
                self.pose = None
