"""From a likelihood over distance to an estimate, its interval and its status."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.types import Estimate, Likelihood, Status

DISTANCES: Floats = np.r_[np.arange(71) * 0.05, 3.7, 4.0, 4.4, 5.0, 5.8, 7.0, 8.5, 10.5, 13.0]
"""Metres at which likelihoods are given: finely as far as paths can be matched."""
EDGES = np.r_[0.0, (DISTANCES[1:] + DISTANCES[:-1]) / 2, DISTANCES[-1]]
_WIDTHS = np.diff(EDGES)
_BIN_VARIANCE = _WIDTHS**2 / 12


def _in_room(distance: Floats) -> Floats:
    return np.asarray(1 / (1 + (distance / 5) ** 3))


SAME_SPOT = 0.03
# Every scale of distance from half a metre to the size of a room is about equally likely.
_MASS = _WIDTHS / (DISTANCES + 0.8) * _in_room(DISTANCES)
PRIOR: Floats = (1 - SAME_SPOT) * _MASS / _MASS.sum() + SAME_SPOT * (DISTANCES == 0)
"""Probability of each of `DISTANCES` before anything is heard."""

FAR_FROM = 3.0  # metres
NOT_NEAR = 1.5  # metres; what evidence that is merely weak reads as, at most
DEEPEST = -30.0  # of the log likelihood


@dataclass(frozen=True)
class Reading:
    """How a distance and its interval are read off a posterior; by default, as its quantiles.

    A tilt weighs the posterior with (distance + 0.5 m) to the minus that power.
    """

    sharpening: float = 1.0
    """Power of the likelihood."""
    lower_tilt: float = 0.0
    distance_tilt: float = 0.0
    upper_tilt: float = 0.0
    least_share_of_upper: float = 0.0
    """Keeps a distance from claiming nearness that its interval does not back."""
    at_least_median: bool = False
    """The same for a posterior so wide that the tilt, not the data, would set the distance."""
    binned: bool = False
    """Whether the likelihood is that of whole bins, which blurs a narrow one noticeably."""
    overreach: float = 1.0
    """Factor by which its peak usually lies too far. The tilts allow for that in the distance;
    the likelihood that is handed on is shrunk instead."""
    open_ended: bool = False
    """Whether an upper end beyond `FAR_FROM` knows neither tilt nor walls. There the paths tell
    little, and on a floor most pairs are further apart than in a room."""

    def read(self, log_likelihood: Floats) -> tuple[float, float, float]:
        """Lower end, distance and upper end in metres, for a log likelihood over `DISTANCES`."""
        tilted = _tilted_priors(self.lower_tilt, self.distance_tilt, self.upper_tilt, 0.0)
        sharp = np.exp(self.sharpening * log_likelihood)
        totals = (sharp * tilted).cumsum(axis=1)
        lower, distance, upper, median = map(_quantile, totals.tolist(), (0.05, 0.5, 0.95, 0.5))
        least = median if self.at_least_median else self.least_share_of_upper * upper
        distance = max(distance, lower, min(least, NOT_NEAR))
        if self.open_ended and upper > FAR_FROM:
            upper = _quantile((sharp * _open_prior(self.upper_tilt)).cumsum().tolist(), 0.95)
        if self.binned and lower > EDGES[1]:
            # Sheppard's correction, once for filling the bins and once for reading within them.
            variance = ((upper - lower) / 3.29) ** 2
            shrink = math.sqrt(max(1 - DISTANCES[1] ** 2 / 6 / variance, 0.5))
            lower, upper = (distance + shrink * (end - distance) for end in (lower, upper))
        return lower, distance, upper


QUANTILES = Reading()


@cache
def _tilted_priors(*tilts: float) -> Floats:
    return np.asarray(PRIOR * (DISTANCES + 0.5) ** -np.array(tilts)[:, None])


@cache
def _open_prior(tilt: float) -> Floats:
    near = np.minimum(DISTANCES, FAR_FROM)
    return np.asarray(PRIOR * (near + 0.5) ** -tilt * _in_room(near) / _in_room(DISTANCES))


def _quantile(totals: list[float], level: float) -> float:
    """Metres, given the running total of the weights up to each bin's upper edge."""
    wanted = level * totals[-1]
    index = bisect_right(totals, wanted, hi=len(totals) - 1)
    before = totals[index - 1] if index else 0.0
    return float(EDGES[index] + _WIDTHS[index] * (wanted - before) / (totals[index] - before))


def summarise(
    log_likelihood: Floats,
    paths_used: int,
    observers_used: int,
    clock_offset: float = math.nan,
    clock_offset_std: float = math.nan,
    reading: Reading = QUANTILES,
) -> Estimate:
    """The estimate for a log likelihood over `DISTANCES`."""
    log_value = np.maximum(log_likelihood - log_likelihood.max(), DEEPEST)
    lower, distance, upper = reading.read(log_value)
    posterior = np.exp(log_value) * PRIOR
    variance = posterior @ ((DISTANCES - distance) ** 2 + _BIN_VARIANCE) / posterior.sum()
    wide = upper - lower > 0.4 + 0.4 * distance
    if lower > FAR_FROM / 2 and (wide or upper > FAR_FROM):
        status = Status.FAR
    else:
        status = Status.AMBIGUOUS if wide else Status.OK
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
        Likelihood(DISTANCES / reading.overreach, log_value),
    )
