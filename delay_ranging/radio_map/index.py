"""What a map expects to be heard from a place. The cost does not grow with the map's size."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.radio_map.clutter import paths_per_cir
from delay_ranging.radio_map.geometry import Line
from delay_ranging.radio_map.landmarks import MOST_IMAGES, images_of, lines_of_sight, witnesses
from delay_ranging.radio_map.model import RadioMap

MAPPED_REACH = 4.0  # m from the nearest stop up to which the map says anything
CELL = 0.25  # m; places in one cell share what is visible
SMOOTHING = 0.5  # m at which a stop counts half; what people hid at one is known from those around
SMOOTHING_PER_METRE = 0.5  # away from the stops
FARTHEST_STOP = 4.0  # m along a lane, beyond which a stop does not count
FADING_LENGTH = 3.0  # m over which landmarks give way to others that no drive saw
BENDING, BENDS_FROM = 0.03, 1.0  # m by which the map may be off for each metre beyond so many
NEW_CLUTTER = 0.15  # share of the paths that even at a stop are not as they were
CHANGED = 0.1  # probability that an observer's echoes are not those of the map, even at a stop
SIGHT = (0.15, 0.85)  # least and greatest probability of a line of sight
LEAST_SEEN = 0.08
"""Share of the CIRs in which a landmark must be expected; rarer ones mostly fit by chance."""
LEAST_WEIGHT = 0.025  # the same for each of its images, to be worth its cost
WRONG_SIDE = 0.42
"""Probability that a landmark belongs on the other side of a lone lane, whatever its entries say:
paths are dense, and those that it picked up by chance bear out the side that it is on."""
SIDE_PROOF = 200.0  # paths beyond chance, times their square metres off the lane, that halve that
LANE_LENGTH, LANE_WIDTH = 1.0, 0.3  # m of stops that give a lane, and over which they are no line
PRIOR_HITS = 3.0  # that a landmark's own distance counts as, against those heard at a spot
UNSEEN = 1.5  # factor on a landmark's variance, which was fitted to the paths that chose it
_BUCKET = math.hypot(MAPPED_REACH, FARTHEST_STOP)


class Echoes:
    """The images that are visible from one cell, one row each."""

    def __init__(self, landmark: Integers, table: Floats) -> None:
        self.landmark, self.table = landmark, table
        self.observer: Integers = table[:, 0].astype(int)
        self.position: Floats = table[:, 1:4]
        """x, y and the height above the antenna that gives the right distance."""
        self.weight: Floats = table[:, 4]
        """The share of CIRs in which each is expected."""
        self.level: Floats = table[:, 5]
        self.variance: Floats = table[:, 6]
        """Of a path's length, square metres."""


@dataclass(frozen=True, slots=True, eq=False)
class Surroundings:
    """What is expected in one cell."""

    echoes: Echoes
    observers: Floats
    """By observer: x, y and the height above the antenna; the probability that the map knows none
    of its paths; how many a CIR has; the probability that the first is the line of sight; and the
    variance of that line's length."""
    away: float
    """Metres from the nearest stop."""
    lane: Line
    """Along which the drives went here."""
    mapped: float
    """The share of the paths that the map can be expected to know."""
    position_std: float
    """Metres by which the map itself may be off here."""


class MapIndex:
    """Looks a map up for an antenna `height` metres above the site's origin."""

    def __init__(self, radio_map: RadioMap, height: float | None = None) -> None:
        self.map = radio_map
        self.height = radio_map.height if height is None else height
        self.rise = self.height - radio_map.height
        self.columns = {name: column for column, name in enumerate(radio_map.observers)}
        self.densities = np.array([radio_map.all_paths, radio_map.unexplained_paths]).reshape(2, -1)
        self.usual_paths = paths_per_cir(radio_map.all_paths)
        self._unexplained_paths = paths_per_cir(radio_map.unexplained_paths)
        stops = radio_map.stops
        self._stops = stops.position[:, :2] @ np.array([1, 1j])
        self.extent = float(stops.position[:, :2].var(axis=0).sum())
        """Square metres along each axis between two places on the floor."""
        self._starts = np.searchsorted(radio_map.visibility.stop, np.arange(len(self._stops) + 1))
        self._buckets: dict[tuple[int, int], list[int]] = defaultdict(list)
        for stop, (x, y) in enumerate((stops.position[:, :2] // _BUCKET).astype(int).tolist()):
            self._buckets[x, y].append(stop)
        self._in_sight, self._observer_covariances = lines_of_sight(radio_map)
        self._observers = np.c_[radio_map.observer_positions, np.zeros(len(self.columns))]
        self._observers[:, 2] -= self.rise
        # By landmark and image: probability, x, y, height, and six factors that give the variance.
        self._images = np.zeros((len(radio_map.landmarks.observer), MOST_IMAGES, 10))
        self._witnesses = witnesses(radio_map)
        self._unprepared = np.ones(len(self.columns), bool)
        self._cell = lru_cache(maxsize=4096)(self._surroundings)
        self._around = lru_cache(maxsize=64)(self._stops_in_buckets)

    def at(self, place: Floats) -> Surroundings | None:
        """For an x and y; None outside the mapped area."""
        return self._cell(round(float(place[0]) / CELL), round(float(place[1]) / CELL))

    def stops_around(self, place: Floats) -> Complexes:
        """The x + iy of all stops within `MAPPED_REACH` of an x and y, and of some more."""
        bucket = int(place[0] // _BUCKET), int(place[1] // _BUCKET)
        return np.asarray(self._stops[self._around(*bucket)])

    def _stops_in_buckets(self, x: int, y: int) -> Integers:
        around = (self._buckets.get((x + i, y + j), ()) for i in (-1, 0, 1) for j in (-1, 0, 1))
        return np.array([stop for bucket in around for stop in bucket], int)

    def _surroundings(self, column: int, row: int) -> Surroundings | None:
        place = CELL * complex(column, row)
        stops = self._around(int(place.real // _BUCKET), int(place.imag // _BUCKET))
        gaps = np.abs(self._stops[stops] - place)
        away = float(gaps.min(initial=math.inf))
        if away > MAPPED_REACH:
            return None
        nearest, along = stops[gaps.argmin()], gaps**2 - away**2
        stops, along = stops[along < FARTHEST_STOP**2], along[along < FARTHEST_STOP**2]
        closeness = 1 / (1 + along / (SMOOTHING + SMOOTHING_PER_METRE * away) ** 2)
        cirs = closeness @ self.map.stops.cirs[stops] + 1
        fading = math.exp(-away / FADING_LENGTH)
        mapped = (1 - NEW_CLUTTER) * fading
        centre, direction, width = _lane(self._stops[stops], np.exp(-along / LANE_LENGTH**2))
        echoes = self._echoes(place, stops, closeness, mapped / cirs)
        across = np.array([-direction.imag, direction.real, (centre.conjugate() * direction).imag])
        proof = self._witnesses[echoes.landmark] @ across @ across
        doubt = WRONG_SIDE / (1 + width / LANE_WIDTH**2) / (1 + proof / SIDE_PROOF)
        echoes = _on_both_sides(echoes, (centre, direction), doubt)

        observers = np.empty((len(cirs), 7))
        observers[:, :3] = self._observers[:, :3]
        observers[:, 3] = 1 - (1 - CHANGED) * fading * (1 - 1 / cirs)
        observers[:, 4] = np.bincount(echoes.observer, echoes.weight, len(cirs))
        observers[:, 4] += mapped * self._unexplained_paths + (1 - mapped) * self.usual_paths
        sight = 0.5 + fading * ((closeness @ self._in_sight[stops] + 0.5) / cirs - 0.5)
        observers[:, 5] = np.minimum(np.maximum(sight, SIGHT[0]), SIGHT[1])
        view = self._observers - (place.real, place.imag, 0, 0)
        view /= np.sqrt((view * view).sum(axis=1, keepdims=True) + 1e-4)
        view[:, 3] = 1
        observers[:, 6] = (view[:, None] @ self._observer_covariances @ view[..., None])[:, 0, 0]
        std = math.hypot(self.map.stops.position_std[nearest], BENDING * max(away - BENDS_FROM, 0))
        return Surroundings(echoes, observers, away, (centre, direction), mapped, std)

    def _echoes(
        self, place: complex, stops: Integers, closeness: Floats, per_hit: Floats
    ) -> Echoes:
        landmarks, seen = self.map.landmarks, self.map.visibility
        starts = self._starts[stops]
        counts = self._starts[stops + 1] - starts
        ends = counts.cumsum()
        entries = np.arange(ends[-1]) + (starts - ends + counts).repeat(counts)
        hits, landmark = seen.hits[entries] * closeness.repeat(counts), seen.landmark[entries]
        total = np.bincount(landmark, hits)
        share = total * per_hit[landmarks.observer[: len(total)]]
        visible = np.flatnonzero(share > LEAST_SEEN)
        observer = landmarks.observer[visible]
        for each in set(observer[self._unprepared[observer]].tolist()):
            self._prepare(each)
        row, image = np.nonzero(self._images[visible, :, 0] * share[visible, None] > LEAST_WEIGHT)
        visible = visible[row]
        images, table = self._images[visible, image], np.empty((len(row), 7))
        table[:, 0], table[:, 1:4] = observer[row], images[:, 1:4]
        table[:, 4] = images[:, 0] * share[visible]
        table[:, 5] = np.bincount(landmark, hits * seen.level[entries])[visible] / total[visible]
        x, y = images[:, 1] - place.real, images[:, 2] - place.imag
        xx, xy, yy, by_x, by_y, rest = images[:, 4:].T
        table[:, 6] = x * (xx * x + xy * y + by_x) + y * (yy * y + by_y) + rest
        squares = x * x + y * y + images[:, 3] ** 2 + 1e-4
        table[:, 6] = UNSEEN * (table[:, 6] / squares + landmarks.spread[visible] ** 2)
        # Paths that overlap err alike at one spot, whatever the landmark's true place.
        excess = np.bincount(landmark, hits * seen.excess[entries])[visible]
        stretch = excess / (total[visible] + PRIOR_HITS) / np.sqrt(squares)
        table[:, 1:4] += (stretch * (x, y, images[:, 3])).T
        return Echoes(visible, table)

    def _prepare(self, observer: int) -> None:
        """Only once it is heard, so that a node pays for its own part of a site alone."""
        images = images_of(self.map, observer, self.rise)
        known, step = self.map.landmarks.position[images.landmark], images.shift[:, :3]
        lift = (images.shift[:, 3] - (step**2).sum(axis=1)).clip(0)
        height = np.sqrt((known[:, 2] + step[:, 2] - self.rise) ** 2 + lift)
        # Takes x and y from a place to the image, and 1, to `sensitivity` times the distance.
        view = np.tile(np.eye(4, 3), (len(step), 1, 1))
        view[..., 2] = np.c_[-step[:, :2], known[:, 2] - self.rise, np.full(len(step), 0.5)]
        form = view.swapaxes(1, 2) @ images.covariance @ view
        factors = form[:, [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]] * (1, 2, 1, 2, 2, 1)
        slot = np.arange(len(step)) - np.searchsorted(images.landmark, images.landmark)
        place = known[:, :2] + step[:, :2]
        self._images[images.landmark, slot] = np.c_[images.probability, place, height, factors]
        self._unprepared[observer] = False


def _lane(stops: Complexes, weight: Floats) -> tuple[complex, complex, float]:
    """The line that fits best: a point, its direction, and the stops' variance across it."""
    weight = weight / weight.sum()
    centre = complex(weight @ stops)
    offset = stops - centre
    doubled = complex(weight @ (offset * offset))
    width = float(weight @ (offset * offset.conj()).real - abs(doubled)) / 2
    return centre, cmath.rect(1, cmath.phase(doubled) / 2), width


def _on_both_sides(echoes: Echoes, lane: Line, share: Floats) -> Echoes:
    """With this share of each one's weight mirrored across a lane."""
    (centre, direction), rows = lane, np.flatnonzero(share * echoes.weight > LEAST_WEIGHT)
    table = np.concatenate([echoes.table, echoes.table[rows]])
    twins = table[len(echoes.table) :]
    place = centre + (twins[:, 1] - 1j * twins[:, 2] - centre.conjugate()) * direction**2
    twins[:, 1], twins[:, 2] = place.real, place.imag
    twins[:, 4] *= share[rows]
    table[rows, 4] *= 1 - share[rows]
    return Echoes(np.concatenate([echoes.landmark, echoes.landmark[rows]]), table)
