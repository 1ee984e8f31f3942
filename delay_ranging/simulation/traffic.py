"""When frames are sent, and which of them arrive."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Traffic:
    """Beacons spread their frames over their period; mobiles send one right after another."""

    beacon_rate: float = 1.0
    """Frames per second of each beacon."""
    slot: float = 0.002
    """Seconds from one mobile's frame to the next mobile's."""
    send_jitter: float = 0.001
    """Seconds by which a software timer may delay a frame."""
    stamp_jitter: float = 0.002
    """Seconds by which the host may stamp a reception late."""
    loss: float = 0.0
    """Share of receptions that never arrive."""
    reach: float = math.inf
    """Metres beyond which an observer hears nothing."""
    sequence_wrap: int = 256
    """Count at which frame counters wrap; 0 for never."""
    timer_ppm: float = 0.0
    """Parts per million by which a transmitter's timer may be fast or slow."""
    airtime: float = 0.0
    """Seconds that a frame lasts, and within which another destroys it; 0 for no collisions."""
    timer_tick: float = 0.0
    """Seconds. If not 0, tags start at random and each period is a tick longer, shorter or not."""


def turns(start: float, stop: float, rate: float, phase: float = 0.0) -> range:
    """The counts n for which phase + n / rate falls from `start` up to `stop` seconds."""
    return range(max(0, math.ceil((start - phase) * rate)), math.ceil((stop - phase) * rate))
