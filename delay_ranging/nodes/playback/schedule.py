"""When each event of a recording is due."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterable
from itertools import islice

from delay_ranging.formats.events import Event, stamp_of

LOOKAHEAD = 15  # events
STRAY = 5.0  # seconds from the events around it, from which a stamp is not waited for


class Schedule:
    """Hands out events in their given order. Times are seconds, as in their stamps."""

    def __init__(self, events: Iterable[Event]) -> None:
        self._events = iter(events)
        self._ahead = deque(islice(self._events, LOOKAHEAD))
        stamps = [stamp_of(event) for event in self._ahead] or [0.0]
        # A zero among stamps of today would otherwise be followed by decades of silence.
        usual = statistics.median_high(stamps)
        self.start = min(stamp for stamp in stamps if usual - stamp < 100 * STRAY)

    @property
    def due(self) -> float:
        """When the next event is due; infinite at the end."""
        if not self._ahead:
            return math.inf
        stamp = stamp_of(self._ahead[0])
        usual = statistics.median_low(map(stamp_of, self._ahead))
        return stamp if stamp - usual < STRAY else usual

    def pop(self) -> Event:
        """The next event."""
        self._ahead.extend(islice(self._events, 1))
        return self._ahead.popleft()
