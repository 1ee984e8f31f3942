"""Judging a map by frames that it was not fitted to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.grids import ball
from delay_ranging.mapping.survey import BLOCK, NO_PATH, Solution, Survey
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.likelihood import FRAME_WORTH, likelihood_at
from delay_ranging.radio_map.model import RadioMap

EVERY = 8  # blocks, of which one is held out
_GRID = 0.5 * ball(7, 2)[:, :2]  # m around the route


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Stretches of about half a metre, one row each."""

    place: Floats
    fit: Floats
    """The mean log likelihood of its frames; about 0 if the map explains nothing."""
    error: Floats
    """Metres between the route and where the map puts it, its doubt included."""


def held_out_keyframes(survey: Survey) -> Flags:
    """Those to hide from the fit."""
    return np.asarray(np.arange(len(survey.length)) // BLOCK % EVERY == EVERY // 2)


def validate(radio_map: RadioMap, survey: Survey, solution: Solution) -> HeldOut:
    """Locate each hidden stretch on a map that was made without them."""
    rows, indices = [], {}
    for block in np.flatnonzero(held_out_keyframes(survey)).reshape(-1, BLOCK):
        height = radio_map.height + float(survey.motion.height[block[0]])
        if height not in indices:
            indices[height] = MapIndex(radio_map, height)
        index, total = indices[height], np.zeros(len(_GRID))
        for row in block:
            paths = FramePaths(index, _frame(survey, solution, row))
            total += likelihood_at(paths, solution.route[row, :2], _GRID)
        weight = np.exp(FRAME_WORTH * (total - total.max()))
        error = np.sqrt(weight @ (_GRID**2).sum(axis=1) / weight.sum())
        rows.append((*solution.route[block, :2].mean(axis=0), total.max() / BLOCK, error))
    table = np.reshape(rows, (-1, 4))
    return HeldOut(table[:, :2], table[:, 2], table[:, 3])


def _frame(survey: Survey, solution: Solution, row: int) -> MapFrame:
    arrivals = {}
    for column in np.flatnonzero(survey.heard[row]):
        slots = row, column, survey.length[row, column] < NO_PATH
        length = survey.length[slots] - solution.bias[column]
        each = Arrivals(
            length, survey.std[slots], survey.level[slots], survey.timing_std[slots[:2]]
        )
        arrivals[survey.observers[column]] = each
    return MapFrame("", 0.0, arrivals)
