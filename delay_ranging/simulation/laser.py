"""A planar laser scanner at a robot's base. It sees what the room's map shows, and people."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.simulation.people import Crowd
from delay_ranging.simulation.scenario import Scenario

RATE = 10.0  # scans a second
BEAMS = 360
ANGLES = np.linspace(-np.pi, np.pi, BEAMS, endpoint=False)
"""Radians from straight ahead, anticlockwise."""
NEAREST = 0.05  # metres
NOISE_STD = 0.01  # metres
PERSON_RADIUS = 0.2  # metres


class Laser:
    """All beams of a scan are taken at one instant."""

    def __init__(self, scenario: Scenario, reach: float) -> None:
        """`reach` is in metres."""
        self.reach = reach
        self._panels = scenario.room.panels
        self._crowd = Crowd.of(scenario.people, scenario.room, scenario.seed)
        self._rng = np.random.default_rng([scenario.seed, 9])

    def scan(self, time: float, x: float, y: float, yaw: float) -> Floats:
        """Metres at each of `ANGLES`, at seconds of the scenario; infinite beyond the reach."""
        origin, turn_back = complex(x, y), np.exp(-1j * (yaw + ANGLES))[:, None]
        # Turned so that each beam runs along the real axis.
        start, edge = (self._panels.start - origin) * turn_back, self._panels.edge * turn_back
        people = (self._crowd.places(np.array([time]))[0] - origin) * turn_back
        with np.errstate(divide="ignore", invalid="ignore"):
            share = -start.imag / edge.imag
            to_faces = np.where((share >= 0) & (share <= 1), start.real + share * edge.real, np.inf)
            to_people = people.real - np.sqrt(PERSON_RADIUS**2 - people.imag**2)
        hits = np.c_[to_faces, to_people]
        ranges = np.where(hits > 0, hits, np.inf).min(axis=1)
        ranges += self._rng.normal(0, NOISE_STD, BEAMS)
        return np.where(ranges <= self.reach, ranges, np.inf)
