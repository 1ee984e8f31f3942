"""A room from a floor plan. A plan shows neither heights nor materials, so shapes suggest them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation.outlines import enclosure, rim, straightened
from delay_ranging.simulation.room import CONCRETE, METAL, Corner, Obstacle, Room, scattering_for

CEILING = 4.0  # metres, unless the user knows better
FURNITURE_HEIGHT = 2.0
LONG = 3.0  # metres from which a thing is a wall or a rack, and reaches the ceiling
THIN = 0.35  # metres of mean thickness below which half that length makes a wall
WALL_LOSS_DB = 6.0  # at each face: between plasterboard and concrete
THING_LOSS_DB = 8.0
RAGGEDNESS = (0.12, 0.16, 0.2)  # metres by which faces may miss the plan; the first that fits
MAX_FACES = 800
MAX_LEFT_OUT = 0.25  # share of all faces' length, in the smallest things
MANY_FACES = 300  # from which a third reflection costs too much
ASSUMPTIONS = (
    f"Walls are taken for concrete, and whatever else is over {LONG:g} m long for metal racks, "
    f"both up to the ceiling. Smaller things are taken for metal, {FURNITURE_HEIGHT:g} m high."
)


def room_of(floor: FloorPlan, height: float = CEILING) -> Room:
    """The room around a clean floor from `open_floor`, with a ceiling at `height` metres.

    Its outline is convex. Inner walls and wings stand in it as obstacles, so rays pass them.
    """
    cell = floor.resolution
    outline = enclosure(rim(floor.free), RAGGEDNESS[0] / cell)
    things = _things(floor.free, _depth(outline, floor.free.shape) * cell, cell)
    for tolerance in RAGGEDNESS:
        shapes = [straightened(ring, tolerance / cell) for ring, _ in things]
        fits = np.cumsum([len(shape) for shape in shapes]) <= MAX_FACES
        if fits.all():
            break
    lengths = np.array([len(ring) for ring, _ in things])
    if lengths[~fits].sum() > MAX_LEFT_OUT * lengths.sum():
        raise floor.error(
            f"needs far more than {MAX_FACES} straight faces; erase clutter, or split it"
        )
    obstacles = [
        _obstacle(_in_map(floor, shape), ring * cell, is_attached, height)
        for shape, (ring, is_attached), fit in zip(shapes, things, fits, strict=True)
        if fit and len(shape) >= 2
    ]
    return Room(
        _in_map(floor, outline),
        height,
        obstacles,
        bounces=3 if sum(len(thing.corners) for thing in obstacles) <= MANY_FACES else 2,
        ceiling_permittivity=CONCRETE,
        scattering=scattering_for(floor.free.sum() * cell**2),
    )


def _depth(outline: Complexes, shape: tuple[int, ...]) -> Floats:
    """How many cells each cell lies within a convex outline."""
    rows, columns = (np.arange(count, dtype=np.float32) for count in shape)
    depth = np.full(shape, np.inf, np.float32)
    for start, end in zip(outline.tolist(), np.roll(outline, -1).tolist(), strict=True):
        along = (end - start) / abs(end - start)
        inward = (rows[:, None] - start.imag) * along.real - (columns - start.real) * along.imag
        np.minimum(depth, inward, out=depth)
    return depth


def _things(free: Flags, depth: Floats, cell: float) -> list[tuple[Complexes, bool]]:
    """Longest first: each thing's rim in cells, and whether it joins the outer walls."""
    # Told apart away from the outer walls, whose ragged edge would join them all.
    inner, square = ~free & (depth > RAGGEDNESS[0] + cell), np.ones((3, 3), bool)
    reach = int(RAGGEDNESS[0] / cell) + 2
    solid = ndimage.binary_dilation(inner, square, reach, mask=~free & (depth > 0))
    labels, _ = ndimage.label(solid, square)
    things = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        cells = labels[rows, columns] == label
        within = depth[rows, columns][cells]
        if within.max() > 2 * RAGGEDNESS[0]:
            ring = rim(cells) + complex(columns.start, rows.start)
            things.append((ring, bool(within.min() < 2 * cell)))
    return sorted(things, key=lambda thing: -len(thing[0]))


def _obstacle(
    corners: list[Corner], ring: Complexes, is_attached: bool, ceiling: float
) -> Obstacle:
    length = np.abs(ring - ring[np.abs(ring - ring[0]).argmax()]).max()
    area = (ring.conj() * np.roll(ring, -1)).imag.sum() / 2
    is_thin = 2 * area / np.abs(ring - np.roll(ring, 1)).sum() < THIN
    faces = 2 if len(corners) == 2 else 1  # that a screen stands for
    if (is_thin and length > LONG / 2) or (is_attached and length > LONG):
        return Obstacle(corners, ceiling, CONCRETE, faces * WALL_LOSS_DB)
    height = ceiling if length > LONG else min(FURNITURE_HEIGHT, ceiling)
    return Obstacle(corners, height, METAL, faces * THING_LOSS_DB)


def _in_map(floor: FloorPlan, points: Complexes) -> list[Corner]:
    return [(place.real, place.imag) for place in floor.places(points.imag, points.real).tolist()]
