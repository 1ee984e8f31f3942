"""Readings of observers' clocks, and what is learned from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class LocalTime:
    """An unwrapped reading of one observer's clock.

    Whole wraps are kept apart from the rest, because a float of seconds loses the picoseconds
    after a few days.
    """

    run: int
    """Names the observer and the unbroken run of its clock. Only equal runs compare."""
    wraps: int
    within: float
    """Seconds after the last wrap."""
    wrap: float
    """Seconds per wrap; 0 if the clock does not wrap."""

    @property
    def seconds(self) -> float:
        """The reading as one number, good enough to tell where the clock is in its drift."""
        return self.wraps * self.wrap + self.within

    def since(self, earlier: LocalTime) -> float:
        """Seconds on this clock from another reading of the same run."""
        return (self.wraps - earlier.wraps) * self.wrap + (self.within - earlier.within)

    def plus(self, seconds: float) -> LocalTime:
        """The reading so many seconds later."""
        return LocalTime(self.run, self.wraps, self.within + seconds, self.wrap)


@dataclass(frozen=True, slots=True)
class Span:
    """Two frames of a static transmitter, as one observer timed them."""

    start: LocalTime
    """Tap 0 of the earlier frame."""
    end: LocalTime
    """Tap 0 of the later frame."""
    length: float
    """Seconds on the observer's clock between the two arrivals of any one path."""
    variance: float
    """Of `length`, from matching the paths; timestamp jitter comes on top."""
    first_delay: float
    """Seconds from `end` to the first path."""


@dataclass(frozen=True, slots=True)
class Interval:
    """One stretch of true time, as each observer timed it."""

    transmitter: str
    stamp: float
    """Seconds on the host's clock at its end."""
    pulse_width: float
    """Seconds: the scale on which timing errors matter."""
    spans: Mapping[str, Span]
    """By observer."""


@dataclass(frozen=True, slots=True)
class ClockEstimate:
    """One observer's clock against that of a reference observer."""

    observer: str
    reference: str
    stamp: float
    """Seconds on the host's clock at which the estimate holds."""
    offset: float
    """Seconds by which the observer's clock is ahead, within half a wrap. It includes a constant:
    the difference in flight time from one static transmitter to the two observers."""
    offset_std: float
    """Seconds, without that constant."""
    rate: float
    """Seconds per second that the observer's clock gains."""
    rate_std: float
