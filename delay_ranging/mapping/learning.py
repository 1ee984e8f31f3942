"""The method of mapping: find images, then adjust them with the route, and again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.cores import shared_out
from delay_ranging.mapping.adjustment import Assignments, BeaconTies, Problem, adjust
from delay_ranging.mapping.detours import without_detours
from delay_ranging.mapping.first_paths import (
    COOLING,
    ROUGH_STD,
    SHARP,
    FirstPathFit,
    at_all_keyframes,
    rough_places,
    with_better_observers,
)
from delay_ranging.mapping.image_search import Layers, find_images
from delay_ranging.mapping.memory import Memory
from delay_ranging.mapping.mixture import (
    USUAL_SPREAD,
    Blocks,
    ObserverPaths,
    Responsibilities,
    Sources,
)
from delay_ranging.mapping.survey import BLOCK, Survey
from delay_ranging.mapping.walls import bearings_of
from delay_ranging.radio_map.clutter import clutter_table
from delay_ranging.radio_map.model import rows_of

ADJUSTMENTS = 4
SEEDS = 5  # paths of each block that propose images in a round
INDEPENDENCE = 0.2  # what a keyframe is worth, as the errors of paths and clocks last for several
LEAST_SHARE = 0.05
STEADY = 0.5  # share of the CIRs; an image that is seen more rarely picks paths up by chance
LEAST_CLUTTER = 0.15  # of all paths; with less, images are fitted to chance
EMISSION_SHIFTS = np.arange(-20, 21) * 0.1  # m
SHIFT_COST = 2.0  # log likelihood that another emission time must gain
OBSERVER_HEIGHT_STD = 0.4  # m from where its first paths put it


class SurveyFit:
    """A survey with all that has been learned from it so far.

    `first` has been fitted to `steady`, which is the survey with its emissions made steady.
    `height` is the map's, in metres above the floor.
    """

    def __init__(
        self,
        survey: Survey,
        steady: Survey,
        first: FirstPathFit,
        height: float,
        memory: Memory | None = None,
    ) -> None:
        self.first, self.height, self._steady, self._memory = first, height, steady, memory
        self.motion = survey.motion
        """With no hold on the emissions, which images tell better."""
        self._rng = np.random.default_rng(0)
        self.solution = at_all_keyframes(first, steady)
        nothing = np.zeros((1, len(first.first)), np.float32)
        self.sources = [
            Sources(place[None].copy(), np.array([USUAL_SPREAD]), np.array([-1]), nothing, nothing)
            for place in first.observers
        ]
        if memory:
            memory.name_observers(self.sources)
        self.clutter: Floats = np.zeros(0)
        self.hide(np.zeros(len(survey.length), bool))

    @property
    def observers(self) -> Floats:
        """x, y and the height above the map's."""
        return np.array([each.position[0] for each in self.sources])

    def hide(self, keyframes: Flags) -> None:
        """From now on, learn from all keyframes but these."""
        self.survey = replace(self._steady.without(keyframes), motion=self.motion)
        self.paths = [ObserverPaths(self.survey, column) for column in range(len(self.sources))]
        self._align()
        self.all_paths = self._density([np.ones(len(paths.level)) for paths in self.paths])
        self._set_clutter(self.clutter if self.clutter.size else self.all_paths / 2)

    def improve(self, seeds: int = SEEDS) -> None:
        """One round: seek images, then emission times, then adjust everything."""
        draws = self._rng.integers(2**32, size=len(self.paths))

        def search(observer: int) -> Sources:
            paths, sources = self.paths[observer], self.sources[observer]
            intensity = Responsibilities(paths, self.blocks, sources).intensity
            earlier = self._memory.candidates(paths, self.blocks) if self._memory else None
            rng, layers = np.random.default_rng(draws[observer]), self._layers(sources)
            return find_images(paths, self.blocks, sources, intensity, layers, rng, seeds, earlier)

        self.sources = shared_out(search, range(len(self.paths)))
        self.settle()

    def settle(self) -> None:
        """A round with no new images."""
        self._seek_emissions()
        for _ in range(ADJUSTMENTS):
            self._adjust()

    def move(self, factor: complex, shift: complex) -> None:
        """Take each x + iy to `factor` times it plus `shift`."""
        for places in (self.solution.route, *(each.position for each in self.sources)):
            moved = factor * (places[:, 0] + 1j * places[:, 1]) + shift
            places[:, 0], places[:, 1] = moved.real, moved.imag
        self.solution.route[:, 2] += np.angle(factor)
        self._align()

    def hold(self, known: Floats, known_std: Floats) -> None:
        """Replace the given poses, by keyframe."""
        self.motion = replace(self.motion, known=known, known_std=known_std)
        self._steady = replace(
            self._steady, motion=replace(self._steady.motion, known=known, known_std=known_std)
        )
        thin = rows_of(self.motion, slice(None, None, BLOCK))
        self.first.motion = replace(self.first.motion, known=thin.known, known_std=thin.known_std)

    def tie(self, beacons: BeaconTies, rough: Floats) -> None:
        """Add the beacons' lines of sight, and go back to the first paths to make room for them.

        `rough` has the observers' places by the site, in this fit's frame, or NaN.
        """
        first = self.first_paths()
        first.tie(beacons, COOLING[6])
        if np.isfinite(rough).any():
            first.held = rough_places(rough)
            is_off = np.linalg.norm(first.observers - rough, axis=1) > 3 * ROUGH_STD
            first = with_better_observers(first, is_off, self._rng)
        first.improve((*COOLING[6:], SHARP, SHARP))
        self._follow(first)

    def reshape(self) -> None:
        """Go back to the first paths, and let odometry, walls and held poses shape the route."""
        self._follow(without_detours(self.first_paths()))

    def _follow(self, first: FirstPathFit) -> None:
        self.first, before = first, self.blocks.centres
        old, self.solution = self.solution, at_all_keyframes(first, self._steady)
        self._align()
        # Each image stays as far from where it was seen as its paths are now long.
        longer = old.offsets() - old.timing - self.solution.offsets()
        turn = (self.solution.route - old.route)[::BLOCK, 2]
        for sources, observer, growth in zip(self.sources, first.observers, longer.T, strict=True):
            share = sources.hits / (sources.hits.sum(axis=1, keepdims=True) + 1e-9)
            arm = sources.position - share @ before
            arm *= 1 + (share @ growth[::BLOCK] / np.linalg.norm(arm, axis=1))[:, None]
            turned = (arm[:, 0] + 1j * arm[:, 1]) * np.exp(1j * (share @ turn))
            arm[:, 0], arm[:, 1] = turned.real, turned.imag
            sources.position = share @ self.blocks.centres + arm
            sources.position[0] = observer

    def first_paths(self) -> FirstPathFit:
        """The fit of the first paths, brought up to date."""
        solution, thin = self.solution, self.first.solution
        thin.route, thin.emission = (
            solution.route[::BLOCK].copy(),
            solution.emission[::BLOCK].copy(),
        )
        thin.bias, thin.odometry_error = solution.bias.copy(), solution.odometry_error.copy()
        thin.beacons, self.first.observers = solution.beacons.copy(), self.observers
        if self.first.revisits:  # only a route without poses has them, or needs the walls
            exposure = np.array([paths.exposure for paths in self.paths])
            self.first.bearings = bearings_of(self.sources, exposure, self.blocks, thin.route[:, 2])
        return self.first

    def responsibilities(self) -> list[Responsibilities]:
        """By observer."""
        return [
            Responsibilities(paths, self.blocks, sources)
            for paths, sources in zip(self.paths, self.sources, strict=True)
        ]

    def _layers(self, sources: Sources) -> Layers:
        level = float(sources.position[0, 2])
        return Layers(level, -level - 2 * self.height)

    def _align(self) -> None:
        self.blocks = Blocks(self.motion.places(self.solution.route))
        for paths, offsets in zip(self.paths, self.solution.offsets().T, strict=True):
            paths.align(offsets)

    def _density(self, counted: Sequence[Floats]) -> Floats:
        classes = np.concatenate([paths.classes[paths.present] for paths in self.paths])
        shares = np.concatenate(
            [share[paths.present] for paths, share in zip(self.paths, counted, strict=True)]
        )
        return clutter_table(classes, shares, int(self.survey.heard.sum()))

    def _set_clutter(self, unexplained: Floats) -> None:
        self.clutter = np.maximum(unexplained, LEAST_CLUTTER * self.all_paths)
        for paths in self.paths:
            paths.clutter = self.clutter.astype(np.float32).ravel()[paths.classes]

    def _seek_emissions(self) -> None:
        """Where no observer had a line of sight, the first paths gave a wrong time."""

        def scores(observer: int) -> Floats:
            shares = Responsibilities(self.paths[observer], self.blocks, self.sources[observer])
            return np.array([shares.log_likelihood(shift) for shift in EMISSION_SHIFTS.tolist()])

        score = np.sum(shared_out(scores, range(len(self.paths))), axis=0)
        score[EMISSION_SHIFTS == 0] += SHIFT_COST
        self.solution.emission += EMISSION_SHIFTS[score.argmax(axis=0)]
        self._align()

    def _adjust(self) -> None:
        starts = np.cumsum([0, *(len(each.spread) for each in self.sources)])
        columns, unexplained = [], []
        for paths, shares, start in zip(self.paths, self.responsibilities(), starts, strict=False):
            used = np.nonzero(shares.share > LEAST_SHARE)
            pair = used[0]
            observer, image = np.full(len(pair), paths.observer), start + shares.image[pair]
            weight = (shares.precision() * np.minimum(shares.weight / STEADY, 1))[used]
            length = paths.measured[shares.path[used]]
            columns.append((shares.frame[used], observer, image, length, INDEPENDENCE * weight))
            unexplained.append(paths.clutter / shares.intensity)
            shares.update_images()
        position = np.concatenate([each.position for each in self.sources])
        mean, std = position.copy(), np.full(position.shape, np.inf)
        layers = [self._layers(each).prior(each.position[:, 2]) for each in self.sources]
        mean[:, 2], std[:, 2] = np.concatenate(layers, axis=1)
        observers = starts[:-1]
        mean[observers], std[observers, 2] = self.first.observers, OBSERVER_HEIGHT_STD
        if self.first.held and not self._memory:
            given, given_std = self.first.held
            mean[observers] = np.where(np.isfinite(given_std), given, mean[observers])
            std[observers] = np.minimum(std[observers], given_std)
        problem = Problem(
            self.motion,
            self.survey.timing_std / np.sqrt(INDEPENDENCE),
            Assignments(*map(np.concatenate, zip(*columns, strict=True))),
            (mean, std),
            observers,
            self.first.beacons,
            self._memory.remembered(self.sources) if self._memory else None,
            self.first.known_bias,
        )
        adjust(problem, self.solution, position)
        for sources, part in zip(self.sources, np.split(position, starts[1:-1]), strict=True):
            sources.position = part
        self._set_clutter(self._density(unexplained))
        self._align()
