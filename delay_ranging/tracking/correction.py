"""Bayes' rule for one Gaussian hypothesis and one frame, with the frame's whole likelihood.

The likelihood depends on the state only through the apparent position. Its posterior moments come
from quadrature, and the rest of the state follows by regression (assumed-density filtering).
Nothing is sampled, so rounding in the input stays rounding in the output.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from delay_ranging import compiled
from delay_ranging.arrays import Floats
from delay_ranging.grids import ball, moments
from delay_ranging.tracking.hypothesis import BIAS, DISPLACEMENT, POSITION, SIZE, Hypothesis
from delay_ranging.tracking.sensor import Sensor

SIGMAS = 4.2  # standard deviations from a grid's centre to its edge
RESOLUTION = 0.14  # m between the nodes, unless that takes more cells than the sensor can afford
LEAST_CELLS = 3  # from the centre to the edge
UNRESOLVED = 0.15  # variance of a posterior, in square cells, below which it gets a finer grid
_STATE_SIZE = 28 + 3 * SIZE  # numbers that the compiled kernels keep between calls


def correct(
    hypothesis: Hypothesis, sensor: Sensor, worth: float, scale: Floats, dimensions: int
) -> tuple[Hypothesis, float] | None:
    """The posterior and the log evidence; None where the sensor cannot tell.

    The likelihood counts to the power of `worth`, and `scale` takes the bias states to metres.
    """
    kind = _CompiledQuadrature if compiled.kernels else _Quadrature
    quadrature = kind(hypothesis, scale, dimensions)
    reach = SIGMAS * quadrature.widest
    cells = min(max(math.ceil(reach / RESOLUTION), LEAST_CELLS), sensor.most_cells)
    grid = _grid(cells, dimensions)
    for _ in range(2):
        log_value = sensor.log_likelihood(quadrature.points(grid), reach / cells * quadrature.zoom)
        if log_value is None:
            return None
        if quadrature.weigh(grid, log_value, worth, SIGMAS / cells):
            break
    return quadrature.posterior, quadrature.evidence


@cache
def _grid(cells: int, dimensions: int) -> Floats:
    return SIGMAS * ball(cells, dimensions)


class _Quadrature:
    """A grid is N x 3, in units of the prior's spread."""

    def __init__(self, prior: Hypothesis, scale: Floats, dimensions: int) -> None:
        self.posterior = self._prior = prior
        self.evidence, self.zoom = 0.0, 1.0
        self._free, self._identity = slice(dimensions), np.eye(dimensions)
        view = np.zeros((3, SIZE))
        view[:, POSITION], view[:, BIAS] = np.eye(3), scale
        view[0, DISPLACEMENT.start] = view[1, DISPLACEMENT.start + 1] = 1.0
        cross = prior.covariance @ view[self._free].T
        spread = view[self._free] @ cross + 1e-8 * self._identity
        self.widest = math.sqrt(spread.diagonal().max())
        """Metres of standard deviation."""
        self._centre, self._root = view @ prior.mean, np.linalg.cholesky(spread)
        self._gain = cross @ np.linalg.inv(self._root).T
        self._mean: Floats = np.zeros(dimensions)
        self._frame: Floats = self._identity

    def points(self, grid: Floats) -> Floats:
        """Its apparent positions, in metres."""
        points = np.tile(self._centre, (len(grid), 1))
        points[:, self._free] += self._nodes(grid) @ self._root.T
        return points

    def weigh(self, grid: Floats, log_value: Floats, worth: float, step: float) -> bool:
        """Sets `posterior` and `evidence`. True if the grid was fine enough; else it zooms in."""
        nodes, prior, gain = self._nodes(grid), self._prior, self._gain
        log_value = worth * log_value - (nodes**2).sum(axis=1) / 2
        weight = np.exp(log_value - log_value.max())
        volume = (step * self._frame.diagonal() / math.sqrt(math.tau)).prod()
        self.evidence = float(log_value.max() + math.log(weight.sum() * volume))
        mean, covariance = moments(nodes, weight / weight.sum())
        cell = step**2 * self._frame @ self._frame.T
        spread = prior.covariance + gain @ (covariance + 1e-4 * cell - self._identity) @ gain.T
        self.posterior = Hypothesis(
            prior.mean + gain @ mean, (spread + spread.T) / 2, prior.heading_found
        )
        if np.linalg.eigvalsh(covariance)[0] > UNRESOLVED * step**2:
            return True
        self._mean, self._frame = mean, np.linalg.cholesky(covariance + cell / 2)
        self.zoom = float(self._frame.diagonal().max())
        return False

    def _nodes(self, grid: Floats) -> Floats:
        return np.asarray(self._mean + grid[:, self._free] @ self._frame.T)


class _CompiledQuadrature:
    """The same as `_Quadrature`."""

    def __init__(self, prior: Hypothesis, scale: Floats, dimensions: int) -> None:
        assert compiled.kernels
        self._kernels, self._state = compiled.kernels, np.empty(_STATE_SIZE)
        self.posterior = self._prior = prior
        given = map(np.ascontiguousarray, (prior.mean, prior.covariance, scale))
        if not self._kernels.quadrature_prior(*given, dimensions, self._state):
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        self.widest, self.zoom, self.evidence = self._state[:3].tolist()

    def points(self, grid: Floats) -> Floats:
        points = np.empty(grid.shape)
        self._kernels.quadrature_points(self._state, grid, points)
        return points

    def weigh(self, grid: Floats, log_value: Floats, worth: float, step: float) -> bool:
        mean, covariance = self._prior.mean.copy(), self._prior.covariance.copy()
        given = grid, np.ascontiguousarray(log_value, float), worth, step, UNRESOLVED
        is_fine = self._kernels.quadrature_posterior(self._state, *given, mean, covariance)
        self.posterior = Hypothesis(mean, covariance, self._prior.heading_found)
        self.zoom, self.evidence = self._state[1:3].tolist()
        return bool(is_fine)
