"""Odometry that goes unused because its stamps are far from those of the ranges."""

from __future__ import annotations

import math

LEAST_LEAD = 0.5  # s, either way
LASTING = 2.0  # s
SILENT_AFTER = 1.5  # s


class StampWatch:
    """Looks at the order of arrival, so it has a say in warnings only, never in poses."""

    def __init__(self) -> None:
        self._since, self._heard, self._lead = math.inf, -math.inf, 0.0

    def note(self, stamp: float, now: float, is_used: bool) -> None:
        """Odometry of `stamp` has come while the newest range is of `now`, both in seconds."""
        self._lead = stamp - now
        is_off = math.isfinite(now) and abs(self._lead) > LEAST_LEAD and not is_used
        went_on = 0 <= now - self._heard < SILENT_AFTER
        self._since = min(self._since if went_on else now, now) if is_off else math.inf
        self._heard = now

    def lead(self, now: float) -> float | None:
        """Seconds by which unused odometry keeps coming stamped ahead of the ranges, if it does."""
        lasts = self._heard - self._since > LASTING and abs(now - self._heard) < SILENT_AFTER
        return self._lead if lasts else None
