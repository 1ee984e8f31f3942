"""Routes over a floor plan, as a robot's planner chooses them. Points are complex metres."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation.driving import Route, Stop

ROBOT_RADIUS = 0.3  # metres, with a margin
COMFORT = 1.0  # metres from obstacles, within which driving costs more, as on an inflated costmap
WALL_COST = 6.0  # further metres that one right along a wall would count as
NODE_SPACING = 0.1  # metres, on floors that this gives no more than MAX_NODES
MAX_NODES = 150_000
SHORTEST_ERRAND = 4.0  # metres, where the floor allows
GOAL_CLEARANCE = 0.5  # metres, where the floor allows
STOP_SECONDS = (1.0, 5.0)


class RoutePlanner:
    """Plans within the largest connected part of the free floor that a round robot can reach."""

    def __init__(self, plan: FloorPlan, radius: float = ROBOT_RADIUS) -> None:
        self._plan, self._radius = plan, radius
        self._clearance = clearances(plan.free, plan.resolution)
        fits = self._clearance >= radius
        spacing = max(NODE_SPACING, plan.resolution * math.sqrt(fits.sum() / MAX_NODES))
        stride = max(round(spacing / plan.resolution), 1)
        nodes = largest_part(fits[::stride, ::stride])
        rows, columns = np.nonzero(nodes)
        self.places = plan.places(stride * rows, stride * columns)
        """An even grid of where the robot's centre can be; empty if it fits nowhere."""
        self._spacing, self._rows, self._columns = stride * plan.resolution, rows, columns
        self.area = len(self.places) * self._spacing**2
        """Square metres that they cover."""
        self.unreached_area = float(fits[::stride, ::stride].sum()) * self._spacing**2 - self.area
        """Square metres where the robot would fit, but cannot get to."""
        index = np.pad(np.where(nodes, np.cumsum(nodes).reshape(nodes.shape), 0), 1) - 1
        steps = [step for step in itertools.product((0, 1, 2), repeat=2) if step != (1, 1)]
        neighbours = np.column_stack([index[rows + up, columns + right] for up, right in steps])
        first, second = np.nonzero(neighbours >= 0)[0], neighbours[neighbours >= 0]
        metres = np.abs(self.places[first] - self.places[second])
        cost, shape = self._cost(self.places), (len(rows), len(rows))
        self._metres = sparse.csr_matrix((metres, (first, second)), shape)
        weighted = metres * (cost[first] + cost[second]) / 2
        self._costs = sparse.csr_matrix((weighted, (first, second)), shape)

    @property
    def is_roomy(self) -> Flags:
        """Which of `places` are clear enough to be goals."""
        clearance = self.clearance(self.places)
        return np.asarray(clearance >= min(GOAL_CLEARANCE, float(np.median(clearance))))

    def clearance(self, places: Complexes) -> Floats:
        """Metres to the nearest cell that is not free."""
        return np.asarray(self._clearance[self._plan.cells(places)])

    def thinned(self, most: int) -> tuple[Complexes, float]:
        """A coarser grid of roughly so many of `places` at most, and its spacing in metres."""
        step = math.ceil(math.sqrt(len(self.places) / most))
        cell = self._rows % step * step + self._columns % step
        return self.places[cell == np.bincount(cell).argmax()], step * self._spacing

    def nearest(self, place: complex) -> int:
        """The index of the nearest of `places`."""
        return int(np.abs(self.places - place).argmin())

    def distances(self, start: int, limit: float) -> Floats:
        """Metres of driving from one of `places` to all; infinite beyond `limit`."""
        return np.asarray(csgraph.dijkstra(self._metres, indices=start, limit=limit))

    def path(self, start: complex, goal: complex) -> list[complex]:
        """The corners of a way between the reachable places nearest to these, ends included."""
        first, last = self.nearest(start), self.nearest(goal)
        # Most ways are nearly straight, and a bounded search is far quicker on a large floor.
        for limit in (3 * abs(goal - start), math.inf):
            costs, onward = csgraph.dijkstra(
                self._costs, indices=last, return_predecessors=True, limit=limit
            )
            if np.isfinite(costs[first]):
                break
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(onward[nodes[-1]])
        return [*self._straightened(self.places[nodes], costs[nodes]), complex(self.places[last])]

    def tour(self, goals: Sequence[complex]) -> list[complex]:
        """The corners of a closed way through the goals, in their order."""
        legs = zip(goals, [*goals[1:], goals[0]], strict=True)
        return [corner for leg in legs for corner in self.path(*leg)[:-1]]

    def errands(
        self,
        rng: np.random.Generator,
        seconds: float,
        height: float,
        speed: float,
        favourites: Sequence[complex] = (),
    ) -> Route:
        """At least `seconds` between random goals, with a stop and a turn on the spot at each.

        Every second goal is one of `favourites`, if there are any. `height` is the antenna's.
        """
        goals = self.places[self.is_roomy]
        corners, spent = [complex(rng.choice(goals))], 0.0
        stops: dict[int, Stop] = {}
        while spent < seconds:
            choices = np.array(favourites) if len(stops) % 2 and len(favourites) else goals
            away = np.abs(choices - corners[-1])
            goal = rng.choice(choices[away >= min(SHORTEST_ERRAND, away.max())])
            leg = self.path(corners[-1], goal)
            corners += leg[1:]
            stop = Stop(rng.uniform(*STOP_SECONDS), rng.uniform(-math.pi, math.pi))
            stops[len(corners) - 1] = stop
            spent += float(np.abs(np.diff(leg)).sum()) / speed + stop.seconds
        corners += self.path(corners[-1], corners[0])[1:-1]
        return Route([(c.real, c.imag, height) for c in corners], speed, wait=2.0, stops=stops)

    def _cost(self, places: Complexes) -> Floats:
        return np.asarray(1 + WALL_COST * np.maximum(1 - self.clearance(places) / COMFORT, 0) ** 2)

    def _straightened(self, way: Complexes, remaining: Floats) -> list[complex]:
        """Corners but the last. A straight line replaces any stretch that it is as good as."""
        if len(way) <= 2:
            return [complex(place) for place in way[:-1]]
        chord = way[-1] - way[0]
        line = np.linspace(way[0], way[-1], math.ceil(2 * abs(chord) / self._plan.resolution) + 1)
        is_cheap = self._cost(line).mean() * abs(chord) <= 1.01 * (remaining[0] - remaining[-1])
        if is_cheap and self.clearance(line).min() >= self._radius:
            return [complex(way[0])]
        bend = 1 + int(np.abs(((way[1:-1] - way[0]) / chord).imag).argmax())
        before = self._straightened(way[: bend + 1], remaining[: bend + 1])
        return before + self._straightened(way[bend:], remaining[bend:])


def clearances(free: Flags, resolution: float) -> Floats:
    """Metres from each cell's centre to the nearest cell that is not free, or to the edge."""
    cells = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
    return np.asarray((cells - 0.5) * resolution, np.float32)


def largest_part(cells: Flags) -> Flags:
    """The largest group of cells that share edges."""
    labels, count = ndimage.label(cells)
    return labels == 1 + np.bincount(labels[cells])[1:].argmax() if count else cells


def points_along(route: Route, step: float) -> Complexes:
    """Places on one tour, at most `step` metres apart."""
    times = route.wait + np.arange(0, route.period, step / route.speed)
    return np.asarray(route.poses(times)[:, :2] @ [1, 1j], complex)


def spread_out(places: Complexes, count: int, spacing: float = 0.0) -> list[complex]:
    """Up to `count` places over `spacing` metres apart, each the farthest from those before."""
    chosen = [complex(places[np.abs(places - places.mean()).argmax()])]
    away = np.abs(places - chosen[0])
    while len(chosen) < count and away.max() > spacing:
        chosen.append(complex(places[away.argmax()]))
        away = np.minimum(away, np.abs(places - chosen[-1]))
    return chosen
