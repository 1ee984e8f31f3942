"""From a belief about the antenna to the pose of the base frame.

The covariance is the filter's own, over every place that is not negligible. Added is what it does
not hold: the error of what places the mobile, the chance of being elsewhere, and the antenna's
offset where that is unsure.
"""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import HEADING, SIZE, VELOCITY, as_product
from delay_ranging.tracking.places import overlap
from delay_ranging.tracking.types import Pose, TrackState

MIN_STD = 0.017  # m and m/s; an antenna's own centre is no surer
MAX_YAW_STD = 0.6  # rad
ESTIMATED_OFFSET_SHARE = 0.5  # by which an antenna offset that was not measured may be wrong
NEGLIGIBLE, LOST = 0.01, 0.05
"""Probabilities of another place: from which the covariance spans it, and the track is lost."""
SAME_AISLE = 2.0  # m between places on a map, up to which the pose is their mean
_PLANE, _POSITION, _LEAST = np.diag([1.0, 1.0, 0.0]), np.eye(3, SIZE), MIN_STD**2 * np.eye(3)


def pose_of(name: str, belief: Belief, antenna: complex) -> Pose:
    """Of a belief that has a place."""
    places, audit = belief.rivals.places, belief.audit
    leader = places[0].estimate
    yaw, yaw_variance = leader.yaw()
    has_heading = belief.has_odometry and not audit.direction.hides_heading

    view = _POSITION.copy()
    unsure_offset = antenna = antenna + audit.model.antenna
    if has_heading:
        view[:2, HEADING] = -as_product(np.array([antenna.real, antenna.imag]))
        unsure_offset = ESTIMATED_OFFSET_SHARE * audit.model.antenna
    position = view @ leader.mean
    shares, elsewhere = belief.rivals.probabilities()
    added = max(belief.inherited - MIN_STD**2, 0.0) + abs(unsure_offset) ** 2 / 2
    added += elsewhere * belief.extent * (elsewhere > NEGLIGIBLE)
    covariance = view @ leader.covariance @ view.T + _LEAST + added * _PLANE
    if not (belief.has_odometry and leader.heading_found):
        # Smooth motion alone cannot tell a lasting error from a move, though it soon seems to.
        scale = belief.lasting.scale
        variances, axes = np.linalg.eigh(scale @ scale.T - covariance)
        covariance += (axes * variances.clip(0)) @ axes.T
    rivals = [(s, p) for s, p in zip(shares[1:], places[1:], strict=True) if s > NEGLIGIBLE]
    shift = np.zeros(3)
    for share, place in rivals:
        rival = place.estimate
        gap = view @ rival.mean - position
        covariance += share * (view @ rival.covariance @ view.T + gap[:, None] * gap)
        if math.hypot(*gap) < SAME_AISLE * (belief.residuals is not None):
            shift += share * gap
        else:
            elsewhere += share * (not overlap(leader, rival, 2))
        if rival.heading_found:
            yaw_variance += (
                share * (1 - place.slip) * math.remainder(rival.yaw()[0] - yaw, math.tau) ** 2
            )
    position, covariance = position + shift, covariance - shift[:, None] * shift
    yaw_known = has_heading and leader.heading_found and yaw_variance < MAX_YAW_STD**2

    state = TrackState.TRACKING if belief.placed == belief.stamp else TrackState.COASTING
    return Pose(
        mobile=name,
        stamp=belief.stamp,
        position=position,
        covariance=(covariance + covariance.T) / 2,
        velocity=leader.mean[VELOCITY],
        velocity_covariance=leader.covariance[VELOCITY, VELOCITY] + _LEAST,
        yaw=yaw if yaw_known else None,
        yaw_variance=yaw_variance + 1e-5 if yaw_known else math.inf,
        state=TrackState.LOST if elsewhere > LOST else state,
        odometry=belief.odometry if belief.odometry_arrives else None,
        odometry_trusted=audit.model.is_usable,
    )
