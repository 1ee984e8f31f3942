"""Trilateration from one frame alone: the likelihood on a grid, and its peaks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.grids import ball, moments
from delay_ranging.tracking.evidence import AnchorRange, log_likelihood

MAX_PEAKS = 3
PEAK_SEPARATION = 0.9  # m
PEAK_ODDS = 3.0  # log odds against the best peak up to which another one counts
RADIUS = (2.2, 8.0)  # m
STARTS = 4
START_ODDS = 4.0
_ANGLES = np.arange(48) * math.tau / 48
_CIRCLE = np.c_[np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES]
_CELLS_PER_RADIUS = {2: 18, 3: 10}


@dataclass(frozen=True, slots=True, eq=False)
class Peak:
    """A place that explains the frame."""

    position: Floats
    covariance: Floats
    log_share: float
    """Of the frame's whole likelihood."""


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    """Everywhere that one frame could have been sent from."""

    peaks: list[Peak]
    """Best first."""
    position: Floats
    """The mean over all peaks."""
    covariance: Floats


def search(ranges: Sequence[AnchorRange], centre: Floats, reach: float, dimensions: int) -> Fix:
    """Look within about `reach` metres of `centre`, whose height holds if `dimensions` is 2."""
    radius = min(max(reach + 1.0, RADIUS[0]), RADIUS[1])
    cells = _CELLS_PER_RADIUS[dimensions]
    points = centre + radius * ball(cells, dimensions)
    log_value = log_likelihood(ranges, points)
    log_value -= log_value.max()
    weight = np.exp(log_value)
    weight /= weight.sum()
    cell = np.diag(np.arange(3) < dimensions) * (radius / cells) ** 2 / 12

    squares: list[Floats] = []
    while len(squares) < MAX_PEAKS and log_value.max() > -PEAK_ODDS:
        squares.append(((points - points[log_value.argmax()]) ** 2).sum(axis=1))
        log_value[squares[-1] < PEAK_SEPARATION**2] = -math.inf
    nearest = np.argmin(squares, axis=0)
    peaks = []
    for index in range(len(squares)):
        own = weight * (nearest == index)
        mean, covariance = moments(points, own / own.sum())
        peaks.append(Peak(mean, covariance + cell, math.log(own.sum())))
    peaks.sort(key=lambda peak: -peak.log_share)
    mean, covariance = moments(points, weight)
    return Fix(peaks, mean, covariance + cell)


def starting_point(ranges: Sequence[AnchorRange], height: float | None) -> AnchorRange:
    """The nearest range whose circle the others do not contradict. The first must be near."""
    near = [s for s in ranges[:STARTS] if math.isfinite(s.curve.reach)]
    circles = np.array([s.anchor + s.curve.distance * _CIRCLE for s in near])
    if height is not None:
        circles[..., 2] = height
    support = log_likelihood(ranges, circles.reshape(-1, 3)).reshape(len(near), -1).max(axis=1)
    return near[int(np.argmax(support > support.max() - START_ODDS))]
