"""Joining what new drives heard with what a map holds.

Old stops beside a new drive count for less from then on, so the newer drive wins where the two
differ, but it takes several to forget a wall. Stops that are close become one, to bound the size.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from delay_ranging.arrays import Floats, Integers
from delay_ranging.radio_map.arrivals import MOST_PATHS
from delay_ranging.radio_map.geometry import distances, sums
from delay_ranging.radio_map.landmarks import IN_SIGHT, worth
from delay_ranging.radio_map.model import MapStops, MapVisibility, RadioMap, joined, rows_of

KEPT, KEPT_IF_CHANGED = 0.6, 0.2  # of an old stop that a drive passes
PASSING, CHANGED_REACH = 0.7, 2.0  # m within which it does, and within which a change counts
SAME_STOP = 0.55  # m
HEIGHT_WEIGHT = np.array([1.0, 1.0, 2.0])  # antennas of other heights hear other things
MOST_CIRS = 20.0  # that a stop remembers of one observer
LEAST_SHARE, LEAST_HITS = 0.09, 0.15  # of a stop's CIRs in which a landmark was seen, and paths
SAME_LANDMARK = 0.12  # m by which its old paths may come to fit worse, root mean square
PRESUMED_CIRS = 0.3  # of an observer that no drive has heard from a stop within its range


def merged_map(
    old: RadioMap, new: RadioMap, origin: Integers, reset: Collection[str], changed: Floats
) -> RadioMap:
    """With the old map's beacons.

    `origin` gives each new landmark's row in the old map, or -1. Observers that are `reset` lose
    all their past. `changed` has the x and y of places where the building is known to have changed.
    """
    names = tuple(sorted({*old.observers} - {*reset} | {*new.observers}))
    places = dict(zip(old.observers, old.observer_positions, strict=True))
    places |= dict(zip(new.observers, new.observer_positions, strict=True))
    positions = np.array([places[name] for name in names])
    fresh = [name for name in new.observers if name in reset or name not in old.observers]
    old, new = _with_columns(_faded(old, new, changed), names, reset), _with_columns(new, names, ())
    old = _with_presumed(old, new, positions, [names.index(name) for name in fresh])

    seen, count = old.visibility, len(old.landmarks.observer)
    origin, (excess, is_same) = origin.copy(), _refitted(old, new, origin)
    origin[~is_same] = -1
    row = np.where(origin < 0, count + np.arange(len(origin)), origin)
    landmarks = joined(old.landmarks, new.landmarks)
    landmarks.position[row], landmarks.spread[row] = new.landmarks.position, new.landmarks.spread
    later = new.visibility
    later = replace(later, stop=later.stop + len(old.stops.drive), landmark=row[later.landmark])
    nearest = KDTree(old.stops.position).query(new.stops.position)[1]
    added = replace(
        new.stops,
        position_std=np.maximum(new.stops.position_std, old.stops.position_std[nearest]),
        drive=new.stops.drive + old.stops.drive.max() + 1,
    )
    both = replace(
        old,
        observer_positions=positions,
        landmarks=landmarks,
        stops=joined(old.stops, added),
        visibility=joined(replace(seen, excess=excess), later),
    )
    return _pruned(_thinned(both, _groups(old.stops.position, new.stops.position)))


def _faded(old: RadioMap, new: RadioMap, changed: Floats) -> RadioMap:
    stops, seen = old.stops, old.visibility
    gap = KDTree(new.stops.position * HEIGHT_WEIGHT).query(stops.position * HEIGHT_WEIGHT)[0]
    kept = np.where(gap < PASSING, KEPT, 1.0)
    if len(changed):
        kept[KDTree(changed).query(stops.position[:, :2])[0] < CHANGED_REACH] = KEPT_IF_CHANGED
    # An observer that the drives did not hear is no evidence against what it heard before.
    by_link = np.where([name in new.observers for name in old.observers], kept[:, None], 1.0)
    hits = seen.hits * by_link[seen.stop, old.landmarks.observer[seen.landmark]]
    return replace(
        old, stops=replace(stops, cirs=stops.cirs * by_link), visibility=replace(seen, hits=hits)
    )


def _with_columns(radio_map: RadioMap, names: tuple[str, ...], reset: Collection[str]) -> RadioMap:
    column = np.array([-1 if name in reset else names.index(name) for name in radio_map.observers])
    spread = (column[:, None] == np.arange(len(names))).astype(float)
    stops, landmarks, seen = radio_map.stops, radio_map.landmarks, radio_map.visibility
    return replace(
        radio_map,
        observers=names,
        stops=replace(stops, cirs=stops.cirs @ spread, first_path=stops.first_path @ spread),
        landmarks=replace(landmarks, observer=column[landmarks.observer]),
        visibility=rows_of(seen, column[landmarks.observer[seen.landmark]] >= 0),
    )


def _with_presumed(old: RadioMap, new: RadioMap, positions: Floats, columns: list[int]) -> RadioMap:
    """Or a search for a place would rule out every stop that has not heard a new observer."""
    cirs, first_path = old.stops.cirs.copy(), old.stops.first_path.copy()
    for column in columns:
        reach = new.stops.first_path[:, column].max()
        length = distances(old.stops.position, positions[column]) + 2 * IN_SIGHT
        cirs[:, column] = PRESUMED_CIRS * (length < reach)
        first_path[:, column] = length * (length < reach)
    return replace(old, stops=replace(old.stops, cirs=cirs, first_path=first_path))


def _refitted(old: RadioMap, new: RadioMap, origin: Integers) -> tuple[Floats, Integers]:
    """The old entries' excess, and whether each new landmark still explains its old paths."""
    seen, position, known = old.visibility, old.landmarks.position.copy(), origin >= 0
    position[origin[known]] = new.landmarks.position[known]
    places = old.stops.position[seen.stop]
    growth = distances(places, position[seen.landmark])
    growth -= distances(places, old.landmarks.position[seen.landmark])
    weight, count = worth(old), len(position)
    worse = np.bincount(
        seen.landmark, weight * ((seen.excess - growth) ** 2 - seen.excess**2), count
    )
    fits = worse <= SAME_LANDMARK**2 * np.bincount(seen.landmark, weight, count)
    is_holder = (position[origin] == new.landmarks.position).all(axis=1)
    return seen.excess - growth * fits[seen.landmark], known & is_holder & fits[origin]


def _groups(old: Floats, new: Floats) -> Integers:
    """For the old stops and then the new, the stop that each becomes part of."""
    gap, nearest = KDTree(old * HEIGHT_WEIGHT).query(new * HEIGHT_WEIGHT)
    group = np.where(gap < SAME_STOP, nearest, len(old) + np.arange(len(new)))
    for one, other in sorted(KDTree(new * HEIGHT_WEIGHT).query_pairs(0.8 * SAME_STOP)):
        if group[one] == len(old) + one and group[other] == len(old) + other:
            group[other] = group[one]
    return np.asarray(np.unique(np.r_[np.arange(len(old)), group], return_inverse=True)[1])


def _thinned(radio_map: RadioMap, group: Integers) -> RadioMap:
    stops, seen, count = radio_map.stops, radio_map.visibility, int(group.max()) + 1
    weight = stops.cirs.sum(axis=1) + 1e-6
    position = (
        sums(group, weight[:, None] * stops.position, count) / np.bincount(group, weight)[:, None]
    )
    cirs, observers = sums(group, stops.cirs, count), radio_map.observer_positions
    std, drive, most = np.full(count, np.inf), np.zeros(count, int), np.zeros(cirs.shape)
    np.minimum.at(std, group, stops.position_std)
    np.maximum.at(drive, group, stops.drive)
    np.maximum.at(most, group, stops.cirs)
    # A first path is a line of sight or not, so the best known one is taken and no mean.
    stop, observer = np.nonzero((stops.cirs == most[group]) & (stops.cirs > 0))
    first_path, target = np.zeros(cirs.shape), observers[observer]
    moved = distances(position[group[stop]], target) - distances(stops.position[stop], target)
    first_path[group[stop], observer] = stops.first_path[stop, observer] + moved

    landmarks = len(radio_map.landmarks.observer)
    pairs, entry = np.unique(group[seen.stop] * landmarks + seen.landmark, return_inverse=True)
    hits, (stop, landmark) = np.bincount(entry, seen.hits), np.divmod(pairs, landmarks)
    level, excess = (
        np.bincount(entry, seen.hits * each) / hits for each in (seen.level, seen.excess)
    )
    kept = MOST_CIRS / np.maximum(cirs, MOST_CIRS)
    hits = hits.astype(float) * kept[stop, radio_map.landmarks.observer[landmark]]
    return replace(
        radio_map,
        stops=MapStops(position, std, drive, cirs * kept, first_path),
        visibility=MapVisibility(stop, landmark, hits, level, excess),
    )


def _pruned(radio_map: RadioMap) -> RadioMap:
    seen = radio_map.visibility
    cirs = radio_map.stops.cirs[seen.stop, radio_map.landmarks.observer[seen.landmark]]
    seen = rows_of(seen, seen.hits > np.maximum(LEAST_SHARE * cirs, LEAST_HITS))
    # A CIR has only so many paths, and the rest would be the leftovers of earlier versions.
    link = seen.stop * len(radio_map.observers) + radio_map.landmarks.observer[seen.landmark]
    order = np.lexsort((-seen.hits, link))
    rank = np.arange(len(order)) - np.searchsorted(link[order], link[order])
    seen = rows_of(seen, np.sort(order[rank < MOST_PATHS]))
    used, landmark = np.unique(seen.landmark, return_inverse=True)
    landmarks = rows_of(radio_map.landmarks, used)
    return replace(radio_map, landmarks=landmarks, visibility=replace(seen, landmark=landmark))
