"""The first paths of a new drive, fitted from what an earlier map knows."""

from __future__ import annotations

from copy import deepcopy

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.mapping.adjustment import BeaconTies
from delay_ranging.mapping.first_paths import (
    COOLING,
    FirstPathFit,
    best_emission,
    release,
    seek_observer,
)
from delay_ranging.mapping.reckoning import thinned
from delay_ranging.mapping.survey import BLOCK, Solution, Survey

HELD_STD = 0.05  # m, of an observer that the map has placed
STARTS = 3  # for each other observer


def continued_fit(
    survey: Survey, observers: Floats, bias: Floats, beacons: BeaconTies | None
) -> FirstPathFit:
    """From given poses. The map knows the observers whose `bias` is not NaN; the rest are sought.

    A drive alone hardly tells a distant observer from a late clock. The beacons do, as they see it
    from other sides.
    """
    motion, first, is_new = thinned(survey.motion), survey.first_paths[::BLOCK], np.isnan(bias)
    errors, timing = np.zeros((motion.drive.max() + 1, 2)), np.zeros(first.shape)
    solution = Solution(
        motion.known.copy(), np.zeros(len(first)), np.nan_to_num(bias), timing, errors
    )
    held = observers.copy(), np.where(is_new, np.inf, HELD_STD)[:, None].repeat(3, axis=1)
    known = np.where(is_new, np.nan, first)
    fit = FirstPathFit(motion, known, solution, observers.copy(), held=held, known_bias=bias)
    solution.emission = best_emission(fit.lateness(), COOLING[8])[0]
    fit.improve(COOLING[10:])
    release(fit)
    if beacons:
        fit.tie(_without(beacons, is_new), COOLING[10])

    rng = np.random.default_rng(0)
    for observer in np.flatnonzero(is_new).tolist():
        is_new[observer] = False
        fit.first, fit.beacons = (
            np.where(is_new, np.nan, first),
            beacons and _without(beacons, is_new),
        )
        rivals = [deepcopy(fit) for _ in range(STARTS)]
        for rival in rivals:
            seek_observer(rival, observer, rng)
            rival.improve(COOLING[8:])
        fit = max(rivals, key=FirstPathFit.score)
    return fit


def _without(beacons: BeaconTies, observers: Flags) -> BeaconTies:
    return BeaconTies(
        beacons.expected, np.where(observers, np.nan, beacons.first_paths), beacons.frame_std
    )
