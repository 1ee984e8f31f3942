"""A closed route that passes near every place where a robot can drive."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csgraph

from delay_ranging.arrays import Floats, Integers
from delay_ranging.simulation.route_planner import RoutePlanner

SPACING = 2.2  # metres of driving between goals, and at most from any place to one
WALL_DISTANCE = 1.0  # metres at which goals are set from walls, where there is room
FEWEST_GOALS = 12  # about; a small floor gets closer ones, so that its route has turns


def survey_goals(planner: RoutePlanner) -> list[complex]:
    """Places to drive to in this order, as x + iy in metres. The first is in the open."""
    scale = min(math.sqrt(planner.area / FEWEST_GOALS) / SPACING, 1.0)
    clearance = planner.clearance(planner.places)
    preference = np.minimum(clearance, WALL_DISTANCE * scale)
    away = np.where(planner.is_roomy, np.inf, 0.0)  # no robot is sent into a nook
    goals: list[int] = []
    links = []
    while (is_open := away > SPACING * scale).any():
        goals.append(int((preference * is_open).argmax()))
        metres = planner.distances(goals[-1], limit=3 * SPACING)
        if len(goals) > 1 and np.isinf(metres[goals[:-1]]).all():  # as beyond a narrow passage
            metres = planner.distances(goals[-1], limit=math.inf)
        away = np.minimum(away, metres)
        links.append(metres[goals])
    between = np.full((len(goals), len(goals)), np.inf)
    between[np.tril_indices(len(goals))] = np.concatenate(links)
    order = np.array(goals)[_short_tour(csgraph.shortest_path(between, directed=False))]
    first = int(np.minimum(clearance[order], WALL_DISTANCE).argmax())
    return [complex(place) for place in planner.places[np.roll(order, -first)]]


def _short_tour(metres: Floats) -> Integers:
    """Nearest neighbours first, then stretches are reversed while that shortens it (2-opt)."""
    visited, left = [0], np.arange(1, len(metres))
    while len(left):
        visited.append(int(left[metres[visited[-1], left].argmin()]))
        left = left[left != visited[-1]]
    tour, improved = np.array([*visited, 0]), True
    while improved:
        improved = False
        for index in range(len(tour) - 3):
            (a, b), c, d = tour[index : index + 2], tour[index + 2 : -1], tour[index + 3 :]
            gain = metres[a, b] + metres[c, d] - metres[a, c] - metres[b, d]
            if gain.max() > 1e-6:
                stretch = slice(index + 1, index + 3 + int(gain.argmax()))
                tour[stretch], improved = tour[stretch][::-1].copy(), True
    return tour[:-1]
