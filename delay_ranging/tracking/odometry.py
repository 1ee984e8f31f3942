"""A mobile's recent odometry, and the motion between two instants."""

from __future__ import annotations

import cmath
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
NEAR_ORIGIN = 0.3  # m and rad
# A driver that restarts goes back to zero. Slower motion towards zero than this may be real.
RESTART_SPEED, RESTART_TURN_RATE, RESTART_TIME = 3.0, 4.0, 0.12  # m/s, rad/s and s at most
PARKING_MEMORY = 3.0  # s
PARKED_WITHIN = (0.02, 0.06)  # m and rad, in about that time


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


def is_near_origin(sample: Odometry) -> bool:
    """Whether it reads about what a driver starts with."""
    return max(math.hypot(sample.x, sample.y), abs(wrap_angle(sample.yaw))) < NEAR_ORIGIN


def step_between(
    start: Odometry, end: Odometry, antenna: complex = 0j, scale: float = 1.0, turns: float = 1.0
) -> Step | None:
    """The motion, or None if no robot moves like that: the odometry was reset or is corrupt.

    `antenna` is metres forward + i left, and `scale` and `turns` correct distances and turns.
    """
    base = complex(end.x - start.x, end.y - start.y) * cmath.exp(-1j * start.yaw)
    turn = wrap_angle(end.yaw - start.yaw)
    duration = max(end.stamp - start.stamp, 0.05)
    speed, turn_rate = MAX_SPEED, MAX_TURN_RATE
    if is_near_origin(end) and not is_near_origin(start):
        speed, turn_rate, duration = RESTART_SPEED, RESTART_TURN_RATE, min(duration, RESTART_TIME)
    if abs(base) > speed * duration or abs(turn) > turn_rate * duration:
        return None
    base *= scale * cmath.exp(0.5j * (turns - 1) * turn)
    shift = base + (cmath.exp(1j * turns * turn) - 1) * antenna
    return Step(np.array([shift.real, shift.imag]), turns * turn)


@dataclass(frozen=True, slots=True)
class Parking:
    """Tells standing from driving, so that jitter and a gyro's bias do not add up over a night."""

    is_parked: bool = True
    shift: complex = 0j
    """Metres. With `turn`, a fading sum of the latest steps."""
    turn: float = 0.0

    def after(self, step: Step, duration: float) -> tuple[Parking, Step]:
        """The next state, and the step to follow: none while parked, then all that was held."""
        kept = math.exp(-duration / PARKING_MEMORY)
        shift = kept * self.shift + complex(*step.shift.tolist())
        turn = kept * self.turn + step.turn
        size = max(abs(shift) / PARKED_WITHIN[0], abs(turn) / PARKED_WITHIN[1])
        if self.is_parked and size < 1:
            return Parking(True, shift, turn), Step(np.zeros(2), 0.0)
        if self.is_parked:
            step = Step(np.array([shift.real, shift.imag]), turn)
        # Bounded, so that a stop is noticed as soon after a long drive as after a short one.
        bound = max(size / 1.5, 1.0)
        return Parking(False, shift / bound, turn / bound) if size > 0.8 else Parking(), step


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
        step = step_between(earlier, last)
        if step is None or not MIN_BASELINE <= baseline <= STALE_AFTER:
            return Odometry(last.mobile, stamp, last.x, last.y, last.yaw)
        share = (stamp - last.stamp) / baseline
        dx, dy = rotation(last.yaw + (share - 1) * step.turn / 2) @ step.shift * share
        return Odometry(last.mobile, stamp, last.x + dx, last.y + dy, last.yaw + share * step.turn)

    def _count_until(self, stamp: float) -> int:
        return bisect_right(self._samples, stamp, key=lambda sample: sample.stamp)
