"""What the first paths alone say of the distance: physics, with no fitted weight. In metres.

They overrule the network when three or more fixed, timed observers hear first paths with over half
of the energy, the echoes are not clearly tidy, and their shifts alone put the nodes nearer. They
then get two thirds of the posterior and set the distance. The upper end stays wide, since observers
on one side would agree in the same way.
"""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.ranging.posterior import DISTANCES

TIMING = 0.1  # of a pulse's length: the error of a first path that nothing overlaps
DEEPEST = -12.0  # of the log likelihood; a first path may be blocked at one node

# A level step of d in any direction shifts a path by a variance of d^2 / 2. Half a bin of distance
# keeps that of the first bin from being zero.
_SHIFT_VARIANCE = (DISTANCES**2 + (DISTANCES[1] / 4) ** 2) / 2


def residuals(shift: Floats, synchronous: Flags) -> Floats:
    """(groups, observers): the shifts, less their mean where the clock offset is unknown."""
    return np.asarray(shift - shift.mean(axis=1, keepdims=True) * ~synchronous[:, None])


def log_likelihood(residual: Floats, error: Floats, synchronous: Flags) -> Floats:
    """(groups, distances), 0 at its highest, for observers in unrelated directions.

    `error` is each group's standard deviation of a shift.
    """
    variance = _SHIFT_VARIANCE + error[:, None] ** 2
    freedom = residual.shape[1] - ~synchronous[:, None]
    squares = np.sum(residual**2, axis=1, keepdims=True)
    curve = -0.5 * (squares / variance + freedom * np.log(variance))
    return np.asarray(np.maximum(curve - curve.max(axis=1, keepdims=True), DEEPEST))
