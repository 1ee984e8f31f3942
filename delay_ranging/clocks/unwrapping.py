"""Counting the wraps of an observer's clock, and telling a wrap from a restart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from delay_ranging.channel.types import ClockMode, Reception
from delay_ranging.clocks.types import LocalTime

STAMP_TOLERANCE = 0.3  # seconds that host stamps may be off, queues included
RATE_TOLERANCE = 2e-4  # between a radio's crystal and the host's
MIN_WRAP = 1e-3  # seconds; stamps cannot count shorter wraps
MAX_SECONDS = 1e12  # beyond any clock, and far below overflow


@dataclass(frozen=True, slots=True)
class _Reading:
    time: LocalTime
    stamp: float


class Unwrapper:
    """Follows one observer's clock.

    The host's stamps count the wraps, so gaps of any length are bridged. A reading that
    contradicts them starts a new run, which replaces the old one if the next reading agrees.
    """

    def __init__(self, runs: Iterator[int]) -> None:
        self.restarts = 0
        self._runs = runs
        self._setup: tuple[ClockMode, int, float] | None = None
        self._last: _Reading | None = None
        self._candidate: _Reading | None = None

    @property
    def run(self) -> int | None:
        """The run that the clock is believed to be in."""
        return self._last.time.run if self._last else None

    def read(self, reception: Reception, stamp: float) -> LocalTime | None:
        """The time of tap 0, given the frame's stamp on the host's clock; None if it has none."""
        if (
            reception.clock is ClockMode.PER_OBSERVER
            or 0 < reception.clock_wrap < MIN_WRAP
            or max(abs(reception.first_tap_time), abs(stamp)) > MAX_SECONDS
        ):
            return None
        setup = (reception.clock, reception.clock_epoch, reception.clock_wrap)
        if setup != self._setup:
            self.restart()
            self._setup = setup
        time = _follow(self._last, reception, stamp) if self._last else None
        if time is None and self._candidate:
            time = _follow(self._candidate, reception, stamp)
            self.restarts += time is not None
        if time is None:
            time = LocalTime(next(self._runs), 0, reception.first_tap_time, reception.clock_wrap)
            if self._last:
                self._candidate = _Reading(time, stamp)
                return time
        self._last, self._candidate = _Reading(time, stamp), None
        return time

    def restart(self) -> None:
        """Compare no later reading with an earlier one."""
        self.restarts += self._last is not None
        self._last = self._candidate = None


def count_wraps(step: float, elapsed: float, wrap: float, tolerance: float) -> int | None:
    """The wraps in a clock's step while a coarser clock saw `elapsed`; None if no number fits.

    All are seconds. `tolerance` is the coarser clock's error, and `wrap` 0 if there is none.
    """
    wraps = round((elapsed - step) / wrap) if wrap else 0
    fits = abs(elapsed - step - wraps * wrap) <= tolerance + RATE_TOLERANCE * abs(elapsed)
    return wraps if fits else None


def _follow(last: _Reading, reception: Reception, stamp: float) -> LocalTime | None:
    step, wrap = reception.first_tap_time - last.time.within, last.time.wrap
    if reception.clock is ClockMode.FREE_RUNNING:
        wraps = count_wraps(step, stamp - last.stamp, wrap, STAMP_TOLERANCE)
    else:
        wraps = count_wraps(step, 0.0, wrap, math.inf)
    if wraps is None:
        return None
    return LocalTime(last.time.run, last.time.wraps + wraps, reception.first_tap_time, wrap)
