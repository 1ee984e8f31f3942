"""A queue of observations that sheds old frames when its reader falls behind."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

MAX_WAITING = 20_000  # messages, whatever the latency allowed
OVERLOAD_FROM, FULL_OVERLOAD = 0.1, 0.25  # shares of the longest wait


class Entry(NamedTuple):
    """A `Cir` or `MpcArray` message that waits."""

    message: Any
    topic: str
    arrived: float
    """Seconds on the inbox's clock."""

    @property
    def frame(self) -> tuple[str, int]:
        """Transmitter and sequence number."""
        return self.message.transmitter, self.message.sequence


class Inbox:
    """First in, first out. Waiting is timed by arrival, so wrong stamps cannot mislead it."""

    def __init__(self, max_wait: float, clock: Callable[[], float] = time.monotonic) -> None:
        """`max_wait` is in seconds; with 0, only a full inbox sheds."""
        self.shed_frames = 0
        self.overload = 0.0
        """From 0 to 1, at the last `take`: how much the reader should save, lest frames be shed."""
        self._max_wait = max_wait or float("inf")
        self._clock = clock
        self._entries: deque[Entry] = deque()

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def wait(self) -> float:
        """Seconds that the oldest message has waited."""
        return self._clock() - self._entries[0].arrived if self._entries else 0.0

    def put(self, message: Any, topic: str) -> None:
        """Add a message."""
        self._entries.append(Entry(message, topic, self._clock()))
        if len(self._entries) > MAX_WAITING:
            self._drop({self._entries[index].frame for index in range(MAX_WAITING // 10)})

    def take(self, count: int) -> list[Entry]:
        """Up to `count` of the oldest messages that are still worth the work."""
        share = self.wait / self._max_wait
        self.overload = min(max((share - OVERLOAD_FROM) / (FULL_OVERLOAD - OVERLOAD_FROM), 0), 1)
        if share > 1:
            self._drop(self._stale_frames())
        return [self._entries.popleft() for _ in range(min(count, len(self._entries)))]

    def clear(self) -> None:
        """Forget all that waits."""
        self._entries.clear()

    def _stale_frames(self) -> set[tuple[str, int]]:
        """Each transmitter's newest frame waits twice as long, since beacons send rarely."""
        now = self._clock()
        newest = set(dict(entry.frame for entry in self._entries).items())
        return {
            entry.frame
            for entry in self._entries
            if now - entry.arrived > self._max_wait * (2 if entry.frame in newest else 0.5)
        }

    def _drop(self, frames: set[tuple[str, int]]) -> None:
        self.shed_frames += len(frames)
        self._entries = deque(entry for entry in self._entries if entry.frame not in frames)
