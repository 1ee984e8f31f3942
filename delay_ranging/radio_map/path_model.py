"""How paths stray from their images and from each other, for mapping and tracking alike."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats

LEVEL_STD = 0.33  # nepers by which a path fades around its local mean


def bump(residual: Floats | float, variance: Floats | float) -> Floats:
    """A density of errors with tails heavier than the Gaussian's: Student's t with 7 degrees."""
    base = 1 / (1 + residual * residual / (7 * variance))
    base *= base
    return np.asarray(0.385 / variance**0.5 * base * base)


def rarity(level: Floats, other: Floats) -> Floats:
    """What a match of two paths counts for: strong paths are rare, so theirs mean more."""
    return np.asarray(np.exp(np.minimum(level, other) / 2 + 1))
