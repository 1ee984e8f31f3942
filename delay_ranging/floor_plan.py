"""A floor seen from above, as a grid of cells. Points in the map frame are complex metres."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats, Integers
from delay_ranging.errors import InputError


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
    unexplored: Flags | None = None
    """Any free cells in the map saver's grey for unknown, as a `free_thresh` of 0.25 gives."""
    files: tuple[Path, ...] = ()
    """The YAML file and the image, if it was read from them."""

    @property
    def explored(self) -> Flags:
        """The free cells that are not unexplored."""
        return self.free if self.unexplored is None else self.free & ~self.unexplored

    def error(self, cause: str) -> InputError:
        """An error that names the plan's file."""
        return InputError(f"{self.files[0] if self.files else 'the floor plan'}: {cause}")

    def places(
        self, rows: Floats | Integers | float, columns: Floats | Integers | float
    ) -> Complexes:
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
