"""Holding a track against its frames' own fixes, which know nothing of the odometry."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import (
    KNOWN_YAW_STD,
    SPEED_STD,
    TURN_EXCESS,
    YAW_DRIFT,
    Hypothesis,
    with_heading,
)
from delay_ranging.tracking.odometry_audit import Heading, examine
from delay_ranging.tracking.odometry_fit import Reading
from delay_ranging.tracking.types import Odometry

LAG_MEMORY = 0.4  # s
LAG_SCORE, LEAST_LAG = 2.0, 0.03  # standard deviations of a fix, and m, that a track may lag
EXCUSED_SHARE = 0.1  # of a fix's lasting error; the fix may yet be right
LOOSE = 0.3  # m by which a track is let go when its motion proves wrong


def cross_check(belief: Belief, antenna: complex) -> Belief:
    """After a frame: note how far the track is from the fix, and act on the odometry's audit."""
    odometry, fix = belief.odometry, belief.fix
    if odometry is None or odometry.stamp != belief.stamp or not belief.hypotheses:
        return replace(belief, lag=0j) if belief.lag else belief
    leader, lag, audit = belief.hypotheses[0], belief.lag, belief.audit
    if fix is not None:
        gap = fix.place - complex(*leader.mean[:2].tolist())
        allowed = LEAST_LAG + LAG_SCORE * math.sqrt(fix.variance + EXCUSED_SHARE * fix.lasting)
        beyond = gap * (1 - allowed / abs(gap)) if abs(gap) > allowed else 0j
        lag = beyond + (lag - beyond) * math.exp((belief.checked - belief.stamp) / LAG_MEMORY)
    base = complex(odometry.x, odometry.y)
    place, variance = (fix.place, fix.variance + fix.lasting) if fix else (0j, math.inf)
    audit = audit.with_reading(Reading(belief.stamp, base, odometry.yaw, place, variance))

    held = None
    if leader.heading_found:
        yaw, variance = leader.yaw()
        held = Heading(yaw - odometry.yaw, variance)
    audit, heading = examine(audit, antenna, held)
    hypotheses = belief.hypotheses
    if heading or audit.model != belief.audit.model:
        heading = heading if audit.model.is_usable else None
        hypotheses = tuple(_let_go(h, odometry, heading, abs(lag)) for h in hypotheses)
    checked = belief.stamp if fix else belief.checked
    return replace(belief, hypotheses=hypotheses, audit=audit, lag=lag, checked=checked)


def _let_go(
    hypothesis: Hypothesis, odometry: Odometry, heading: Heading | None, lag: float
) -> Hypothesis:
    """Drop what was concluded from wrong motion, so that the next frames set the track right."""
    mean, covariance = hypothesis.mean.copy(), hypothesis.covariance.copy()
    mean[[YAW_DRIFT, TURN_EXCESS]] = 0.0
    loosened = np.array([LOOSE + lag, LOOSE + lag, 0.0, SPEED_STD, SPEED_STD])
    covariance[:5, :5] += np.diag(loosened**2)
    hypothesis = replace(hypothesis, mean=mean, covariance=covariance)
    if heading is None or heading.variance > (2 * KNOWN_YAW_STD) ** 2:
        return with_heading(hypothesis, 0.0, math.inf)
    return with_heading(hypothesis, heading.turn + odometry.yaw, math.sqrt(heading.variance))
