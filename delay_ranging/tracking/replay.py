"""Ranging and tracking in one process, for data that are already recorded."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from delay_ranging.channel.types import Observation
from delay_ranging.ranging.pipeline import Ranger
from delay_ranging.ranging.types import Range
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry, Pose

CLOCK_VOTES = 8
TICK = 0.01  # s; each tick visits every mobile


class Replay:
    """Joins a ranger to a tracker as the `ranges` topic does, with the stamps as the clock."""

    def __init__(self, ranger: Ranger, tracker: Tracker) -> None:
        self._ranger = ranger
        self._tracker = tracker
        self._stamps: deque[float] = deque(maxlen=CLOCK_VOTES)
        self._ticked = -math.inf

    def push(self, item: Observation | Odometry) -> list[Pose]:
        """Take the next item in order of arrival; raises `InputError` if it is bad."""
        if isinstance(item, Odometry):
            poses = self._tracker.push(item)
            self._stamps.append(item.stamp)
        else:
            poses = self._track(self._ranger.push(item))
            self._stamps.append(item.reception.stamp)
        # The earliest of several, so that an observer with stamps in the future cannot rush us.
        now = min(self._stamps)
        if abs(now - self._ticked) < TICK:
            return poses
        self._ticked = now
        if isinstance(item, Odometry):
            poses += self._track(self._ranger.advance(now))
        return poses + self._tracker.advance(now)

    def flush(self) -> list[Pose]:
        """End of input."""
        return self._track(self._ranger.flush()) + self._tracker.flush()

    def _track(self, ranges: Iterable[Range]) -> list[Pose]:
        return [pose for item in ranges for pose in self._tracker.push(item)]
