"""The distance between two transmitters, each of which may be at one of several places."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.fixed_tags import Cloud
from delay_ranging.ranging.types import Estimate, Likelihood, Status

AMBIGUOUS = 1.5  # m of a 90 % interval
NEAR = 1.0  # m; a distance is chosen for the least error against itself plus this
SIGMAS = 5.0  # that the grid reaches beyond the distances
_STEPS = np.linspace(0, 1, 48)


class _Curve(NamedTuple):
    """Over `_STEPS`, in which `lower` and `upper` count too."""

    density: Floats
    log_value: Floats
    lower: float
    upper: float

    @classmethod
    def of(cls, density: Floats) -> _Curve:
        density = density / density.sum()
        lower, upper = np.interp((0.05, 0.95), density.cumsum() - density / 2, _STEPS).tolist()
        return cls(density, np.log(density / density.max() + 1e-9), lower, upper)


_NORMAL = _Curve.of(np.exp(-0.5 * (SIGMAS * (2 * _STEPS - 1)) ** 2))


def distance_between(one: Cloud, other: Cloud, observers: int) -> Estimate:
    """In metres; `observers` heard the frame."""
    covariance = one.covariance + other.covariance
    if len(one.weight) == len(other.weight) == 1:
        gap = one.points[0] - other.points[0]
        length = math.hypot(*gap.tolist()) + 1e-6
        reach = SIGMAS * math.sqrt(gap @ covariance @ gap) / length
        if 0 < reach < length - 1e-3:  # the usual case, whose curve is always the same
            return _estimate(_NORMAL, length - reach, 2 * reach, observers)
    gaps = (one.points[:, None] - other.points).reshape(-1, 3)
    weight = np.outer(one.weight, other.weight).ravel()
    distance = np.sqrt((gaps * gaps).sum(axis=1)) + 1e-6
    along = (weight / distance) @ gaps
    along /= math.hypot(*along) + 1e-9
    std = math.sqrt(along @ covariance @ along)
    low = max(float(distance.min()) - SIGMAS * std, 0.0)
    span = float(distance.max()) + SIGMAS * std - low
    misfit = ((low + span * _STEPS)[:, None] - distance) / max(std, span * _STEPS[1] / 2)
    return _estimate(_Curve.of(np.exp(-0.5 * misfit**2) @ weight), low, span, observers)


def _estimate(curve: _Curve, low: float, span: float, observers: int) -> Estimate:
    grid, lower, upper = (low + span * _STEPS, low + span * curve.lower, low + span * curve.upper)
    worth = curve.density / (grid + NEAR) ** 2
    mean = float(worth @ grid / worth.sum())
    return Estimate(
        Status.OK if upper - lower < AMBIGUOUS else Status.AMBIGUOUS,
        min(max(mean, lower), upper),
        lower,
        upper,
        math.sqrt(curve.density @ (grid - mean) ** 2),
        observers_used=observers,
        likelihood=Likelihood(grid, curve.log_value.copy()),
    )
