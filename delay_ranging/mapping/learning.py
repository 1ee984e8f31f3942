"""The method of mapping: find images, then adjust them with the route, and again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.mapping.adjustment import USUAL_HEIGHT, Assignments, adjust, height_std
from delay_ranging.mapping.clutter import clutter_table
from delay_ranging.mapping.emissions import with_steady_emissions
from delay_ranging.mapping.first_paths import fit_first_paths
from delay_ranging.mapping.image_search import find_images
from delay_ranging.mapping.mixture import (
    USUAL_SPREAD,
    Blocks,
    Images,
    ObserverPaths,
    Responsibilities,
)
from delay_ranging.mapping.survey import Survey

ADJUSTMENTS = 5
HELD_STD = 0.1  # m
INDEPENDENCE = 0.4  # what a path is worth, as its error lasts for several keyframes
LEAST_SHARE = 0.05
LEAST_CLUTTER = 0.15  # of all paths; with less, images are fitted to chance
EMISSION_SHIFTS = np.arange(-20, 21) * 0.1  # m
SHIFT_COST = 2.0  # log likelihood that another emission time must gain


class SurveyFit:
    """A survey with all that has been learned from it so far."""

    def __init__(self, survey: Survey) -> None:
        motion, survey = survey.motion, with_steady_emissions(survey)
        self.survey = replace(survey, motion=motion)  # images tell emissions better
        self._rng = np.random.default_rng(0)
        self.solution, self.observers = fit_first_paths(survey, self._rng)
        self.paths = [ObserverPaths(survey, column) for column in range(len(survey.observers))]
        self._align()
        nothing = np.zeros((1, len(self.blocks.centres)), np.float32)
        self.images = [
            Images(place[None].copy(), np.array([USUAL_SPREAD]), nothing, nothing)
            for place in self.observers
        ]
        self.all_paths = self._density([np.ones(len(paths.level)) for paths in self.paths])
        self._set_clutter(self.all_paths / 2)

    def improve(self) -> None:
        """One round: seek images, then emission times, then adjust everything."""
        self.images = [
            find_images(paths, self.blocks, images, shares.intensity, self._rng)
            for paths, images, shares in zip(
                self.paths, self.images, self.responsibilities(), strict=True
            )
        ]
        self._seek_emissions()
        for _ in range(ADJUSTMENTS):
            self._adjust()

    def move(self, factor: complex, shift: complex) -> None:
        """Take each x + iy to `factor` times it plus `shift`, and hold the route there."""
        route = self.solution.route
        for places in (route, self.observers, *(images.position for images in self.images)):
            moved = factor * (places[:, 0] + 1j * places[:, 1]) + shift
            places[:, 0], places[:, 1] = moved.real, moved.imag
        route[:, 2] += np.angle(factor)
        known_std = np.full(len(route), HELD_STD)
        motion = replace(self.survey.motion, known=route.copy(), known_std=known_std)
        self.survey = replace(self.survey, motion=motion)
        self._align()
        for _ in range(ADJUSTMENTS):
            self._adjust()

    def responsibilities(self) -> list[Responsibilities]:
        """By observer."""
        return [
            Responsibilities(paths, self.blocks, images)
            for paths, images in zip(self.paths, self.images, strict=True)
        ]

    def _align(self) -> None:
        self.blocks = Blocks(self.solution.route)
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
        observers = self.responsibilities()
        score = np.array(
            [
                sum(each.log_likelihood(float(shift)) for each in observers)
                for shift in EMISSION_SHIFTS
            ]
        )
        score[EMISSION_SHIFTS == 0] += SHIFT_COST
        self.solution.emission += EMISSION_SHIFTS[score.argmax(axis=0)]
        self._align()

    def _adjust(self) -> None:
        starts = np.cumsum([0, *(len(images.spread) for images in self.images)])
        columns, unexplained = [], []
        for paths, shares, start in zip(self.paths, self.responsibilities(), starts, strict=False):
            used = np.nonzero(shares.share > LEAST_SHARE)
            pair = used[0]
            observer, image = np.full(len(pair), paths.observer), start + shares.image[pair]
            length, weight = paths.measured[shares.path[used]], shares.precision()[used]
            columns.append((shares.frame[used], observer, image, length, INDEPENDENCE * weight))
            unexplained.append(paths.clutter / shares.intensity)
            shares.update_images()
        assignments = Assignments(*map(np.concatenate, zip(*columns, strict=True)))
        position = np.concatenate([images.position for images in self.images])
        prior = np.full(position.shape, USUAL_HEIGHT), np.full(position.shape, np.inf)
        prior[1][:, 2] = height_std(position[:, 2])
        adjust(
            self.survey.motion, self.survey.timing_std, assignments, self.solution, position, prior
        )
        for images, part in zip(self.images, np.split(position, starts[1:-1]), strict=True):
            images.position = part
        self._set_clutter(self._density(unexplained))
        self._align()
