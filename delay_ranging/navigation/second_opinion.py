"""Checks a lidar localiser against the radio, and says when to give it a pose.

Nothing flows the other way: the radio's poses owe nothing to the localiser or to its seeds.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.navigation.planar import Planar, angle_between, place_of, std_along, widest_std
from delay_ranging.tracking.types import Odometry, Pose, TrackState

SCORE = 4.0  # standard deviations of our pose that a gap must exceed, besides the tolerance
YAW_TOLERANCE = 0.5  # rad
SURE_STD = 0.35  # m; a wider pose can contradict a localiser, but not confirm it
SEEDING_STD = 1.0  # m; a wider pose seeds only a localiser that is lost
LOST_AFTER = 2.0  # s of disagreement: longer than a person who walks by disturbs the radio
FOUND_AFTER = 1.0  # s of agreement
SURE_AFTER = 1.5  # s of sure poses before a seed: long enough for a dock to give its heading first
LONGEST_STEP = 0.5  # s that one pose counts for
UNCHECKED_AFTER = 5.0  # s without a pose that could judge
FOUND_SHARE = 0.8  # of the limits, so that a gap near them does not make the alarm flicker
HEADING_WAIT = 3.0  # s for which a seed waits, as a robot that drives soon finds its heading
DRIVING = 0.05  # m in a second
SEED_PAUSE = 3.0  # s for the localiser to answer and settle
MOST_SEEDS, SEED_MEMORY = 3, 60.0  # answered seeds that did not hold, within so many seconds
HOLDS_AFTER = 8.0  # s of agreement
SEED_STD, SEED_YAW_STD = 0.1, 0.1  # m and rad added, so that particles cover our lasting errors
ANY_YAW_STD = 2.0  # rad: wrapped around the circle, no heading is half as likely as another
ODOMETRY_KEPT = 2_000  # samples


class Verdict(Enum):
    """On the other localiser."""

    WAITING = "waiting"
    """It has no pose, or none that was compared yet."""
    AGREES = "agrees"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class Seed:
    """A pose for the other localiser to start from."""

    stamp: float
    """Seconds on the host's clock: that of the newest odometry."""
    pose: Planar
    covariance: Floats
    """2 x 2, square metres."""
    yaw_variance: float

    @property
    def has_heading(self) -> bool:
        """If not, the lidar must find it."""
        return self.yaw_variance < ANY_YAW_STD**2


class SecondOpinion:
    """Times are seconds on the host's clock.

    AMCL reports only after the robot has moved, so its last pose is carried on by the odometry,
    as its transform is. A robot that is carried away while parked is thus found out too.
    """

    def __init__(self, tolerance: float, reseeds: bool) -> None:
        """`tolerance` is in metres. A localiser without any pose is seeded in either case."""
        self.verdict = Verdict.WAITING
        self.gap = math.nan
        """Metres at the last comparison; NaN if there was none."""
        self.contradiction = (math.nan, math.nan)
        """Metres, and radians or NaN, at the last comparison that spoke against it."""
        self._tolerance, self._reseeds = tolerance, reseeds
        self._odometry: deque[Odometry] = deque(maxlen=ODOMETRY_KEPT)
        self._theirs: Planar | None = None
        self._their_stamp = self._now = self._judged = self._seeded = -math.inf
        self._their_odometry: Planar | None = None
        self._against = self._for = self._sure = self._due = 0.0
        self._answered: deque[float] = deque(maxlen=MOST_SEEDS)
        self._owes_heading = self._awaits_answer = False
        self._pose: Pose | None = None

    @property
    def has_their_pose(self) -> bool:
        """Whether the other localiser has reported one."""
        return self._theirs is not None

    @property
    def has_given_up(self) -> bool:
        """Whether it keeps leaving the seeds, so that the fault may as well be ours."""
        return len(self._answered) == MOST_SEEDS and self._now - self._answered[0] < SEED_MEMORY

    def is_checking(self, now: float) -> bool:
        """Whether a pose of late was sure enough to judge by."""
        return now - self._judged < UNCHECKED_AFTER

    def note_odometry(self, sample: Odometry) -> None:
        """Take each sample."""
        if not self._odometry or sample.stamp > self._odometry[-1].stamp:
            self._odometry.append(sample)
        elif sample.stamp < self._odometry[-1].stamp - UNCHECKED_AFTER:
            self._odometry = deque([sample], ODOMETRY_KEPT)  # the newest was a stray

    def note_theirs(self, stamp: float, pose: Planar) -> None:
        """Take the other localiser's pose in the map frame."""
        if self._awaits_answer and stamp >= self._seeded:
            self._answered.append(stamp)
            self._awaits_answer = False
        self._theirs, self._their_stamp, self._their_odometry = pose, stamp, None

    def forget_theirs(self) -> None:
        """The other localiser has started afresh, and needs a first pose again."""
        self._theirs, self._sure = None, 0.0
        self._answered.clear()
        if self.verdict is Verdict.AGREES:
            self.verdict = Verdict.WAITING

    def take(self, pose: Pose) -> None:
        """Judge by our next pose."""
        step, self._now = min(pose.stamp - self._now, LONGEST_STEP), pose.stamp
        self._pose = None
        if pose.state is TrackState.COASTING or pose.odometry is None or not self._odometry:
            return
        is_sure = pose.state is TrackState.TRACKING and widest_std(pose) <= SURE_STD
        # One distant and unlikely rival can keep a parked robot's pose metres wide for good.
        is_better = self.verdict is Verdict.LOST or widest_std(pose) <= SEEDING_STD
        may_seed = pose.state is TrackState.TRACKING and is_better
        self._sure = self._sure + step if may_seed else 0.0
        self._pose = pose if self._sure >= SURE_AFTER else None
        theirs = self._theirs_at(Planar.of(pose.odometry))
        if theirs and pose.state is TrackState.TRACKING:
            self._compare(pose, theirs, is_sure, step)
        self._due = self._due + step if self._pose and self._wants_seed() else 0.0

    def seed(self) -> Seed | None:
        """The pose to send now, if any; the caller must then send it."""
        pose = self._pose
        if pose is None or pose.odometry is None or not self._wants_seed():
            return None
        if pose.yaw is None and self._due < HEADING_WAIT and self._has_moved(pose.stamp - 1.0):
            return None
        # AMCL would bring an older pose up to date, but only if odometry is as new as its clock.
        newest, then = self._odometry[-1], Planar.of(pose.odometry)
        if pose.yaw is None:
            theirs = self._theirs_at(then)
            start, yaw_variance = (
                Planar(place_of(pose), theirs.yaw if theirs else 0.0),
                ANY_YAW_STD**2,
            )
        else:
            start = Planar(place_of(pose), pose.yaw).carried(then, Planar.of(newest))
            yaw_variance = pose.yaw_variance + SEED_YAW_STD**2
        self._owes_heading, self._awaits_answer = pose.yaw is None, True
        self._seeded, self._against, self._for = newest.stamp, 0.0, 0.0
        # Without a heading, AMCL's few particles must not be spread over places as well.
        covariance = (pose.yaw is not None) * pose.covariance[:2, :2] + SEED_STD**2 * np.eye(2)
        return Seed(newest.stamp, start, covariance, yaw_variance)

    def _wants_seed(self) -> bool:
        if self._now - self._seeded < SEED_PAUSE:
            return False
        if self._theirs is None:
            return True
        # A first pose without a heading is half given, and the lidar may have guessed wrongly.
        allowed = self._reseeds or self._owes_heading
        return allowed and self._against >= LOST_AFTER and not self.has_given_up

    def _compare(self, pose: Pose, theirs: Planar, is_sure: bool, step: float) -> None:
        gap = theirs.place - place_of(pose)
        self.gap, yaw_gap = abs(gap), math.nan
        excess = abs(gap) / max(self._tolerance, SCORE * std_along(pose, gap))
        if pose.yaw is not None:
            yaw_gap = angle_between(theirs.yaw, pose.yaw)
            limit = max(YAW_TOLERANCE, SCORE * math.sqrt(pose.yaw_variance))
            excess = max(excess, yaw_gap / limit)
        if excess > 1 or is_sure:
            self._judged = pose.stamp
        if excess > 1:
            self.contradiction = (self.gap, yaw_gap)
            self._against, self._for = min(self._against + step, LOST_AFTER), 0.0
            if self._against >= LOST_AFTER:
                self.verdict = Verdict.LOST
        elif is_sure and (self.verdict is not Verdict.LOST or self._is_close(excess)):
            self._against, self._for = max(self._against - 2 * step, 0.0), self._for + step
            if self._for >= FOUND_AFTER:
                self.verdict = Verdict.AGREES
                self._owes_heading &= not yaw_gap < YAW_TOLERANCE
            if self._for >= HOLDS_AFTER:
                self._answered.clear()

    def _is_close(self, excess: float) -> bool:
        """An alarm must not end merely because our own pose has become less sure."""
        return excess < FOUND_SHARE and self.gap < self._tolerance

    def _theirs_at(self, odometry: Planar) -> Planar | None:
        if self._theirs is None:
            return None
        start = self._their_odometry or self._odometry_at(self._their_stamp)
        if self._odometry[-1].stamp >= self._their_stamp:
            self._their_odometry = start  # it outlasts the samples, as the robot may park for days
        return self._theirs.carried(start, odometry)

    def _odometry_at(self, stamp: float) -> Planar:
        """Interpolated; the nearest sample for a stamp beyond them."""
        index = bisect_left(self._odometry, stamp, key=lambda sample: sample.stamp)
        if index in (0, len(self._odometry)):
            return Planar.of(self._odometry[-1 if index else 0])
        before, after = self._odometry[index - 1], self._odometry[index]
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        (start, yaw), end = Planar.of(before), Planar.of(after)
        turn = math.remainder(end.yaw - yaw, math.tau)
        return Planar(start + share * (end.place - start), yaw + share * turn)

    def _has_moved(self, since: float) -> bool:
        return abs(self._odometry_at(since).place - Planar.of(self._odometry[-1]).place) > DRIVING
