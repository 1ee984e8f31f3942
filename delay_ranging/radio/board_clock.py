"""One steady time line from a board's two wrapping clocks, and host time from that."""

from __future__ import annotations

import math

from delay_ranging.clocks.unwrapping import RATE_TOLERANCE, count_wraps
from delay_ranging.radio.records import CLOCK_WRAP, TICK, Record

_PRINT_DELAY = 0.5  # seconds by which firmware may read its uptime late
_LATE_READING = 4.0  # seconds that bytes may wait in the host's buffers
_PROMPT = 0.2  # seconds that a line may queue on a healthy link


class BoardClock:
    """Unwraps the radio's 40-bit time, and tells a wrap from a restart."""

    def __init__(self) -> None:
        self.restarts = 0
        """Breaks in the time line so far."""
        self._last: tuple[int, float | None, float | None] | None = None
        self._seconds = 0.0

    def advance(self, record: Record, arrival: float | None = None) -> float:
        """Return the radio's seconds since the first record after its last restart.

        The record must have a time stamp. Wraps are counted by its uptime; failing that by
        `arrival`, seconds on the host's monotonic clock; failing that there are taken to be none.
        """
        assert record.timestamp is not None
        step = self._step(record.timestamp, record, arrival)
        if step is None:
            self.restarts += 1
            self._seconds = 0.0
        else:
            self._seconds += step
        self._last = (record.timestamp, record.uptime, arrival)
        return self._seconds

    def _step(self, timestamp: int, record: Record, arrival: float | None) -> float | None:
        if self._last is None:
            return 0.0
        last_timestamp, last_uptime, last_arrival = self._last
        step = (timestamp - last_timestamp) * TICK % CLOCK_WRAP
        waited = None if arrival is None or last_arrival is None else arrival - last_arrival
        if record.uptime is not None and last_uptime is not None:
            elapsed = (record.uptime - last_uptime) % record.uptime_wrap
            # Without this, one restart in ten would pass for a wrap after a long silence.
            if record.uptime < last_uptime and elapsed > record.uptime_wrap / 8:
                return None
            tolerance = _PRINT_DELAY
        elif waited is not None:
            elapsed, tolerance = waited, _LATE_READING
        else:
            return step
        wraps = count_wraps(step, elapsed, CLOCK_WRAP, tolerance)
        return None if wraps is None or wraps < 0 else step + CLOCK_WRAP * wraps


class HostClockOffset:
    """When a frame was received, although its line may have queued behind others.

    Lines arrive late by a varying time but never early, so the offset between the two clocks is
    the smallest one seen, allowed to creep as crystals do.
    """

    def __init__(self) -> None:
        self._offset = math.inf
        self._board = 0.0
        self._late_since: float | None = None

    def reception(self, board: float, arrival: float) -> float:
        """Return seconds on the clock of `arrival` at `board` seconds on the radio's."""
        crept = self._offset + RATE_TOLERANCE * abs(board - self._board)
        self._offset, self._board = min(crept, arrival - board), board
        if arrival - board - self._offset < _PROMPT:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = arrival
        elif arrival - self._late_since > _LATE_READING:
            # No queue lasts so long: the board has lost time, as in a restart soon after another.
            self._offset, self._late_since = arrival - board, None
        return board + self._offset
