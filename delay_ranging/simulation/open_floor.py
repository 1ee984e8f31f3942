"""The one connected floor in a plan, without the speckle and leaks that SLAM leaves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from delay_ranging.arrays import Flags
from delay_ranging.errors import InputError
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation.route_planner import clearances, largest_part

MAX_SIDE = 200.0  # metres that the free cells may span
MAX_AREA = 5_000.0  # square metres of floor
MIN_AREA = 4.0
MAX_CELLS = 4_000_000
CELL = (0.05, 0.1)  # metres: much finer cells are merged, and coarser ones split
SPECK = 0.011  # square metres
UNSEEN_SPECK = 0.25  # the same where no beam has hit anything
NARROWEST_GAP = 0.3  # metres; anything narrower is a hole in a wall's outline, or a stray beam


class OpenFloor(NamedTuple):
    """Both plans have the same cells, and none that are unknown."""

    clean: FloorPlan
    speckled: FloorPlan
    """With the specks, which may be noise or the legs of a table."""
    left_out: float
    """Square metres of the largest free area that is not connected to it."""


def open_floor(plan: FloorPlan) -> OpenFloor:
    """Raises `InputError` for a plan that has no floor, or too much."""
    grid = _working_grid(plan)
    cell = grid.resolution
    free = grid.free | _specks(grid)
    core = clearances(free, cell) >= NARROWEST_GAP / 2
    core &= ~_surroundings(core, cell)
    chosen = largest_part(core)
    left_out = float(largest_part(core & ~chosen).sum()) * cell**2
    if chosen.any():
        # Grown by a square, so that corners come back sharp.
        reach = math.ceil(NARROWEST_GAP / 2 / cell + 0.5)
        square = np.ones((3, 3), bool)
        chosen = ndimage.binary_dilation(chosen, square, reach, mask=free)
        chosen = largest_part(chosen)
    if (area := chosen.sum() * cell**2) < MIN_AREA:
        raise _no_floor(plan)
    if area > MAX_AREA:
        raise plan.error(f"has {area:.0f} m² of floor, and the limit is {MAX_AREA:g}; split it")
    clean, speckled = (
        FloorPlan(cells, ~cells, cell, grid.origin, grid.yaw, files=plan.files)
        for cells in (chosen, chosen & grid.free)
    )
    return OpenFloor(clean, speckled, left_out)


def _no_floor(plan: FloorPlan) -> InputError:
    return plan.error(
        f"has no free floor of {MIN_AREA:g} m² or more; check negate, free_thresh and resolution"
    )


def _working_grid(plan: FloorPlan) -> FloorPlan:
    """Cropped to the free cells, and with cells of a useful size."""
    free = plan.explored
    if not free.any():
        raise _no_floor(plan)
    rows, columns = (np.flatnonzero(free.any(axis=axis))[[0, -1]] for axis in (1, 0))
    window = np.s_[max(rows[0] - 1, 0) : rows[1] + 2, max(columns[0] - 1, 0) : columns[1] + 2]
    free, occupied = free[window], plan.occupied[window]
    depth, width = (np.diff([rows, columns]).ravel() + 1) * plan.resolution
    if max(depth, width) > MAX_SIDE:
        raise plan.error(
            f"its free cells span {width:.0f} x {depth:.0f} m, and the limit is {MAX_SIDE:g} m a "
            "side; check resolution, or split it"
        )
    split = math.ceil(plan.resolution / CELL[1] - 1e-6)
    merge = max(int(CELL[0] / plan.resolution + 1e-6), math.ceil(math.sqrt(free.size / MAX_CELLS)))
    for axis in (0, 1):
        blocks = np.arange(0, free.shape[axis], merge)
        free = np.logical_and.reduceat(free, blocks, axis).repeat(split, axis)
        occupied = np.logical_or.reduceat(occupied, blocks, axis).repeat(split, axis)
    origin = complex(plan.places(window[0].start - 0.5, window[1].start - 0.5))
    return FloorPlan(free, occupied, plan.resolution * merge / split, origin, plan.yaw)


def _specks(grid: FloorPlan) -> Flags:
    # Grouped across small gaps, so that a wall drawn in dashes is not taken for specks.
    labels, _ = ndimage.label(ndimage.binary_dilation(~grid.free), np.ones((3, 3)))
    cells = np.bincount(labels[~grid.free], minlength=labels.max() + 1)
    is_seen = np.bincount(labels[grid.occupied], minlength=len(cells)) > 0
    is_small = cells * grid.resolution**2 <= np.where(is_seen, SPECK, UNSEEN_SPECK)
    return np.asarray(is_small[labels] & ~grid.free)


def _surroundings(core: Flags, cell: float) -> Flags:
    """The white margin around a drawn building: open to the edge, and mostly around one floor."""
    outer = largest_part(core & _reaches_all_sides(core, math.ceil(NARROWEST_GAP / cell)))
    enclosed = ndimage.binary_fill_holes(outer) & ~outer
    inner = largest_part(core & enclosed).sum()
    is_building = inner * cell**2 >= 2 * MIN_AREA and inner >= enclosed.sum() / 4
    return outer if is_building else np.zeros_like(core)


def _reaches_all_sides(core: Flags, depth: int) -> Flags:
    labels, _ = ndimage.label(core)
    sides = (labels[:depth], labels[-depth:], labels[:, :depth], labels[:, -depth:])
    return np.isin(labels, list(set.intersection(*(set(np.unique(side)) for side in sides))))
