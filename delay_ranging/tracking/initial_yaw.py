"""When the setting `initial_yaw` holds: at the start of a drive, and never in the middle of one."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import replace
from functools import partial

from delay_ranging.diagnostics.odometry_audit import HEADING_WITHIN
from delay_ranging.tracking.belief import INITIAL_YAW_STD, Belief
from delay_ranging.tracking.hypothesis import VELOCITY, with_heading
from delay_ranging.tracking.odometry import is_near_origin, wrap_angle
from delay_ranging.tracking.types import Odometry

OPENING, MAX_SAMPLES = 0.3, 256  # s of odometry that tell whether the mobile stood
MOVED, TURNED = 0.02, 0.03  # m and rad in that time
REACH = 2.0  # m that the mobile may have driven by its first fix
START, DRIVING = 2.5, 0.2  # s of frames that the start lasts, and m/s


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
        """The belief with the heading, for as long as its places are those of the start."""
        odometry, leader, settled = belief.odometry, belief.leader, belief.rivals.age > START
        if belief.under_way or not leader:
            return belief
        if odometry is None:
            return replace(
                belief, under_way=settled and math.hypot(*leader.mean[VELOCITY]) > DRIVING
            )
        first = self._opening[0]
        if belief.audit.jumps or _distance(first, odometry) > REACH:
            return replace(belief, under_way=True)
        if self._joined_late(belief.stamp):
            forget = partial(with_heading, yaw=0.0, yaw_std=math.inf)
            rivals = belief.rivals.changed(lambda place: place.changed(forget))
            audit = belief.audit.with_heading_given(False)
            return replace(belief, rivals=rivals, audit=audit, under_way=True)
        yaw = self._yaw + odometry.yaw - first.yaw
        turn = partial(with_heading, yaw=yaw, yaw_std=INITIAL_YAW_STD)
        rivals = belief.rivals.changed(
            lambda place: place if place.main.heading_found else place.changed(turn)
        )
        # Later rivals may be a robot that was carried away, and turned.
        audit = belief.audit
        if math.isfinite(audit.direction.forward):
            audit = audit.with_heading_given()
        over = settled or audit.on_trial < HEADING_WITHIN - 5 * MOVED
        return replace(belief, rivals=rivals, audit=audit, under_way=over)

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
