"""A floor seen from above, as a grid of cells. Points in the map frame are complex metres."""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """Cells that are neither free nor occupied are unknown. Row 0 is the image's lowest."""

    free: Flags
    occupied: Flags
    resolution: float
    """Metres a cell."""
    origin: complex = 0j
    """The outer corner of the first cell."""
    yaw: float = 0.0
    """Radians from the map's x axis to the direction in which a row runs."""

    def places(self, rows: Floats | Integers, columns: Floats | Integers) -> Complexes:
        """The centres of these cells, which may be fractions."""
        return np.asarray(self.origin + (columns + 0.5 + 1j * (rows + 0.5)) * self._step)

    def cells(self, places: Complexes) -> tuple[Integers, Integers]:
        """The rows and columns that hold these places; the nearest for those beyond the plan."""
        within, (rows, columns) = (places - self.origin) / self._step, self.free.shape
        return (
            np.clip(within.imag, 0, rows - 1).astype(int),
            np.clip(within.real, 0, columns - 1).astype(int),
        )

    @property
    def _step(self) -> complex:
        return cmath.rect(self.resolution, self.yaw)
