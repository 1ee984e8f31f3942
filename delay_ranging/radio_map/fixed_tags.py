"""Where on a map a transmitter is that stands, at a height that nobody has measured.

Its frames repeat each other, but for the people who pass. So their log likelihoods are averaged and
not added, on tiles that grow from the likeliest places.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.likelihood import likelihood_at
from delay_ranging.radio_map.place_search import likely_stops

TILE, SPACING, LEVEL = 1.0, 0.125, 0.5  # m: a tile's side, its grid, and between its heights
LEVELS = (-1, 0, 1, 2, 3)  # above the map's height
HEIGHT_STD = 0.5  # m from the map's height, of a tag that nothing more is known of
KEPT, GROWN, DRAWN = 8, 10, 6  # tiles in each frame: the best, their neighbours, and any
SEARCHING = 12  # frames, after which only the best are followed
MEMORY = 12  # frames
LOOK_WORTH = 1.0  # of the mean log likelihood
LEAST_FIT = 1.0  # log likelihood
MOVED, MOVED_FRAMES = 0.3, 3  # share of the usual log likelihood, and frames in a row below it
MOST_POINTS = 128
_AXIS = (np.arange(round(TILE / SPACING)) + 0.5) * SPACING - TILE / 2
_GRID = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
_STEPS = [(i, j, 0) for i in (-1, 0, 1) for j in (-1, 0, 1)] + [(0, 0, 1), (0, 0, -1)]
_Key = tuple[int, int, int]


class Cloud(NamedTuple):
    """Where an antenna may be."""

    points: Floats
    """N x 3, metres."""
    weight: Floats
    std: float
    """Metres along any axis by which each point may be off besides."""


class FixedTag:
    """`index_at` gives the map for an antenna so many metres above the site's origin."""

    def __init__(self, index_at: Callable[[float], MapIndex], height: float) -> None:
        self._index_at, self._height = index_at, height
        self._tiles: dict[_Key, tuple[int, Floats]] = {}
        self._misses = 0
        self.frames = 0
        """Since it last moved."""
        self.cloud: Cloud | None = None

    def add(self, frame: MapFrame) -> None:
        """Take its next frame. Only those count whose observers' clocks are known."""
        levels = {0: FramePaths(self._index_at(self._height), frame)}
        if levels[0].timed.sum() < 2:
            return
        ranked = sorted(self._tiles, key=self._score, reverse=True)
        keys = ranked[:KEPT]
        if self.frames < SEARCHING:
            around = ((x + i, y + j, z + k) for x, y, z in keys for i, j, k in _STEPS)
            keys += [k for k in dict.fromkeys(around) if k not in self._tiles and k[2] in LEVELS][
                :GROWN
            ]
            drawn = likely_stops(levels[0], self.frames, DRAWN if ranked else KEPT + GROWN + DRAWN)
            keys += [(x, y, 0) for x, y in np.round(drawn / TILE).astype(int).tolist()]
        usual, best = self._tiles[ranked[0]][1].max() if ranked else 0.0, -np.inf
        for key in dict.fromkeys(keys):
            if key[2] not in levels:
                levels[key[2]] = FramePaths(self._index_at(self._height + LEVEL * key[2]), frame)
            values = likelihood_at(levels[key[2]], TILE * np.array(key[:2]), _GRID, SPACING / 4)
            count, mean = self._tiles.get(key, (0, values))
            count, best = min(count + 1, MEMORY), max(best, values.max())
            self._tiles[key] = count, mean + (values - mean) / count
        self._misses = (self._misses + 1) * (best < MOVED * usual)
        self.frames += 1
        if self._misses >= MOVED_FRAMES or (self.frames >= SEARCHING and usual < LEAST_FIT):
            self._tiles, self.frames, self._misses = {}, 0, 0
        self.cloud = self._cloud() if self._tiles and not self._misses else None

    def _score(self, key: _Key) -> float:
        return float(self._log_odds(key).max())

    def _log_odds(self, key: _Key) -> Floats:
        return np.asarray(LOOK_WORTH * self._tiles[key][1] - (LEVEL * key[2] / HEIGHT_STD) ** 2 / 2)

    def _cloud(self) -> Cloud | None:
        keys = sorted(self._tiles, key=self._score, reverse=True)[: 2 * KEPT]
        if self._tiles[keys[0]][1].max() < LEAST_FIT:
            return None
        flat = np.pad(_GRID, ((0, 0), (0, 1)))
        points = np.concatenate([flat + np.multiply(key, (TILE, TILE, LEVEL)) for key in keys])
        log_odds = np.concatenate([self._log_odds(key) for key in keys])
        share = np.cumsum(np.exp(log_odds - log_odds.max()))
        drawn = np.searchsorted(share, (np.arange(MOST_POINTS) + 0.5) / MOST_POINTS * share[-1])
        rows, counts = np.unique(drawn, return_counts=True)
        return Cloud(points[rows] + (0, 0, self._height), counts / MOST_POINTS, SPACING / 2)
