"""The beacons, mobiles and observers of one installation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Mobile:
    """A transmitter to be tracked."""

    height: float | None = None
    """Metres of the antenna above the map's origin; None to track in three dimensions."""
    antenna_offset: tuple[float, float] = (0.0, 0.0)
    """Metres forward and left of the base frame."""


@dataclass(frozen=True)
class SerialObserver:
    """A radio that prints CIRs on a serial port."""

    port: str
    baud: int = 460_800
    window_rule: str = "ceil"
    """How the listener firmware rounds the first-path index: `ceil`, or `round` if older."""


@dataclass(frozen=True)
class Site:
    """Everything that a site file says. Observer positions are never needed."""

    beacons: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """Metres in the map frame."""
    mobiles: Mapping[str, Mobile] = field(default_factory=dict)
    observers: Mapping[str, SerialObserver] = field(default_factory=dict)
    addresses: Mapping[int, str] = field(default_factory=dict)
    """Transmitter names by IEEE 802.15.4 source address."""
    docks: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """Metres x and y, and radians of yaw, of a docked robot's base frame in the map frame."""
    observer_positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """Metres in the map frame, to about half a metre. They only help to make a radio map."""
