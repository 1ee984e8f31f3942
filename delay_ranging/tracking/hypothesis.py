"""One Gaussian guess at a mobile's state."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.geometry import Line

POSITION = slice(0, 3)
"""Of the antenna, metres."""
VELOCITY = slice(3, 6)
"""Metres per second."""
BIAS = slice(6, 12)
"""The local and the regional error of the apparent position, of unit variance; see `sensor`."""
HEADING = slice(12, 14)
"""Cosine and sine of the yaw, times the odometry's scale. Motion is linear in this vector, and
a mean of zero says "unknown", so the filter finds the heading from any start."""
YAW_DRIFT = 14
"""The odometry's error in turn rate, radians per second."""
TURN_EXCESS = 15
"""The share of each of the odometry's turns that the mobile does not make."""
CURVATURE = 16
"""Radians that it turns too far left in a metre, as with wheels of unequal size."""
DISPLACEMENT = slice(17, 19)
"""Metres in the plane by which moved reflectors shift the apparent position."""
SIZE = 19

SPEED_STD = 0.7  # m/s
SCALE_STD = 0.04
YAW_DRIFT_STD = 0.007  # rad/s
CURVATURE_STD = 0.008  # rad/m
TURN_EXCESS_STD = 0.015
KNOWN_YAW_STD = 0.2  # rad
CREEP_STD = 0.03  # m/s of a mobile that the radio sees stand


@dataclass(frozen=True, slots=True, eq=False)
class Hypothesis:
    """Never changed in place, so that a track can go back to an earlier one."""

    mean: Floats
    covariance: Floats
    heading_found: bool = False
    """Whether the heading vector has been given its length of about 1."""

    @property
    def position(self) -> Floats:
        """Of the antenna, metres."""
        return self.mean[POSITION]

    @property
    def position_covariance(self) -> Floats:
        """Square metres."""
        return self.covariance[POSITION, POSITION]

    def yaw(self) -> tuple[float, float]:
        """The yaw in radians, and its variance."""
        cos, sin = self.mean[HEADING].tolist()
        length_squared = cos**2 + sin**2
        if length_squared < 0.25:
            return 0.0, math.inf
        (xx, xy), (yx, yy) = self.covariance[HEADING, HEADING].tolist()
        across = xx * sin * sin - (xy + yx) * sin * cos + yy * cos * cos
        return math.atan2(sin, cos), across / length_squared**2


def hypothesis_at(position: Floats, covariance: Floats, dimensions: int) -> Hypothesis:
    """A mobile of which only the position is known; `covariance` is 3 x 3."""
    mean = np.zeros(SIZE)
    mean[POSITION] = position
    full = _first_covariance(dimensions).copy()
    full[POSITION, POSITION] = covariance
    return Hypothesis(mean, full)


def merged(one: Hypothesis, other: Hypothesis, share: float) -> Hypothesis:
    """The Gaussian with the moments of both; `share` is the other's probability."""
    gap = other.mean - one.mean
    covariance = one.covariance + share * (other.covariance - one.covariance)
    covariance += share * (1 - share) * gap[:, None] * gap
    return Hypothesis(one.mean + share * gap, covariance, (one, other)[share > 0.5].heading_found)


def mirrored(hypothesis: Hypothesis, line: Line, keeps_heading: bool) -> Hypothesis:
    """Its image in a line. A heading that the radio did not give has no mirror image."""
    point, doubled = np.array([line[0].real, line[0].imag]), line[1] ** 2
    flip, transition = (
        np.array([[doubled.real, doubled.imag], [doubled.imag, -doubled.real]]),
        np.eye(SIZE),
    )
    starts = [POSITION.start, BIAS.start, BIAS.start + 3, DISPLACEMENT.start]
    for start in starts if keeps_heading else [*starts, VELOCITY.start, HEADING.start]:
        transition[start : start + 2, start : start + 2] = flip
    mean = transition @ hypothesis.mean
    mean[:2] += point - flip @ point
    return replace(
        hypothesis, mean=mean, covariance=transition @ hypothesis.covariance @ transition.T
    )


def with_displacement(hypothesis: Hypothesis, gained: Floats) -> Hypothesis:
    """With so many more square metres in it."""
    covariance = hypothesis.covariance.copy()
    covariance[DISPLACEMENT, DISPLACEMENT] += gained
    return Hypothesis(hypothesis.mean, covariance, hypothesis.heading_found)


def halted(hypothesis: Hypothesis) -> Hypothesis:
    """Given that its velocity is about zero."""
    cross = hypothesis.covariance[:, VELOCITY]
    gain = cross @ np.linalg.inv(cross[VELOCITY] + CREEP_STD**2 * np.eye(3))
    mean = hypothesis.mean - gain @ hypothesis.mean[VELOCITY]
    return Hypothesis(mean, hypothesis.covariance - gain @ cross.T, hypothesis.heading_found)


@cache
def _first_covariance(dimensions: int) -> Floats:
    free = (np.arange(3) < dimensions).astype(float)
    odometry = (0.5, 0.5, YAW_DRIFT_STD**2, TURN_EXCESS_STD**2, CURVATURE_STD**2)
    return np.diag(np.r_[free, SPEED_STD**2 * free, free, free, odometry, 0, 0])


def with_heading(hypothesis: Hypothesis, yaw: float, yaw_std: float) -> Hypothesis:
    """Replace all knowledge of the heading; an infinite `yaw_std` forgets it."""
    mean, covariance = hypothesis.mean.copy(), hypothesis.covariance.copy()
    covariance[HEADING, :] = covariance[:, HEADING] = 0.0
    mean[[YAW_DRIFT, TURN_EXCESS, CURVATURE]] = 0.0
    known = yaw_std < 1.0
    if known:
        turn = rotation(yaw)
        mean[HEADING] = turn[:, 0]
        covariance[HEADING, HEADING] = turn @ np.diag([SCALE_STD**2, yaw_std**2]) @ turn.T
    else:
        mean[HEADING] = 0.0
        covariance[HEADING, HEADING] = 0.5 * np.eye(2)
    return Hypothesis(mean, covariance, known and yaw_std <= KNOWN_YAW_STD)


def settle_heading(hypothesis: Hypothesis) -> Hypothesis:
    """Once the heading has a direction, use the fact that odometry is nearly to scale."""
    if hypothesis.heading_found:
        return hypothesis
    yaw, variance = hypothesis.yaw()
    if variance > KNOWN_YAW_STD**2:
        return hypothesis
    along = np.zeros(SIZE)
    along[HEADING] = math.cos(yaw), math.sin(yaw)
    cross = hypothesis.covariance @ along
    gain = cross / (along @ cross + SCALE_STD**2 + variance**2)
    return replace(
        hypothesis,
        mean=hypothesis.mean + gain * (1 - along @ hypothesis.mean),
        covariance=hypothesis.covariance - np.outer(gain, cross),
        heading_found=True,
    )


def rotation(angle: float) -> Floats:
    """The 2 x 2 matrix that turns anticlockwise by `angle` radians."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def as_product(vector: Floats) -> Floats:
    """The matrix that takes a heading vector to this body-frame `vector` in the map frame."""
    return np.array([[vector[0], -vector[1]], [vector[1], vector[0]]])
