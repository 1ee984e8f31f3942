"""Bayes' rule for one Gaussian hypothesis and one frame, with the frame's whole likelihood.

The likelihood depends on the state only through the apparent position. Its posterior moments come
from quadrature, and the rest of the state follows by regression (assumed-density filtering).
Nothing is sampled, so rounding in the input stays rounding in the output.
"""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.grids import ball, moments
from delay_ranging.tracking.hypothesis import BIAS, DISPLACEMENT, POSITION, SIZE, Hypothesis
from delay_ranging.tracking.sensor import Sensor

SIGMAS = 4.2  # standard deviations from a grid's centre to its edge
RESOLUTION = 0.14  # m between the nodes, unless that takes more cells than the sensor can afford
LEAST_CELLS = 3  # from the centre to the edge
UNRESOLVED = 0.15  # variance of a posterior, in square cells, below which it gets a finer grid


def correct(
    hypothesis: Hypothesis, sensor: Sensor, worth: float, scale: Floats, dimensions: int
) -> tuple[Hypothesis, float] | None:
    """The posterior and the log evidence; None where the sensor cannot tell.

    The likelihood counts to the power of `worth`, and `scale` takes the bias states to metres.
    """
    free, identity = slice(dimensions), np.eye(dimensions)
    view = np.zeros((3, SIZE))
    view[:, POSITION], view[:, BIAS] = np.eye(3), scale
    view[0, DISPLACEMENT.start] = view[1, DISPLACEMENT.start + 1] = 1.0
    cross = hypothesis.covariance @ view[free].T
    prior = view[free] @ cross + 1e-8 * identity
    root, reach = np.linalg.cholesky(prior), SIGMAS * math.sqrt(prior.diagonal().max())
    cells = min(max(math.ceil(reach / RESOLUTION), LEAST_CELLS), sensor.most_cells)

    # In units of the prior's spread.
    grid, step = SIGMAS * ball(cells, dimensions)[:, free], SIGMAS / cells
    mean: Floats = np.zeros(dimensions)
    frame: Floats = identity
    for _ in range(2):
        nodes = mean + grid @ frame.T
        points = np.tile(view @ hypothesis.mean, (len(nodes), 1))
        points[:, free] += nodes @ root.T
        log_value = sensor.log_likelihood(points, reach / cells * frame.diagonal().max())
        if log_value is None:
            return None
        log_value = worth * log_value - (nodes**2).sum(axis=1) / 2
        weight = np.exp(log_value - log_value.max())
        volume = (step * frame.diagonal() / math.sqrt(math.tau)).prod()
        evidence = float(log_value.max() + math.log(weight.sum() * volume))
        mean, covariance = moments(nodes, weight / weight.sum())
        cell = step**2 * frame @ frame.T
        if np.linalg.eigvalsh(covariance)[0] > UNRESOLVED * step**2:
            break
        frame = np.linalg.cholesky(covariance + cell / 2)

    gain = cross @ np.linalg.inv(root).T
    posterior = hypothesis.covariance + gain @ (covariance + 1e-4 * cell - identity) @ gain.T
    mean = hypothesis.mean + gain @ mean
    return Hypothesis(mean, (posterior + posterior.T) / 2, hypothesis.heading_found), evidence
