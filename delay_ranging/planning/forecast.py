"""The error to expect of a layout, from the lengths and directions of its paths.

The Fisher information of the paths gives one frame's covariance, with the time of emission and
the observers' clock errors unknown. Odometry then averages the frames of different places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.simulation.diffuse import delay_bound
from delay_ranging.simulation.driving import Point
from delay_ranging.simulation.random_buildings import FIELD_RADIO
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import trace

REACH = 25.0  # metres beyond which no frame is counted on; assumed
HEARD_DB = 20.0  # strongest path over the noise, under which `doctor` advises a change
DETECTED_DB = 10.0  # the same for each further path
PATHS = 8  # the strongest that count, for each observer
DENSE_ECHOES = 0.01  # their power in one pulse width, as a share of the strongest path's; assumed
# Metres of path, as measured with DW1000s: a clear path, an obstructed one, which echoes are
# taken to equal, and one clock's error at two common frames a second.
CLEAR_STD, ECHO_STD, CLOCK_STD = 0.09, 0.29, 0.085
UNKNOWN_STD = 10.0  # metres, for what nothing measures
ODOMETRY_STD = 0.05  # metres over the one metre after which the paths' errors are new; assumed
SURVEY_STD = 0.05  # metres by which the survey's poses are off; assumed


class Forecaster:
    """Traces the direct path and single reflections: those that a map learns most surely."""

    def __init__(self, room: Room) -> None:
        self._room = replace(room, bounces=1, scatterers=0)

    def hears(self, observer: Point, places: Floats) -> Flags:
        """Whether it hears transmitters at these rows of x, y and z well."""
        return np.asarray(self._paths(observer, places)[0][:, 0] >= 10 ** (HEARD_DB / 10))

    def information(
        self, observer: Point, places: Floats, clock_std: float = CLOCK_STD
    ) -> tuple[Floats, Flags]:
        """By place: what it tells of x, y and the emission, per square metre; and `hears`."""
        power, length, direction, is_clear = self._paths(observer, places)
        pulse = FIELD_RADIO.propagation_speed / FIELD_RADIO.bandwidth
        overlaps = np.abs(length[:, :, None] - length[:, None]) < pulse
        is_hidden = np.tril(overlaps, -1).any(axis=2)
        # Paths that overlap disturb each other unless they also shift together.
        unlike = np.minimum(np.abs(direction[:, :, None] - direction[:, None]) ** 2, 1)
        disturbance = (overlaps * unlike * power[:, None]).sum(axis=2)
        ratio = np.maximum(power / (1 + DENSE_ECHOES * power[:, :1] + disturbance), 1e-9)
        noise = delay_bound(ratio, FIELD_RADIO) * FIELD_RADIO.propagation_speed
        is_used = ~is_hidden & (power >= 10 ** (DETECTED_DB / 10))
        weight = is_used / (np.where(is_clear, CLEAR_STD, ECHO_STD) ** 2 + noise**2)
        slope = np.stack([direction.real, direction.imag, np.ones(direction.shape)], axis=2)
        joint = np.einsum("np,npi,npj->nij", weight, slope, slope)
        shared = joint[:, :, 2:] * joint[:, 2:] / (joint[:, 2:, 2:] + clock_std**-2)
        return joint - shared, power[:, 0] >= 10 ** (HEARD_DB / 10)

    def _paths(self, observer: Point, places: Floats) -> tuple[Floats, Floats, Complexes, Flags]:
        """By place, the strongest first: power over the noise, metres, heading, line of sight."""
        shape, straight = (len(places), PATHS), np.linalg.norm(places - observer, axis=1)
        power, length, direction = np.zeros(shape), np.zeros(shape), np.zeros(shape, complex)
        is_clear = np.zeros(shape, bool)
        if len(near := np.flatnonzero(straight <= REACH)):
            rays = trace(self._room, np.array(observer), places[near])
            level = np.abs(FIELD_RADIO.received(rays) / FIELD_RADIO.noise_std) ** 2
            order = np.lexsort((-level, rays.position))
            ordered = rays.position[order]
            rank = np.arange(len(order)) - np.searchsorted(ordered, ordered)
            kept = order[rank < PATHS]
            rays, where = rays.select(kept), (near[rays.position[kept]], rank[rank < PATHS])
            power[where], length[where] = level[kept], rays.length
            direction[where] = rays.direction[:, :2] @ [1, 1j]
            is_clear[where] = np.isclose(np.abs(rays.amplitude) * straight[where[0]], 1)
        return power, length, direction, is_clear


def expected_error(information: Floats) -> Floats:
    """Root mean square metres when tracking with odometry, from all observers' information."""
    total = information + np.eye(3) / UNKNOWN_STD**2
    plane = total[..., :2, :2] - total[..., :2, 2:] * total[..., 2:, :2] / total[..., 2:, 2:]
    mean = (plane[..., 0, 0] + plane[..., 1, 1]) / 2
    spread = np.hypot((plane[..., 0, 0] - plane[..., 1, 1]) / 2, plane[..., 0, 1])
    frame, drift = 1 / np.array([mean + spread, mean - spread]), ODOMETRY_STD**2
    tracked = (np.sqrt(drift**2 + 4 * drift * frame) - drift) / 2  # a Kalman filter's steady state
    return np.asarray(np.sqrt(tracked.sum(axis=0) + SURVEY_STD**2))


def at_height(places: Complexes | Sequence[complex], height: float) -> Floats:
    """Rows of x, y and z in metres."""
    return np.column_stack([np.real(places), np.imag(places), np.full(len(places), height)])
