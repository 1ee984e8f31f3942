"""A mobile's recent odometry, and the motion between two instants."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.limits import MAX_SPEED, MAX_TURN_RATE
from delay_ranging.tracking.hypothesis import rotation
from delay_ranging.tracking.types import Odometry

STALE_AFTER = 0.6  # s
MIN_BASELINE = 0.035  # s; stamps closer than this are too noisy to give a velocity
MAX_SAMPLES = 8192


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """Motion according to odometry."""

    shift: Floats
    """Of the antenna, metres forward and left in the base frame at the start."""
    turn: float
    """Radians."""


def wrap_angle(angle: float) -> float:
    """The same direction, from -pi to pi."""
    return math.remainder(angle, math.tau)


def step_between(start: Odometry, end: Odometry, antenna: Floats) -> Step | None:
    """The motion, or None if no robot moves like that: the odometry was reset or is corrupt."""
    base = rotation(-start.yaw) @ np.array([end.x - start.x, end.y - start.y])
    turn = wrap_angle(end.yaw - start.yaw)
    duration = max(end.stamp - start.stamp, 0.05)
    if math.hypot(*base) > MAX_SPEED * duration or abs(turn) > MAX_TURN_RATE * duration:
        return None
    return Step(base + rotation(turn) @ antenna - antenna, turn)


class OdometryBuffer:
    """Samples in order of stamp. An answer never depends on samples after the time asked for."""

    def __init__(self) -> None:
        self._samples: list[Odometry] = []

    def add(self, sample: Odometry) -> None:
        """Insert a sample, unless there is one of that stamp."""
        index = self._count_until(sample.stamp)
        if index == 0 or self._samples[index - 1].stamp < sample.stamp:
            self._samples.insert(index, sample)
            del self._samples[:-MAX_SAMPLES]

    def forget_before(self, stamp: float) -> None:
        """Keep only what answers from `stamp` on need."""
        del self._samples[: self._count_until(stamp - 2 * STALE_AFTER)]

    def clear(self) -> None:
        """Forget every sample."""
        self._samples.clear()

    def awaited(self, stamp: float) -> bool:
        """Whether, at the rate so far, another sample up to `stamp` is still to come."""
        if len(self._samples) < 2:
            return False
        previous, last = self._samples[-2:]
        return last.stamp - previous.stamp - 1e-4 <= stamp - last.stamp < STALE_AFTER

    def at(self, stamp: float) -> Odometry | None:
        """The pose at `stamp`, extrapolated from earlier samples; None if they are stale."""
        count = self._count_until(stamp)
        if count == 0 or stamp - self._samples[count - 1].stamp > STALE_AFTER:
            return None
        last = self._samples[count - 1]
        earlier = self._samples[max(self._count_until(last.stamp - MIN_BASELINE) - 1, 0)]
        baseline = last.stamp - earlier.stamp
        step = step_between(earlier, last, np.zeros(2))
        if step is None or not MIN_BASELINE <= baseline <= STALE_AFTER:
            return Odometry(last.mobile, stamp, last.x, last.y, last.yaw)
        share = (stamp - last.stamp) / baseline
        dx, dy = rotation(last.yaw + (share - 1) * step.turn / 2) @ step.shift * share
        return Odometry(last.mobile, stamp, last.x + dx, last.y + dy, last.yaw + share * step.turn)

    def _count_until(self, stamp: float) -> int:
        return bisect_right(self._samples, stamp, key=lambda sample: sample.stamp)
