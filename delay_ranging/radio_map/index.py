"""What a map expects to be heard from a place. The cost does not grow with the map's size."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.radio_map.clutter import paths_per_cir
from delay_ranging.radio_map.geometry import directions, distances, lanes, mirrored
from delay_ranging.radio_map.landmarks import images_of, lines_of_sight, sensitivity
from delay_ranging.radio_map.model import RadioMap, joined, rows_of

MAPPED_REACH = 4.0  # m from the nearest stop up to which the map says anything
CELL = 0.25  # m; places in one cell share what is visible
SMOOTHING = 1.0  # m at which a stop counts half; what people hid at one is known from those around
SMOOTHING_PER_METRE = 0.5  # away from the stops
FARTHEST_STOP = 4.0  # m along a lane, beyond which a stop does not count
FADING_LENGTH = 3.0  # m over which landmarks give way to others that no drive saw
BENDING = 0.03  # m by which the map may be off for each metre that it is extrapolated
NEW_CLUTTER = 0.15  # share of the paths that even at a stop are not as they were
CHANGED = 0.1  # probability that an observer's echoes are not those of the map, even at a stop
SIGHT = (0.15, 0.85)  # least and greatest probability of a line of sight
LEAST_SEEN = 0.18
"""Share of the CIRs in which a landmark must be expected; rarer ones mostly fit by chance."""
LEAST_WEIGHT = 0.025  # the same for each of its images, to be worth its cost
WRONG_SIDE = 0.25
"""Probability that a landmark belongs on the other side of a lone lane, whatever its entries say:
paths are dense, and those that it picked up by chance bear out the side that it is on."""
LANE_LENGTH, LANE_WIDTH = 1.0, 0.3  # m of stops that give a lane, and over which they are no line
_BUCKET = math.hypot(MAPPED_REACH, FARTHEST_STOP)


@dataclass(frozen=True, slots=True, eq=False)
class Echoes:
    """The images that are visible from one cell, one row each."""

    observer: Integers
    landmark: Integers
    position: Floats
    """x, y and the height above the antenna that gives the right distance."""
    weight: Floats
    """The share of CIRs in which each is expected."""
    level: Floats
    variance: Floats
    """Of a path's length, square metres."""


@dataclass(frozen=True, slots=True, eq=False)
class Surroundings:
    """What is expected in one cell. Arrays are by observer."""

    echoes: Echoes
    away: float
    """Metres from the nearest stop."""
    mapped: float
    """The share of the paths that the map can be expected to know."""
    changed: Floats
    """The probability that it knows none of an observer's."""
    expected_paths: Floats
    """In a CIR, clutter included."""
    sight: Floats
    """The probability that the first path is the line of sight."""
    sight_variance: Floats
    """Of that line's length, square metres."""
    position_std: float
    """Metres by which the map itself may be off here."""


class MapIndex:
    """Looks a map up for an antenna `height` metres above the site's origin."""

    def __init__(self, radio_map: RadioMap, height: float | None = None) -> None:
        self.map = radio_map
        self.height = radio_map.height if height is None else height
        self.rise = self.height - radio_map.height
        self.observers: Floats = radio_map.observer_positions - (0, 0, self.rise)
        """With heights above the antenna."""
        self.columns = {name: column for column, name in enumerate(radio_map.observers)}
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
        self._cell = lru_cache(maxsize=1024)(self._surroundings)
        self._images = lru_cache(maxsize=64)(lambda o: images_of(radio_map, o, self.rise))

    def at(self, place: Floats) -> Surroundings | None:
        """For an x and y; None outside the mapped area."""
        return self._cell(round(place[0] / CELL), round(place[1] / CELL))

    def _surroundings(self, column: int, row: int) -> Surroundings | None:
        place = np.array([CELL * column, CELL * row, self.rise])
        x, y = (place[:2] // _BUCKET).astype(int).tolist()
        around = (self._buckets.get((x + i, y + j), ()) for i in (-1, 0, 1) for j in (-1, 0, 1))
        stops = np.array([stop for bucket in around for stop in bucket], int)
        gaps = np.abs(self._stops[stops] - complex(*place[:2]))
        away = float(gaps.min(initial=math.inf))
        if away > MAPPED_REACH:
            return None
        nearest, along = stops[gaps.argmin()], gaps**2 - away**2
        stops, along = stops[along < FARTHEST_STOP**2], along[along < FARTHEST_STOP**2]
        closeness = 1 / (1 + along / (SMOOTHING + SMOOTHING_PER_METRE * away) ** 2)
        cirs = closeness @ self.map.stops.cirs[stops] + 1
        fading = math.exp(-away / FADING_LENGTH)
        mapped = (1 - NEW_CLUTTER) * fading
        echoes = self._echoes(place, stops, closeness, mapped / cirs)
        echoes = _on_both_sides(echoes, self.map.stops.position[stops], along)
        clutter = mapped * self._unexplained_paths + (1 - mapped) * self.usual_paths
        sight = 0.5 + fading * ((closeness @ self._in_sight[stops] + 0.5) / cirs - 0.5)
        observers = self.map.observer_positions
        view = np.c_[directions(place, observers, distances(place, observers)), np.ones(len(cirs))]
        return Surroundings(
            echoes,
            away,
            mapped,
            1 - (1 - CHANGED) * fading * (1 - 1 / cirs),
            clutter + np.bincount(echoes.observer, echoes.weight, len(cirs)),
            sight.clip(*SIGHT),
            np.einsum("ni,nij,nj->n", view, self._observer_covariances, view),
            math.hypot(self.map.stops.position_std[nearest], BENDING * max(away - SMOOTHING, 0)),
        )

    def _echoes(self, place: Floats, stops: Integers, closeness: Floats, per_hit: Floats) -> Echoes:
        landmarks, seen = self.map.landmarks, self.map.visibility
        counts = self._starts[stops + 1] - self._starts[stops]
        entries = np.arange(counts.sum()) + (self._starts[stops] - counts.cumsum() + counts).repeat(
            counts
        )
        hits = seen.hits[entries] * closeness.repeat(counts)
        visible, slot = np.unique(seen.landmark[entries], return_inverse=True)
        total = np.bincount(slot, hits, len(visible))
        level = np.bincount(slot, hits * seen.level[entries], len(visible)) / total
        share = total * per_hit[landmarks.observer[visible]]
        heard = np.unique(landmarks.observer[visible[share > LEAST_SEEN]]).tolist() or [0]
        images = joined(*map(self._images, heard))
        images = rows_of(images, np.isin(images.landmark, visible[share > LEAST_SEEN]))
        known, step = landmarks.position[images.landmark], images.shift[:, :3]
        position = known + step
        lift = images.shift[:, 3] - (step**2).sum(axis=1)
        position[:, 2] = np.sqrt((position[:, 2] - self.rise) ** 2 + lift.clip(0))
        slot = np.searchsorted(visible, images.landmark)
        weight = share[slot] * images.probability
        kept = weight > LEAST_WEIGHT
        images, slot, known, position = (
            rows_of(images, kept),
            slot[kept],
            known[kept],
            position[kept],
        )
        view = sensitivity(place, known, distances(place * (1, 1, 0), position))
        variance = np.einsum("ni,nij,nj->n", view, images.covariance, view)
        variance += landmarks.spread[images.landmark] ** 2
        observer = landmarks.observer[images.landmark]
        columns = position, weight[kept], level[slot], variance
        return Echoes(observer, images.landmark, *columns)


def _on_both_sides(echoes: Echoes, stops: Floats, along: Floats) -> Echoes:
    """With mirror images across the lane of these stops, so many square metres along it."""
    close = np.exp(-along / LANE_LENGTH**2)
    (centre,), (across,) = lanes(np.zeros(len(stops), int), stops, close, 1)
    width = close @ ((stops - centre) @ across) ** 2 / close.sum()
    share = WRONG_SIDE / (1 + width / LANE_WIDTH**2)
    position = mirrored(echoes.position, centre, across)
    moved = share * echoes.weight * (share * echoes.weight > LEAST_WEIGHT)
    twins = rows_of(replace(echoes, position=position, weight=moved), moved > 0)
    return joined(replace(echoes, weight=echoes.weight - moved), twins)
