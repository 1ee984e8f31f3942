"""Where to mount observers and beacons. Points in the plan are complex metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from delay_ranging.arrays import Complexes, Flags, Floats, Integers
from delay_ranging.planning.forecast import Forecaster, at_height, expected_error
from delay_ranging.simulation.driving import Point
from delay_ranging.simulation.room import CONCRETE, Room
from delay_ranging.simulation.route_planner import spread_out

FEWEST = 4  # observers, and beacons
MOST_OBSERVERS = 64
OBSERVER_GAP, BEACON_GAP = 0.3, 0.15  # metres from the wall
SHORTEST_WALL = 0.8  # metres
CEILING_DISTANCE = 5.0  # metres from any wall, beyond which an observer may hang from the ceiling
OBSERVER_SPACING = 1.5  # metres between the places that are tried
MOST_CANDIDATES = 200
RECONSIDERED = 8  # observers that may move when one is added
SERVED_SHARE = 0.95  # of the floor
OBSERVERS_HEARD = 3  # at each place; with fewer, only echoes tell rival places apart
SPARE_OBSERVERS = 1  # that a proposal adds to those, as one may be shadowed or fail
LEAST_GAIN = 0.003  # share by which a further observer must improve the layout
BEACONS_HEARD = 3  # by each observer, so that its clock stays tied when one is shadowed
BEACON_REACH = 2.0  # metres from the survey's route, within which a map finds a beacon
BEACON_SPACING = 10.0  # metres; nearer beacons keep a map from odometry straight


def propose_observers(
    room: Room, floor: Complexes, places: Floats, height: float, target: float
) -> list[Point]:
    """Few observers that serve `places` (rows of x, y, z) to `target` metres, if any can.

    They are `height` metres up, on walls or over those points of `floor` that are far from any.
    """
    by_faces, faces = room.places_by_faces(OBSERVER_GAP, step=1.0)
    by_walls = by_faces[_is_wall(room)[faces]]
    hanging = floor[_distances(floor, by_walls) > CEILING_DISTANCE] if len(by_walls) else floor
    spread = spread_out(np.r_[by_walls, hanging], MOST_CANDIDATES, OBSERVER_SPACING)
    if len(spread) < FEWEST:
        spread = spread_out(np.r_[by_walls, floor], FEWEST)
    candidates, forecaster = _points(spread, height), Forecaster(room)
    traced = [forecaster.information(candidate, places) for candidate in candidates]
    information, hears = (np.array(each) for each in zip(*traced, strict=True))

    def best_beside(others: list[int]) -> tuple[int, float, float]:
        """The best addition, the layout's cost with it, and the share of the floor served."""
        error = expected_error(information[others].sum(axis=0) + information)
        heard = hears[others].sum(axis=0) + hears
        lacking = np.maximum(OBSERVERS_HEARD + SPARE_OBSERVERS - heard, 0)
        cost = (error + np.maximum(error - target, 0) + target * lacking).mean(axis=1)
        cost[others] = np.inf
        best = int(cost.argmin())
        return best, cost[best], np.mean((error[best] <= target) & (lacking[best] == 0))

    chosen: list[int] = []
    last_cost = np.inf
    while len(chosen) < min(MOST_OBSERVERS, len(candidates)):
        added, cost, served = best_beside(chosen)
        if len(chosen) >= FEWEST and cost > (1 - LEAST_GAIN) * last_cost:
            break
        chosen.append(added)
        # The oldest were placed without the later ones in mind.
        for _ in range(min(len(chosen), RECONSIDERED) if len(chosen) >= FEWEST else 0):
            added, cost, served = best_beside(chosen[1:])
            chosen = [*chosen[1:], added]
        if len(chosen) >= FEWEST and served >= SERVED_SHARE:
            break
        last_cost = cost
    return sorted(candidates[index] for index in chosen)


def propose_beacons(
    room: Room, observers: Sequence[Point], route: Complexes, height: float
) -> list[Point]:
    """Beacons by the route and far apart, which tie all observers' clocks together if any can."""
    by_faces, faces = room.places_by_faces(BEACON_GAP, step=0.5)
    away = _distances(by_faces, route)
    is_near = away <= max(BEACON_REACH, np.sort(away)[:FEWEST].max())
    on_walls = is_near & _is_wall(room)[faces]
    # Racks and furniture may be moved, so they serve only far from any wall.
    if on_walls.sum() >= FEWEST:
        is_near &= on_walls | (_distances(by_faces, by_faces[on_walls]) > BEACON_SPACING / 2)
    places = np.array(spread_out(by_faces[is_near], 2 * MOST_CANDIDATES))
    forecaster = Forecaster(room)
    hears = np.array([forecaster.hears(each, at_height(places, height)) for each in observers])
    chosen, apart = [0], np.abs(places - places[0])
    while apart.max() > 0:
        groups = clock_groups(hears[:, chosen])
        joins = np.sum([hears[groups == group].any(axis=0) for group in set(groups)], axis=0) > 1
        gain = (joins + hears[hears[:, chosen].sum(axis=1) < BEACONS_HEARD].sum(axis=0)) * apart
        if len(chosen) >= FEWEST and not gain.any() and apart.max() < BEACON_SPACING:
            break
        chosen.append(int((gain if gain.any() else apart).argmax()))
        apart = np.minimum(apart, np.abs(places - places[chosen[-1]]))
    return sorted(_points(list(places[chosen]), height))


def clock_groups(hears: Flags) -> Integers:
    """A label for each observer, from which beacons it hears; common beacons make one group."""
    return np.asarray(csgraph.connected_components(hears @ hears.T, directed=False)[1])


def _is_wall(room: Room) -> Flags:
    """By face. A wall's narrow end is none: it may be a door's frame."""
    panels = room.panels
    return np.asarray((panels.permittivity == CONCRETE) & (np.abs(panels.edge) >= SHORTEST_WALL))


def _distances(places: Complexes, others: Complexes) -> Floats:
    """From each place to the nearest of the others."""
    return np.asarray(cKDTree(at_height(others, 0)).query(at_height(places, 0))[0])


def _points(places: Sequence[complex], height: float) -> list[Point]:
    return [(x, y, z) for x, y, z in at_height(places, height).round(2).tolist()]
