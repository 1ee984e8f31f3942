"""Bias and standard deviation of the error-free estimators.

    standard deviation            exact                        as printed, with `exact=False`
    synchronous UMVUE, eq. (13)   1 / sqrt(K (K + 2))          the same
    asynchronous UMVUE, eq. (14)  sqrt(2 / ((K - 1) (K + 2)))  sqrt(2K / (K + 2)) / (K - 1)
    clock offset, eq. (15)        sqrt(2 / ((K + 1) (K + 2)))  sqrt(2K / (K + 2)) / (K + 1)

The printed forms neglect the covariance of the largest and the smallest difference.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError

QUADRATURE_NODES = 200


class ErrorMoments(NamedTuple):
    """An estimator's error as a share of the distance d, or of d / c for a clock offset."""

    bias: float
    std: float


def distance_error(
    paths: int | Sequence[int],
    *,
    synchronous: bool,
    unbiased: bool = True,
    dimensions: int = 3,
    exact: bool = True,
) -> ErrorMoments:
    """Relative error of the UMVUE, or with `unbiased=False` of the MLE: eqs. (13) and (14).

    `paths` is K, or a count for each observer if each has its own offset. `exact=False` gives
    eq. (14) as printed, which neglects the covariance of the extreme differences.
    """
    counts = _check_counts(paths, synchronous)
    mean, std = mle_mean_and_std(counts, synchronous, dimensions)
    if not exact:
        if dimensions != 3 or (len(counts) > 1 and not synchronous):
            raise InputError("the paper's formulas cover only three dimensions and one offset")
        std = std if synchronous else _std_without_covariance(counts[0])
    return ErrorMoments(0.0, std / mean) if unbiased else ErrorMoments(mean - 1, std)


def offset_error(paths: int, *, exact: bool = True) -> ErrorMoments:
    """Error of the clock offset of eq. (8) in three dimensions; eq. (15) with `exact=False`."""
    count = sum(_check_counts([paths], synchronous=False))
    exact_std = math.sqrt(2 / ((count + 1) * (count + 2)))
    return ErrorMoments(0.0, exact_std if exact else _std_without_covariance(count))


@lru_cache(maxsize=4_096)
def mle_mean_and_std(
    counts: tuple[int, ...], synchronous: bool, dimensions: int
) -> tuple[float, float]:
    """Moments of the error-free MLE at a distance of one, given the paths in each group."""
    if dimensions not in (2, 3):
        raise InputError(f"dimensions must be 2 or 3, not {dimensions}")
    informative = [sum(counts)] if synchronous else [count for count in counts if count > 1]
    if dimensions == 3 and len(informative) == 1:
        k = informative[0]
        rank = k if synchronous else k - 1  # the MLE is Beta(rank, k + 1 - rank), eq. (16)
        return rank / (k + 1), math.sqrt(rank * (k + 1 - rank) / (k + 2)) / (k + 1)

    # The shortfall 1 - MLE crowds towards 0 as paths are added, and so do these nodes.
    nodes, weights = unit_quadrature(QUADRATURE_NODES)
    shortfall, weights = nodes**2, 2 * nodes * weights
    beyond = np.ones_like(shortfall)
    for count in informative:
        beyond = beyond * _mle_cdf(1 - shortfall, count, synchronous, dimensions)
    mean, square = float(weights @ beyond), float(weights @ (2 * shortfall * beyond))
    return 1 - mean, math.sqrt(square - mean**2)


@cache
def unit_quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _mle_cdf(value: Floats, count: int, synchronous: bool, dimensions: int) -> Floats:
    if dimensions == 3:
        return count * value ** (count - 1) - (count - 1) * value**count
    if synchronous:
        return np.asarray((2 / np.pi * np.arcsin(value)) ** count)
    # Given the quantile of the lowest difference, all others lie within 2 * value above it.
    nodes, weights = unit_quadrature(QUADRATURE_NODES)
    unconstrained = np.arccos(2 * value - 1) / np.pi
    lowest = unconstrained[:, None] * nodes
    limit = np.arccos(np.cos(np.pi * lowest) - 2 * value[:, None]) / np.pi
    constrained = count * unconstrained * ((limit - lowest) ** (count - 1) @ weights)
    return np.asarray(constrained + (1 - unconstrained) ** count)


def _std_without_covariance(count: int) -> float:
    return math.sqrt(2 * count / (count + 2)) / (count + 1)


def _check_counts(paths: int | Sequence[int], synchronous: bool) -> tuple[int, ...]:
    counts = np.atleast_1d(paths)
    if counts.ndim != 1 or counts.dtype.kind not in "iu" or (counts < 0).any():
        raise InputError(f"paths must be a count, or a count per observer, not {paths!r}")
    needed = 1 if synchronous else 2
    if counts.max(initial=0) < needed:
        raise InputError(f"too few paths: at least {needed} must share a clock offset")
    return tuple(counts.tolist())
