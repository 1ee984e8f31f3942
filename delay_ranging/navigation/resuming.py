"""A heading for a robot that has not driven yet: from its last pose or a dock, if the radio agrees.

The radio's own fix comes first, so a candidate cannot pull it its way. Only the heading is taken.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from delay_ranging.navigation.last_pose import LastPose
from delay_ranging.navigation.planar import Planar, angle_between, place_of, widest_std
from delay_ranging.site import Mobile
from delay_ranging.tracking.types import InitialPose, Pose, TrackState

WINDOW = 1.0  # s of fixes that are averaged
FEWEST_FIXES = 3
SURE_STD = 0.3  # m, besides what an antenna off the centre adds
AGREEMENT, AGREEING_STDS = (0.2, 0.3), 2.5  # m between the fixes' mean and a candidate; in theirs
STANDING = 0.03  # m and rad in the window
YAW_STD = 0.1  # rad
SAME_HEADING = 0.35  # rad
PATIENCE = 5.0  # s of sure fixes elsewhere, after which the last pose is given up
MAX_CARRIED = 3.0  # m of odometry that the last pose is carried over


class _Fix(NamedTuple):
    stamp: float
    antenna: complex
    odometry: Planar


@dataclass(frozen=True)
class Start:
    """What to tell the tracker."""

    initial: InitialPose
    source: str
    """In words, such as `dock east`."""


class Resumer:
    """Watches one mobile's poses. Docks serve whenever it stands without a heading."""

    def __init__(
        self, mobile: Mobile, docks: Mapping[str, tuple[float, float, float]], last: LastPose | None
    ) -> None:
        self.last = last
        """Until it has been used, refused or overtaken by another heading."""
        self.refusal = ""
        """Why no candidate serves, while the heading is unknown."""
        self._antenna = complex(*mobile.antenna_offset)
        self._docks = {f"dock {n}": Planar(complex(x, y), yaw) for n, (x, y, yaw) in docks.items()}
        self._fixes: deque[_Fix] = deque(maxlen=1_000)
        self._first_odometry: Planar | None = None
        self._doubted = math.inf

    def note_odometry(self, odometry: Planar) -> None:
        """Take each sample."""
        self._first_odometry = self._first_odometry or odometry

    def take(self, pose: Pose) -> Start | None:
        """Take the next pose; a result goes to `Tracker.place`."""
        if pose.yaw is not None:
            self.last, self.refusal = None, ""
        if not self._gather(pose):
            return None
        agreeing = self._agreeing(pose.stamp, self._fix_std(pose))
        if not agreeing:
            return None
        source, candidate = next(iter(agreeing.items()))
        for other, rival in agreeing.items():
            if angle_between(rival.yaw, candidate.yaw) > SAME_HEADING:
                self.refusal = f"{source} and {other} both fit its place, but differ in heading"
                return None
        place = place_of(pose) - self._antenna * cmath.rect(1, candidate.yaw)
        self._fixes.clear()
        initial = InitialPose(
            pose.mobile, place.real, place.imag, candidate.yaw, self._fix_std(pose), YAW_STD
        )
        return Start(initial, source)

    def _gather(self, pose: Pose) -> bool:
        """Whether there is now a whole window of sure fixes that lack only a heading."""
        fixes = self._fixes
        is_unsure = pose.state is TrackState.LOST or self._fix_std(pose) > SURE_STD
        if pose.yaw is not None or pose.odometry is None or not pose.odometry_trusted or is_unsure:
            fixes.clear()
        elif pose.state is TrackState.TRACKING:
            fixes.append(_Fix(pose.stamp, place_of(pose), Planar.of(pose.odometry)))
            while len(fixes) > FEWEST_FIXES and fixes[1].stamp <= pose.stamp - WINDOW:
                fixes.popleft()
            return len(fixes) >= FEWEST_FIXES and pose.stamp - fixes[0].stamp >= WINDOW
        return False

    def _fix_std(self, pose: Pose) -> float:
        """Of the antenna: without a heading, the base may be anywhere on a circle around it."""
        return math.sqrt(max(widest_std(pose) ** 2 - abs(self._antenna) ** 2 / 2, 0.05**2))

    def _agreeing(self, stamp: float, std: float) -> dict[str, Planar]:
        """The candidates that the fixes bear out, by source; of docks, the nearest first."""
        first, now, found = self._fixes[0].odometry, self._fixes[-1].odometry, {}
        limit = min(max(AGREEING_STDS * std, AGREEMENT[0]), AGREEMENT[1])
        if self.last and (resumed := self.last.resumed(self._first_odometry or first)):
            start, odometry, overrun = resumed
            candidate = start.carried(odometry, now)
            gap = self._gap(candidate)
            ahead = (gap / overrun).real if overrun else 0.0
            miss = abs(gap - min(max(ahead, 0.0), 1.0) * overrun)
            if abs(now.place - odometry.place) > MAX_CARRIED:
                self.last = None
            elif miss <= limit:
                found["its last pose"] = candidate
            else:
                self.refusal = f"it is {miss:.1f} m from its last pose"
                self._doubted = min(self._doubted, stamp)
                self.last = None if stamp - self._doubted > PATIENCE else self.last
        elif self.last:
            self.last, self.refusal = None, "it was turning when its last pose was saved"
        if max(abs(now.place - first.place), angle_between(now.yaw, first.yaw)) < STANDING:
            misses = sorted((abs(self._gap(dock)), name) for name, dock in self._docks.items())
            found |= {name: self._docks[name] for miss, name in misses if miss <= AGREEMENT[1]}
            if misses and not found and "last pose" not in self.refusal:
                self.refusal = f"it is {misses[0][0]:.1f} m from {misses[0][1]}"
        return found

    def _gap(self, candidate: Planar) -> complex:
        """Metres from where the antenna would be, were this the present pose, to the fixes."""
        now, total = self._fixes[-1].odometry, 0j
        for fix in self._fixes:
            then = candidate.carried(now, fix.odometry)
            total += fix.antenna - then.place - self._antenna * cmath.rect(1, then.yaw)
        return total / len(self._fixes)
