"""Random working buildings with DW1000 radios: a survey, errands on planned routes, and refits."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Complexes
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation.boards import Boards
from delay_ranging.simulation.clocks import ClockModel
from delay_ranging.simulation.driving import Point, Route
from delay_ranging.simulation.interiors import GATE, INTERIORS, Zone, between
from delay_ranging.simulation.people import People
from delay_ranging.simulation.random_floors import ANTENNA_HEIGHT, RADIO, random_robot
from delay_ranging.simulation.robot import occupancy
from delay_ranging.simulation.room import (
    CONCRETE,
    METAL,
    PLASTERBOARD,
    Obstacle,
    Room,
    scattering_for,
)
from delay_ranging.simulation.route_planner import RoutePlanner, points_along, spread_out
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.traffic import Traffic

KINDS = ("racks", "offices", "hall", "mixed")
# The range of measured boards, of which the first is still warming up.
BOARDS = Boards(worst_jitter=190e-12, worst_wander_ppm=0.0045, ramp_ppm=0.011, warm_up_ppm=0.12)
CLOCK = ClockModel(wander_ppm=0.0007, jitter=110e-12, boards=BOARDS)
FIELD_RADIO = replace(RADIO, false_edges=0.01)
TRAFFIC = Traffic(loss=0.05)
BEACON_REACH = 2.0  # m from the survey's route
SHIFT = (0.4, 1.0)  # m by which a refit moves a thing
REMOUNTING = (1.0, 2.0)  # m by which it moves an observer


@dataclass(frozen=True)
class Building:
    """A building on one day. Its drives share the radios and their antennas."""

    kind: str
    room: Room
    observers: Mapping[str, Point]
    beacons: Mapping[str, Point]
    movable: Mapping[str, Sequence[Obstacle]]
    """Those of the room's obstacles that a refit may change, by names such as `rack2`."""
    lanes: Sequence[complex]
    """Metres, as x + iy: the ends of the survey's lanes, in the order of driving."""

    @cached_property
    def floor_plan(self) -> FloorPlan:
        """What a lidar would map."""
        origin, resolution, occupied = occupancy(self.room)
        return FloorPlan(~occupied, occupied, resolution, complex(*origin))

    @cached_property
    def survey_route(self) -> Route:
        """Along every lane, and back to the start."""
        corners = self._planner.tour(self.lanes)
        return Route([(c.real, c.imag, ANTENNA_HEIGHT) for c in corners], speed=0.9, wait=2.0)

    def survey(self, seed: int = 0) -> Scenario:
        """The drive to map it. The seed draws noise, clocks, odometry and people."""
        route, rng = self.survey_route, np.random.default_rng([self.room.seed, 1, seed])
        return self._drive("robot", route, math.ceil(route.wait + route.period), 2, rng)

    def errands(
        self,
        seed: int = 0,
        height: float = ANTENNA_HEIGHT,
        duration: float = 60.0,
        name: str = "robot",
    ) -> Scenario:
        """Seconds of work between random goals, every second of them on the survey's route.

        `height` is the antenna's, in metres. A robot of another name has another antenna pattern.
        """
        rng = np.random.default_rng([self.room.seed, 2, seed])
        on_lanes = list(points_along(self.survey_route, 0.5))
        route = self._planner.errands(rng, duration, height, rng.uniform(0.6, 1.1), on_lanes)
        return self._drive(name, route, duration, 5, rng)

    @cached_property
    def _planner(self) -> RoutePlanner:
        return RoutePlanner(self.floor_plan)

    def _drive(
        self, name: str, route: Route, duration: float, people: int, rng: np.random.Generator
    ) -> Scenario:
        return Scenario(
            self.room,
            self.observers,
            self.beacons,
            {name: random_robot(route, rng)},
            duration,
            seed=int(rng.integers(2**31)),
            radio=FIELD_RADIO,
            clock=CLOCK,
            traffic=TRAFFIC,
            people=People(people),
        )


class Change(NamedTuple):
    """One thing that a refit did."""

    name: str
    """Of an observer, or a key of `Building.movable`."""
    action: str
    """`moved`, `removed` or `remounted`."""
    before: Sequence[Point]
    """Metres: an observer's place, or the top corners of all parts of a thing."""
    after: Sequence[Point]
    """The same; empty for what was removed."""


def random_building(seed: int) -> Building:
    """15 to 25 m a side, with 6 to 8 observers and beacons. The seed picks of `KINDS` in turn."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    uses = [str(use) for use in rng.permutation(list(INTERIORS))[:2]] if kind == "mixed" else [kind]
    length, width = rng.uniform(22 if kind == "mixed" else 18, 25), rng.uniform(15, 19)
    height = rng.uniform(3.0, 3.6) if kind == "offices" else rng.uniform(4.5, 7.5)
    borders = [0.0, *(length * rng.uniform(0.47, 0.53) for _ in uses[1:]), length]
    interiors = [
        INTERIORS[use](Zone(west, east, width, height), rng)
        for use, (west, east) in zip(uses, itertools.pairwise(borders), strict=True)
    ]
    gates = [width / 2] if "offices" in uses else [width / 4, 3 * width / 4]
    fixed = (
        [thing for interior in interiors for thing in interior.fixed]
        + [
            Obstacle([(x, south), (x, north)], height, CONCRETE, 20.0)  # a fire wall
            for x in borders[1:-1]
            for south, north in between(0.0, width, gates, GATE)
        ]
    )
    things = [thing for interior in interiors for thing in interior.movable]
    movable = {f"{what}{number}": parts for number, (what, parts) in enumerate(things)}
    room = Room(
        [(0.0, 0.0), (length, 0.0), (length, width), (0.0, width)],
        height,
        [*fixed, *itertools.chain(*movable.values())],
        ceiling_permittivity=PLASTERBOARD if height < 4 else [CONCRETE, METAL][rng.integers(2)],
        scattering=scattering_for(length * width),
        seed=seed,
    )
    lanes = _in_driving_order([interior.lanes for interior in interiors])
    empty = Building(kind, room, {}, {}, movable, lanes)
    observers = _mounted("observer", _by_walls(empty, 0.3), (2.5, min(height - 0.3, 6.0)), rng)
    places = _by_walls(empty, 0.15)
    away = np.abs(places[:, None] - points_along(empty.survey_route, 0.5)).min(axis=1)
    beacons = _mounted("beacon", places[away < BEACON_REACH], (0.8, 1.2), rng)
    return replace(empty, observers=observers, beacons=beacons)


def refit(
    building: Building, seed: int = 0, *, moved: int = 2, removed: int = 1, remount: bool = False
) -> tuple[Building, list[Change]]:
    """The building after some things were moved or removed, and what changed.

    Larger things are likelier to be chosen, and one that has no space to move stays. With
    `remount`, one observer also goes to another place on its wall or one nearby.
    """
    rng = np.random.default_rng([building.room.seed, 3, seed])
    movable, room, changes = dict(building.movable), building.room, []
    sizes = np.array([len(parts) * parts[0].height for parts in movable.values()])
    wanted = ["removed"] * removed + ["moved"] * moved
    for name in rng.choice(
        list(movable), len(sizes), replace=False, p=sizes / sizes.sum()
    ).tolist():
        if not wanted:
            break
        before = movable[name]
        rest = replace(room, obstacles=[thing for thing in room.obstacles if thing not in before])
        after = _moved(before, rest, building, rng) if wanted[-1] == "moved" else []
        if after or wanted[-1] == "removed":
            movable[name] = after
            room = replace(rest, obstacles=[*rest.obstacles, *after], original=building.room)
            changes.append(Change(name, wanted.pop(), _tops(before), _tops(after)))
    movable = {name: parts for name, parts in movable.items() if parts}
    building = replace(building, room=room, movable=movable)
    if remount:
        name = str(rng.choice(list(building.observers)))
        x, y, z = building.observers[name]
        places = _by_walls(building, 0.3)
        place = places[np.abs(np.abs(places - complex(x, y)) - rng.uniform(*REMOUNTING)).argmin()]
        new = (float(place.real), float(place.imag), max(z - rng.uniform(0, 0.3), 2.5))
        building = replace(building, observers={**building.observers, name: new})
        changes.append(Change(name, "remounted", [(x, y, z)], [new]))
    return building, changes


def _in_driving_order(zones: list[list[tuple[complex, complex]]]) -> list[complex]:
    """Zone by zone, always on to the nearest end of a lane that has not been driven."""
    ends = [zones[0][0][0]]
    for lanes in zones:
        left = [*lanes, *(lane[::-1] for lane in lanes)]
        while left:
            lane = left[int(np.abs(np.array(left)[:, 0] - ends[-1]).argmin())]
            left = [other for other in left if set(other) != set(lane)]
            ends += lane
    return ends[1:]


def _by_walls(building: Building, gap: float) -> Complexes:
    """Free places by the faces that no refit moves."""
    room, loose = building.room, list(itertools.chain(*building.movable.values()))
    places, faces = room.places_by_faces(gap, step=0.4)
    is_fixed = np.array([*(thing not in loose for thing in room.obstacles), True])
    return np.asarray(places[is_fixed[room.panels.owner[faces]]])


def _mounted(
    role: str, places: Complexes, heights: tuple[float, float], rng: np.random.Generator
) -> dict[str, Point]:
    # Of a few places only, as cables and sockets allow no perfect layout.
    chosen = spread_out(rng.permutation(places)[:30], int(rng.integers(6, 9)))
    return {
        f"{role}{number}": (place.real, place.imag, rng.uniform(*heights))
        for number, place in enumerate(chosen)
    }


def _moved(
    parts: Sequence[Obstacle], rest: Room, building: Building, rng: np.random.Generator
) -> list[Obstacle]:
    """The parts in a free place nearby, or none. A row moves sideways; a single thing turns too."""
    corners = np.array([part.corners for part in parts]) @ [1, 1j]
    radios = np.array([*building.observers.values(), *building.beacons.values()])
    for _ in range(20):
        direction, turn = rng.uniform(0, math.tau), rng.uniform(-0.4, 0.4)
        if len(parts) > 1:
            direction, turn = rng.choice([-1, 1]) * math.pi / 2, 0.0
        centre = corners.mean() + cmath.rect(rng.uniform(*SHIFT), direction)
        new = centre + (corners - corners.mean()) * cmath.exp(1j * turn)
        moved = [
            replace(part, corners=[(c.real, c.imag) for c in row.tolist()])
            for part, row in zip(parts, new, strict=True)
        ]
        rim = np.linspace(new, np.roll(new, 1, axis=1), 20).ravel()
        is_free = rest.is_free(np.c_[rim.real, rim.imag], 0.1).all()
        if is_free and not any(part.covers(radios, 0.1).any() for part in moved):
            return moved
    return []


def _tops(parts: Sequence[Obstacle]) -> list[Point]:
    return [(float(x), float(y), part.height) for part in parts for x, y in part.corners]
