"""The likelihood of delay differences whose errors follow any CDF, and its maximum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.ranging.estimators.maximisation import maximise
from delay_ranging.ranging.estimators.trials import Trials

Cdf = Callable[[Floats], Floats]

LARGEST_ERROR = 1e9  # metres
DISTANCE_CANDIDATES = np.r_[0.0, np.geomspace(1e-5, 0.15, 18), np.linspace(0.2, 1.0, 13)]
DISTANCE_REFINEMENTS = 30
OFFSET_REFINEMENTS = 24


class ErrorDistribution:
    """A caller's CDF over seconds, seen in metres and about its median."""

    def __init__(self, cdf: Cdf, paths: int, speed: float) -> None:
        self._cdf, self._speed = cdf, speed
        try:
            ends = self._probability(
                np.array([[-LARGEST_ERROR], [LARGEST_ERROR]]) + np.zeros(paths)
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"the CDF must take an array with paths last: {error}") from error
        if ends.shape != (2, paths) or not np.allclose(ends, [[0.0], [1.0]], atol=1e-3):
            raise InputError("the CDF must rise from 0 to 1 and keep the shape of its argument")
        low, self.median, high = self._quantiles(np.array([0.16, 0.5, 0.84]), paths)
        self.spread: Floats = (high - low) / 2

    def log_density(self, residual: Floats, distance: Floats) -> Floats:
        """The log of I_k / 2d, eqs. (10) and (19), for residuals about the median, per metre."""
        half = np.maximum(distance, 1e-4 * self.spread + 1e-15)
        error = residual + self.median
        mass = self._probability(error + half) - self._probability(error - half)
        if not (mass > -1e-9).all():
            raise InputError("the CDF falls or is NaN somewhere")
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.maximum(mass, 0.0) / (2 * half)))

    def _probability(self, metres: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self._cdf(metres / self._speed), dtype=float)

    def _quantiles(self, shares: Floats, paths: int) -> Floats:
        high = np.full((len(shares), paths), LARGEST_ERROR)
        low = -high
        for _ in range(90):
            middle = (low + high) / 2
            below = self._probability(middle) < shares[:, None]
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


def any_error_mle(trials: Trials, errors: ErrorDistribution) -> tuple[Floats, Floats]:
    """Distance per trial and offset per group in metres: eqs. (9) and (12)."""
    trials = replace(trials, shift=trials.shift - errors.median)
    distance, offset = trials.reach(), trials.midrange()
    # Every path adds candidate offsets, so a chunk's arrays are that much larger.
    for rows, chunk in trials.chunks(paths=4_096 // trials.shift.shape[1]):
        distance[rows], remainder = _search(chunk.centred(), errors)
        offset[rows] += remainder
    return distance, offset


def _search(trials: Trials, errors: ErrorDistribution) -> tuple[Floats, Floats]:
    def log_likelihood(distance: Floats, offset: Floats) -> Floats:
        residual = trials.shift - trials.per_path(offset)
        return trials.total(errors.log_density(residual, distance[..., None]))

    def best_offset(distance: Floats) -> Floats:
        centre = np.zeros((1, *distance.shape, trials.groups))
        if trials.synchronous:
            return np.asarray(centre[0])
        # Heavy tails give several maxima; each has some path near an edge of the interval.
        shifts = np.moveaxis(np.where(trials.member, trials.shift[..., None], 0.0), 1, 0)
        shifts = np.expand_dims(shifts, tuple(range(1, distance.ndim)))
        half = distance[..., None]
        beyond = centre + trials.reach(errors.spread)[:, None]
        candidates = np.concatenate([centre, shifts - half, shifts + half, beyond, -beyond])
        return maximise(lambda at: log_likelihood(distance, at), candidates, OFFSET_REFINEMENTS)

    def profile(distance: Floats) -> Floats:
        return np.asarray(log_likelihood(distance, best_offset(distance)).sum(axis=-1))

    high = 1.1 * trials.reach(5 * errors.spread)
    distance = maximise(profile, DISTANCE_CANDIDATES[:, None] * high, DISTANCE_REFINEMENTS)
    return distance, best_offset(distance)
