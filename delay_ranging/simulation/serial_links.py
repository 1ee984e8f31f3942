"""An observer's way from the air to its host: a receiver that pauses, a queue and a serial link."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from delay_ranging.radio.link_budget import LinkBudget


@dataclass(frozen=True)
class LinkModel:
    """What all observers' boards have in common. The defaults are a DWM1001's."""

    baud: int = LinkBudget.baud
    format: str = LinkBudget.format
    queue: int = 21
    """Frames that a board holds, with the one being sent. It drops any more."""
    deaf_time: float = 1e-3
    """Seconds after the end of a frame in which the receiver is off, to have its taps read."""


class ObserverLink:
    """One board, to be offered frames in order of time. Times are true seconds."""

    def __init__(self, model: LinkModel, taps: int, airtime: float) -> None:
        self._model, self._airtime = model, airtime
        self._record_time = LinkBudget(model.baud, taps, model.format).record_time
        self._listens_from = -math.inf
        self._arrivals: deque[float] = deque()

    def arrival(self, emitted: float) -> float | None:
        """When the host has the whole record of a frame, or None if it never does."""
        if emitted < self._listens_from:
            return None
        read = self._listens_from = emitted + self._airtime + self._model.deaf_time
        while self._arrivals and self._arrivals[0] <= read:
            self._arrivals.popleft()
        if len(self._arrivals) >= self._model.queue:
            return None
        self._arrivals.append((self._arrivals[-1] if self._arrivals else read) + self._record_time)
        return self._arrivals[-1]
