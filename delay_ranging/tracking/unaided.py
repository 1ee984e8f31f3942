"""A second track on the map, without odometry: fixes that faulty odometry cannot drag along."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.belief import FRAME_SPACING, STILL_WORTH, Belief, blend
from delay_ranging.tracking.fix_quality import radio_fix
from delay_ranging.tracking.map_evidence import (
    FRAME_WORTH,
    MAP_MEMORY,
    POOR_FIT,
    QUALITY_MEMORY,
    MapEvidence,
    Motion,
    Outcome,
)
from delay_ranging.tracking.motion import predict
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.standstill import halted

ASTRAY = -2.0  # `MapFit.unaided_lead` at which it starts again from the likeliest hypothesis
CLEAR_LEAD = 4.0  # the same from which it is believed in every direction


def with_unaided(
    belief: Belief,
    evidence: MapEvidence,
    leader: Outcome,
    elapsed: float,
    settings: TrackerSettings,
) -> Belief:
    """Move that track on by `elapsed` seconds and a frame, and give the audit its fix."""
    fit, outcome, lead = belief.on_map, leader, 0.0
    if belief.has_odometry and fit.unaided and fit.unaided_lead > ASTRAY:
        moved = predict(fit.unaided, elapsed, None, MAP_MEMORY, 2, settings)
        worth = FRAME_WORTH * min(elapsed / FRAME_SPACING, 1.0)
        if fit.standstill.stands:
            moved, worth = halted(moved), STILL_WORTH * worth
        outcome = evidence.outcome(moved, Motion.UNAIDED, belief.spread, worth)
        lead = blend(fit.unaided_lead, outcome.evidence - leader.evidence, elapsed / QUALITY_MEMORY)
    unaided = outcome.hypothesis
    on_map = replace(fit, unaided=unaided, unaided_lead=lead)
    if outcome.evidence < max(POOR_FIT, leader.evidence + ASTRAY / 2):
        return replace(belief, on_map=on_map)  # a worse fit is no argument against the odometry
    doubt = min(max(1 - lead / CLEAR_LEAD, 0.0), 1.0)
    lasting = doubt**2 * _across_lane(unaided.position - leader.hypothesis.position, belief.spread)
    fix = radio_fix(unaided.position, unaided.position_covariance)._replace(lasting=lasting)
    return replace(belief, on_map=on_map, fix=fix)


def _across_lane(gap: Floats, spread: Floats) -> float:
    """Square metres of a gap that lie where frames say least, and the map may be to blame."""
    (least, most), axes = np.linalg.eigh(spread[:2, :2])
    return float((gap[:2] @ axes[:, 1]) ** 2 * (1 - least / (most + 1e-12)))
