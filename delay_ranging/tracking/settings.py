"""What a user may tell the tracker about the mobiles and the network."""

from __future__ import annotations

import math
from dataclasses import dataclass

from delay_ranging.errors import InputError

BOUNDS = {
    "acceleration_noise": (0.01, 100.0),
    "odometry_noise": (0.001, 10.0),
    "late_window": (0.0, 10.0),
    "max_wait": (0.01, 600.0),
    "max_coast": (0.0, 3600.0),
    "initial_yaw": (-2 * math.pi, 2 * math.pi),
}


@dataclass(frozen=True)
class TrackerSettings:
    """The defaults suit a wheeled robot at up to walking speed."""

    acceleration_noise: float = 0.4
    """Metres per second by which the velocity changes in a second; used without odometry."""
    odometry_noise: float = 0.02
    """Metres of random error that the odometry gathers over a metre."""
    late_window: float = 1.0
    """Seconds by which a range may trail the newest one and still be used."""
    max_wait: float = 0.15
    """Seconds that a pose waits for missing ranges or odometry."""
    max_coast: float = 30.0
    """Seconds without a frame after which a mobile gets no more poses."""
    initial_yaw: float | None = None
    """Heading of every mobile at the start in radians, if known."""

    def __post_init__(self) -> None:
        for name, (low, high) in BOUNDS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}")
