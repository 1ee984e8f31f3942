"""Route, observers and clocks, held against the earliest path of each CIR alone.

An earliest path is a line of sight or else too long, never too short. That suffices to close the
route's loops, and to take the slow drift out of the emission times that `emissions` gives.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.mapping.adjustment import (
    OUTLIER,
    Assignments,
    BeaconTies,
    Problem,
    RouteFactor,
    adjust,
    drift_std,
    first_path_weight,
    motion_cost,
    route_std,
)
from delay_ranging.mapping.reckoning import reckon
from delay_ranging.mapping.survey import BLOCK, Motion, Solution, Survey
from delay_ranging.radio_map.geometry import distances

HEIGHTS = (1.7, 5.0, 9.0)  # m of the observers above the antenna, to start from
HEIGHT_SPREAD = 0.3  # m, and as a share of their usual height, by which observers' heights differ
SETTLED_WORTH = 0.4  # of a block, once the route has settled: a detour lasts for several
ASIDE_STD, LOOSE_ASIDE_STD = 2.2, 4.0
"""Metres of an observer from the route; the latter without poses, or the pull would shrink it."""
RELEASE = np.arange(-50, 21) * 0.05  # m by which an emission may move
SLIP_COST = 25.0  # log likelihood
DETOUR = 12.0  # m; so long that making a lasting one shorter gains a fit next to nothing
SHARP = 0.12  # m; the error of a line of sight
COOLING = (2.0, 1.5, 1.0, 1.0, 0.7, 0.7, 0.5, 0.5, 0.35, 0.35, 0.25, 0.25, 0.18, 0.18, 0.15, SHARP)
"""The error that is assumed in successive steps, metres: wide at first, to escape poor fits."""
TRIALS, TRIAL_BLOCKS = 1500, 120  # places tried for an observer, and blocks that judge them
REACH = 6.0  # m beyond the route within which they lie
ROUGH_STD = 0.5  # m along each axis, of an observer's position in the site


@dataclass(eq=False)
class FirstPathFit:
    """Route, observers and clocks, held against the first paths."""

    motion: Motion
    first: Floats
    """Metres, by keyframe and observer; NaN if not heard."""
    solution: Solution
    observers: Floats
    """x, y and the height above the map's."""
    worth: float = 1.0
    """What a keyframe counts for."""
    beacons: BeaconTies | None = None
    held: tuple[Floats, Floats] | None = None
    """Where observers are known to be, and to how many metres on each axis; infinite if not."""
    known_bias: Floats | None = None
    """See `Problem.bias`."""
    revisits: RouteFactor | None = None
    bearings: RouteFactor | None = None

    def lateness(self) -> Floats:
        """Metres by which each earliest path trails the line of sight, emission included."""
        places = self.motion.places(self.solution.route)[:, None]
        return np.asarray(self.first - self.solution.bias - distances(places, self.observers))

    def score(self, worth: float = 1.0) -> float:
        """The log likelihood, in which each keyframe's paths count for so much."""
        emission = self.solution.emission
        drift = np.diff(emission)
        fit = worth * sight_density(self.lateness() - emission[:, None], SHARP).sum()
        if self.beacons:
            late = self.beacons.lateness(self.solution, self.observers)
            fit += sight_density(late - self.solution.beacons[:, 3:], SHARP).sum()
        fit += sum(factor.log_likelihood(self.solution) for factor in self._shape())
        mean, std = self._prior()
        fit -= (((self.observers - mean) / std) ** 2 / 2 + np.log(std)).sum()
        fit -= ((drift / drift_std(self.motion, drift)) ** 2).sum() / 2
        return float(fit - motion_cost(self.motion, self.solution))

    def improve(self, errors: tuple[float, ...], step_outlier: float = OUTLIER) -> None:
        """One step for each of the errors that a line of sight is taken to have, in metres."""
        for error in errors:
            problem = self._problem(error)._replace(step_outlier=step_outlier)
            adjust(problem, self.solution, self.observers)

    def tie(self, beacons: BeaconTies, error: float) -> None:
        """Add their lines of sight, which are taken to have this error in metres."""
        self.beacons, self.solution.beacons = beacons, np.pad(beacons.expected, ((0, 0), (0, 1)))
        self.solution.beacons[:, 3] = best_emission(
            beacons.lateness(self.solution, self.observers), error
        )[0]

    def route_std(self) -> Floats:
        """Metres along each axis. Echoes are left out, since they were chosen to fit the route."""
        return route_std(self._problem(SHARP), self.solution, self.observers)

    def _problem(self, error: float) -> Problem:
        frame, observer = np.nonzero(np.isfinite(self.first))
        timing_std = np.full(self.first.shape, np.inf)
        timing_std[frame, observer] = 0.01  # the assumed error covers timing
        late = (self.lateness() - self.solution.emission[:, None])[frame, observer]
        weight = self.worth * first_path_weight(late, error)
        paths = Assignments(frame, observer, observer, self.first[frame, observer], weight)
        each, leniency = np.arange(len(self.observers)), error - SHARP
        problem = Problem(self.motion, timing_std, paths, self._prior(), each, self.beacons)
        return problem._replace(bias=self.known_bias, leniency=leniency, shape=self._shape())

    def _shape(self) -> list[RouteFactor]:
        return [factor for factor in (self.revisits, self.bearings) if factor]

    def _prior(self) -> tuple[Floats, Floats]:
        """Late paths make an observer seem further off, so it is drawn towards the route."""
        places = self.motion.places(self.solution.route)
        mean = places[distances(places[:, None], self.observers).argmin(axis=0)]
        mean[:, 2] = height = np.median(np.r_[np.abs(self.observers[:, 2]), HEIGHTS[0]])
        aside = ASIDE_STD if np.isfinite(self.motion.known_std).any() else LOOSE_ASIDE_STD
        std = np.tile([aside, aside, HEIGHT_SPREAD * np.hypot(1, height)], (len(mean), 1))
        # One observer may hang far from the others' height.
        std[:, 2] = np.hypot(std[:, 2], (self.observers[:, 2] - height) / OUTLIER)
        if self.held:
            is_held = np.isfinite(self.held[1])
            mean[is_held], std[is_held] = self.held[0][is_held], self.held[1][is_held]
        return mean, std


def rough_places(places: Floats) -> tuple[Floats, Floats]:
    """`FirstPathFit.held`, from the observers' coordinates as a user gave them, or NaN."""
    return np.nan_to_num(places), np.where(np.isnan(places), np.inf, ROUGH_STD)


def at_all_keyframes(fit: FirstPathFit, survey: Survey) -> Solution:
    """The solution between the blocks' first keyframes too."""
    thin, motion = deepcopy(fit.solution), survey.motion
    route = np.repeat(thin.route, BLOCK, axis=0)
    for start in range(0, len(route), BLOCK):
        reckon(route, motion, thin.odometry_error, start + 1, start + BLOCK)
    emission = np.interp(np.arange(len(route)) / BLOCK, range(len(thin.route)), thin.emission)
    solution = replace(thin, route=route, emission=emission, timing=np.zeros(survey.heard.shape))
    whole = replace(fit, motion=motion, first=survey.first_paths, solution=solution)
    whole.worth /= BLOCK
    whole.improve((SHARP,) * 3)
    return solution


def release(fit: FirstPathFit) -> None:
    """Where nobody has a line of sight, let the paths' continuity carry the emission through.

    Wide errors have drawn it to the detours there, and small steps cannot bring it back. So
    the best sequence is sought on a grid, by the Viterbi algorithm.
    """
    fit.worth = SETTLED_WORTH
    for _ in range(3):
        choices = fit.solution.emission[:, None] + RELEASE
        late = fit.lateness()[:, None] - choices[..., None]
        support = fit.worth * sight_density(late, SHARP).sum(axis=2)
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


def sight_density(late: Floats, error: float) -> Floats:
    """The log density of being so late; 0 for NaN."""
    scaled = late / error
    sight = 0.6 * np.exp(-0.5 * np.minimum(scaled**2, 50)) / (2.5 * error)
    detour = np.where(late > 0, 0.06 / (1 + (late / DETOUR) ** 2), 0.03 / (1 + (scaled / 2) ** 2))
    return np.asarray(np.nan_to_num(np.log(sight + detour)))


def best_emission(lateness: Floats, error: float) -> tuple[Floats, Floats]:
    """The likeliest of the emissions that the earliest observers imply, and its log density."""
    choices = np.sort(lateness, axis=-1)[..., :3]
    score = sight_density(lateness[..., None, :] - choices[..., None], error).sum(axis=-1)
    score[..., 1:][np.isnan(choices[..., 1:])] = -np.inf
    best = score.argmax(axis=-1)[..., None]
    return np.nan_to_num(np.take_along_axis(choices, best, -1)[..., 0]), score.max(axis=-1)


def with_better_observers(
    fit: FirstPathFit, doubtful: Flags, rng: np.random.Generator
) -> FirstPathFit:
    """Seek each doubtful observer afresh."""
    for observer in np.flatnonzero(doubtful).tolist():
        rival = deepcopy(fit)
        if seek_observer(rival, observer, rng):
            rival.improve(COOLING[6:])
            fit = max(fit, rival, key=FirstPathFit.score)
    return fit


def seek_observer(fit: FirstPathFit, observer: int, rng: np.random.Generator) -> bool:
    """Put it at the best of many places, if it heard enough."""
    rows = rng.permutation(np.flatnonzero(np.isfinite(fit.first[:, observer])))[:TRIAL_BLOCKS]
    if len(rows) < 4:
        return False
    length = fit.first[rows, observer] - fit.solution.emission[rows]
    route = fit.motion.places(fit.solution.route)[rows]
    places = rng.uniform(route.min(axis=0) - REACH, route.max(axis=0) + REACH, (TRIALS, 3))
    places[:, 2] = np.median(fit.observers[:, 2]) * rng.lognormal(0, HEIGHT_SPREAD, TRIALS)
    if fit.held and (is_held := np.isfinite(fit.held[1][observer])).any():
        mean, std = (each[observer, is_held] for each in fit.held)
        places[:, is_held] = rng.normal(mean, std, (TRIALS, len(mean)))
    if fit.beacons:
        lengths, beacons = fit.beacons.first_paths[:, observer], fit.solution.beacons
        heard = np.isfinite(lengths)
        length, route = (
            np.r_[length, (lengths - beacons[:, 3])[heard]],
            np.r_[route, beacons[heard, :3]],
        )
    late = length - distances(route, places[:, None])
    bias = np.quantile(late, [0.1, 0.25, 0.5], axis=1)
    score = sight_density(late - bias[..., None], 0.3).sum(axis=2)
    quantile, best = np.unravel_index(score.argmax(), score.shape)
    fit.observers[observer], fit.solution.bias[observer] = places[best], bias[quantile, best]
    return True
