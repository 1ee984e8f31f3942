"""One place where a mobile may be, with two accounts of its motion: by its wheels, or not.

The two are interacting models. Wheels slip seldom, so the radio must contradict them clearly before
the second account counts, and the pose's covariance spans both for as long as that is undecided.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.correction import correct
from delay_ranging.tracking.hypothesis import Hypothesis, halted, merged, settle_heading
from delay_ranging.tracking.motion import Move, predict, with_any_velocity
from delay_ranging.tracking.sensor import Sensor

SLIP_RATE, GRIP_RATE = 1 / 3000, 1 / 2  # a second: at which wheels cease to tell, and tell again
SLIP_COST = 2.0  # log likelihood, against a place that explains frames by its wheels too
MOST_GAIN = 3.0  # log odds that one frame can give either account
REPEAT_WORTH = 0.15  # of a frame from where the last one was sent, whose outliers it repeats
SAME_PLACE = 4.0  # squared Mahalanobis distance
SAME_SIZE = 16.0  # ratio of variances; a far wider place stands for "anywhere around"


@dataclass(frozen=True, eq=False)
class Place:
    """Never changed in place, so that a track can go back to an earlier one."""

    main: Hypothesis
    """It follows the odometry, if there is any to follow."""
    slipping: Hypothesis | None = None
    """It moves smoothly, whatever the odometry says."""
    slip: float = 0.0
    """The probability of that."""
    record: float = 0.0
    """Log odds from the way here; see `rivals`."""
    look: float = 0.0
    """Log likelihood of the latest frames, against the best place's."""
    has_twin: bool = False
    """Whether its mirror image across the lane has been tried as a rival."""

    @cached_property
    def estimate(self) -> Hypothesis:
        """Both accounts in one."""
        return merged(self.main, self.slipping, self.slip) if self.slipping else self.main

    def changed(self, change: Callable[[Hypothesis], Hypothesis]) -> Place:
        """With the same change to both accounts."""
        slipping = self.slipping and change(self.slipping)
        return replace(self, main=change(self.main), slipping=slipping)

    def restarted(self, hypothesis: Hypothesis) -> Place:
        """With one account only."""
        return Place(hypothesis, None, 0.0, self.record, self.look, self.has_twin)

    def moved(self, move: Move, has_slipped: bool) -> Place:
        """Predicted. Wheels that have slipped lately may well do so again."""
        if move.step is None:
            return self.restarted(predict(self.estimate, move, driven=False))
        slips = -math.expm1(-(GRIP_RATE if has_slipped else SLIP_RATE) * move.duration) * (
            1 - self.slip
        )
        grips = -math.expm1(-GRIP_RATE * move.duration) * self.slip
        slip = self.slip + slips - grips
        main, slipping = self.main, with_any_velocity(self.main)
        if self.slipping and slip:
            main = merged(main, self.slipping, grips / (1 - slip))
            slipping = merged(self.slipping, slipping, slips / slip)
        main, slipping = predict(main, move, driven=True), predict(slipping, move, driven=False)
        return Place(main, slipping, slip, self.record, self.look, self.has_twin)

    def corrected(
        self, sensor: Sensor, worth: float, scale: Floats, dimensions: int, is_parked: bool
    ) -> tuple[Place, float]:
        """After a frame, and that frame's log likelihood; for the arguments see `correct`.

        `is_parked` is the odometry's word.
        """
        main, slipping = self.main, self.slipping
        repeats = is_parked and main.heading_found if slipping else sensor.stands
        if sensor.stands:
            main, slipping = (main, halted(slipping)) if slipping else (halted(main), None)
        share = REPEAT_WORTH if repeats else 1.0
        if not (result := correct(main, sensor, share * worth, scale, dimensions)):
            return self, sensor.elsewhere
        main, driven = result[0], result[1] / share
        main = settle_heading(main)
        result = correct(slipping, sensor, worth, scale, dimensions) if slipping else None
        if not result:
            return self.restarted(main), driven / worth
        slipping, free = result
        gain = min(max(free - driven - sensor.free_gain, -MOST_GAIN), MOST_GAIN)
        odds = self.slip * math.exp(gain)
        slip = min(odds / (odds + 1 - self.slip), 1 - 1e-6)
        fit = ((1 - slip) * driven + slip * free) / worth - SLIP_COST * slip
        return Place(main, slipping, slip, self.record, self.look, self.has_twin), fit


def overlap(one: Hypothesis, other: Hypothesis, dimensions: int) -> bool:
    """Whether their positions could be the same."""
    free = slice(dimensions)
    gap = one.mean[free] - other.mean[free]
    both = one.covariance[free, free] + other.covariance[free, free]
    return bool(gap @ np.linalg.solve(both, gap) < SAME_PLACE)


def is_far_wider(one: Hypothesis, other: Hypothesis) -> bool:
    """Than the other, in the plane."""
    return bool(one.covariance[:2, :2].trace() > SAME_SIZE * other.covariance[:2, :2].trace())
