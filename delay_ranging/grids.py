"""Grids of points, for summing over positions."""

from __future__ import annotations

from functools import cache

import numpy as np

from delay_ranging.arrays import Floats


def moments(points: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of points whose weights add up to 1."""
    mean = weight @ points
    offset = points - mean
    return mean, (offset.T * weight) @ offset


@cache
def ball(cells: int, dimensions: int) -> Floats:
    """A square grid within the unit circle or sphere, N x 3, with `cells` steps to the radius."""
    axis = np.arange(-cells, cells + 1) / cells
    grid = np.stack(np.meshgrid(axis, axis, axis if dimensions == 3 else [0.0]), -1).reshape(-1, 3)
    return np.asarray(grid[(grid**2).sum(axis=1) <= 1 + 1e-9])


def root_of(covariance: Floats, largest: float) -> Floats:
    """The symmetric square root, with no axis longer than `largest`."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(variances.clip(0, largest**2))) @ axes.T)
