"""Closing the route's loops: two keyframes with much the same paths were taken at one place.

In an aisle, first paths cannot tell whether the way back lay on the way there or a metre beside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.cores import shared_out
from delay_ranging.mapping.adjustment import OUTLIER, softening
from delay_ranging.mapping.emissions import FADING_STD, PRESENCE
from delay_ranging.mapping.equations import Equations
from delay_ranging.mapping.mixture import ObserverPaths, unmapped_paths
from delay_ranging.mapping.reckoning import reckon
from delay_ranging.mapping.survey import BLOCK, Solution, Survey
from delay_ranging.radio_map.arrivals import MOST_PATHS
from delay_ranging.radio_map.path_model import bump

REACH, LOOP = 4.0, 8.0  # m by which the route may miss itself, and of driving that make a loop
MOST_BLOCKS = 24  # nearest ones, that each is compared with
SHIFTS = np.arange(-3, 4) * 0.06  # m of emission, around what the first paths say
NEIGHBOURS = np.array([-2, -1, 1, 2])  # keyframes that show how alike the paths of one place are
SAME_STD = 0.04  # m between a path's readings, besides their stated error
STRETCH = 7  # blocks over which likeness is averaged
ALIKE, PLACE_STDS = (0.5, 0.8), (0.3, 0.1)
"""The least and a high share of the neighbours' likeness, and metres along each axis for either."""
EMISSION_STD = 0.2  # m
WORTH = 0.15  # of each, as two passes keep their distance for some metres


@dataclass(frozen=True, eq=False)
class Revisits:
    """Blocks that start at a place in another block, one row each; a factor on both."""

    block: Integers
    other: Integers
    offset: Complexes
    """Metres forward plus i times metres left, from the start of the other."""
    emission: Floats
    """Metres by which the other's is later."""
    std: Floats
    """Metres in x, y and emission."""

    def log_likelihood(self, solution: Solution) -> float:
        """At most 0."""
        cost = OUTLIER**2 * np.log(softening(self._misfits(solution), self.std)).sum()
        return float(-WORTH * cost)

    def add_to(
        self, equations: Equations, frames: Integers, solution: Solution, leniency: float
    ) -> None:
        """See `RouteFactor`."""
        misfit = self._misfits(solution)
        stds = self.std * softening(misfit, np.hypot(self.std, leniency)) / np.sqrt(WORTH)
        for axis, column in enumerate((0, 1, 3)):
            ends = (frames[self.block, column], 1.0), (frames[self.other, column], -1.0)
            equations.add(misfit[:, axis], stds[:, axis], *ends)

    def _misfits(self, solution: Solution) -> Floats:
        route, emission = solution.route, solution.emission
        gap = (route[self.other, :2] - route[self.block, :2]) @ np.array([1, 1j])
        gap += self.offset * np.exp(1j * route[self.other, 2])
        later = emission[self.other] - emission[self.block] - self.emission
        return np.asarray(np.c_[gap.real, gap.imag, later])


def find_revisits(survey: Survey, solution: Solution) -> Revisits:
    """`solution` is by block, and good to `REACH`; the survey's emissions must be steady."""
    motion, paths, places = survey.motion, unmapped_paths(survey), solution.route[:, :2]
    way = np.cumsum(np.where(np.isfinite(motion.step_std[:, 0]), motion.lengths, LOOP))[::BLOCK]
    tree, first = cKDTree(places), survey.first_paths

    def likest(block: int) -> tuple[float, float, float, float]:
        near = np.array(tree.query_ball_point(places[block], REACH))
        near = near[np.abs(way[near] - way[block]) > LOOP]
        near = near[np.hypot(*(places[near] - places[block]).T).argsort()[:MOST_BLOCKS]]
        if not len(near):
            return 0, 0, 0, 0
        frame, rows = block * BLOCK, (near[:, None] * BLOCK + np.arange(BLOCK)).ravel()
        own = _likest(paths, first, frame, np.abs(frame + NEIGHBOURS))[2]
        return *_likest(paths, first, frame, rows), own

    frame, shift, likeness, own = np.transpose(shared_out(likest, range(len(places))))
    lasting, usual = (uniform_filter1d(each, STRETCH) for each in (likeness, own))
    block = np.flatnonzero((lasting > ALIKE[0] * usual) & (likeness > ALIKE[0] * own) & (own > 0))
    std = np.interp(lasting[block] / np.maximum(usual[block], 1), ALIKE, PLACE_STDS)
    frame = frame[block].astype(int)
    local = np.zeros(motion.step.shape)
    for start in np.unique(frame // BLOCK * BLOCK).tolist():
        reckon(local, motion, solution.odometry_error, start + 1, start + BLOCK)
    offset, stds = local[frame, :2] @ np.array([1, 1j]), np.c_[std, std, EMISSION_STD + 0 * std]
    return Revisits(block, frame // BLOCK, offset, shift[block], stds)


def _likest(
    observers: Sequence[ObserverPaths], first: Floats, frame: int, rows: Integers
) -> tuple[int, float, float]:
    """Which of `rows` sounds most like `frame`, metres by which it is later, and the log odds."""
    gaps = np.sort(first[rows] - first[frame], axis=1)
    later = np.nan_to_num(gaps[np.arange(len(rows)), np.isfinite(gaps).sum(axis=1) // 2])
    shifts = (later[:, None] + SHIFTS).astype(np.float32)
    score, slots = np.zeros(shifts.shape), frame * MOST_PATHS + np.arange(MOST_PATHS)
    for paths in (each for each in observers if each.heard[frame]):
        own, both = slots[paths.present[slots]], paths.heard[rows]
        expected = paths.length[own] + shifts[both, :, None]
        path = paths.nearest(rows[both, None, None], expected)
        variance = paths.variance[path] + paths.variance[own] + SAME_STD**2
        odds = bump(paths.length[path] - expected, variance) / paths.clutter[path]
        odds *= bump(paths.level[path] - paths.level[own], FADING_STD**2)
        score[both] += np.log(1 - PRESENCE + PRESENCE * odds).sum(axis=2)
    best = np.unravel_index(score.argmax(), score.shape)
    return int(rows[best[0]]), float(shifts[best]), float(score[best])
