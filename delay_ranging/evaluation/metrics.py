"""Errors of ranges and poses, and the figures that sum them up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.evaluation.runs import Run
from delay_ranging.evaluation.truth import Truth

Figures = dict[str, Any]
"""Plain values that JSON can hold; None where there is nothing to measure."""

BAND_EDGES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, math.inf)
CHI_SQUARE_95 = -2 * math.log(0.05)


@dataclass(frozen=True)
class Scoring:
    """How a run is scored."""

    skip: float = 0.0
    """Seconds from the start whose errors do not count."""
    near: float = 2.0
    """Metres of true distance up to which ranges count in the headline figures."""
    fix_radius: float = 0.5
    """Metres from the truth within which a pose is a fix."""


@dataclass(frozen=True, eq=False)
class RangeErrors:
    """The ranges that have a truth, in seconds and metres. Unanswered ones hold NaN."""

    time: Floats
    true: Floats
    distance: Floats
    lower: Floats
    upper: Floats
    without_truth: int

    @property
    def error(self) -> Floats:
        return self.distance - self.true


@dataclass(frozen=True, eq=False)
class PoseErrors:
    """All poses of one mobile, in seconds and metres. Those without a truth have NaN errors."""

    time: Floats
    position: Floats
    offset: Floats
    """Estimate minus truth: x, y, z."""
    covariance: Floats
    """var_x, cov_xy, var_y."""
    scored: Flags
    """Which poses have a truth and come after the skipped start."""

    @property
    def error(self) -> Floats:
        """Horizontal."""
        return np.asarray(np.hypot(self.offset[:, 0], self.offset[:, 1]))

    @property
    def mahalanobis_squared(self) -> Floats:
        """NaN without a covariance, and infinite where that is not positive definite."""
        (x, y, _), (var_x, cov_xy, var_y) = self.offset.T, self.covariance.T
        determinant = var_x * var_y - cov_xy**2
        with np.errstate(all="ignore"):
            value = (var_y * x**2 - 2 * cov_xy * x * y + var_x * y**2) / determinant
        return np.where((determinant <= 0) | (var_x <= 0), math.inf, value)


def range_errors(run: Run, truth: Truth, since: float) -> RangeErrors:
    """Set every range from time `since` on beside its truth."""
    parts = [np.empty((0, 5))]
    for (a, b), series in run.ranges.items():
        rows = series.rows()
        rows = rows[rows[:, 0] >= since]
        parts.append(np.c_[rows, truth.distance(a, b, rows[:, 0])])
    rows = np.concatenate(parts)
    known = np.isfinite(rows[:, 4])
    time, distance, lower, upper, true = rows[known].T
    return RangeErrors(time, true, distance, lower, upper, int((~known).sum()))


def pose_errors(run: Run, truth: Truth, mobile: str, since: float) -> PoseErrors:
    """Set a mobile's poses, of which there may be none, beside its truth."""
    rows = run.poses[mobile].rows() if mobile in run.poses else np.empty((0, 7))
    offset = rows[:, 1:4] - truth.base(mobile, rows[:, 0])[:, :3]
    scored = np.isfinite(offset[:, 0]) & (rows[:, 0] >= since)
    return PoseErrors(rows[:, 0], rows[:, 1:4], offset, rows[:, 4:], scored)


def range_figures(errors: RangeErrors, scoring: Scoring) -> Figures:
    """Error and coverage: of near pairs, of all, and by true distance."""
    bands = []
    for low, high in pairwise(BAND_EDGES):
        inside = (errors.true <= high) & ((errors.true > low) | (low == 0))
        if inside.any():
            bands.append({"from": low, "to": _number(high)} | _band(errors, inside))
    return {
        "without_truth": errors.without_truth,
        "near": _band(errors, errors.true <= scoring.near),
        "all": _band(errors, errors.true >= 0),
        "bands": bands,
    }


def pose_figures(errors: PoseErrors, span: tuple[float, float], scoring: Scoring) -> Figures:
    """Error, consistency and availability of a mobile over the `span` of a run, in seconds."""
    start, end = span
    error = errors.error[errors.scored]
    squared = errors.mahalanobis_squared[errors.scored]
    # A planar mobile's z is a setting, not an estimate.
    planar = len(np.unique(errors.position[:, 2])) < 2
    fixes = errors.time[errors.error <= scoring.fix_radius]
    counted = errors.time[errors.time >= start + scoring.skip]
    # Waiting for the first pose is the time to first fix, and no gap.
    began = [max(errors.time[0], start + scoring.skip)] if len(errors.time) else []
    gaps = np.diff([*began, *counted, max([end, *counted[-1:]])])
    return {
        "count": len(error),
        "without_truth": int(np.isnan(errors.error).sum()),
        "rmse": _rms(error),
        "rmse_3d": None if planar else _rms(np.linalg.norm(errors.offset[errors.scored], axis=1)),
        "mean": _mean(error),
        "median": _quantile(error, 0.5),
        "p95": _quantile(error, 0.95),
        "max": _quantile(error, 1.0),
        "in_95_ellipse": _mean(squared[~np.isnan(squared)] <= CHI_SQUARE_95),
        "first_fix": _number(max(0.0, fixes[0] - start)) if len(fixes) else None,
        "longest_gap": _quantile(gaps, 1.0) if len(counted) else None,
    }


def _band(errors: RangeErrors, inside: Flags) -> Figures:
    answered = inside & np.isfinite(errors.distance)
    bounded = answered & np.isfinite(errors.upper - errors.lower)
    covered = (errors.lower <= errors.true) & (errors.true <= errors.upper)
    error = errors.error[answered]
    return {
        "count": len(error),
        "unanswered": int((inside & ~answered).sum()),
        "bias": _mean(error),
        "rmse": _rms(error),
        "p95": _quantile(np.abs(error), 0.95),
        "coverage": _mean(covered[bounded]),
        "width": _quantile((errors.upper - errors.lower)[bounded], 0.5),
    }


def _number(value: float) -> float | None:
    return round(float(value), 6) if math.isfinite(value) else None


def _mean(values: Floats | Flags) -> float | None:
    return _number(float(np.mean(values))) if len(values) else None


def _rms(values: Floats) -> float | None:
    return _number(math.sqrt(np.mean(values**2))) if len(values) else None


def _quantile(values: Floats, share: float) -> float | None:
    return _number(float(np.quantile(values, share))) if len(values) else None
