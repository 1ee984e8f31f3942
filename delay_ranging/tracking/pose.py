"""From a belief about the antenna to the pose of the base frame."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import HEADING, POSITION, SIZE, VELOCITY, as_product
from delay_ranging.tracking.types import Pose, TrackState

MIN_STD = 0.017  # m and m/s; an error of about this size remains however long one averages
MAX_YAW_STD = 0.6  # rad
FACTOR_AT_PERFECT_FIT, FACTOR_PER_MISFIT = 0.37, 0.68
FACTOR_MEMORY = 1.0  # s
STILL_SHARE = 0.5
USUAL_FIX_SCATTER = 0.5  # m
DISCORD_PER_RADIAN = 0.3  # m
ESTIMATED_OFFSET_SHARE = 0.5  # by which an antenna offset that was not measured may be wrong
LOST_SHARE = 0.05
"""Probability of being somewhere else from which a track counts as lost."""


def pose_of(name: str, belief: Belief, antenna: complex) -> Pose:
    """The likeliest hypothesis, with a covariance that also spans its rivals."""
    leader = belief.hypotheses[0]
    yaw, yaw_variance = leader.yaw()
    audit = belief.audit
    has_heading = belief.has_odometry and not audit.direction.hides_heading
    yaw_known = has_heading and leader.heading_found and yaw_variance < MAX_YAW_STD**2
    antenna += audit.model.antenna

    view = np.zeros((3, SIZE))
    view[:, POSITION] = np.eye(3)
    covariance = MIN_STD**2 * np.eye(3)
    if has_heading:
        view[:2, HEADING] = -as_product(np.array([antenna.real, antenna.imag]))
    # Where odometry and radio disagree, either may be right.
    discord = abs(belief.lag) ** 2 + audit.doubt**2
    yaw_variance += min(discord / DISCORD_PER_RADIAN**2, 1.0)
    unsure_offset = audit.model.antenna * ESTIMATED_OFFSET_SHARE if has_heading else antenna
    added = belief.inherited + discord + abs(unsure_offset) ** 2 / 2
    position = view @ leader.mean
    weights = np.exp([hypothesis.log_weight for hypothesis in belief.hypotheses])
    weights /= weights.sum()
    covariance[:2, :2] += added * np.eye(2)
    # As in least squares, the residuals tell how large the errors really are in this room.
    factor = FACTOR_AT_PERFECT_FIT + FACTOR_PER_MISFIT * belief.misfit
    if factor < 1:  # which says nothing of the errors that coasting adds
        factor = 1 - (1 - factor) * math.exp((belief.placed - belief.stamp) / FACTOR_MEMORY)
    # Standing still, the filter takes one error repeated for many, and averages nothing away.
    covariance += factor * STILL_SHARE * belief.stillness * belief.spread
    for weight, hypothesis in zip(weights, belief.hypotheses, strict=True):
        gap = view @ hypothesis.mean - position
        covariance += weight * (factor * view @ hypothesis.covariance @ view.T + np.outer(gap, gap))

    if not leader.heading_found:
        # Smooth motion alone cannot choose between mirror images, though it soon seems to.
        variances, axes = np.linalg.eigh(belief.fix_scatter)
        covariance += (axes * np.maximum(variances - USUAL_FIX_SCATTER**2, 0)) @ axes.T
    if not belief.on_map.frames and (least := belief.usual_width.least_std):
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        covariance[:2, :2] += (axes * np.maximum(least**2 - variances, 0)) @ axes.T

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
