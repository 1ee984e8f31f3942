"""Tells a stray stamp from a jump of the clock."""

from __future__ import annotations

import math
from typing import Generic, TypeVar

T = TypeVar("T")

AHEAD = 3.0  # s
CONFIRMATIONS = 3
MAX_HELD = 1024


class StampGate(Generic[T]):
    """Holds back items whose stamps are far from the others', until several agree."""

    def __init__(self, behind: float) -> None:
        self._behind = behind
        self._held: list[tuple[float, T]] = []
        self.newest = -math.inf
        self.dropped = 0

    def admit(self, stamp: float, item: T, now: float) -> tuple[list[T], bool]:
        """The items to use now, and whether time has jumped back before them."""
        expected = self.newest - self._behind <= stamp <= max(self.newest, now) + AHEAD
        if expected or math.isinf(self.newest):
            self._drop_held()
            self.newest = max(self.newest, stamp)
            return [item], False
        if self._held and (
            len(self._held) == MAX_HELD or not -AHEAD <= stamp - self._held[-1][0] <= 4 * AHEAD
        ):
            self._drop_held()
        self._held.append((stamp, item))
        stamps = {held_stamp for held_stamp, _ in self._held}
        if len(stamps) < CONFIRMATIONS:
            return [], False
        jumped_back = stamp < self.newest
        items = [held for _, held in self._held]
        self._held, self.newest = [], max(stamps)
        return items, jumped_back

    def clear(self) -> None:
        """Accept any stamp next."""
        self._held, self.newest = [], -math.inf

    def _drop_held(self) -> None:
        self.dropped += len(self._held)
        self._held.clear()
