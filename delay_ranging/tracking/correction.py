"""Bayes' rule for Gaussian hypotheses and one frame, with the frame's whole likelihood.

The likelihood depends on the state only through the apparent position. Its posterior moments come
from quadrature, and the rest of the state follows by regression (assumed-density filtering).
Nothing is sampled, so rounding in the input stays rounding in the output.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.grids import ball, moments
from delay_ranging.tracking.hypothesis import BIAS, POSITION, SIZE, Hypothesis
from delay_ranging.tracking.sensor import Sensor

SIGMAS = 4.2  # standard deviations from a grid's centre to its edge
RESOLUTION = 0.14  # m between the nodes, unless that takes more than the most cells
LEAST_CELLS, MOST_CELLS = 3, {2: 9, 3: 5}  # from the centre to the edge, by dimensions
UNRESOLVED = 0.2  # variance of a posterior, in square cells, below which it gets a finer grid


class _Quadrature:
    """A grid in units of one hypothesis's spread, which can be drawn in around its posterior."""

    def __init__(self, hypothesis: Hypothesis, view: Floats, dimensions: int) -> None:
        self._prior, self._apparent, self._free = hypothesis, view @ hypothesis.mean, dimensions
        self._identity = np.eye(dimensions)
        self._cross = hypothesis.covariance @ view[:dimensions].T
        covariance = view[:dimensions] @ self._cross + 1e-8 * self._identity
        self._root = np.linalg.cholesky(covariance)
        reach = SIGMAS * math.sqrt(covariance.diagonal().max())
        cells = min(max(math.ceil(reach / RESOLUTION), LEAST_CELLS), MOST_CELLS[dimensions])
        self.spacing = reach / cells
        """Metres."""
        self._step = SIGMAS / cells
        self._grid = SIGMAS * ball(cells, dimensions)[:, :dimensions]
        self._nodes, self._frame = self._grid, self._identity

    def points(self) -> Floats:
        points = np.tile(self._apparent, (len(self._nodes), 1))
        points[:, : self._free] += self._nodes @ self._root.T
        return points

    def weigh(self, log_value: Floats) -> None:
        log_value = log_value - (self._nodes**2).sum(axis=1) / 2
        peak = log_value.max()
        weight = np.exp(log_value - peak)
        volume = (self._step * self._frame.diagonal() / math.sqrt(math.tau)).prod()
        self.evidence = float(peak + math.log(weight.sum() * volume))
        self._mean, self._covariance = moments(self._nodes, weight / weight.sum())
        self._cell = self._step**2 * self._frame @ self._frame.T

    def refine(self) -> bool:
        if np.linalg.eigvalsh(self._covariance)[0] > UNRESOLVED * self._step**2:
            return False
        self._frame = np.linalg.cholesky(self._covariance + self._cell / 2)
        self._nodes = self._mean + self._grid @ self._frame.T
        self.spacing *= self._frame.diagonal().max()
        return True

    def posterior(self) -> Hypothesis:
        prior, gain = self._prior, self._cross @ np.linalg.inv(self._root).T
        change = gain @ (self._covariance + 1e-4 * self._cell - self._identity) @ gain.T
        covariance = prior.covariance + change
        mean = prior.mean + gain @ self._mean
        return Hypothesis(mean, (covariance + covariance.T) / 2, prior.heading_found)


def correct(
    hypotheses: Sequence[Hypothesis], sensor: Sensor, worth: float, scale: Floats, dimensions: int
) -> list[tuple[Hypothesis, float]] | None:
    """Each posterior and its log evidence; None where the sensor cannot tell.

    They must be near each other. The likelihood counts to the power of `worth`, and `scale` takes
    the bias states to metres.
    """
    view = np.zeros((3, SIZE))
    view[:, POSITION], view[:, BIAS] = np.eye(3), scale
    grids = due = [_Quadrature(each, view, dimensions) for each in hypotheses]
    for is_last in (False, True):
        points = [each.points() for each in due]
        together = np.concatenate([points[0].mean(axis=0)[None], *points])
        log_value = sensor.log_likelihood(together, min(each.spacing for each in due))
        if log_value is None:
            return None
        start = 1
        for each, own in zip(due, points, strict=True):
            each.weigh(worth * log_value[start : start + len(own)])
            start += len(own)
        if is_last or not (due := [each for each in due if each.refine()]):
            break
    return [(each.posterior(), each.evidence) for each in grids]
