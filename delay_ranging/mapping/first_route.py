"""A first route from nothing: its opening is tried from several starts, and then extended."""

from __future__ import annotations

import itertools
import math
from copy import deepcopy
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.cores import shared_out
from delay_ranging.mapping.detours import without_detours
from delay_ranging.mapping.first_paths import (
    COOLING,
    HEIGHTS,
    SHARP,
    FirstPathFit,
    best_emission,
    release,
    rough_places,
    sight_density,
    with_better_observers,
)
from delay_ranging.mapping.reckoning import reckon, thinned, unbroken
from delay_ranging.mapping.revisits import find_revisits
from delay_ranging.mapping.survey import BLOCK, Motion, Solution, Survey
from delay_ranging.radio_map.geometry import distances, lanes, mirrored
from delay_ranging.radio_map.model import rows_of

YAW_DRIFTS = (0.0, 0.008, -0.008, 0.016, -0.016)  # rad/s to start from
OPENING, GROWTH = 120, 24  # blocks that are fitted from scratch, and then added at a time
DISTRUST = 15.0  # factor on the poses' error, while it is tried whether they are to blame


def fit_first_paths(
    survey: Survey, rng: np.random.Generator, heights: Floats | None = None
) -> FirstPathFit:
    """For the first keyframe of each block. The observers may have `heights` above the map."""
    motion, first = thinned(survey.motion), survey.first_paths[::BLOCK]
    if has_poses := np.isfinite(motion.known_std).any():
        count, starts = len(first), [(0.0, height) for height in (HEIGHTS[0], *HEIGHTS)]
    else:
        count = min(OPENING, unbroken(motion, 0))
        starts = list(itertools.product(YAW_DRIFTS, HEIGHTS[:2]))
    held = (
        None
        if heights is None
        else rough_places(np.c_[np.full((len(heights), 2), np.nan), heights])
    )
    openings = shared_out(
        lambda start: _opening(
            motion, first, count, *start[0], np.random.default_rng(start[1]), held
        ),
        zip(starts, rng.integers(2**32, size=len(starts)), strict=True),
    )
    fit = max(openings, key=FirstPathFit.score)
    if has_poses:
        fit = max(fit, _doubting_poses(fit), key=FirstPathFit.score)
    fit = with_better_observers(fit, np.ones(first.shape[1], bool), rng)
    while len(fit.first) < len(first):
        fit = _extended(fit, motion, first, rng)
    release(fit)
    if has_poses:
        return fit
    fit.revisits = find_revisits(survey, fit.solution)
    return without_detours(fit)


def first_path_score(survey: Survey) -> float:
    """How well the first paths can follow a known route: their log likelihood."""
    first, rng = survey.first_paths[::BLOCK], np.random.default_rng(0)
    return _opening(thinned(survey.motion), first, len(first), 0.0, HEIGHTS[0], rng).score()


def _opening(
    motion: Motion,
    first: Floats,
    count: int,
    drift: float,
    height: float,
    rng: np.random.Generator,
    held: tuple[Floats, Floats] | None = None,
) -> FirstPathFit:
    errors = np.tile([0.0, drift], (motion.drive.max() + 1, 1))
    motion, first = rows_of(motion, slice(count)), first[:count]
    route = motion.known.copy()
    if not np.isfinite(motion.known_std).any():
        reckon(route, motion, errors, 1, count)
    solution = Solution(
        route, np.zeros(count), np.zeros(first.shape[1]), np.zeros(first.shape), errors
    )
    fit = FirstPathFit(motion, first, solution, np.zeros((first.shape[1], 3)), held=held)
    # An observer is near where its paths come earliest, and more often outside the route.
    heard = np.isfinite(first)
    ahead = first - np.nansum(first, 1, keepdims=True) / heard.sum(1, keepdims=True).clip(1)
    nearest = route[np.where(heard, ahead, np.inf).argmin(axis=0), :2]
    nearest += 0.2 * (nearest - route[:, :2].mean(axis=0)) + rng.normal(0, 1, nearest.shape)
    fit.observers[:] = np.c_[nearest, np.full(len(nearest), height)]
    if held:
        fit.observers[:] = np.where(np.isfinite(held[1]), held[0], fit.observers)
    for _ in range(8):
        late = fit.lateness()
        late -= np.nansum(late, 1, keepdims=True) / heard.sum(1, keepdims=True).clip(1)
        solution.bias += np.nansum(late, axis=0) / heard.sum(axis=0).clip(1)
    solution.emission = best_emission(fit.lateness(), COOLING[0])[0]
    fit.improve((4.0, 3.0, *COOLING))
    return fit


def _doubting_poses(fit: FirstPathFit) -> FirstPathFit:
    """Where poses and wheels disagree, a fit that starts from the poses blames the wheels."""
    rival = deepcopy(fit)
    rival.motion = replace(fit.motion, known_std=DISTRUST * fit.motion.known_std)
    rival.improve(COOLING[4::2], step_outlier=math.inf)
    rival.motion = fit.motion
    rival.improve((SHARP,) * 4)
    return rival


def _extended(
    fit: FirstPathFit, motion: Motion, first: Floats, rng: np.random.Generator
) -> FirstPathFit:
    """Add the next stretch of route, short enough for dead reckoning to start it well."""
    start, old = len(fit.first), fit.solution
    end = min(start + GROWTH, unbroken(motion, start))
    route = np.r_[old.route, np.zeros((end - start, 3))]
    if np.isfinite(motion.step_std[start, 0]):
        reckon(route, motion, old.odometry_error, start, end)
    else:
        reckon(route, motion, old.odometry_error, start + 1, end)
        route[start:] = _placed(route[start:], first[start:end] - old.bias, fit)
    solution = Solution(
        route, np.zeros(end), old.bias, np.zeros(first[:end].shape), old.odometry_error
    )
    longer = FirstPathFit(
        rows_of(motion, slice(end)), first[:end], solution, fit.observers, held=fit.held
    )
    solution.emission = np.r_[old.emission, best_emission(longer.lateness()[start:], 0.5)[0]]
    before, now = (np.isfinite(first[:count]).sum(axis=0) for count in (start, end))
    rivals = [longer]
    if np.isfinite(motion.step_std[start, 0]):
        rivals += _with_other_sides(longer, start)
    rivals = [with_better_observers(each, now > 1.5 * before, rng) for each in rivals]
    for each in rivals:
        each.improve((*COOLING[8::2], SHARP))
    return max(rivals, key=FirstPathFit.score)


def _with_other_sides(fit: FirstPathFit, start: int) -> list[FirstPathFit]:
    """A rival, if the route from `start` on finds observers on the other side of their lanes.

    One lane cannot tell. They must be moved before the next lane is fitted, which would rather
    cross over to their side.
    """
    rival = deepcopy(fit)
    emission, route = rival.solution.emission, rival.motion.places(rival.solution.route)
    emission[start:] = emission[start - 1]
    for observer, place in enumerate(fit.observers):
        rows = np.flatnonzero(np.isfinite(fit.first[:, observer]))
        earlier = rows[rows < start]
        if not 4 <= len(earlier) < len(rows):
            continue
        twin = mirrored(place, *lanes(0 * earlier, route[earlier], np.ones(len(earlier)), 1))[0]
        length = fit.first[rows, observer] - emission[rows] - fit.solution.bias[observer]
        own, other = (
            sight_density(length - distances(route[rows], at), 0.5) for at in (place, twin)
        )
        if other.sum() > own.sum():
            rival.observers[observer] = twin
    return [] if (rival.observers == fit.observers).all() else [rival]


def _placed(stretch: Floats, first: Floats, fit: FirstPathFit) -> Floats:
    """Where on the route so far a stretch with a frame of its own fits best."""
    stretch = stretch - [*stretch[len(stretch) // 2, :2], 0]
    best = (-math.inf, stretch)
    for turn in np.linspace(-math.pi, math.pi, 36, endpoint=False):
        cos, sin = math.cos(turn), math.sin(turn)
        turned = stretch @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + [0, 0, turn]
        trials = turned + (fit.solution.route * [1, 1, 0])[:, None]
        places = trials[:, :, None] * [1, 1, 0]
        score = best_emission(first - distances(places, fit.observers), 0.7)[1].sum(axis=1)
        best = max(best, (score.max(), trials[score.argmax()]), key=lambda pair: pair[0])
    return np.asarray(best[1])
