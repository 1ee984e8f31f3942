"""Bayes' rule for one hypothesis and one frame, with the frame's whole likelihood.

The likelihood depends on the state only through the apparent position: the true one plus the
slowly changing error. Its posterior moments come from quadrature, and the rest of the state
follows by regression (assumed-density filtering). Nothing is sampled, so rounding in the input
stays rounding in the output.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.hypothesis import BIAS, POSITION, SIZE, Hypothesis
from delay_ranging.tracking.search import ball, moments


@dataclass(frozen=True)
class Quadrature:
    """A grid over the prior. A second pass resolves a posterior narrower than a cell."""

    cells: int
    """From the centre to the edge."""
    sigmas: float = 4.5
    """Standard deviations from the centre to the edge."""
    passes: int = 2


def correct(
    hypothesis: Hypothesis,
    log_likelihood: Callable[[Floats], Floats],
    bias_scale: Floats,
    exponent: float,
    dimensions: int,
    quadrature: Quadrature,
) -> tuple[Hypothesis, float]:
    """The posterior, and the log evidence for this hypothesis.

    `log_likelihood` takes N x 3 positions, and counts to the power of `exponent`. `bias_scale`
    (3 x 3, metres) turns the bias states into a shift.
    """
    free = slice(dimensions)
    view = np.zeros((3, SIZE))
    view[:, POSITION] = np.eye(3)
    view[:, BIAS] = bias_scale
    apparent = view @ hypothesis.mean
    cross = hypothesis.covariance @ view[free].T
    root = np.linalg.cholesky(view[free] @ cross + 1e-8 * np.eye(dimensions))

    # In units of the prior's spread.
    identity = np.eye(dimensions)
    grid = quadrature.sigmas * ball(quadrature.cells, dimensions)[:, free]
    spacing = quadrature.sigmas / quadrature.cells
    mean: Floats = np.zeros(dimensions)
    frame: Floats = identity
    for _ in range(quadrature.passes):
        nodes = mean + grid @ frame.T
        points = np.tile(apparent, (len(nodes), 1))
        points[:, free] += nodes @ root.T
        weight = np.exp(exponent * log_likelihood(points) - (nodes**2).sum(axis=1) / 2)
        evidence = weight.sum() * np.prod(spacing * np.diag(frame) / math.sqrt(math.tau))
        mean, covariance = moments(nodes, weight / weight.sum())
        cell = spacing**2 * frame @ frame.T
        frame = np.linalg.cholesky(covariance + cell / 2)

    gain = cross @ np.linalg.inv(root).T
    posterior = hypothesis.covariance + gain @ (covariance + 1e-4 * cell - identity) @ gain.T
    corrected = replace(
        hypothesis, mean=hypothesis.mean + gain @ mean, covariance=(posterior + posterior.T) / 2
    )
    return corrected, math.log(evidence)
