"""How much of its time a node has lately spent working."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

MEMORY = 0.3  # seconds


class Load:
    """Enter it around each piece of work. Time that other processes take meanwhile counts too."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._changed, self._share = clock, clock(), 0.0

    def __enter__(self) -> None:
        self._fade_to(0.0)

    def __exit__(self, *_: object) -> None:
        self._fade_to(1.0)

    def share(self) -> float:
        """From 0 to 1; to be asked between pieces of work."""
        self._fade_to(0.0)
        return self._share

    def _fade_to(self, level: float) -> None:
        before, self._changed = self._changed, self._clock()
        self._share = level + (self._share - level) * math.exp((before - self._changed) / MEMORY)
