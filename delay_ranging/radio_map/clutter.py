"""How densely paths lie that no image explains: diffuse echoes, people and noise."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.radio_map.arrivals import LONGEST_EXCESS, LOWEST_LEVEL

EXCESS_EDGES = np.array([1e-3, 1.5, 3.0, 5.0, 8.0, 12.0, 17.0, LONGEST_EXCESS])
"""Metres after the first path. The first path is a class of its own."""
FIRST_PATH_SPREAD = 4.0  # m over which an unexplained first path may lie
LEVEL_STEP = 0.25  # nepers
SHAPE = (len(EXCESS_EDGES), round(-LOWEST_LEVEL / LEVEL_STEP))
LEAST_DENSITY = 1e-3
_AREAS = np.r_[FIRST_PATH_SPREAD, np.diff(EXCESS_EDGES)][:, None] * LEVEL_STEP


def clutter_classes(excess: Floats, level: Floats) -> Integers:
    """Where in a flattened table paths belong, by their metres after the first and their level."""
    row = np.searchsorted(EXCESS_EDGES[:-1], excess)
    return np.asarray(row * SHAPE[1] + (-level / LEVEL_STEP).astype(int).clip(0, SHAPE[1] - 1))


def clutter_table(classes: Integers, unexplained: Floats, cirs: int) -> Floats:
    """Paths per CIR, metre and neper, given each path's probability of being clutter."""
    from scipy.ndimage import gaussian_filter1d  # tracking does without SciPy, and starts sooner

    counts = np.bincount(classes, unexplained, SHAPE[0] * SHAPE[1]).reshape(SHAPE)
    return np.asarray(gaussian_filter1d(counts, 1.0, axis=1) / (cirs * _AREAS) + LEAST_DENSITY)


def paths_per_cir(table: Floats) -> float:
    """What a table's densities add up to."""
    return float((table * _AREAS).sum())
