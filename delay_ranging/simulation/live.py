"""A simulation in which one mobile's poses come from outside, as it goes."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event
from delay_ranging.navigation.planar import Planar
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.simulator import blocks

STEP = 0.02  # seconds simulated at once, and so the delay from a pose to its events
MIN_POSE_RATE = 20.0  # hertz: controllers steer by the odometry


def chosen_mobile(scenario: Scenario, name: str) -> str:
    """The mobile of that name, or the first if the name is empty."""
    name = name or next(iter(scenario.mobiles), "")
    if name not in scenario.mobiles:
        known = ", ".join(scenario.mobiles) or "it has none"
        raise InputError(f"mobile must name a mobile of the scenario: {known}")
    return name


def start_pose(route: Route) -> tuple[float, float, float]:
    """Metres x and y, and radians of yaw."""
    x, y, _, yaw = route.poses(np.zeros(1))[0].tolist()
    return x, y, yaw


@dataclass(frozen=True)
class _Trail(Route):
    """The recent poses of a mobile that has no route. After the last one it stands still."""

    rows: list[tuple[float, float, float, float, float]] = field(default_factory=list)
    """Seconds, x, y, z and yaw."""
    lifts: list[tuple[Planar, Planar]] = field(default_factory=list)
    """The pose at which it was last set down, and the same as driven; empty if it never was."""

    def as_driven(self, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        for set_down, driven in self.lifts:
            place, yaw = driven.carried(set_down, Planar(complex(x, y), yaw))
            x, y = place.real, place.imag
        return x, y, yaw

    def poses(self, times: Floats) -> Floats:
        knots, x, y, z, yaw = np.array(self.rows).T
        return np.column_stack([np.interp(times, knots, c) for c in (x, y, z, np.unwrap(yaw))])


class LiveSimulation:
    """Times are seconds from the scenario's start. Other mobiles keep to their routes."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        mobile = scenario.mobiles[name]
        self._trail = _Trail(mobile.route.waypoints[:1])
        mobile = replace(mobile, route=self._trail, pose_rate=max(mobile.pose_rate, MIN_POSE_RATE))
        self._blocks = blocks(replace(scenario, mobiles={**scenario.mobiles, name: mobile}), STEP)
        self._duration = scenario.duration
        self._steps = 0

    @property
    def next_time(self) -> float:
        """The time of the pose that completes the next step."""
        return (self._steps + 1) * STEP

    @property
    def is_over(self) -> bool:
        """Whether the scenario's duration has been simulated."""
        return self._steps * STEP >= self._duration

    def carry(self, x: float, y: float, yaw: float) -> None:
        """Between steps, set the base down elsewhere without its odometry noticing."""
        time, old_x, old_y, z, old_yaw = self._trail.rows[-1]
        driven = self._trail.as_driven(old_x, old_y, old_yaw)
        self._trail.lifts[:] = [
            (Planar(complex(x, y), yaw), Planar(complex(*driven[:2]), driven[2]))
        ]
        self._trail.rows[:] = [(time, x, y, z, yaw)]

    def advance(self, time: float, x: float, y: float, yaw: float) -> list[Event]:
        """Take the base's pose, later than the one before, and return the events up to it."""
        rows = self._trail.rows
        rows.append((time, x, y, self._trail.waypoints[0][2], yaw))
        events = []
        while self.next_time <= time and not self.is_over:
            events += next(self._blocks)
            self._steps += 1
        del rows[: max(bisect_right(rows, self._steps * STEP, key=lambda row: row[0]) - 1, 0)]
        return events
