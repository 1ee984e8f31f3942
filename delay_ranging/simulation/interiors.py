"""Random interiors of working buildings. Lengths are metres, and points in lanes complex."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from delay_ranging.simulation.room import (
    BODY,
    CONCRETE,
    METAL,
    PLASTERBOARD,
    WOOD,
    Corner,
    Obstacle,
)

CROSS_AISLE = 2.8  # left free at both ends of racks and machines
RACK_DEPTH = 1.0
DOOR = 1.3
GATE = 2.4
LOADS = ((METAL, 12.0), (METAL, 7.0), (BODY, 9.0), (WOOD, 3.0))  # with dB a face; BODY is liquids


class Zone(NamedTuple):
    """A part of a building over its whole width, from y = 0."""

    west: float
    east: float
    width: float
    height: float


class Interior(NamedTuple):
    """What stands in a zone, and where a survey would drive."""

    fixed: list[Obstacle]
    movable: list[tuple[str, list[Obstacle]]]
    """What a thing is, and its parts, which move together."""
    lanes: list[tuple[complex, complex]]


def racks(zone: Zone, rng: np.random.Generator) -> Interior:
    """Rows of unevenly loaded bays, and pallets left askew by the walls."""
    rows = round((zone.width + RACK_DEPTH) / rng.uniform(3.5, 4.2)) - 1
    pitch = (zone.width + RACK_DEPTH) / (rows + 1)
    aisles = (pitch - RACK_DEPTH) / 2 + pitch * np.arange(rows + 1)
    span = zone.east - zone.west - 2 * CROSS_AISLE
    ends = np.linspace(0, span, round(span / 3) + 1) + zone.west + CROSS_AISLE
    top = rng.uniform(2.5, min(zone.height - 0.8, 5.0))
    movable = []
    for y in aisles[:-1] + pitch / 2:
        bays = [
            Obstacle.box(
                ((west + east) / 2, y + rng.uniform(-0.06, 0.06)),
                (east - west - rng.uniform(0.1, 0.6), RACK_DEPTH),
                top * rng.uniform(0.6, 1.0),
                rng.normal(0, 0.01),
                *LOADS[rng.integers(len(LOADS))],
            )
            for west, east in itertools.pairwise(ends)
        ]
        movable += [("rack", bays[first : first + 3]) for first in range(0, len(bays), 3)]
    for y in (0.65, zone.width - 0.65):
        centre, yaw = (rng.uniform(ends[0], ends[-1]), y), rng.uniform(-0.3, 0.3)
        movable.append(("pallet", [Obstacle.box(centre, (1.2, 0.8), rng.uniform(0.8, 1.6), yaw)]))
    return Interior([], movable, _lanes_along(zone, aisles))


def offices(zone: Zone, rng: np.random.Generator) -> Interior:
    """Rooms on both sides of a corridor, each with a desk and a cabinet."""
    middle, half = zone.width / 2, rng.uniform(1.25, 1.45)
    height = zone.height if zone.height < 4 else 2.8
    interior = Interior([], [], _lanes_along(zone, [middle]))
    for front, back in ((middle - half, 0.0), (middle + half, zone.width)):
        count = round((zone.east - zone.west) / rng.uniform(5, 6.5))
        sides = np.linspace(zone.west, zone.east, count + 1)
        sides[1:-1] += rng.uniform(-0.5, 0.5, count - 1)
        doors = sides[:-1] + np.diff(sides) * rng.uniform(0.4, 0.6, count)
        material = (CONCRETE, 10.0) if rng.uniform() < 0.3 else (PLASTERBOARD, 4.0)
        walls = [[(a, front), (b, front)] for a, b in between(zone.west, zone.east, doors, DOOR)]
        interior.fixed.extend(Obstacle(wall, height, *material) for wall in walls)
        walls = [[(x, front), (x, back)] for x in sides[1:-1]]
        interior.fixed.extend(Obstacle(wall, height, PLASTERBOARD, 4.0) for wall in walls)
        inwards = np.sign(back - front)
        for door, (west, east) in zip(doors, itertools.pairwise(sides), strict=True):
            depths = front + (back - front) * rng.uniform(0.3, 0.8, 2)
            yaws = np.pi / 2 + rng.uniform(-0.3, 0.3, 2)
            desk = Obstacle.box((west + 0.8, depths[0]), (1.6, 0.8), 0.75, yaws[0])
            cabinet = Obstacle.box((east - 0.5, depths[1]), (1.2, 0.5), 1.9, yaws[1], METAL, 15.0)
            interior.movable.extend([("desk", [desk]), ("cabinet", [cabinet])])
            interior.lanes.append(
                (complex(door, front + inwards), complex(door, back - 2 * inwards))
            )
    return interior


def hall(zone: Zone, rng: np.random.Generator) -> Interior:
    """Rows of machines that stand askew, and a few pillars."""
    aisles = np.linspace(1.5, zone.width - 1.5, round((zone.width - 3) / rng.uniform(4.4, 5.2)) + 1)
    west, east = zone.west + CROSS_AISLE + 0.8, zone.east - CROSS_AISLE - 0.8
    columns = np.linspace(west, east, max(round((east - west) / 5), 1) + 1)
    interior = Interior([], [], _lanes_along(zone, aisles))
    for y in (aisles[1:] + aisles[:-1]) / 2:
        for x in columns:
            centre: Corner = (x + rng.uniform(-0.4, 0.4), y + rng.uniform(-0.3, 0.3))
            size = (rng.uniform(1.5, 2.6), rng.uniform(0.9, 1.4))
            height, yaw = rng.uniform(1.3, 2.4), rng.uniform(-0.5, 0.5)
            machine = Obstacle.box(centre, size, height, yaw, METAL, 20.0)
            interior.movable.append(("machine", [machine]))
        pillar = (columns[:2].mean(), y)
        interior.fixed.append(Obstacle.box(pillar, (0.5, 0.5), zone.height, 0.0, CONCRETE, 15.0))
    return interior


INTERIORS: dict[str, Callable[[Zone, np.random.Generator], Interior]] = {
    "racks": racks,
    "offices": offices,
    "hall": hall,
}


def between(start: float, end: float, openings: Iterable[float], size: float) -> list[Corner]:
    """From where to where a wall stands that has openings of a size, at rising places."""
    ends = [start, *(place + side * size / 2 for place in openings for side in (-1, 1)), end]
    return list(zip(ends[::2], ends[1::2], strict=True))


def _lanes_along(zone: Zone, aisles: Iterable[float]) -> list[tuple[complex, complex]]:
    west, east = zone.west + CROSS_AISLE / 2, zone.east - CROSS_AISLE / 2
    return [(complex(west, y), complex(east, y)) for y in aisles]
