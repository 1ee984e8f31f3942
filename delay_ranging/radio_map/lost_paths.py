"""Where the building has changed, by the beacons' stored paths that are gone for good.

A crowd hides any path most of the time, but each shows now and then. One whose reflector was moved
never does. This needs no robot, so it tells of a refit in places where none has driven yet.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.radio_map.arrivals import Arrivals
from delay_ranging.radio_map.beacon_matching import SAME_PATH
from delay_ranging.radio_map.model import BeaconPaths

FRAMES, BY_CHANCE = 30, 2  # of a link that are judged together, and those with a path that is gone
FEW_PATHS = 3.0  # weight that is counted as found, so that a handful proves nothing
ENOUGH_PATHS = 30.0  # weight in an area; about ten links
CHANGED, RESTORED = 0.155, 0.1  # share of the paths, by their roots of amplitude
_Link = tuple[str, str]


class LostPaths:
    """A link is a beacon and an observer."""

    def __init__(self, stored: BeaconPaths) -> None:
        self._stored = stored
        self._found: dict[_Link, list[Flags]] = defaultdict(list)
        self._weights: dict[_Link, Floats] = {}
        """Of the paths that are gone, and of all."""
        self._worst: str | None = None
        self._is_current = True

    def note(self, beacon: str, observer: str, heard: Arrivals, shift: float) -> None:
        """Take a frame's paths, which lie `shift` metres after the stored ones."""
        stored, found = self._stored[beacon][observer], self._found[beacon, observer]
        gaps = np.abs((heard.length - shift)[:, None] - stored.length)
        found.append(gaps.min(axis=0) < SAME_PATH)
        if len(found) == FRAMES:
            weight, is_gone = np.exp(stored.level / 2), np.sum(found, axis=0) <= BY_CHANCE
            self._weights[beacon, observer] = np.array([weight @ is_gone, weight.sum()])
            self._is_current = False
            del found[: FRAMES // 3]

    def worst_beacon(self, moved: Collection[str]) -> str | None:
        """Of those in an area that has changed. `moved` radios explain their own losses."""
        if self._is_current:
            return self._worst
        totals: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
        for link, weights in self._weights.items():
            for name in () if set(link) & set(moved) else link:
                totals[name] += weights
        limit, shares = RESTORED if self._worst else CHANGED, {}
        for beacon in self._stored.keys() & totals.keys():
            around = [totals[name] for name in self._stored[beacon] if name not in moved]
            pooled = np.sum(around, axis=0)
            if pooled[1] > ENOUGH_PATHS and _share(pooled) > limit:
                shares[beacon] = _share(totals[beacon])
        self._worst = max(sorted(shares), key=shares.__getitem__, default=None)
        self._is_current = True
        return self._worst


def _share(weights: Floats) -> float:
    return float(weights[0] / (weights[1] + FEW_PATHS))
