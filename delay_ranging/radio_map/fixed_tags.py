"""Where on a map a transmitter is that stands, at a height that nobody has measured.

Its frames repeat each other, but for the people who pass. So their log likelihoods are averaged and
not added. A tag on a rack fits the map poorly, as no drive came that close. Then the robots help:
where one passes, the paths that the two share say how near it came.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.grids import moments, root_of
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.likelihood import MOST_SPREAD, TILT, likelihood_at
from delay_ranging.radio_map.place_search import likely_tiles
from delay_ranging.ranging.types import Likelihood

TILE, SPACING, LEVEL = 1.0, 0.125, 0.5  # m: a tile's side, its grid, and between its heights
LEVELS = (-1, 0, 1, 2, 3)  # above the map's height
HEIGHT_STD = 0.5  # m from the map's height, of a tag that nothing more is known of
DRIVEN, ON_LANE = 0.5, -3.0  # m from a stop, and the log odds of standing in the robots' way
ASIDE = 1.1  # m from the drives at which tags usually hang
SOUGHT, FOLLOWED, RAISED = 120, 8, 3  # tiles: at first, in each later frame, and tried at heights
SEARCHING, MEMORY = 8, 16  # frames
HOPELESS = -12.0  # log likelihood below the best, of a tile that is sought no longer
FLOOR = -3.0  # log likelihood below which the map is more likely wrong than the place
PASS_CELL, PASS_WORTH, MOST_PASSES = 0.4, 0.1, 400  # m of a robot's way; what each counts for
UNALIKE = 0.5  # probability that a range says nothing of the distance
MOVED, MOVED_FRAMES, SURE_FIT = 0.3, 3, 4.0  # share of a usual fit of at least so much, and frames
MOST_POINTS = 128
_AXIS = (np.arange(round(TILE / SPACING)) + 0.5) * SPACING - TILE / 2
_GRID = np.stack(np.meshgrid(_AXIS, _AXIS, [0.0]), axis=-1).reshape(-1, 3)
_DISTANCES = np.arange(81) * 0.15  # m
_Key = tuple[int, int, int]


class Cloud(NamedTuple):
    """Where an antenna may be."""

    points: Floats
    """N x 3, metres."""
    weight: Floats
    covariance: Floats
    """Of an error that all the points share."""


@dataclass(eq=False)
class _Tile:
    points: Floats
    log_prior: Floats
    fit: Floats
    frames: int = 0


class _Pass(NamedTuple):
    place: Floats
    log_value: Floats
    """The mean at `_DISTANCES`."""
    ranges: int


class FixedTag:
    """`index_at` gives the map for an antenna so many metres above the site's origin."""

    def __init__(self, index_at: Callable[[float], MapIndex], height: float) -> None:
        self._index_at, self._height = index_at, height
        self._forget()

    def _forget(self) -> None:
        self._tiles: dict[_Key, _Tile] = {}
        self._passes: dict[tuple[int, int], _Pass] = {}
        self._cloud: Cloud | None = None
        self._points: Floats = np.zeros((0, 3))
        self._log_odds: Floats = np.zeros(0)
        self._misses = 0
        self.frames = 0
        """Since it last moved."""

    def add(self, frame: MapFrame) -> None:
        """Take its next frame. Only those count whose observers' clocks are known."""
        levels = {0: FramePaths(self._index_at(self._height), frame)}
        if 2 * levels[0].timed.sum() <= max(len(levels[0].names), 2):
            return
        usual, best = max((each.fit.max() for each in self._tiles.values()), default=0.0), -np.inf
        for key in self._worth_a_look(levels[0]):
            if key[2] not in levels:
                levels[key[2]] = FramePaths(self._index_at(self._height + LEVEL * key[2]), frame)
            fit = likelihood_at(levels[key[2]], TILE * np.array(key[:2]), _GRID, SPACING / 4)
            tile = self._tiles[key] = self._tiles.get(key) or self._tile(key)
            tile.frames, best = min(tile.frames + 1, MEMORY), max(best, fit.max())
            tile.fit += (np.logaddexp(fit, FLOOR) - tile.fit) / tile.frames
        self._misses = (self._misses + 1) * (usual > SURE_FIT and best < MOVED * usual)
        self.frames += 1
        if self._misses >= MOVED_FRAMES:
            self._forget()
        elif self._tiles:
            tiles = self._tiles.values()
            self._points = np.concatenate([each.points for each in tiles])
            self._log_odds = np.concatenate([each.log_prior + each.fit for each in tiles])
            self._cloud = None

    def note_range(self, place: Floats, likelihood: Likelihood) -> None:
        """Take the distance from an x, y and z, as the paths of the two gave it."""
        if not self._tiles:
            return
        odds = np.exp(likelihood.log_at(_DISTANCES)) + 1e-9
        log_value = np.log(UNALIKE + (1 - UNALIKE) * odds / odds.mean())
        cell = round(place[0] / PASS_CELL), round(place[1] / PASS_CELL)
        if cell not in self._passes and len(self._passes) == MOST_PASSES:
            return
        old = self._passes.get(cell) or _Pass(place, np.zeros(len(_DISTANCES)), 0)
        change = (log_value - old.log_value) / (old.ranges + 1)
        self._passes[cell] = _Pass(old.place, old.log_value + change, old.ranges + 1)
        gain = _support(self._points, old.place, change)
        self._log_odds, self._cloud = self._log_odds + gain, None
        for tile, own in zip(self._tiles.values(), gain.reshape(-1, len(_GRID)), strict=True):
            tile.log_prior += own

    @property
    def cloud(self) -> Cloud | None:
        """None before its first frame, and while it seems to have moved."""
        if self._cloud is None and self._tiles and not self._misses:
            share = np.cumsum(np.exp(self._log_odds - self._log_odds.max()))
            drawn = np.searchsorted(share, (np.arange(MOST_POINTS) + 0.5) / MOST_POINTS * share[-1])
            rows, counts = np.unique(drawn, return_counts=True)
            points, weight = self._points[rows], counts / MOST_POINTS
            root = root_of(moments(points, weight)[1], MOST_SPREAD)
            shift = TILT * root @ root
            self._cloud = Cloud(points, weight, shift @ shift + np.eye(3) * SPACING**2 / 12)
        return self._cloud

    def _worth_a_look(self, paths: FramePaths) -> list[_Key]:
        odds = self._log_odds.reshape(-1, len(_GRID)).max(axis=1)
        known = list(self._tiles)
        ranked = [known[row] for row in np.argsort(-odds) if odds[row] > odds.max() + HOPELESS]
        if self.frames >= SEARCHING:
            return ranked[:FOLLOWED]
        found = likely_tiles(paths, TILE, SOUGHT >> self.frames).tolist()
        raised = [
            (x, y, z + up) for x, y, z in ranked[:RAISED] for up in (-1, 1) if z + up in LEVELS
        ]
        keys = [*ranked[: SOUGHT // 2], *((x, y, 0) for x, y in found), *raised]
        return list(dict.fromkeys(keys))

    def _tile(self, key: _Key) -> _Tile:
        points = _GRID + np.multiply(key, (TILE, TILE, LEVEL)) + (0, 0, self._height)
        stops = self._index_at(self._height).stops_around(points[0])
        away = np.abs(points @ np.array([[1], [1j], [0]]) - stops).min(axis=1, initial=np.inf)
        log_prior = (
            ON_LANE * np.exp(-((away / DRIVEN) ** 4)) - (LEVEL * key[2] / HEIGHT_STD) ** 2 / 2
        )
        log_prior -= (away / ASIDE) ** 2 / 2
        for each in self._passes.values():
            log_prior += _support(points, each.place, each.log_value)
        return _Tile(points, log_prior, np.zeros(len(points)))


def _support(points: Floats, place: Floats, log_value: Floats) -> Floats:
    distance = np.sqrt(((points - place) ** 2).sum(axis=1))
    return np.asarray(PASS_WORTH * np.interp(distance, _DISTANCES, log_value))
