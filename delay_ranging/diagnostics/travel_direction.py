"""Whether the odometry's yaw points the way that it travels.

Fixes show only the path. A yaw that is reversed or does not turn with the path fits them just as
well, and would give a wrong heading, so it is held against the way that robots drive.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.diagnostics.odometry_fit import Stretch

BACKWARD_RATIO = 4.0  # of the distances backwards and forwards, from which the sign is in doubt
BACKWARD_TO_DOUBT, BACKWARD_TO_WARN = 0.2, 2.5  # m
LEAST_STEP = 0.01  # m between readings, for a direction
LEAST_TRAVEL = 1.5  # m
LEAST_BEND = 0.3  # rad; standard deviation of the direction of travel
FOLLOWS = (0.8, 1.25)  # turn of the yaw over turn of the path
CLOSELY = 0.15  # share of the yaw's variation that the path's may leave unexplained
ALONG_THE_YAW, MOST_STEPS = 0.1, 0.8  # rad, and the share of steps
SPOT_TURN = 1.2  # rad from one step to the next; from a right angle on, the path seems to turn back
UNCHANGED = 1e-5  # rad


@dataclass(frozen=True, slots=True)
class Direction:
    """How the odometry has driven."""

    forward: float = 0.0
    """Metres; infinite once a user has given the heading."""
    backward: float = 0.0
    yaw_factor: float | None = None
    """How far the yaw turns for each radian that the path does, if it is clearly not 1."""

    @property
    def may_be_reversed(self) -> bool:
        """Whether it has as good as only driven backwards."""
        return self.backward > max(BACKWARD_RATIO * self.forward, BACKWARD_TO_DOUBT)

    @property
    def hides_heading(self) -> bool:
        """Whether a heading that follows from this odometry must not be believed."""
        return self.may_be_reversed or self.yaw_factor is not None

    def after(self, ahead: float) -> Direction:
        """With another step, of this many metres along the yaw."""
        if ahead > LEAST_STEP:
            return replace(self, forward=self.forward + ahead)
        return replace(self, backward=self.backward - ahead) if ahead < -LEAST_STEP else self

    def in_view_of(self, stretch: Stretch) -> Direction:
        """With the yaw factor, if the stretch has a bend that shows it."""
        if stretch.travelled < LEAST_TRAVEL:
            return self
        steps = stretch.base[1:] - stretch.base[:-1]
        # A step beside a halt may hold part of a turn on the spot.
        rolls = np.r_[True, abs(steps) > LEAST_STEP, True]
        moving = rolls[:-2] & rolls[1:-1] & rolls[2:]
        if not moving.any():
            return self
        yaw = (stretch.yaw[1:] + stretch.yaw[:-1])[moving] / 2
        travel = np.angle(steps[moving])
        # Backing up is no bend, and neither is a turn on the spot, which the path does not show.
        slip = np.sin(travel - yaw)
        if np.sort(abs(slip))[int(MOST_STEPS * len(slip))] < ALONG_THE_YAW:
            bent = self.yaw_factor is not None and yaw.std() > LEAST_BEND
            return replace(self, yaw_factor=None) if bent else self
        is_bend = abs(np.diff(yaw)) < SPOT_TURN
        yaw, travel = (
            np.r_[0, np.cumsum(np.diff(each) * is_bend)]
            for each in (yaw, np.unwrap(2 * travel) / 2)
        )
        if travel.std() < LEAST_BEND:
            return self
        yaw, travel = yaw - yaw.mean(), travel - travel.mean()
        factor = float(yaw @ travel / (travel @ travel))
        # A robot that can drive sideways may hold its yaw, but not to the last digit.
        if abs(yaw).max() < UNCHANGED:
            return replace(self, yaw_factor=0.0)
        follows_closely = math.dist(yaw, factor * travel) < CLOSELY * np.linalg.norm(yaw)
        if follows_closely and abs(factor) > 0.2:
            return replace(self, yaw_factor=None if FOLLOWS[0] < factor < FOLLOWS[1] else factor)
        return self
