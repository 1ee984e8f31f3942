"""One mobile's frames in order of time: when to give a pose, and what to do with late data.

A pose goes out as soon as its frame is complete. Recent frames are kept with their beliefs, so
late data are put in their place and the filter runs again from there. The belief therefore
depends on which data came, not on their order.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.diagnostics.map_watch import MapWatch
from delay_ranging.limits import MAX_TRANSMITTERS
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.site import Mobile
from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.filter import Filter
from delay_ranging.tracking.initial_yaw import InitialYaw
from delay_ranging.tracking.map_sensor import MapSensor
from delay_ranging.tracking.network import (
    USEFUL_REACH,
    Locate,
    PeerRange,
    Whereabouts,
    largest_std,
    with_peers,
)
from delay_ranging.tracking.odometry import OdometryBuffer
from delay_ranging.tracking.pose import pose_of
from delay_ranging.tracking.range_curves import AnchorRange, most_telling
from delay_ranging.tracking.range_sensor import RangeSensor
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.types import InitialPose, Odometry, Pose, TrackState

FIRST_COAST = 0.15  # s after a frame
COAST_PERIOD = 0.1  # s
MIN_SPACING = 1e-5  # s between poses, so that stamps still rise as nanoseconds of a Unix time
MAX_FRAMES = 256
PEER_DELAY = 0.15  # s; what peers see of us is this old, so that it is settled
PEER_MEMORY = 0.5  # s


@dataclass(slots=True, eq=False)
class RangeBatch:
    """What has arrived for one instant."""

    stamp: float
    expected: int | None = 0
    """Ranges that make it complete; None if unknown."""
    heard: set[str] = field(default_factory=set)
    beacons: list[AnchorRange] = field(default_factory=list)
    peers: list[PeerRange] = field(default_factory=list)
    initial: InitialPose | None = None
    paths: MapFrame | None = None


class Track:
    """Times are seconds on the host's clock."""

    def __init__(
        self,
        name: str,
        mobile: Mobile,
        settings: TrackerSettings,
        locate: Locate,
        watch: MapWatch,
        index: MapIndex | None = None,
    ) -> None:
        self.name = name
        self.odometry = OdometryBuffer()
        self.is_hurried = False
        if index:
            mobile = replace(mobile, height=index.height)
        self._filter, self._index = Filter(mobile, settings), index
        self._watch = watch
        self._settings = settings
        self._locate = locate
        yaw = settings.initial_yaw
        self._initial_yaw = None if yaw is None else InitialYaw(yaw)
        self.restart()

    def use_map(self, index: MapIndex, watch: MapWatch) -> None:
        """From the next frame on; it must be in the same frame as the last one."""
        self._index, self._watch = index, watch

    def restart(self) -> None:
        """Forget everything but the odometry."""
        self._frames: list[RangeBatch] = []
        self._beliefs = [Belief(-math.inf)]  # before each frame, as far as they are up to date
        self._coasting: Belief | None = None
        self._published = -math.inf
        self.lacks_odometry = False
        """Whether the last pose went out without."""
        self._own_frame = self._mapped_frame = -math.inf
        self._borrowed: dict[str, PeerRange] = {}
        self._trail: deque[Whereabouts] = deque(maxlen=64)

    def frame_for(self, other: str, stamp: float, expected: int) -> RangeBatch | None:
        """The frame that a range to `other` belongs in; None if it is too late or a duplicate."""
        if self.too_late(stamp):
            return None
        index = self._index_of(stamp)
        frame = self._frames[index]
        if other in frame.heard or len(frame.heard) == MAX_TRANSMITTERS:
            return None
        self._redo_from(index)
        frame.heard.add(other)
        frame.expected = expected or None
        self._own_frame = max(self._own_frame, stamp)
        self._hand_over_borrowed(frame)
        return frame

    def add_paths(self, paths: MapFrame) -> bool:
        """Take a frame's paths for the map, unless they are too late or a duplicate."""
        if self.too_late(paths.stamp):
            return False
        index = self._index_of(paths.stamp)
        frame = self._frames[index]
        if frame.paths is not None:
            return False
        self._redo_from(index)
        frame.paths, frame.expected = paths, paths.ranges_in_frame
        self._own_frame = max(self._own_frame, paths.stamp)
        self._mapped_frame = max(self._mapped_frame, paths.stamp)
        self._hand_over_borrowed(frame)
        return True

    @property
    def belief(self) -> Belief:
        """After the latest frame that was filtered."""
        return self._beliefs[-1]

    def too_late(self, stamp: float) -> bool:
        """Whether a range of this stamp can no longer be used."""
        newest = self._own_frame
        return stamp <= self._beliefs[0].stamp or stamp < newest - self._settings.late_window

    def borrow(self, peer_range: PeerRange) -> None:
        """Take a range that was measured at the other mobile's frame."""
        self._borrowed[peer_range.peer] = peer_range
        stamp = peer_range.peer_stamp
        last = self._frames[-1].stamp if self._frames else -math.inf
        if stamp - self._own_frame > 2.5 * COAST_PERIOD and stamp - last > 0.9 * COAST_PERIOD:
            self._hand_over_borrowed(self._frames[self._index_of(stamp)])

    def add_odometry(self, sample: Odometry) -> None:
        """Take a sample, which may be late."""
        self.odometry.add(sample)
        if self._initial_yaw:
            self._initial_yaw.note(sample)
        self._redo_from(bisect_left(self._frames, sample.stamp, key=_stamp))
        coasted = self._coasting.stamp if self._coasting else -math.inf
        if sample.stamp <= coasted < self._beliefs[-1].stamp + self._settings.late_window:
            self._coasting = None

    def place(self, initial: InitialPose, stamp: float) -> None:
        """Start over from a user's pose at `stamp`, or just after the last pose or frame."""
        last = max([self._published, *map(_stamp, self._frames[-1:])])
        self._frames[self._index_of(max(stamp, last + 2 * MIN_SPACING))].initial = initial

    def whereabouts(self, stamp: float) -> Whereabouts | None:
        """The latest settled place, if there is a recent one."""
        index = bisect_right(self._trail, stamp - PEER_DELAY, key=_stamp)
        if index and stamp - self._trail[index - 1].stamp < PEER_DELAY + PEER_MEMORY:
            return self._trail[index - 1]
        return None

    def poses(self, now: float, *, finish: bool = False) -> list[Pose]:
        """The poses that are due by `now`; with `finish`, those of unfinished frames too."""
        overdue = now - self._settings.max_wait
        ready = len(self._frames)
        while ready and not finish and not self._is_ready(ready - 1, overdue):
            ready -= 1
        poses: list[Pose] = []
        # Late data alone are no reason to run the filter: no pose would come of it.
        if ready >= len(self._beliefs) and self._frames[ready - 1].stamp > self._newest_filtered():
            for frame in self._frames[len(self._beliefs) - 1 : ready]:
                self._take(frame, poses)
            self._forget_old_frames()
        if ready == len(self._frames) and self._published + FIRST_COAST <= overdue + COAST_PERIOD:
            for frame in self._frames[len(self._beliefs) - 1 :]:
                self._take(frame, poses)
            self._coast(overdue, poses)
        return poses

    def _newest_filtered(self) -> float:
        return self._trail[-1].stamp if self._trail else -math.inf

    def _is_ready(self, index: int, overdue: float) -> bool:
        frame = self._frames[index]
        if frame.stamp <= overdue or len(self._frames) - index > MAX_FRAMES:
            return True
        complete = frame.expected is not None and len(frame.heard) >= frame.expected
        complete &= frame.paths is not None or self._index is None
        # On a map, later ranges may have overtaken this frame's paths on their own topic.
        superseded = frame.stamp < (self._mapped_frame if self._index else self._own_frame)
        return (complete or superseded) and not self.odometry.awaited(frame.stamp)

    def _take(self, frame: RangeBatch, poses: list[Pose]) -> None:
        belief = self._coast(frame.stamp - COAST_PERIOD / 5, poses)
        if frame.stamp - self._beliefs[-1].stamp > max(self._settings.max_coast, 2.0):
            under_way = belief.under_way or belief.leader is not None
            belief = Belief(frame.stamp, under_way=under_way, audit=belief.audit.afresh())
        belief = self._filter.move(belief, frame.stamp, self.odometry.at(frame.stamp))
        if frame.initial is not None:
            belief = self._filter.restart(belief, frame.initial)
        belief = self._observe(belief, frame)
        if self._initial_yaw:
            belief = self._initial_yaw.applied_to(belief)
        self._beliefs.append(belief)
        self._coasting = None
        pose = self._publish(belief, poses)
        if frame.stamp > self._newest_filtered():
            self._trail.append(_whereabouts(belief, pose))
            if belief.residuals and (belief.corrected == belief.stamp or not pose):
                position = pose.position if pose and pose.state is not TrackState.LOST else None
                self._watch.note(
                    self.name, belief.stamp, belief.residuals, position, self._trail[-1].std
                )

    def _observe(self, belief: Belief, frame: RangeBatch) -> Belief:
        """Ranges come from the same paths and say far less, so they serve only off the map."""
        index, leader = self._index, belief.leader
        if index and frame.paths and (paths := FramePaths(index, frame.paths)).names:
            sensor = MapSensor(
                paths, belief.standstill.after(frame.paths), belief, is_hurried=self.is_hurried
            )
            mapped = self._filter.observe(belief, sensor)
            is_near = any(each.curve.reach < USEFUL_REACH for each in frame.beacons)
            if (
                not is_near
                or mapped.placed == belief.stamp
                or (leader and index.at(leader.position))
            ):
                return mapped
        elif index and frame.paths:  # the map does not hold, so neither does what it said before
            belief = replace(belief, inherited=index.extent)
        ranges, belief = with_peers(frame.beacons, frame.peers, self._locate, belief)
        elapsed, height = belief.stamp - belief.corrected, self._filter.height
        return self._filter.observe(
            belief, RangeSensor(most_telling(ranges), height, elapsed) if ranges else None
        )

    def _coast(self, until: float, poses: list[Pose]) -> Belief:
        """Fill the time after the last frame with predictions, on a grid that it fixes."""
        start = self._beliefs[-1]
        belief = self._coasting
        if belief is None or belief.stamp > until:
            belief = start
        until = min(until, start.stamp + self._settings.max_coast)
        while belief.leader:
            stamp = belief.stamp + (FIRST_COAST if belief is start else COAST_PERIOD)
            if stamp > until:
                break
            belief = self._filter.move(belief, stamp, self.odometry.at(stamp))
            self._coasting = belief
            self._publish(belief, poses)
        return belief

    def _publish(self, belief: Belief, poses: list[Pose]) -> Pose | None:
        if not belief.leader:
            return None
        pose = pose_of(self.name, belief, self._filter.antenna)
        if belief.stamp > self._published + MIN_SPACING:
            self._published, self.lacks_odometry = belief.stamp, pose.odometry is None
            poses.append(pose)
        return pose

    def _index_of(self, stamp: float) -> int:
        """Of the frame at `stamp`, which is made if there is none."""
        index = bisect_left(self._frames, stamp, key=_stamp)
        if index == len(self._frames) or self._frames[index].stamp != stamp:
            self._frames.insert(index, RangeBatch(stamp))
            self._redo_from(index)
        return index

    def _redo_from(self, index: int) -> None:
        if index + 1 < len(self._beliefs):
            del self._beliefs[index + 1 :]
            self._coasting = None

    def _hand_over_borrowed(self, frame: RangeBatch) -> None:
        if frame is self._frames[-1]:
            frame.peers += [
                peer
                for peer in self._borrowed.values()
                if frame.stamp - peer.own_stamp < PEER_MEMORY
            ]
            self._borrowed.clear()

    def _forget_old_frames(self) -> None:
        oldest = self._beliefs[-1].stamp - self._settings.late_window
        count = max(bisect_left(self._frames, oldest, key=_stamp), len(self._beliefs) - MAX_FRAMES)
        del self._frames[:count], self._beliefs[:count]
        self.odometry.forget_before(self._beliefs[0].stamp)


def _whereabouts(belief: Belief, pose: Pose | None) -> Whereabouts:
    if pose is None or belief.leader is None:
        return Whereabouts(belief.stamp, np.zeros(3), np.zeros(3), math.inf, 0.0)
    position = belief.leader.position
    return Whereabouts(
        belief.stamp, position, pose.velocity, largest_std(pose.covariance), belief.anchoring
    )


def _stamp(item: RangeBatch | Whereabouts) -> float:
    return item.stamp
