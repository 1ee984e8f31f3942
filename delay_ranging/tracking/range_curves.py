"""What the ranges of one frame say about a position."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.ranging.types import Estimate, Likelihood

MAX_RANGES = 10
"""Per frame. Distant beacons add next to nothing, so the cost is flat in their number."""
MAX_CURVE_POINTS = 4096
MAX_DISTANCE = 1e4  # m
OUTLIER_LEVEL = 0.003
"""No single range may rule a place out: its likelihood never falls below this share of the peak."""
NEAR_ODDS = 1.5
"""Log odds against "far" from which a range places the mobile."""
STRETCH, STRETCH_SHARE = 1.25, 0.2
"""When the mobile itself is shadowed, all ranges of a frame come out too long together."""
PULL = 1.5
"""Each likelihood has a long tail towards "far" for the same reason. Multiplied as if they were
independent, those tails push a mobile out of the beacons' field; this power of distance
offsets that."""
PULL_SPAN = (0.8, 4.3)  # m
TRUSTED_REACH = 3.2  # m
MIN_STD = 0.02  # m
_BLUR_POINTS = 96


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A range, ready for use."""

    likelihood: Likelihood
    distance: float
    """Its best value, metres."""
    reach: float
    """Metres beyond which the mobile is unlikely to be; infinite if "far" is plausible."""


@dataclass(frozen=True, slots=True, eq=False)
class AnchorRange:
    """A range to a known place."""

    anchor: Floats
    """Metres in the map frame."""
    curve: Curve


def curve_of(estimate: Estimate) -> Curve | None:
    """Check an estimate and give its curve; None if it has no distance."""
    likelihood = estimate.likelihood
    if likelihood is None:
        if math.isnan(estimate.distance):
            return None
        likelihood = _gaussian(estimate)
    # Rounded as a message would be, so that a bag gives the same poses offline and live.
    with np.errstate(over="ignore"):
        distance = np.asarray(likelihood.distance, np.float32).astype(float)
        log_value = np.asarray(likelihood.log_value, np.float32).astype(float)
    if distance.shape != log_value.shape or not 2 <= distance.size <= MAX_CURVE_POINTS:
        raise InputError(
            f"a likelihood must have 2 to {MAX_CURVE_POINTS} distances, and a value for each"
        )
    if not (distance[0] >= 0 and distance[-1] <= MAX_DISTANCE and (np.diff(distance) >= 0).all()):
        raise InputError(f"a likelihood's distances must rise, from 0 to {MAX_DISTANCE:g} m")
    peak = log_value.max()
    if not math.isfinite(peak):
        raise InputError("a likelihood holds NaN or infinite values")
    return _curve(distance, np.logaddexp(log_value - peak, math.log(OUTLIER_LEVEL)))


def _pulled(anchor_range: AnchorRange) -> AnchorRange:
    anchor, curve = anchor_range.anchor, anchor_range.curve
    distance, log_value = curve.likelihood.distance, curve.likelihood.log_value
    nearness = min((log_value.max() - log_value[-1]) / NEAR_ODDS, 1.0)
    pull = nearness * PULL * np.log(np.minimum(distance + PULL_SPAN[0], PULL_SPAN[1]))
    pulled = np.log(np.maximum(np.exp(log_value) - OUTLIER_LEVEL, 1e-12)) - pull
    pulled = np.logaddexp(pulled - pulled.max(), math.log(OUTLIER_LEVEL))
    return AnchorRange(anchor, Curve(Likelihood(distance, pulled), curve.distance, curve.reach))


def blurred(curve: Curve, std: float) -> Curve:
    """The curve of a range whose other end is known only to `std` metres."""
    if math.isinf(curve.reach):
        return curve
    distance = np.linspace(0, curve.reach + 1 + 4 * std, _BLUR_POINTS)
    kernel = np.exp(-0.5 * ((distance[:, None] - distance) / max(std, MIN_STD)) ** 2)
    value = kernel @ np.exp(curve.likelihood.log_at(distance)) / kernel.sum(axis=1)
    return _curve(distance, np.log(value / value.max()))


def most_telling(ranges: Sequence[AnchorRange]) -> list[AnchorRange]:
    """The ranges worth using, ready to be combined; nearest first, however they arrived."""
    ranked = sorted(ranges, key=lambda s: (s.curve.reach, s.curve.distance, *s.anchor))
    return [_pulled(each) for each in ranked[:MAX_RANGES]]


def log_likelihood(ranges: Sequence[AnchorRange], points: Floats) -> Floats:
    """Of the antenna being at each of `points` (N x 3, metres)."""
    origin = ranges[0].anchor  # keeps the squares small on a site with large coordinates
    anchors = np.array([each.anchor for each in ranges]) - origin
    points = points - origin
    squares = (points**2).sum(axis=1) - 2 * anchors @ points.T + (anchors**2).sum(axis=1)[:, None]
    distances = np.sqrt(np.abs(squares))[:, None] * np.array([[1.0], [STRETCH]])
    total = np.zeros((2, len(points)))
    for each, distance in zip(ranges, distances, strict=True):
        total += each.curve.likelihood.log_at(distance)
    return np.asarray(np.log(np.array([1 - STRETCH_SHARE, STRETCH_SHARE]) @ np.exp(total)))


def _curve(distance: Floats, log_value: Floats) -> Curve:
    plausible = np.flatnonzero(log_value > -NEAR_ODDS)[-1]
    reach = math.inf if plausible == len(distance) - 1 else float(distance[plausible + 1])
    return Curve(Likelihood(distance, log_value), float(distance[log_value.argmax()]), reach)


def _gaussian(estimate: Estimate) -> Likelihood:
    """For methods and publishers that give only a distance and its spread."""
    std = estimate.std if math.isfinite(estimate.std) else (estimate.upper - estimate.lower) / 3.29
    if not (0 <= estimate.distance <= MAX_DISTANCE and 0 <= std <= MAX_DISTANCE):
        raise InputError("a range without a likelihood needs a finite distance and spread")
    std = max(std, MIN_STD)
    distance = np.linspace(max(estimate.distance - 5 * std, 0), estimate.distance + 5 * std, 41)
    return Likelihood(distance, -0.5 * ((distance - estimate.distance) / std) ** 2)
