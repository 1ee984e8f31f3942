"""Where on the whole map one frame may have been sent from."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.grids import moments
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.likelihood import likelihood_at

FIRST_PATH_STD = 0.8  # m by which a first path differs from that of the nearest stop
UNHEARD = -2.0  # log likelihood of a CIR where the survey had none
SHARPNESS = 2.0  # of the draw, as the scores forgive too much
OFF_ROUTE = 1.5  # m from a stop, at most, to the centre of a grid
GOLDEN_RATIO = 1.618034
SPACING, RADIUS = 0.25, 1.3  # m, of the grid around a stop
_AXIS = np.arange(-5, 6) * SPACING
_SQUARE = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
_BESIDE = np.mgrid[-2:3, -2:3].reshape(2, -1).T * OFF_ROUTE / 2
_GRID = _SQUARE[np.hypot(*_SQUARE.T) <= RADIUS]


def stop_scores(paths: FramePaths) -> Floats:
    """A rough log likelihood for each stop of the map, from the first paths alone."""
    stops = paths.index.map.stops
    heard = stops.cirs[:, paths.columns] > 0
    score = UNHEARD * (~heard).sum(axis=1)
    if paths.timed.sum() > 1:
        late = (paths.first - stops.first_path[:, paths.columns])[:, paths.timed]
        heard = heard[:, paths.timed]
        gaps = (late[:, :, None] - late[:, None]) / FIRST_PATH_STD
        agreement = np.log(0.05 + 1 / (1 + gaps**2 / 2)) + 1
        score = score + (agreement * heard[:, :, None] * heard[:, None]).sum(axis=1).max(axis=1)
    return np.asarray(score)


def likely_stops(paths: FramePaths, turn: int, count: int) -> Floats:
    """The x, y of places around stops that are drawn by their scores; others for each `turn`."""
    score, stops = stop_scores(paths), paths.index.map.stops
    share = np.cumsum(np.exp(SHARPNESS * (score - score.max())))
    draws = (np.arange(count) + turn * GOLDEN_RATIO % 1) / count
    number = turn * count + np.arange(count)
    aside = OFF_ROUTE * (number * math.sqrt(2) % 1) * np.exp(1j * math.tau * GOLDEN_RATIO * number)
    places = stops.position[np.searchsorted(share, draws * share[-1]), :2]
    return np.asarray(places + np.c_[aside.real, aside.imag])


def likely_tiles(paths: FramePaths, side: float, count: int) -> Integers:
    """At most `count` squares beside the likeliest stops, as their centres' x and y over `side`."""
    stops = paths.index.map.stops.position[np.argsort(-stop_scores(paths))[: 2 * count], :2]
    around = np.round((stops[:, None] + _BESIDE) / side).astype(int).reshape(-1, 2)
    return np.asarray(around[np.sort(np.unique(around, axis=0, return_index=True)[1])[:count]])


def best_place_near(paths: FramePaths, centre: Floats) -> tuple[Floats, Floats, float]:
    """The likeliest x, y within `RADIUS`, its covariance and its log likelihood."""
    log_value = likelihood_at(paths, centre, _GRID, SPACING / 3)
    offset = _GRID - _GRID[log_value.argmax()]
    weight = np.exp(log_value - log_value.max()) * (np.hypot(*offset.T) < 2.5 * SPACING)
    mean, covariance = moments(_GRID, weight / weight.sum())
    return centre + mean, covariance + np.eye(2) * SPACING**2 / 8, float(log_value.max())
