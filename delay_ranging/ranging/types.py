"""What goes into a ranging method, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import ClockMode
from delay_ranging.stream.alignment import Link as Link
from delay_ranging.stream.alignment import Pair as Pair


class Status(Enum):
    """How far a range can be trusted, or why there is none."""

    OK = "ok"
    FAR = "far"
    """The channels share little: the nodes are not close, and no more is known."""
    AMBIGUOUS = "ambiguous"
    """Too few observers or paths to pin the distance down; the interval is wide."""
    UNSYNCHRONISED = "unsynchronised"
    """An observer's clock is unknown, so its delays count only relative to each other."""
    TOO_FEW_PATHS = "too_few_paths"
    """No distance: the method found too few paths."""
    NO_COMMON_OBSERVER = "no_common_observer"
    """No distance: no observer has heard both nodes recently enough."""


@dataclass(frozen=True, slots=True, eq=False)
class Likelihood:
    """How well each distance explains the data, free of any prior."""

    distance: Floats
    """Metres, rising, not evenly spaced."""
    log_value: Floats
    """Natural logarithm, 0 at its highest; linear between distances and constant beyond them."""

    def log_at(self, distance: Floats) -> Floats:
        """The log likelihood of distances in metres."""
        return np.asarray(np.interp(distance, self.distance, self.log_value))


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """A method's answer for one pair. Lengths are metres, and NaN where there is no answer."""

    status: Status
    distance: float = math.nan
    lower: float = math.nan
    """With `upper`, the central 90 % interval."""
    upper: float = math.nan
    std: float = math.nan
    clock_offset: float = math.nan
    """Seconds that b's delays exceed a's for reasons other than geometry; NaN if not shared."""
    clock_offset_std: float = math.nan
    paths_used: int = 0
    observers_used: int = 0
    likelihood: Likelihood | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Range:
    """The distance from `a` to `b` at one frame of `b`."""

    a: str
    b: str
    stamp: float
    """Seconds on the host's clock at which that frame was first received."""
    clock: ClockMode
    """The clock mode that the estimate could rely on."""
    estimate: Estimate
    reference_age: float = 0.0
    """Seconds by which the frame of `a` is older than that of `b`."""
    ranges_in_frame: int = 0
    """How many ranges this frame of `b` gave, so that a tracker need not wait; 0 if unknown."""
    on_map: bool = False
    """Whether a radio map gave it. Then no paths were matched, and `paths_used` is 0."""
