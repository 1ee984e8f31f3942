"""What an observer reports about one frame: a CIR, or the paths in it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from delay_ranging.arrays import Floats, Integers, Samples

SPEED_OF_LIGHT = 299_792_458.0


class ClockMode(Enum):
    """What `Reception.first_tap_time` means."""

    SYNCHRONOUS = "synchronous"
    """Delay since emission, up to one constant per observer."""
    SHARED_OFFSET = "shared_offset"
    """The same, plus an unknown offset per frame that all observers share."""
    FREE_RUNNING = "free_running"
    """The observer's own clock, with offset, drift and wrap."""
    PER_OBSERVER = "per_observer"
    """Nothing: every CIR has its own unknown time origin."""


class CirKind(Enum):
    """What the taps of a CIR are."""

    COMPLEX = "complex"
    """Complex baseband."""
    REAL = "real"
    """Samples of a real signal, such as sound."""
    MAGNITUDE = "magnitude"
    """Magnitudes of complex baseband taps."""


@dataclass(frozen=True, slots=True)
class Reception:
    """Who heard which frame, when, and with what kind of signal."""

    observer: str
    transmitter: str
    sequence: int
    """The transmitter's frame counter."""
    stamp: float
    """Seconds on the host's clock, good to a few milliseconds."""
    first_tap_time: float
    """Seconds on the observer's clock at tap 0, from which path delays count."""
    clock: ClockMode
    bandwidth: float
    """Hertz: the inverse pulse width; one-sided for a real signal."""
    propagation_speed: float = SPEED_OF_LIGHT
    """Metres per second."""
    clock_wrap: float = 0.0
    """Seconds at which `first_tap_time` wraps; 0 if it does not."""
    sequence_wrap: int = 0
    """Count at which `sequence` wraps; 0 if it does not."""
    clock_epoch: int = 0
    """Changes whenever the observer's clock may have restarted."""
    observer_moves: bool = False
    """Whether the observer is itself mobile, so that only frames close in time compare."""


@dataclass(frozen=True, slots=True, eq=False)
class Cir:
    """A channel impulse response."""

    reception: Reception
    taps: Samples
    """Arbitrary units; complex for `CirKind.COMPLEX`, otherwise real."""
    sample_period: float
    """Seconds between taps."""
    kind: CirKind = CirKind.COMPLEX


@dataclass(frozen=True, slots=True, eq=False)
class Paths:
    """The multipath components of one CIR, one array entry each."""

    reception: Reception
    delay: Floats
    """Seconds after `reception.first_tap_time`, on the observer's clock."""
    delay_std: Floats
    """Standard deviation of `delay`, seconds."""
    amplitude: Floats
    """Positive, in the units of the taps."""
    identity: Integers | None = None
    """Equal values at one observer mark the same physical path; negative or None if unknown."""
    noise_amplitude: float = 0.0
    """Root mean square of the receiver noise, in the units of the taps; 0 if unknown."""
    window: float = 0.0
    """Seconds after `reception.first_tap_time` up to which paths were sought; 0 if unknown."""
    frames_averaged: int = 1
    """Frames behind these paths. More than one means that the channel has not changed."""


Observation = Cir | Paths
