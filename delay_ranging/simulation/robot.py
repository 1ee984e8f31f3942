"""A round robot that obeys velocity commands, and the map of what stops it."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Flags
from delay_ranging.errors import InputError
from delay_ranging.simulation.live import start_pose
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.scenario import SimulatedMobile

COMMAND_TIMEOUT = 0.5  # seconds after which a robot that gets no command stops
RESOLUTION = 0.05  # metres a cell, in rooms that fit MAX_CELLS
MAX_CELLS = 1_000  # along a side
MARGIN_CELLS = 2


class Robot:
    """Starts where the mobile's route does, and keeps to its `speed` and `turn_rate`."""

    def __init__(self, room: Room, mobile: SimulatedMobile, radius: float) -> None:
        """`radius` is in metres; it grows to hold the antenna."""
        self._room, self._limits = room, mobile.route
        self._radius = max(radius, math.hypot(*mobile.antenna_offset) + 0.01)
        x, y, self._yaw = start_pose(mobile.route)
        self._place, self._velocity, self._turn_rate, self._valid_for = complex(x, y), 0j, 0.0, 0.0
        self.is_blocked = False
        """Whether a wall or an obstacle stopped its last move."""
        if not self._is_free(self._place, self._place):
            raise InputError(
                f"the robot starts at [{x:.3g}, {y:.3g}], within its radius of {self._radius:g} m "
                "of a wall or an obstacle"
            )

    @property
    def pose(self) -> tuple[float, float, float]:
        """Metres x and y, and radians of yaw."""
        return self._place.real, self._place.imag, self._yaw

    def command(self, forward: float, left: float, turn_rate: float) -> None:
        """Metres and radians per second. Too fast a command is slowed, along the same curve."""
        if not all(map(math.isfinite, (math.hypot(forward, left), turn_rate))):
            raise InputError("the velocity holds NaN or infinite values")
        speed, limits = math.hypot(forward, left), self._limits
        excess = max(1.0, speed / limits.speed, abs(turn_rate) / limits.turn_rate)
        self._velocity, self._turn_rate = complex(forward, left) / excess, turn_rate / excess
        self._valid_for = COMMAND_TIMEOUT

    def carry(self, x: float, y: float, yaw: float) -> None:
        """Set it down at another pose, which must be free."""
        place = complex(x, y)
        if not (math.hypot(x, y, yaw) < 1e9 and self._is_free(place, place)):
            raise InputError(f"the robot does not fit at [{x:.3g}, {y:.3g}]")
        self._place, self._yaw = place, yaw

    def move(self, seconds: float) -> None:
        """Drive on. At a wall it can still turn, and back away."""
        seconds = min(seconds, self._valid_for)
        self._valid_for -= seconds
        turn = self._turn_rate * seconds
        step = self._velocity * seconds * cmath.exp(1j * (self._yaw + turn / 2))
        self.is_blocked = bool(step) and not self._is_free(self._place, self._place + step)
        self._place += 0 if self.is_blocked else step
        self._yaw = math.remainder(self._yaw + turn, math.tau)

    def _is_free(self, start: complex, end: complex) -> bool:
        way = np.linspace(end, start, 1 + int(abs(end - start) / self._radius), endpoint=False)
        return bool(self._room.is_free(np.c_[way.real, way.imag], self._radius).all())


class Occupancy(NamedTuple):
    """A room seen from above."""

    origin: tuple[float, float]
    """Metres: the outer corner of the first cell."""
    resolution: float
    """Metres a cell."""
    occupied: Flags
    """Rows along y, columns along x. True outside the room and wherever a face touches a cell."""


def occupancy(room: Room) -> Occupancy:
    """Walls and obstacles of any height. Walking people are left out."""
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    resolution = max(RESOLUTION, float((high - low).max()) / MAX_CELLS)
    origin = low - MARGIN_CELLS * resolution
    counts = np.ceil((high - low) / resolution).astype(int) + 2 * MARGIN_CELLS
    xs, ys = (origin[axis] + (np.arange(counts[axis]) + 0.5) * resolution for axis in (0, 1))
    walls, touching = replace(room, obstacles=()), resolution / math.sqrt(2)
    # Row by row, since these tests take memory for each point times each face.
    occupied = ~np.array([walls.is_free(np.c_[xs, np.full_like(xs, y)], touching) for y in ys])
    for thing in room.obstacles:
        low, high = np.min(thing.corners, axis=0), np.max(thing.corners, axis=0)
        columns = slice(*np.searchsorted(xs, [low[0] - resolution, high[0] + resolution]))
        x = xs[columns]
        for row in range(*np.searchsorted(ys, [low[1] - resolution, high[1] + resolution])):
            occupied[row, columns] |= thing.covers(np.c_[x, np.full_like(x, ys[row])], touching)
    return Occupancy((float(origin[0]), float(origin[1])), resolution, occupied)
