"""A radio map's expected error as a grid, and the floor that a planner should keep to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from delay_ranging.arrays import Flags, Floats
from delay_ranging.errors import InputError
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.mapping.coverage import GRID, coverage_of
from delay_ranging.radio_map.model import RadioMap

MARGIN = 1  # unmapped cells all round, which stand for all that lies beyond
ON_ROUTE_ERROR = 0.08  # m; assumed, as a map does not keep what its validation measured
MAX_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class ErrorGrid:
    """Rows run along the map frame's y, and columns along x."""

    error: Floats
    """Metres; NaN where the floor is not mapped."""
    origin: complex
    """Metres x + iy of the first cell's outer corner."""
    resolution: float
    """Metres a cell."""

    @classmethod
    def of(cls, places: Floats, error: Floats, spacing: float) -> ErrorGrid:
        """From rows of x and y on a lattice of `spacing` metres, and the error at each."""
        low = places.min(axis=0) - MARGIN * spacing
        columns, rows = np.round((places - low) / spacing).astype(int).T
        shape = (int(rows.max()) + 1 + MARGIN, int(columns.max()) + 1 + MARGIN)
        if shape[0] * shape[1] > MAX_CELLS:
            raise InputError(f"the map spans {max(shape) * spacing:.0f} m, too far for one grid")
        cells = np.full(shape, np.nan)
        cells[rows, columns] = error
        return cls(cells, complex(*(low - spacing / 2).tolist()), spacing)

    def within(self, max_error: float, plan: FloorPlan) -> Flags:
        """Which of a floor plan's cells are mapped to so many metres or better."""
        good = self.error <= max_error
        own = FloorPlan(good, ~good, self.resolution, self.origin)
        columns = np.arange(plan.free.shape[1])
        # Row by row, as a plan may have millions of cells.
        return np.array(
            [good[own.cells(plan.places(row, columns))] for row in range(len(plan.free))]
        )


def open_parts(plan: FloorPlan, is_open: Flags, smallest: float) -> list[tuple[float, complex]]:
    """What a mask leaves of the floor that it is mostly on, the largest part first.

    Each is its square metres, `smallest` or more, and one place in it.
    """
    floors = ndimage.label(plan.explored)[0]
    floor = floors == np.bincount(floors[is_open & plan.explored], minlength=1).argmax()
    labels, found = ndimage.label(floor & is_open & plan.explored)[0], []
    areas = np.bincount(labels.ravel())[1:] * plan.resolution**2
    for index in np.argsort(-areas)[: (areas >= smallest).sum()]:
        rows, columns = np.nonzero(labels == index + 1)
        middle = len(rows) // 2
        found.append((float(areas[index]), complex(plan.places(rows[middle], columns[middle]))))
    return found


def error_grid(radio_map: RadioMap) -> ErrorGrid:
    """For tracking with odometry, at the height of the antenna that surveyed."""
    coverage = coverage_of(radio_map, ON_ROUTE_ERROR, radio_map.stops.position[:, :2])
    return ErrorGrid.of(coverage.places, coverage.error, GRID)
