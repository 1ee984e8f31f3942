"""The error to expect over a map's floor, and where another drive would help."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.geometry import directions, distances, sums
from delay_ranging.radio_map.index import MapIndex, Surroundings
from delay_ranging.radio_map.landmarks import PATH_STD
from delay_ranging.radio_map.model import RadioMap

GRID = 0.5  # m
ON_ROUTE, DRIVEN_REACH, DRAWN_REACH = 0.3, 1.0, 2.0  # m from the nearest stop
TIMING_STD, NO_IDEA = 0.1, 2.5  # m
WEAK = 0.2  # m of expected error from which a place is worth another drive
SEPARATION = 3.0  # m between two such places
MOST_PLACES = 5


@dataclass(frozen=True, eq=False)
class Coverage:
    """Metres in the map frame. Errors are of tracking with odometry, root mean square."""

    places: Floats
    """x and y of a grid over the mapped area."""
    error: Floats
    usual_error: float
    """Over the places near the route."""
    weak_places: list[tuple[float, float, float]]
    """x, y and error, worst first."""


def coverage_of(radio_map: RadioMap, on_route: float, route: Floats) -> Coverage:
    """Around the x and y of a route, on which the error is known to be `on_route`.

    The landmarks' geometry ranks the places, and that error gives the scale.
    """
    index, around = MapIndex(radio_map), np.mgrid[-4:5, -4:5].reshape(2, -1).T
    cells = (np.round(route[:, None, :2] / GRID) + around).reshape(-1, 2)
    rows = [
        (*place, _fix_error(place, near), near.position_std, near.away)
        for place in GRID * np.unique(cells, axis=0)
        if (near := index.at(place)) and near.away <= DRAWN_REACH
    ]
    x, y, fix, std, away = np.transpose(rows)
    error = np.sqrt((fix * on_route / np.median(fix[away <= ON_ROUTE])) ** 2 + 2 * std**2)
    places, near_route = np.c_[x, y], away <= DRIVEN_REACH
    usual = float(np.sqrt(np.mean(np.minimum(error[near_route], 4 * np.median(error)) ** 2)))
    return Coverage(places, error, usual, _weak_places(places[near_route], error[near_route]))


def _fix_error(place: Floats, near: Surroundings) -> float:
    """Of one frame: least squares on x, y, the emission time and each observer's timing error."""
    echoes, antenna = near.echoes, np.r_[place, 0]
    towards = directions(antenna, echoes.position, distances(antenna, echoes.position))
    # A landmark that may be on either side says nothing of the side.
    landmarks, first, row = np.unique(echoes.landmark, return_index=True, return_inverse=True)
    weight = np.bincount(row, echoes.weight, len(landmarks))
    towards = sums(row, towards[:, :2] * echoes.weight[:, None], len(landmarks)) / weight[:, None]
    links = echoes.observer[first, None] == np.unique(echoes.observer)
    design = np.c_[towards, np.ones(len(landmarks)), links]
    precision = weight**2 / (echoes.variance[first] + PATH_STD**2)
    prior = np.r_[np.full(3, NO_IDEA), np.full(links.shape[1], TIMING_STD)]
    covariance = np.linalg.inv((design.T * precision) @ design + np.diag(prior**-2))
    return float(np.sqrt(covariance[:2, :2].trace()))


def _weak_places(places: Floats, error: Floats) -> list[tuple[float, float, float]]:
    weak: list[tuple[float, float, float]] = []
    left = error.copy()
    while len(weak) < MOST_PLACES and left.max() > WEAK:
        worst = places[left.argmax()]
        weak.append((float(worst[0]), float(worst[1]), float(left.max())))
        left[np.hypot(*(places - worst).T) < SEPARATION] = 0.0
    return weak
