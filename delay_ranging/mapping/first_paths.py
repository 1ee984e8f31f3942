"""A first route, and the observers' places, from the earliest path of each CIR alone.

An earliest path is a line of sight or else too long, never too short. That suffices to close the
route's loops, and to take the slow drift out of the emission times that `emissions` gives.
"""

from __future__ import annotations

import math
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.mapping.adjustment import Assignments, adjust, drift_std, drift_time, wrapped
from delay_ranging.mapping.survey import (
    BLOCK,
    Motion,
    Solution,
    Survey,
    distances,
    lane_through,
    mirrored,
)

HEIGHT = (1.7, 0.5)  # m of an observer above the antenna: mean and spread
SETTLED_WORTH = 0.4  # of a block, once the route has settled: a detour lasts for several
ASIDE_STD, LOOSE_ASIDE_STD = 2.2, 4.0
"""Metres of an observer from the route; the latter without poses, or the pull would shrink it."""
RELEASE = np.arange(-50, 21) * 0.05  # m by which an emission may move
SLIP_COST = 25.0  # log likelihood
SHARP = 0.12  # m; the error of a line of sight
COOLING = (2.0, 1.5, 1.0, 1.0, 0.7, 0.7, 0.5, 0.5, 0.35, 0.35, 0.25, 0.25, 0.18, 0.18, 0.15, SHARP)
"""The error that is assumed in successive steps, metres: wide at first, to escape poor fits."""
EARLY = 4.0  # how much further a path may be early than late before it loses weight
YAW_DRIFTS = (0.0, 0.008, -0.008, 0.016, -0.016)  # rad/s to start from
OPENING, GROWTH = 120, 24  # blocks that are fitted from scratch, and then added at a time
TRIALS = 1500  # places tried for an observer
REACH = 6.0  # m beyond the route within which they lie


@dataclass(eq=False)
class _Fit:
    motion: Motion
    first: Floats
    """Metres, by keyframe and observer; NaN if not heard."""
    solution: Solution
    observers: Floats
    worth: float = 1.0
    """What a keyframe counts for."""

    def lateness(self) -> Floats:
        """Metres by which each earliest path trails the line of sight, emission included."""
        route = self.solution.route[:, None]
        return np.asarray(self.first - self.solution.bias - distances(route, self.observers))

    def score(self) -> float:
        emission = self.solution.emission
        drift = np.diff(emission)
        fit = _density(self.lateness() - emission[:, None], SHARP).sum()
        mean, std = self._prior()
        fit -= (((self.observers - mean) / std) ** 2).sum() / 2
        return float(fit - ((drift / drift_std(self.motion, drift)) ** 2).sum() / 2)

    def improve(self, errors: tuple[float, ...]) -> None:
        frame, observer = np.nonzero(np.isfinite(self.first))
        timing_std = np.full(self.first.shape, np.inf)
        timing_std[frame, observer] = 0.01  # the assumed error covers timing
        for error in errors:
            late = (self.lateness() - self.solution.emission[:, None])[frame, observer]
            weight = 1 / (error**2 + np.where(late < 0, late / EARLY, late) ** 2)
            weight *= self.worth / (1 + (late.clip(0) / (4 * error)) ** 2)
            paths = Assignments(frame, observer, observer, self.first[frame, observer], weight)
            adjust(self.motion, timing_std, paths, self.solution, self.observers, self._prior())

    def _prior(self) -> tuple[Floats, Floats]:
        """Late paths make an observer seem further off, so it is drawn towards the route."""
        route = self.solution.route[:, :2]
        mean = np.full(self.observers.shape, HEIGHT[0])
        mean[:, :2] = route[distances(route[:, None], self.observers).argmin(axis=0)]
        aside = ASIDE_STD if np.isfinite(self.motion.known_std).any() else LOOSE_ASIDE_STD
        return mean, np.tile([aside, aside, HEIGHT[1]], (len(mean), 1))


def fit_first_paths(survey: Survey, rng: np.random.Generator) -> tuple[Solution, Floats]:
    """The solution for all keyframes, and each observer's x, y and height above the antenna."""
    first = np.where(survey.heard, survey.length[:, :, 0], np.nan).astype(float)
    motion, thinned = _thinned(survey.motion), first[::BLOCK]
    if np.isfinite(motion.known_std).any():
        count, drifts = len(thinned), [0.0] * 3
    else:
        count, drifts = min(OPENING, _unbroken(motion, 0)), list(YAW_DRIFTS)
    openings = [_opening(motion, thinned, count, drift, rng) for drift in drifts]
    fit = max(openings, key=_Fit.score)
    fit = _with_better_observers(fit, np.ones(first.shape[1], bool), rng)
    while len(fit.first) < len(thinned):
        fit = _extended(fit, motion, thinned, rng)

    _release(fit)
    errors = fit.solution.odometry_error
    route = np.repeat(fit.solution.route, BLOCK, axis=0)
    for start in range(0, len(route), BLOCK):
        _reckon(route, survey.motion, errors, start + 1, start + BLOCK)
    emission = np.interp(np.arange(len(route)) / BLOCK, range(len(thinned)), fit.solution.emission)
    solution = Solution(route, emission, fit.solution.bias, np.zeros(first.shape), errors)
    whole = _Fit(survey.motion, first, solution, fit.observers, SETTLED_WORTH / BLOCK)
    whole.improve((SHARP,) * 3)
    return solution, whole.observers


def _release(fit: _Fit) -> None:
    """Where nobody has a line of sight, let the paths' continuity carry the emission through.

    Wide errors have drawn it to the detours there, and small steps cannot bring it back. So
    the best sequence is sought on a grid, by the Viterbi algorithm.
    """
    fit.worth = SETTLED_WORTH
    for _ in range(3):
        choices = fit.solution.emission[:, None] + RELEASE
        late = fit.lateness()[:, None] - choices[..., None]
        support = fit.worth * _density(late, SHARP).sum(axis=2)
        total, best_before = support[0], []
        for row, std in enumerate(fit.motion.emission_std[1:], 1):
            drift = choices[row, :, None] - choices[row - 1]
            scores = total - np.minimum((drift / std) ** 2 / 2, SLIP_COST)
            best_before.append(scores.argmax(axis=1))
            total = scores.max(axis=1) + support[row]
        path = [total.argmax()]
        for best in reversed(best_before):
            path.append(best[path[-1]])
        fit.solution.emission += RELEASE[path[::-1]]
        fit.improve((SHARP, SHARP))


def first_path_score(survey: Survey) -> float:
    """How well the first paths can follow a known route: the mean log density of one."""
    first = np.where(survey.heard, survey.length[:, :, 0], np.nan)[::BLOCK].astype(float)
    fit = _opening(_thinned(survey.motion), first, len(first), 0.0, np.random.default_rng(0))
    return fit.score() / int(np.isfinite(first).sum())


def _density(late: Floats, error: float) -> Floats:
    """The log density of being so late; 0 for NaN."""
    scaled = late / error
    sight = 0.6 * np.exp(-0.5 * np.minimum(scaled**2, 50)) / (2.5 * error)
    detour = np.where(late > 0, 0.1 / (1 + (late / 3) ** 2), 0.03 / (1 + (scaled / 2) ** 2))
    return np.asarray(np.nan_to_num(np.log(sight + detour)))


def _best_emission(lateness: Floats, error: float) -> tuple[Floats, Floats]:
    """The likeliest of the emissions that the earliest observers imply, and its log density."""
    choices = np.sort(lateness, axis=-1)[..., :3]
    score = _density(lateness[..., None, :] - choices[..., None], error).sum(axis=-1)
    score[..., 1:][np.isnan(choices[..., 1:])] = -np.inf
    best = score.argmax(axis=-1)[..., None]
    return np.nan_to_num(np.take_along_axis(choices, best, -1)[..., 0]), score.max(axis=-1)


def _opening(
    motion: Motion, first: Floats, count: int, drift: float, rng: np.random.Generator
) -> _Fit:
    errors = np.tile([0.0, drift], (motion.drive.max() + 1, 1))
    motion, first = motion.part(slice(count)), first[:count]
    route = motion.known.copy()
    if not np.isfinite(motion.known_std).any():
        _reckon(route, motion, errors, 1, count)
    solution = Solution(
        route, np.zeros(count), np.zeros(first.shape[1]), np.zeros(first.shape), errors
    )
    fit = _Fit(motion, first, solution, np.zeros((first.shape[1], 3)))
    # An observer is near where its paths come earliest, and more often outside the route.
    heard = np.isfinite(first)
    ahead = first - np.nansum(first, 1, keepdims=True) / heard.sum(1, keepdims=True).clip(1)
    nearest = route[np.where(heard, ahead, np.inf).argmin(axis=0), :2]
    nearest += 0.2 * (nearest - route[:, :2].mean(axis=0)) + rng.normal(0, 1, nearest.shape)
    fit.observers[:] = np.c_[nearest, np.full(len(nearest), HEIGHT[0])]
    for _ in range(8):
        late = fit.lateness()
        late -= np.nansum(late, 1, keepdims=True) / heard.sum(1, keepdims=True).clip(1)
        solution.bias += np.nansum(late, axis=0) / heard.sum(axis=0).clip(1)
    solution.emission = _best_emission(fit.lateness(), COOLING[0])[0]
    fit.improve((4.0, 3.0, *COOLING))
    return fit


def _with_better_observers(fit: _Fit, doubtful: Flags, rng: np.random.Generator) -> _Fit:
    """Seek each doubtful observer afresh."""
    for observer in np.flatnonzero(doubtful):
        rows = np.flatnonzero(np.isfinite(fit.first[:, observer]))
        if len(rows) < 4:
            continue
        rows = rng.permutation(rows)[:OPENING]
        length = fit.first[rows, observer] - fit.solution.emission[rows]
        route = fit.solution.route[rows, :2]
        places = rng.uniform(
            [*route.min(axis=0) - REACH, 1.0], [*route.max(axis=0) + REACH, 3.0], (TRIALS, 3)
        )
        late = length - distances(route, places[:, None])
        bias = np.quantile(late, [0.1, 0.25, 0.5], axis=1)
        score = _density(late - bias[..., None], 0.3).sum(axis=2)
        quantile, best = np.unravel_index(score.argmax(), score.shape)
        rival = deepcopy(fit)
        rival.observers[observer] = places[best]
        rival.solution.bias[observer] = bias[quantile, best]
        rival.improve(COOLING[6:])
        fit = max(fit, rival, key=_Fit.score)
    return fit


def _extended(fit: _Fit, motion: Motion, first: Floats, rng: np.random.Generator) -> _Fit:
    """Add the next stretch of route, short enough for dead reckoning to start it well."""
    start, old = len(fit.first), fit.solution
    end = min(start + GROWTH, _unbroken(motion, start))
    route = np.r_[old.route, np.zeros((end - start, 3))]
    if np.isfinite(motion.step_std[start, 0]):
        _reckon(route, motion, old.odometry_error, start, end)
    else:
        _reckon(route, motion, old.odometry_error, start + 1, end)
        route[start:] = _placed(route[start:], first[start:end] - old.bias, fit)
    solution = Solution(
        route, np.zeros(end), old.bias, np.zeros(first[:end].shape), old.odometry_error
    )
    longer = _Fit(motion.part(slice(end)), first[:end], solution, fit.observers)
    solution.emission = np.r_[old.emission, _best_emission(longer.lateness()[start:], 0.5)[0]]
    before, now = (np.isfinite(first[:count]).sum(axis=0) for count in (start, end))
    rivals = [longer]
    if np.isfinite(motion.step_std[start, 0]):
        rivals += _with_other_sides(longer, start)
    rivals = [_with_better_observers(each, now > 1.5 * before, rng) for each in rivals]
    for each in rivals:
        each.improve((*COOLING[8::2], SHARP))
    return max(rivals, key=_Fit.score)


def _with_other_sides(fit: _Fit, start: int) -> list[_Fit]:
    """A rival, if the route from `start` on finds observers on the other side of their lanes.

    One lane cannot tell. They must be moved before the next lane is fitted, which would rather
    cross over to their side.
    """
    rival = deepcopy(fit)
    emission, route = rival.solution.emission, rival.solution.route[:, :2]
    emission[start:] = emission[start - 1]
    for observer, place in enumerate(fit.observers):
        rows = np.flatnonzero(np.isfinite(fit.first[:, observer]))
        earlier = rows[rows < start]
        if not 4 <= len(earlier) < len(rows):
            continue
        twin = mirrored(place, *lane_through(route[earlier], np.ones(len(earlier))))
        length = fit.first[rows, observer] - emission[rows] - fit.solution.bias[observer]
        own, other = (_density(length - distances(route[rows], at), 0.5) for at in (place, twin))
        if other.sum() > own.sum():
            rival.observers[observer] = twin
    return [] if (rival.observers == fit.observers).all() else [rival]


def _placed(stretch: Floats, first: Floats, fit: _Fit) -> Floats:
    """Where on the route so far a stretch with a frame of its own fits best."""
    stretch = stretch - [*stretch[len(stretch) // 2, :2], 0]
    best = (-math.inf, stretch)
    for turn in np.linspace(-math.pi, math.pi, 36, endpoint=False):
        cos, sin = math.cos(turn), math.sin(turn)
        turned = stretch @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + [0, 0, turn]
        trials = turned + (fit.solution.route * [1, 1, 0])[:, None]
        score = _best_emission(first - distances(trials[:, :, None], fit.observers), 0.7)[1].sum(1)
        best = max(best, (score.max(), trials[score.argmax()]), key=lambda pair: pair[0])
    return np.asarray(best[1])


def _unbroken(motion: Motion, start: int) -> int:
    """The end of the run of steps from `start` on."""
    breaks = np.flatnonzero(~np.isfinite(motion.step_std[start + 1 :, 0]))
    return int(start + 1 + breaks[0]) if len(breaks) else len(motion.step)


def _reckon(route: Floats, motion: Motion, errors: Floats, start: int, end: int) -> None:
    """Fill `route` from `start` to `end` by dead reckoning."""
    scale, drift = errors[motion.drive[start:end]].T
    duration = drift_time(motion.part(slice(start - 1, end)))[1:]
    forward, left, turn = motion.step[start:end].T
    yaw = route[start - 1, 2] + np.r_[0, np.cumsum(turn - drift * duration)]
    shift = np.cumsum((1 + scale) * (forward + 1j * left) * np.exp(1j * yaw[:-1]))
    route[start:end] = np.c_[route[start - 1, :2] + np.c_[shift.real, shift.imag], yaw[1:]]


def _thinned(motion: Motion) -> Motion:
    """The first keyframe of each block, with the steps between them joined."""
    route = np.zeros(motion.step.shape)
    _reckon(route, motion, np.zeros((motion.drive.max() + 1, 2)), 1, len(route))
    route, thin = route[::BLOCK], motion.part(slice(None, None, BLOCK))
    shift = np.diff(route[:, 0] + 1j * route[:, 1]) * np.exp(-1j * route[:-1, 2])
    step = np.r_[np.zeros((1, 3)), np.c_[shift.real, shift.imag, wrapped(np.diff(route[:, 2]))]]
    variance = np.roll(np.c_[motion.step_std, motion.emission_std] ** 2, BLOCK - 1, axis=0)
    std = np.sqrt(variance.reshape(-1, BLOCK, 4).sum(axis=1))
    known_std = thin.known_std / math.sqrt(BLOCK)
    return replace(
        thin, step=step, step_std=std[:, :3], known_std=known_std, emission_std=std[:, 3]
    )
