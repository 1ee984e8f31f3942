"""What to remember of a robot's pose, so that the note holds whenever the power fails."""

from __future__ import annotations

import math
from dataclasses import dataclass

from delay_ranging.navigation.planar import Planar, angle_between, place_of, widest_std
from delay_ranging.tracking.types import Pose, TrackState

PERIOD = 1.0  # s between notes of a robot that moves
OVERRUN = 1.5  # s for which it may go on after a note: that period, and braking
MOVED, TURNED = 0.05, 0.1  # m and rad that make a note out of date
SURE_STD, SURE_YAW_STD = 0.3, 0.2  # m and rad
AT_ORIGIN, AT_ZERO_YAW = 0.02, 0.05  # m and rad within which odometry has only just started
SAME_FRAME = 3.0  # m from the noted odometry, beyond which its frame must be a new one


@dataclass(frozen=True)
class LastPose:
    """A pose in the map frame, and the same instant in the odometry's."""

    pose: Planar
    odometry: Planar
    overrun: complex = 0j
    """Metres along the map's axes that the robot may have driven since."""
    is_turning: bool = False
    """If so, the heading holds only together with odometry that has gone on."""

    def resumed(self, first: Planar) -> tuple[Planar, Planar, complex] | None:
        """A pose, its odometry and its overrun, given the first odometry after a restart.

        If only our node was restarted, the odometry knows what the robot did meanwhile.
        """
        # A gyro may turn new odometry a little before we hear it, but cannot move it.
        has_left = abs(self.odometry.place) > MOVED
        is_new = abs(first.place) < AT_ORIGIN and (has_left or abs(first.yaw) < AT_ZERO_YAW)
        if not is_new and abs(first.place - self.odometry.place) <= SAME_FRAME:
            return self.pose, self.odometry, 0j
        return None if self.is_turning else (self.pose, first, self.overrun)


class PoseKeeper:
    """Renews the note each second while the robot moves, and not at all while it is parked."""

    def __init__(self) -> None:
        self.note: LastPose | None = None
        self._noted = -math.inf

    def take(self, pose: Pose) -> None:
        """Take the next pose. Without a heading, as after being carried, there is no note."""
        if pose.yaw is None and pose.odometry is not None:
            self.note = None
        if pose.yaw is None or pose.odometry is None:
            return  # a driver that shuts down before us takes the odometry with it
        note, odometry = self.note, Planar.of(pose.odometry)
        now, elapsed = Planar(place_of(pose), pose.yaw), pose.stamp - self._noted
        is_sure = widest_std(pose) <= SURE_STD and pose.yaw_variance <= SURE_YAW_STD**2
        if not is_sure or pose.state is TrackState.LOST:
            if note is None:
                return
            now = note.pose.carried(note.odometry, odometry)
        if note is None or abs(odometry.place - note.odometry.place) > SAME_FRAME:
            self.note, self._noted = LastPose(now, odometry), pose.stamp
            return
        way = note.pose.carried(note.odometry, odometry).place - note.pose.place
        moves, turns = abs(way) > MOVED, angle_between(odometry.yaw, note.odometry.yaw) > TURNED
        is_corrected = (
            abs(now.place - note.pose.place) > 2 * MOVED
            or angle_between(now.yaw, note.pose.yaw) > TURNED
        )
        is_due = elapsed >= PERIOD and (moves or is_corrected or note.overrun or note.is_turning)
        if is_due or (turns and not note.is_turning):
            overrun = way * OVERRUN / min(elapsed, PERIOD) if moves else 0j
            self.note, self._noted = LastPose(now, odometry, overrun, turns), pose.stamp
