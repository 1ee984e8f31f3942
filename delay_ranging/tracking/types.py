"""What a tracker takes besides ranges, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Odometry:
    """A mobile's dead-reckoned pose in a drifting frame of its own."""

    mobile: str
    stamp: float
    """Seconds on the host's clock."""
    x: float
    """Metres."""
    y: float
    yaw: float
    """Radians."""


@dataclass(frozen=True, slots=True)
class TruePose:
    """Ground truth: where a node's base frame is in the map frame."""

    name: str
    stamp: float
    """Seconds on the host's clock."""
    x: float
    """Metres."""
    y: float
    z: float
    """Height of the antenna."""
    yaw: float
    """Radians."""
