"""Random rooms, with observers and transmitter positions, to develop and test methods on."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.simulation.room import (
    BODY,
    CONCRETE,
    METAL,
    PLASTERBOARD,
    WOOD,
    Corner,
    Obstacle,
    Room,
)

KINDS = ("furnished", "screened", "crowded", "partitioned")
"""Mostly line of sight; observers behind metal screens; standing people; several rooms."""
GLASS = 6.3 - 0.1j
OBSERVERS = 6
CLEARANCE = 0.15  # metres between an antenna and any face


def random_room(rng: np.random.Generator, kind: str, spread: float = 0.8) -> tuple[Room, Floats]:
    """A room of one of `KINDS`, and rows of observer positions in metres.

    With probability `spread`, the first four observers are near the corners; else anywhere.
    """
    size = np.array([1.0, rng.uniform(0.5, 1.0)]) * rng.triangular(4.5, 10, 18)
    size = np.maximum(size, 3.5)
    height = rng.triangular(2.4, 3.0, 4.5)
    outline = _outline(rng, size)
    shell = Room(outline, height)
    observers = _observers(rng, shell, size, rng.uniform() < spread)

    obstacles = [_furniture(rng, size) for _ in range(rng.integers(0, 8))]
    if kind == "screened":
        screened = observers[rng.uniform(size=OBSERVERS) < rng.uniform(0.6, 1.4)]
        obstacles += [_screen(rng, observer, size, height) for observer in screened]
    if kind == "partitioned":
        obstacles += [_partition(rng, size, height) for _ in range(rng.integers(2, 6))]
    crowd = rng.uniform(0.1, 0.42) if kind == "crowded" else 0.04 * rng.uniform() ** 3
    opaque = rng.uniform() < 0.7
    obstacles += [_person(rng, size, opaque) for _ in range(min(int(crowd * size.prod()), 36))]
    obstacles = [o for o in obstacles if Room(outline, height, [o]).is_free(observers, 0.2).all()]

    materials = [CONCRETE, PLASTERBOARD, 3.9 - 0.1j, GLASS, WOOD, 12 - 2j, METAL]
    shares = [0.33, 0.22, 0.13, 0.14, 0.04, 0.11, 0.03]
    walls = rng.choice(materials, len(outline) if rng.uniform() < 0.6 else 1, p=shares)
    floor, ceiling = rng.choice(materials, 2, p=shares)
    room = Room(
        outline,
        height,
        obstacles,
        bounces=4,
        bounce_loss_db=rng.uniform(3, 8) if rng.uniform() < 0.06 else None,
        wall_permittivity=list(walls),
        floor_permittivity=floor,
        ceiling_permittivity=ceiling,
        scatterers=int(rng.integers(120, 320)),
        scattering=0.19 * np.sqrt(size.prod()) * np.exp(rng.normal(0, 0.55)),
        seed=int(rng.integers(2**31)),
    )
    return room, observers


def random_cluster(rng: np.random.Generator, room: Room, count: int) -> Floats:
    """Rows of free positions around the first, from centimetres to some metres away from it."""
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    centres = np.c_[
        low + rng.beta(3, 3, (200, 2)) * (high - low), rng.triangular(0.3, 1.2, 1.8, 200)
    ]
    centre = centres[room.is_free(centres, CLEARANCE)][0]
    tries = 50 * count
    radius = 0.35 * np.expm1(rng.uniform(0.05, 2.5, tries))
    slope = rng.choice([0.02, 0.2, 0.7], p=[0.15, 0.72, 0.13])
    azimuth, elevation = rng.uniform(0, 2 * np.pi, tries), rng.normal(0, slope, tries)
    level = np.cos(elevation)
    way = np.c_[level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    points = centre + radius[:, None] * way
    free = room.is_free(points, CLEARANCE) & (points[:, 2] > 0.15) & (points[:, 2] < 2.2)
    return np.asarray(np.r_[centre[None], points[free]][:count])


def _corner(point: Floats) -> Corner:
    return float(point[0]), float(point[1])


def _outline(rng: np.random.Generator, size: Floats) -> list[Corner]:
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
    shape = rng.uniform()
    if shape < 0.2:
        x, y = rng.uniform(0.55, 0.85, 2)
        corners = np.array([(0, 0), (1, 0), (1, y), (x, y), (x, 1), (0, 1)])
    elif shape < 0.4:
        corners += rng.uniform(-0.07, 0.07, (4, 2))
    return [_corner(corner * size) for corner in corners]


def _observers(rng: np.random.Generator, shell: Room, size: Floats, spread: bool) -> Floats:
    high = rng.choice([1.3, 2.3], p=[0.15, 0.85])
    observers: list[Floats] = []
    for index in range(OBSERVERS):
        spots = rng.uniform(0, 1, (200, 2)) * size
        spots = spots[shell.is_free(spots, 0.35)]
        if index < 4 and spread:
            corner = np.array([index in (1, 2), index in (2, 3)])
            inset = rng.uniform(0.4, 1.4, 2)
            wanted = np.where(corner, size - inset, inset)
            spots = np.r_[wanted[None], spots[np.argsort(np.hypot(*(spots - wanted).T))]]
        elif index == OBSERVERS - 1 and rng.uniform() < 0.4:  # two antennas of one device
            spots = np.r_[observers[-1][None, :2] + rng.normal(0, 0.15, (1, 2)), spots]
        observers.append(np.r_[spots[shell.is_free(spots, 0.3)][0], rng.uniform(1.0, high)])
    return np.array(observers)


def _furniture(rng: np.random.Generator, size: Floats) -> Obstacle:
    footprint = rng.uniform([0.4, 0.3], [2.0, 0.8])
    centre = rng.uniform(0.05, 0.95, 2) * size
    yaw = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    if rng.uniform() < 0.5:  # against a wall
        axis = rng.integers(2)
        centre[axis], yaw = rng.choice([0.45, size[axis] - 0.45]), (1 - axis) * np.pi / 2
    metal = rng.uniform() < 0.4
    material, loss = (METAL, 40.0) if metal else (WOOD * rng.uniform(1, 2), rng.uniform(2, 40))
    height = rng.choice([0.75, rng.uniform(1.0, 2.1)])
    return Obstacle.box(_corner(centre), _corner(footprint), height, yaw, material, loss)


def _person(rng: np.random.Generator, size: Floats, opaque: bool) -> Obstacle:
    footprint = _corner(rng.uniform([0.25, 0.42], [0.5, 0.62]))
    centre = _corner(rng.uniform(0.08, 0.92, 2) * size)
    height, yaw = rng.uniform([1.55, 0], [1.95, np.pi])
    return Obstacle.box(centre, footprint, height, yaw, BODY, 50 if opaque else rng.uniform(5, 15))


def _screen(rng: np.random.Generator, observer: Floats, size: Floats, height: float) -> Obstacle:
    here = complex(*observer[:2])
    inward = np.exp(1j * (np.angle(complex(*size / 2) - here) + rng.normal(0, 0.1)))
    gap = rng.uniform(0.6, 2.2)
    across = 1j * inward * np.exp(1j * rng.normal(0, 0.25)) * gap * rng.uniform(0.35, 0.9)
    ends = [here + gap * inward + side * across for side in (-1, 1)]
    top = height if rng.uniform() < 0.4 else rng.uniform(1.9, height)
    return Obstacle([(end.real, end.imag) for end in ends], top, METAL, rng.choice([20, 60, 60]))


def _partition(rng: np.random.Generator, size: Floats, height: float) -> Obstacle:
    across, reach = rng.uniform(0.2, 0.8), rng.uniform(0.35, 0.85)
    ends = np.array([(across, 0), (across, reach)])
    ends = ends[:, :: rng.choice([-1, 1])]
    ends = 1 - ends if rng.uniform() < 0.5 else ends
    material = rng.choice([CONCRETE, PLASTERBOARD])
    return Obstacle([_corner(end * size) for end in ends], height, material, rng.uniform(2, 14))
