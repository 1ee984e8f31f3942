"""Where observers and nodes stand in the example rooms, well placed or not. Lengths are metres."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.simulation.random_rooms import (
    CLEARANCE,
    KINDS,
    OBSERVERS,
    random_cluster,
    random_room,
)
from delay_ranging.simulation.room import CONCRETE, Obstacle, Room

CLUSTERS, CLUSTER_SIZE = 2, 13
POSITIONS = CLUSTERS * (CLUSTER_SIZE + 1)
"""The clusters, and then each one's centre again, to show what the same spot looks like."""


@dataclass(frozen=True)
class Layout:
    """A room with rows of observers, and rows of node positions with their yaw in radians."""

    room: Room
    observers: np.ndarray
    positions: np.ndarray
    yaw: np.ndarray
    through_walls: bool


def random_layout(rng: np.random.Generator, sound: bool, tidy: bool) -> Layout:
    """Microphones mostly stand close to their sources; radios mostly around the room."""
    kind = rng.choice(KINDS, p=[0.24, 0.32, 0.39, 0.05] if tidy else [0.35, 0.1, 0.2, 0.35])
    room, observers = random_room(rng, "furnished" if sound else kind, 0.88 if tidy else 0.5)
    positions = np.concatenate([random_cluster(rng, room, CLUSTER_SIZE) for _ in range(CLUSTERS)])
    yaw = rng.normal(0, rng.choice([0.3, 3.0]), len(positions))
    layout = Layout(room, observers, positions, yaw, kind == "partitioned" and not sound)

    variants = (_as_drawn, _on_walls, _close_by, _far_on_one_side, _around_one_device)
    if sound:
        shares = (0.17, 0.03, 0.42, 0.0, 0.38)
    else:
        shares = (0.88, 0.1, 0.01, 0.005, 0.005) if tidy else (0.38, 0.24, 0.1, 0.26, 0.02)
    layout = variants[rng.choice(len(variants), p=shares)](rng, layout)

    creep = rng.normal(0, rng.choice([1e-4, 4e-3]), (CLUSTERS, 3))
    return replace(
        layout,
        positions=np.r_[layout.positions, layout.positions[::CLUSTER_SIZE] + creep],
        yaw=np.r_[layout.yaw, layout.yaw[::CLUSTER_SIZE]],
    )


def _as_drawn(_rng: np.random.Generator, layout: Layout) -> Layout:
    return layout


def _on_walls(rng: np.random.Generator, layout: Layout) -> Layout:
    """Observers hang on the nearest wall, and so does one cluster's centre, as a beacon does."""
    room = layout.room
    observers = np.array([_by_wall(rng, room, observer) for observer in layout.observers])
    positions = layout.positions.copy()
    centre = _by_wall(rng, room, positions[0])
    around = centre + _offsets(rng, 40 * CLUSTER_SIZE, slope=0.25)
    positions[:CLUSTER_SIZE] = _first_free(room, centre, around, positions[:CLUSTER_SIZE])
    return replace(layout, observers=observers, positions=positions)


def _close_by(rng: np.random.Generator, layout: Layout) -> Layout:
    """A table-top set-up: observers within arm's reach, around the nodes or before them."""
    room = replace(layout.room, obstacles=layout.room.obstacles[:2])
    centre, count = layout.positions[0], CLUSTERS * CLUSTER_SIZE
    reach, facing = np.exp(rng.uniform(np.log(0.5), np.log(2.5))), rng.uniform(0, 2 * np.pi)
    angle = facing + rng.uniform(-1, 1, 400) * rng.choice([0.7, 1.1, 1.6, np.pi])
    way = np.c_[np.cos(angle), np.sin(angle), rng.normal(0, rng.choice([0.02, 0.3]), 400)]
    spots = centre + reach * rng.uniform(0.45, 1.3, (400, 1)) * way
    observers = _first_free(room, None, spots, layout.observers)

    offsets = _offsets(rng, 40 * count, slope=rng.choice([0.02, 0.2])) * min(reach / 1.5, 1)
    if rng.uniform() < 0.5:  # along a rail, mostly across the observers' line of sight
        along = facing + np.pi / 2 + rng.normal(0, 0.5)
        rail = np.array([np.cos(along), np.sin(along), 0])
        offsets = np.outer(offsets @ rail, rail)
    spots = centre + offsets
    spots = spots[np.linalg.norm(spots[:, None] - observers, axis=2).min(axis=1) > 0.2]
    positions = _first_free(room, centre, spots, layout.positions)
    return replace(layout, room=room, observers=observers, positions=positions)


def _far_on_one_side(rng: np.random.Generator, layout: Layout) -> Layout:
    """The room grows into a floor, and the observers move to its far end, behind partitions."""
    room = layout.room
    width, depth = np.max(room.outline, axis=0)
    length = width + rng.uniform(2, 20)
    partitions = [
        Obstacle([(x, 0), (x, depth * rng.uniform(0.6, 1))], room.height, CONCRETE, loss)
        for x, loss in rng.uniform([width, 1], [length, 6], (rng.integers(4), 2))
    ]
    outline = [(-1.0, -1.0), (length, -1.0), (length, depth + 1), (-1.0, depth + 1)]
    room = replace(
        room, outline=outline, obstacles=[*room.obstacles, *partitions], wall_permittivity=CONCRETE
    )
    spots = rng.uniform([(width + length) / 2 - 1, 0, 1], [length, depth, 2.3], (200, 3))
    observers = _first_free(room, None, spots, layout.observers)
    return replace(layout, room=room, observers=observers, through_walls=True)


def _around_one_device(rng: np.random.Generator, layout: Layout) -> Layout:
    """The hardest geometry: observers in one place, and nodes that keep their distance to it."""
    room = replace(layout.room, obstacles=())
    spots = np.c_[rng.uniform(0, np.max(room.outline, axis=0), (400, 2)), np.ones(400)]
    radius = rng.uniform(1.0, 3.0)
    while not room.is_free(spots, radius + 0.2).any():
        radius *= 0.85
    centre = spots[room.is_free(spots, radius + 0.2)][0] * [1, 1, rng.uniform(0.9, 1.7)]
    count = len(layout.positions)
    angle = rng.uniform(0, 2 * np.pi) + rng.normal(0, 1, count) * rng.uniform(0.3, 1.0)
    radius -= np.abs(rng.normal(0, radius * rng.choice([0.002, 0.05, 0.2]), count))
    around = centre + np.c_[radius * np.cos(angle), radius * np.sin(angle), np.zeros(count)]
    observers = centre + rng.normal(0, [0.08, 0.08, 0.02], (OBSERVERS, 3))
    return replace(layout, room=room, observers=observers, positions=around, yaw=angle + np.pi)


def _by_wall(rng: np.random.Generator, room: Room, point: np.ndarray) -> np.ndarray:
    """The point, moved to within a hand or two of the nearest face."""
    panels, here = room.panels, complex(*point[:2])
    along = np.clip(((here - panels.start) / panels.edge).real, 0, 1)
    away = here - (panels.start + along * panels.edge)
    away = away[np.abs(away).argmin()]
    moved = here - away * max(1 - rng.uniform(0.04, 0.3) / abs(away), 0)
    return np.array([moved.real, moved.imag, point[2]])


def _offsets(rng: np.random.Generator, count: int, slope: float) -> np.ndarray:
    """Rows of displacements from centimetres to some metres; `slope` is radians of elevation."""
    way = np.c_[rng.normal(size=(count, 2)), rng.normal(0, slope * 1.4, count)]
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    return 0.35 * np.expm1(rng.uniform(0.05, 2.5, (count, 1))) * way


def _first_free(
    room: Room, first: np.ndarray | None, spots: np.ndarray, otherwise: np.ndarray
) -> np.ndarray:
    """As many rows as `otherwise` has: `first`, the free `spots`, and its own if those run out."""
    free = room.is_free(spots, CLEARANCE) & (spots[:, 2] > 0.15) & (spots[:, 2] < room.height - 0.1)
    rows = [spots[free], otherwise] if first is None else [first[None], spots[free], otherwise]
    return np.concatenate(rows)[: len(otherwise)]
