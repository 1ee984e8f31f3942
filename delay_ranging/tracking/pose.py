"""From a belief about the antenna to the pose of the base frame."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import HEADING, SIZE, VELOCITY, as_product
from delay_ranging.tracking.types import Pose, TrackState

MIN_STD = 0.017  # m and m/s; an error of about this size remains however long one averages
MAX_YAW_STD = 0.6  # rad
FACTOR_AT_PERFECT_FIT, FACTOR_PER_MISFIT = 0.37, 0.68
FACTOR_MEMORY = 1.0  # s
STILL_SHARE = 0.5
WIDE_LASTING = 0.15  # m
USUAL_FIX_SCATTER = 0.5  # m
USUAL_MISS, MISS_SCORE = 0.12, 4.0  # m, and standard deviations of the lasting error
DISCORD_PER_RADIAN = 0.3  # m
ESTIMATED_OFFSET_SHARE = 0.5  # by which an antenna offset that was not measured may be wrong
ELONGATION = 1.4
"""Added share of an ellipse's excess length on a map, which is least true where it says least."""
UNAIDED_SHARE = 0.5
"""Added share of a frame's spread on a map without odometry, where errors pass for motion."""
LOST_SHARE = 0.05
"""Probability of being somewhere else from which a track counts as lost."""
_PLANE = np.diag([1.0, 1.0, 0.0])


def pose_of(name: str, belief: Belief, antenna: complex) -> Pose:
    """The likeliest hypothesis, with a covariance that also spans its rivals."""
    leader, audit = belief.hypotheses[0], belief.audit
    yaw, yaw_variance = leader.yaw()
    has_heading = belief.has_odometry and not audit.direction.hides_heading
    yaw_known = has_heading and leader.heading_found and yaw_variance < MAX_YAW_STD**2

    view = np.eye(3, SIZE)
    unsure_offset = antenna = antenna + audit.model.antenna
    if has_heading:
        view[:2, HEADING] = -as_product(np.array([antenna.real, antenna.imag]))
        unsure_offset = ESTIMATED_OFFSET_SHARE * audit.model.antenna
    position = view @ leader.mean
    odds = [math.exp(hypothesis.log_weight) for hypothesis in belief.hypotheses]
    weights = [each / sum(odds) for each in odds]
    # As in least squares, the residuals tell how large the errors really are in this room.
    factor = FACTOR_AT_PERFECT_FIT + FACTOR_PER_MISFIT * belief.misfit
    if factor < 1:  # which says nothing of the errors that coasting adds
        factor = 1 - (1 - factor) * math.exp((belief.placed - belief.stamp) / FACTOR_MEMORY)
    on_ranges = not belief.on_map.frames
    lasting = on_ranges * belief.usual_width.least_std
    # Standing still, the filter takes one error repeated for many, and averages nothing away.
    # After a drive on wide fixes, the lasting error allows for that.
    standing = STILL_SHARE * belief.stillness / (1 + yaw_known * (lasting / WIDE_LASTING) ** 2)
    covariance = MIN_STD**2 * np.eye(3) + factor * standing * belief.spread
    for weight, hypothesis in zip(weights, belief.hypotheses, strict=True):
        gap = view @ hypothesis.mean - position
        covariance += weight * (factor * view @ hypothesis.covariance @ view.T + gap[:, None] * gap)

    # Where odometry, site and radio disagree by more than is usual here, any of them may be right.
    discord = max(abs(belief.lag) - lasting, 0.0) ** 2 + audit.doubt**2
    yaw_variance += min(discord / DISCORD_PER_RADIAN**2, 1.0)
    miss = on_ranges * max(belief.squared_miss - (USUAL_MISS + MISS_SCORE * lasting) ** 2, 0.0)
    covariance += (belief.inherited + discord + miss + abs(unsure_offset) ** 2 / 2) * _PLANE
    if not leader.heading_found:
        # Smooth motion alone cannot choose between mirror images, though it soon seems to.
        variances, axes = np.linalg.eigh(belief.fix_scatter)
        usual = USUAL_FIX_SCATTER + belief.has_odometry * lasting
        covariance += (axes * (variances - usual**2).clip(0)) @ axes.T
    if not on_ranges:
        plane = leader.position_covariance[:2, :2]
        covariance[:2, :2] += ELONGATION * (plane - np.linalg.eigvalsh(plane)[0] * np.eye(2))
        covariance += (not belief.has_odometry) * UNAIDED_SHARE * belief.spread
    if lasting:
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        covariance[:2, :2] += (axes * (lasting**2 - variances).clip(0)) @ axes.T

    state = TrackState.TRACKING if belief.placed == belief.stamp else TrackState.COASTING
    return Pose(
        mobile=name,
        stamp=belief.stamp,
        position=position,
        covariance=(covariance + covariance.T) / 2,
        velocity=leader.mean[VELOCITY],
        velocity_covariance=leader.covariance[VELOCITY, VELOCITY] + MIN_STD**2 * np.eye(3),
        yaw=yaw if yaw_known else None,
        yaw_variance=yaw_variance + 1e-5 if yaw_known else math.inf,
        state=TrackState.LOST if 1 - weights[0] > LOST_SHARE else state,
        odometry=belief.odometry if belief.odometry_arrives else None,
        odometry_trusted=audit.model.is_usable,
    )
