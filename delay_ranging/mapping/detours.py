"""Freeing a route that has no given poses from the pull of lasting detours.

Behind a row of racks the first path is metres late, for a whole lane. While errors are still taken
to be wide, that pushes the lanes apart, and the fit then keeps them so.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from delay_ranging.arrays import Flags
from delay_ranging.mapping.first_paths import COOLING, SHARP, FirstPathFit, release

LATE, SURELY_LATE = 0.3, 0.7  # m behind the line of sight
STRETCH, LATE_SHARE = 15, 0.35  # blocks, and the share of late paths that makes them a detour
LASTING_WORTH = 0.15  # of a block for the route's shape, as a path errs alike for some metres
RELAXING = (8.0, 4.0, *COOLING[::2], SHARP)  # m; at first the odometry alone gives the shape
HEIGHT_STD = 0.05  # m; left free, wide errors would trade an observer's height for its side
MOST_ROUNDS, SETTLED = 4, 0.15  # and m by which a round changes the route's shape
CLEARLY_WORSE = 6.0  # log likelihood


def without_detours(fit: FirstPathFit) -> FirstPathFit:
    """Fitted again to the lines of sight alone, until the shape stays."""
    for _ in range(MOST_ROUNDS):
        rival = _relaxed(fit)
        if rival.score(LASTING_WORTH) < fit.score(LASTING_WORTH) - CLEARLY_WORSE:
            break
        before, after = (each.solution.route[:, :2] @ np.array([1, 1j]) for each in (fit, rival))
        fit, laid = rival, np.polyval(np.polyfit(before, after, 1), before)
        if np.abs(laid - after).max() < SETTLED:
            break
    return fit


def _relaxed(fit: FirstPathFit) -> FirstPathFit:
    rival = deepcopy(fit)
    rival.first, rival.worth = np.where(_detours(fit), np.nan, fit.first), LASTING_WORTH
    # One that has sunk to the antenna's height has taken up the error of the lane beside it.
    height = np.abs(rival.observers[:, 2])
    rival.observers[:, 2] = np.where(height < np.median(height) / 2, np.median(height), height)
    rival.held = rival.observers.copy(), np.tile([np.inf, np.inf, HEIGHT_STD], (len(height), 1))
    rival.improve(RELAXING)
    rival = replace(rival, first=fit.first, held=fit.held)
    release(rival)
    return rival


def _detours(fit: FirstPathFit) -> Flags:
    late = fit.lateness() - fit.solution.emission[:, None]
    late_ones, heard = (
        uniform_filter1d(each.astype(float), STRETCH, axis=0)
        for each in (late > LATE, np.isfinite(late))
    )
    return np.asarray((late > SURELY_LATE) | (late_ones > LATE_SHARE * heard))
