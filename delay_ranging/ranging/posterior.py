"""From a likelihood over distance to an estimate, its interval and its status."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.types import Estimate, Likelihood, Status

DISTANCES: Floats = np.r_[np.arange(71) * 0.05, 3.7, 4.0, 4.4, 5.0, 5.8, 7.0, 8.5, 10.5, 13.0]
"""Metres at which likelihoods are given: finely as far as paths can be matched."""
EDGES = np.r_[0.0, (DISTANCES[1:] + DISTANCES[:-1]) / 2, DISTANCES[-1]]

SAME_SPOT = 0.03
# Every scale of distance from half a metre to the size of a room is about equally likely.
_MASS = np.diff(EDGES) / (DISTANCES + 0.8) / (1 + (DISTANCES / 5) ** 3)
PRIOR: Floats = (1 - SAME_SPOT) * _MASS / _MASS.sum() + SAME_SPOT * (DISTANCES == 0)
"""Probability of each of `DISTANCES` before anything is heard."""

FAR_FROM = 3.0  # metres
DEEPEST = -30.0  # of the log likelihood


def summarise(
    log_likelihood: Floats,
    paths_used: int,
    observers_used: int,
    clock_offset: float = math.nan,
    clock_offset_std: float = math.nan,
) -> Estimate:
    """The posterior's median and central 90 % interval, for a log likelihood over `DISTANCES`."""
    log_value = np.maximum(log_likelihood - log_likelihood.max(), DEEPEST)
    posterior = np.exp(log_value) * PRIOR
    posterior /= posterior.sum()
    cumulative = np.concatenate([[0.0], np.cumsum(posterior)])
    lower, distance, upper = np.interp([0.05, 0.5, 0.95], cumulative, EDGES).tolist()
    variance = posterior @ ((DISTANCES - posterior @ DISTANCES) ** 2 + np.diff(EDGES) ** 2 / 12)
    if distance > FAR_FROM and lower > FAR_FROM / 2:
        status = Status.FAR
    elif upper - lower > 0.5 + 0.5 * distance:
        status = Status.AMBIGUOUS
    else:
        status = Status.OK
    return Estimate(
        status,
        distance,
        lower,
        upper,
        math.sqrt(variance),
        clock_offset,
        clock_offset_std,
        paths_used,
        observers_used,
        Likelihood(DISTANCES, log_value),
    )
