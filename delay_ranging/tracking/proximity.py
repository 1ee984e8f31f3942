"""Whether two transmitters are within a radius of each other, from their ranges alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_TRANSMITTERS
from delay_ranging.ranging.types import Range
from delay_ranging.tracking.range_curves import curve_of

RADIUS_BOUNDS = (0.1, 10.0)  # m
SURE = 0.9
MARGIN = 0.2
"""Leaving takes this share of the radius more, as errors hardly change while a node stands."""
SILENCE = 3.0  # s without a range after which a pair has parted
MAX_PAIRS = 4 * MAX_TRANSMITTERS
WANDER = 0.5  # m by which the distance changes in a second
SURPRISE = 0.01  # per second: the distance is anything at all
MEMORY = 0.1  # s over which successive ranges repeat each other's errors
_CELLS = 80
_CELLS_WITHIN = 20


class Crossing(Enum):
    """What has just happened at the radius."""

    NONE = "none"
    ENTER = "enter"
    LEAVE = "leave"


@dataclass(frozen=True, slots=True)
class Proximity:
    """The verdict on one pair at `stamp`, in seconds on the host's clock."""

    a: str
    b: str
    stamp: float
    probability: float
    """Of being within the radius."""
    inside: bool
    """True from `ENTER` until `LEAVE`."""
    crossing: Crossing


@dataclass(slots=True, eq=False)
class _Pair:
    stamp: float
    belief: Floats
    inside: bool = False


class ProximityDetector:
    """A histogram filter over each pair's distance, with hysteresis on the verdict."""

    def __init__(self, radius: float) -> None:
        if not RADIUS_BOUNDS[0] <= radius <= RADIUS_BOUNDS[1]:
            low, high = RADIUS_BOUNDS
            raise InputError(f"the proximity radius must be from {low:g} to {high:g} m")
        # Even cells out to twice the radius, then ever wider ones.
        cell = radius / _CELLS_WITHIN
        edges = np.r_[
            cell * np.arange(2 * _CELLS_WITHIN),
            np.geomspace(2 * radius, 2 * radius + 6, _CELLS - 2 * _CELLS_WITHIN + 1),
        ]
        self._distance = (edges[1:] + edges[:-1]) / 2
        self._prior = np.diff(edges) / edges[-1]
        self._squares = (self._distance[:, None] - self._distance) ** 2
        self._within = self._distance < radius
        self._beyond = self._distance > (1 + MARGIN) * radius
        self._pairs: dict[tuple[str, str], _Pair] = {}

    def push(self, item: Range) -> Proximity | None:
        """The verdict after this range; None if it has no distance or is not the pair's newest."""
        curve = curve_of(item.estimate)
        key = (item.a, item.b)
        pair = self._pairs.get(key)
        if curve is None or (pair is not None and item.stamp <= pair.stamp):
            return None
        if pair is None:
            if len(self._pairs) >= MAX_PAIRS:
                return None
            pair = self._pairs[key] = _Pair(item.stamp - SILENCE, self._prior)
        elapsed = min(item.stamp - pair.stamp, SILENCE)
        exponent = 1 - math.exp(-elapsed / MEMORY)
        belief = self._wander(pair.belief, elapsed)
        belief = belief * np.exp(exponent * curve.likelihood.log_at(self._distance))
        pair.stamp, pair.belief = item.stamp, belief / belief.sum()

        probability = min(float(pair.belief[self._within].sum()), 1.0)
        crossing = Crossing.NONE
        if not pair.inside and probability > SURE:
            pair.inside, crossing = True, Crossing.ENTER
        elif pair.inside and pair.belief[self._beyond].sum() > SURE:
            pair.inside, crossing = False, Crossing.LEAVE
        return Proximity(item.a, item.b, item.stamp, probability, pair.inside, crossing)

    def advance(self, now: float) -> list[Proximity]:
        """Forget pairs not heard around `now`, with a `LEAVE` for those that were inside."""
        silent = [key for key, pair in self._pairs.items() if abs(now - pair.stamp) > SILENCE]
        unknown = float(self._prior[self._within].sum())
        return [
            Proximity(*key, now, unknown, False, Crossing.LEAVE)
            for key in silent
            if self._pairs.pop(key).inside
        ]

    def _wander(self, belief: Floats, elapsed: float) -> Floats:
        kernel = np.exp(-self._squares / (2 * WANDER**2 * max(elapsed, 1e-6)))
        kernel *= self._prior[:, None]
        surprise = SURPRISE * elapsed
        moved = kernel @ (belief / kernel.sum(axis=0))
        return np.asarray((1 - surprise) * moved + surprise * self._prior)
