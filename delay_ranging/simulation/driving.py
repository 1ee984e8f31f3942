"""How mobiles drive, and what their wheels make of it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats

Point = tuple[float, float, float]

CORNER_CUT = 0.4  # metres before a waypoint at which the turn begins
CORNER_POINTS = 12


class Stop(NamedTuple):
    """A halt at a waypoint: the mobile turns on the spot, stands, and turns to drive on."""

    seconds: float
    yaw: float
    """Radians: its heading while it stands."""


@dataclass(frozen=True)
class Route:
    """A closed tour through waypoints, driven over and over; one waypoint means standing still."""

    waypoints: Sequence[Point]
    """Metres: x and y of the base frame, and the height of the antenna."""
    speed: float = 0.5
    """Metres per second, less where the turn rate limits it."""
    turn_rate: float = 1.5
    """Radians per second at most."""
    wait: float = 0.0
    """Seconds of standing at the first waypoint before the first tour."""
    yaw: float = 0.0
    """Radians, for a mobile that stands still."""
    stops: Mapping[int, Stop] = field(default_factory=dict)
    """By the index of their waypoint."""

    @property
    def period(self) -> float:
        """Seconds that one tour takes."""
        return float(self._tour[0][-1])

    def as_driven(self, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        """A present pose without the moves that the wheels did not make; a route has none."""
        return x, y, yaw

    def poses(self, times: Floats) -> Floats:
        """Rows of x, y, z and yaw at times in seconds; the yaw is not wrapped."""
        knots, poses = self._tour
        driven = np.maximum(times - self.wait, 0.0) % self.period
        return np.column_stack([np.interp(driven, knots, column) for column in poses.T])

    @cached_property
    def _tour(self) -> tuple[Floats, Floats]:
        """Seconds and poses along one tour, to be interpolated linearly."""
        corners = np.array(self.waypoints, float)
        distinct = (corners != np.roll(corners, -1, axis=0)).any(axis=1)
        if distinct.sum() < 2:
            return np.array([0.0, 1.0]), np.array([[*self.waypoints[0], self.yaw]] * 2)
        corner_of = (np.cumsum(distinct) - distinct) % distinct.sum()
        stops = {int(corner_of[index]): stop for index, stop in self.stops.items()}
        points, heading, standing = _rounded(corners[distinct], stops)
        yaw = np.unwrap(heading)
        driving = np.linalg.norm(np.diff(points, axis=0), axis=1) / self.speed
        seconds = np.maximum(driving, np.abs(np.diff(yaw)) / self.turn_rate) + standing[1:]
        return np.r_[0.0, np.cumsum(seconds)], np.c_[points, yaw]


def _rounded(corners: Floats, stops: Mapping[int, Stop]) -> tuple[Floats, Floats, Floats]:
    """Points, headings and seconds of standing. Corners are cut, but for the start and stops."""
    legs = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(legs, axis=1)
    units = legs / lengths[:, None]
    share = np.linspace(0, 1, CORNER_POINTS)[:, None]
    points, tangents, standing = [corners[:1]], [units[:1]], [np.zeros(1)]
    for index in [*range(1, len(corners)), 0]:
        before, after = units[index - 1], units[index]
        if index in stops:
            seconds, yaw = stops[index]
            facing = [math.cos(yaw), math.sin(yaw), 0.0]
            points.append(corners[[index] * 4])
            tangents.append(np.array([before, facing, facing, after]))
            standing.append(np.array([0.0, 0.0, seconds, 0.0]))
            continue
        if index == 0:
            points.append(corners[[0, 0]])
            tangents.append(units[[-1, 0]])
        else:
            reverses = before @ after < -0.7
            cut = 0.0 if reverses else min(CORNER_CUT, lengths[index - 1] / 2, lengths[index] / 2)
            points.append(corners[index] + cut * (share**2 * after - (1 - share) ** 2 * before))
            tangents.append((1 - share) * before + share * after)
        standing.append(np.zeros(len(points[-1])))
    tangent = np.concatenate(tangents)
    heading = np.arctan2(tangent[:, 1], tangent[:, 0])
    return np.concatenate(points), heading, np.concatenate(standing)


@dataclass(frozen=True)
class OdometryErrors:
    """What makes dead reckoning drift."""

    scale_error: float = 0.02
    """Share by which distances are overstated."""
    yaw_drift: float = 0.005
    """Radians per second of driving."""
    distance_noise: float = 0.01
    """Standard deviation in metres after one metre."""
    yaw_noise: float = 0.01
    """Standard deviation in radians after one second of driving."""


class DeadReckoning:
    """Turns successive true poses into odometry that starts at zero."""

    def __init__(self, errors: OdometryErrors, rng: np.random.Generator) -> None:
        self._errors, self._rng = errors, rng
        self._last: tuple[float, complex, float] | None = None
        self._place, self._yaw = 0j, 0.0

    def follow(self, time: float, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        """The reckoned x, y and yaw, given the true ones at a later time than before."""
        now = (time, complex(x, y), yaw)
        (last_time, last_place, last_yaw), self._last = self._last or now, now
        step = (complex(x, y) - last_place) * cmath.exp(-1j * last_yaw)
        turn = math.remainder(yaw - last_yaw, math.tau)
        if step or turn:
            errors, seconds = self._errors, time - last_time
            slip, swerve = self._rng.normal(size=2).tolist()
            step = step * (1 + errors.scale_error) + slip * errors.distance_noise * abs(step) ** 0.5
            turn += errors.yaw_drift * seconds + swerve * errors.yaw_noise * math.sqrt(seconds)
            self._place += step * cmath.exp(1j * self._yaw)
            self._yaw = math.remainder(self._yaw + turn, math.tau)
        return self._place.real, self._place.imag, self._yaw
