"""What an earlier map brings to the fit of a new drive."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from delay_ranging.mapping.adjustment import Remembered
from delay_ranging.mapping.image_search import REMEMBERED_ODDS, Candidates, recalled
from delay_ranging.mapping.mixture import Blocks, ObserverPaths, Sources
from delay_ranging.radio_map.geometry import distances
from delay_ranging.radio_map.index import MAPPED_REACH
from delay_ranging.radio_map.landmarks import images_of, worth
from delay_ranging.radio_map.model import RadioMap, rows_of

LEAST_VARIANCE = 0.05**2  # square metres; keeps the precision of a well-known image finite
SAME_SOURCE = 0.5  # m within which a landmark is the observer itself


class Memory:
    """`columns` gives each observer of the new drive its column in the map, or -1."""

    def __init__(self, radio_map: RadioMap, columns: Sequence[int]) -> None:
        self._map, self._columns = radio_map, columns
        seen, stops = radio_map.visibility, radio_map.stops.position
        self._weight = worth(radio_map)
        sight = distances(stops[seen.stop], radio_map.landmarks.position[seen.landmark])
        self._length = sight + seen.excess

    def name_observers(self, sources: Sequence[Sources]) -> None:
        """Give each observer the landmark that it is in the map, if it is there."""
        landmarks = self._map.landmarks
        for each, column in zip(sources, self._columns, strict=True):
            own = np.flatnonzero(landmarks.observer == column)
            gaps = distances(landmarks.position[own], self._map.observer_positions[column])
            if len(own) and gaps.min() < SAME_SOURCE:
                each.origin = own[[gaps.argmin()]]

    def candidates(self, paths: ObserverPaths, blocks: Blocks) -> Candidates | None:
        """Every place that the landmarks around the drive may have; the drive will choose."""
        column, seen = self._columns[paths.observer], self._map.visibility
        if column < 0:
            return None
        gap, block = blocks.tree.query(self._map.stops.position)
        nearness = seen.hits * np.exp(-gap[seen.stop]) * (gap[seen.stop] < MAPPED_REACH)
        home = np.full(len(self._map.landmarks.observer), -1)
        order = np.argsort(nearness)[(nearness == 0).sum() :]
        home[seen.landmark[order]] = block[seen.stop[order]]  # the last, and so the nearest, stays
        images = images_of(self._map, column, float(np.median(blocks.centres[:, 2])))
        images = rows_of(images, home[images.landmark] >= 0)
        if not len(images.landmark):
            return None
        known, step = self._map.landmarks.position[images.landmark], images.shift[:, :3]
        position, lift = known + step, images.shift[:, 3] - (step**2).sum(axis=1)
        position[:, 2] = np.copysign(np.sqrt(position[:, 2] ** 2 + lift.clip(0)), position[:, 2])
        odds = REMEMBERED_ODDS * images.probability**0.05  # a tie goes to the likelier
        candidates = Candidates(position, home[images.landmark], images.landmark, odds)
        precision = np.linalg.inv(images.covariance[:, :3, :3] + LEAST_VARIANCE * np.eye(3))
        return recalled(paths, blocks, candidates, precision)

    def remembered(self, sources: Sequence[Sources]) -> Remembered:
        """What the map heard of these sources, which are counted on from observer to observer."""
        origin, seen = np.concatenate([each.origin for each in sources]), self._map.visibility
        image = np.full(len(self._map.landmarks.observer), -1)
        image[origin[origin >= 0]] = np.flatnonzero(origin >= 0)
        entries = np.flatnonzero(image[seen.landmark] >= 0)
        place = self._map.stops.position[seen.stop[entries]]
        return Remembered(
            place, image[seen.landmark[entries]], self._length[entries], self._weight[entries]
        )
