"""When the setting `initial_yaw` holds: at the start of a drive, and never in the middle of one."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import replace

from delay_ranging.tracking.belief import INITIAL_YAW_STD, RIVAL_LOG_ODDS, Belief
from delay_ranging.tracking.hypothesis import with_heading
from delay_ranging.tracking.odometry import is_near_origin, wrap_angle
from delay_ranging.tracking.types import Odometry

OPENING, MAX_SAMPLES = 0.3, 256  # s of odometry that tell whether the mobile stood
MOVED, TURNED = 0.02, 0.03  # m and rad in that time
REACH = 2.0  # m that the mobile may have driven by its first fix
DRIVING = 0.3  # of `Belief.stillness`


class InitialYaw:
    """Ties the yaw to the first odometry, so that it follows any turn made before the first fix.

    It outlives a fresh start of the track, which may come anywhere.
    """

    def __init__(self, yaw: float) -> None:
        self._yaw = yaw
        self._opening: list[Odometry] = []

    def note(self, sample: Odometry) -> None:
        """Take each odometry sample."""
        opening = self._opening
        if not opening or abs(sample.stamp - opening[0].stamp) < OPENING:
            insort(opening, sample, key=lambda each: each.stamp)
            del opening[MAX_SAMPLES:]

    def applied_to(self, belief: Belief) -> Belief:
        """The belief with the heading, for as long as its hypotheses are those of the start."""
        odometry, settled = belief.odometry, belief.confidence >= RIVAL_LOG_ODDS
        if belief.under_way or not belief.hypotheses:
            return belief
        if odometry is None:
            return replace(belief, under_way=settled and belief.stillness < DRIVING)
        first = self._opening[0]
        if belief.audit.jumps or _distance(first, odometry) > REACH:
            return replace(belief, under_way=True)
        if self._joined_late(belief.stamp):
            forgotten = tuple(with_heading(h, 0.0, math.inf) for h in belief.hypotheses)
            audit = belief.audit.with_heading_given(False)
            return replace(belief, hypotheses=forgotten, audit=audit, under_way=True)
        yaw = self._yaw + odometry.yaw - first.yaw
        hypotheses = tuple(
            h if h.heading_found else with_heading(h, yaw, INITIAL_YAW_STD)
            for h in belief.hypotheses
        )
        # Later rivals may be a robot that was carried away, and turned.
        over = settled or math.isfinite(belief.audit.overruled[0])
        audit = belief.audit.with_heading_given(not math.isfinite(belief.audit.overruled[0]))
        return replace(belief, hypotheses=hypotheses, audit=audit, under_way=over)

    def _joined_late(self, stamp: float) -> bool:
        """Whether the odometry, when first heard, was moving and had been for some time."""
        first = self._opening[0]
        return not is_near_origin(first) and any(
            _distance(first, each) > MOVED or abs(wrap_angle(each.yaw - first.yaw)) > TURNED
            for each in self._opening
            if each.stamp <= stamp
        )


def _distance(one: Odometry, other: Odometry) -> float:
    return math.hypot(one.x - other.x, one.y - other.y)
