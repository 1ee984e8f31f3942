"""The sensor model of a frame's ranges to known places."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.grids import ball, moments, root_of
from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.range_curves import AnchorRange, log_likelihood
from delay_ranging.tracking.sensor import Fix, LastingErrors, Search

# Among close beacons a fix is narrow, and its errors change from step to step. Where beacons hang
# on walls and racks it is wide, and the ranges err alike for metres on end.
LOCAL_SHARES, LOCAL_WIDTHS = (0.5, 1.1), (0.38, 0.55)  # of a frame's spread, by m of usual width
LOCAL_LENGTH, LENGTH_PER_VARIANCE = 0.35, 10.0  # m, and m for each square metre of spread
NARROW, MOST_REGIONAL, REGIONAL_LENGTH = 0.3, 0.7, 15.0  # m
WIDTH_MEMORY = 20.0  # s
WRONG_FRAME = -20.0  # log odds that all ranges of a frame point to another place
MAX_SPREAD = 1.5  # m
EXTENT = 5.0  # m along each axis, of where a mobile may be that no beacon places
MAX_PEAKS = 3
PEAK_SEPARATION = 0.9  # m
PEAK_ODDS = 3.0  # log odds against the best peak up to which another one counts
RADIUS = (2.2, 8.0)  # m
STARTS = 4
START_ODDS = 4.0
_ANGLES = np.arange(48) * math.tau / 48
_CIRCLE = np.c_[np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES]
_CELLS_PER_RADIUS = {2: 18, 3: 10}


class RangeSensor:
    """A `Sensor`, of one or more ranges, nearest first; `height` is the antenna's, if known."""

    worth, surprise, free_gain, spread_memory, stands = 1.0, 0.0, 0.5, 0.3, False
    thoroughness = 1.0

    def __init__(self, ranges: Sequence[AnchorRange], height: float | None, elapsed: float) -> None:
        """`elapsed` is the seconds since the last frame."""
        self._ranges, self._height, self._elapsed = ranges, height, min(elapsed, 1.0)
        self._is_near = math.isfinite(ranges[0].curve.reach)
        self._fix: Fix | None = None
        self._floor = -math.inf
        self.most_cells = 5 if height is None else 9
        self.elsewhere = sum(float(each.curve.likelihood.log_value[-1]) for each in ranges)

    def log_likelihood(self, points: Floats, spacing: float) -> Floats:
        return np.asarray(np.logaddexp(log_likelihood(self._ranges, points), self._floor))

    def search(self, belief: Belief) -> Search:
        if not self._is_near:
            return Search(None, [])
        start, dimensions = _starting_point(self._ranges, self._height), 2 + (self._height is None)
        centre = start.anchor if self._height is None else np.r_[start.anchor[:2], self._height]
        self._fix, peaks = _trilaterate(self._ranges, centre, start.curve.reach, dimensions)
        self._floor = peaks[0].log_value + WRONG_FRAME
        vague = self._fix.covariance.trace() > dimensions * MAX_SPREAD**2
        return Search(self._fix, [] if vague and not belief.leader else peaks)

    def lasting_errors(self, belief: Belief) -> LastingErrors:
        log_width, age = self._usual_width(belief)
        width = math.exp(log_width) if age else 0.0
        local = np.interp(width, LOCAL_WIDTHS, LOCAL_SHARES) * root_of(belief.spread, MAX_SPREAD)
        regional = min(max(width - NARROW, 0.0), MOST_REGIONAL) * np.diag([1.0, 1.0, 0.0])
        length = LOCAL_LENGTH + LENGTH_PER_VARIANCE * float(belief.spread.trace())
        return LastingErrors(np.concatenate([local, regional], axis=1), (length, REGIONAL_LENGTH))

    def noted(self, belief: Belief, fit: float) -> Belief:
        if not belief.leader:
            return belief
        return replace(
            belief,
            placed=belief.stamp if self._is_near else belief.placed,
            extent=EXTENT**2,
            width=self._usual_width(belief),
            residuals=None,
        )

    def _usual_width(self, belief: Belief) -> tuple[float, float]:
        """A fix's width is the root of its covariance's trace."""
        if self._fix is None:
            return belief.width
        (mean, age), share = belief.width, -math.expm1(-max(self._elapsed, 1e-3) / WIDTH_MEMORY)
        age += share * (1 - age)
        log_width = math.log(self._fix.covariance[:2, :2].trace()) / 2
        return mean + share / age * (log_width - mean), age


def _trilaterate(
    ranges: Sequence[AnchorRange], centre: Floats, reach: float, dimensions: int
) -> tuple[Fix, list[Fix]]:
    """Look within about `reach` metres of `centre`, whose height holds if `dimensions` is 2."""
    radius = min(max(reach + 1.0, RADIUS[0]), RADIUS[1])
    cells = _CELLS_PER_RADIUS[dimensions]
    points = centre + radius * ball(cells, dimensions)
    log_value = log_likelihood(ranges, points)
    best = float(log_value.max())
    log_value -= best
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
        peaks.append(Fix(mean, 2 * (covariance + cell), best + math.log(own.sum())))
    peaks.sort(key=lambda peak: -peak.log_value)
    mean, covariance = moments(points, weight)
    return Fix(mean, covariance + cell), peaks


def _starting_point(ranges: Sequence[AnchorRange], height: float | None) -> AnchorRange:
    """The nearest range whose circle the others do not contradict. The first must be near."""
    near = [s for s in ranges[:STARTS] if math.isfinite(s.curve.reach)]
    circles = np.array([s.anchor + s.curve.distance * _CIRCLE for s in near])
    if height is not None:
        circles[..., 2] = height
    support = log_likelihood(ranges, circles.reshape(-1, 3)).reshape(len(near), -1).max(axis=1)
    return near[int(np.argmax(support > support.max() - START_ODDS))]
