"""People who walk about, and the shadows that they cast. Points in the plan are complex metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.room import Corner, Room

HEIGHT = 1.75  # metres
CHEST_HEIGHT = 1.2
SCATTERING = 0.2  # metres: the root of a cross-section of 0.5 square metres over 4 pi
SHADOW_DB = 12.0  # straight through a body
SHADOW_RADIUS = 0.25  # metres at which that has fallen by e; diffraction softens the edge
TURN_RATE = 4.0  # radians per second
CLEARANCE = 0.25  # metres from walls and furniture
STROLL_LEGS = 8


@dataclass(frozen=True)
class People:
    """Who walks in the room. They avoid neither each other nor the mobiles."""

    count: int = 0
    """Of those who stroll at random, clear of walls and furniture."""
    routes: Sequence[Sequence[Corner]] = ()
    """Waypoints of a closed tour for each further person."""
    speed: float = 1.0
    """Metres per second."""


class Crowd:
    """Where each person is at any time."""

    def __init__(self, people: People, room: Room, rng: np.random.Generator) -> None:
        tours = [*people.routes, *(_stroll(room, rng) for _ in range(people.count))]
        self._routes = [
            Route([(x, y, CHEST_HEIGHT) for x, y in tour], people.speed, TURN_RATE)
            for tour in tours
            if tour
        ]

    @classmethod
    def of(cls, people: People, room: Room, seed: int) -> Crowd:
        """The same for all sensors of a scenario with this seed."""
        return cls(people, room, np.random.default_rng([seed, 3]))

    def __len__(self) -> int:
        return len(self._routes)

    def places(self, times: Floats) -> Complexes:
        """By time in seconds, and by person."""
        places = [route.poses(times)[:, :2] @ [1, 1j] for route in self._routes]
        return np.array(places, complex).reshape(len(self), len(times)).T


def shadows(people: Complexes, start: Complexes, leg: Complexes) -> tuple[Integers, Floats, Floats]:
    """Which legs pass a person, after what share of their length, and what amplitude is left.

    `people` has a row for each leg. Whether a leg passes overhead is left to the caller.
    """
    offset = (people - start[:, None]) * leg.conj()[:, None]
    length = np.maximum(np.abs(leg), 1e-9)[:, None]
    share, aside = offset.real / length**2, offset.imag / length
    near = (share > 1e-6) & (share < 1 - 1e-6) & (np.abs(aside) < 2.5 * SHADOW_RADIUS)
    loss_db = SHADOW_DB * np.exp(-((aside[near] / SHADOW_RADIUS) ** 2))
    return np.nonzero(near)[0], share[near], 10 ** (-loss_db / 20)


def _stroll(room: Room, rng: np.random.Generator) -> list[Corner]:
    """Straight legs between random free places, there and back; none in a room without space."""
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    candidates = rng.uniform(low, high, (200, 2))
    free = candidates[room.is_free(candidates, CLEARANCE)]
    stops = list(free[:1])
    for place in free[1:]:
        steps = min(int(np.linalg.norm(place - stops[-1]) / CLEARANCE) + 2, 400)
        if room.is_free(np.linspace(stops[-1], place, steps), CLEARANCE).all():
            stops.append(place)
        if len(stops) > STROLL_LEGS:
            break
    return [(float(x), float(y)) for x, y in [*stops, *stops[-2:0:-1]]]
