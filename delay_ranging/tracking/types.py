"""What a tracker takes besides ranges, and what it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

from delay_ranging.arrays import Floats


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


@dataclass(frozen=True, slots=True)
class InitialPose:
    """A user's word on where a mobile's base frame is in the map frame."""

    mobile: str
    x: float
    """Metres."""
    y: float
    yaw: float = 0.0
    """Radians."""
    position_std: float = 0.5
    """Metres along each axis."""
    yaw_std: float = math.inf
    """Radians; infinite if the heading is unknown."""


class TrackState(Enum):
    """What a pose rests on."""

    TRACKING = "tracking"
    """Ranges of this frame support it."""
    COASTING = "coasting"
    """No range placed the mobile, so the pose is a prediction."""
    LOST = "lost"
    """The ranges point to other places too, and the covariance spans them."""


@dataclass(frozen=True, slots=True, eq=False)
class Pose:
    """Where a mobile's base frame is in the map frame."""

    mobile: str
    stamp: float
    """Seconds on the host's clock."""
    position: Floats
    """x and y of the base frame and the height of the antenna, metres."""
    covariance: Floats
    """3 x 3 and positive definite, square metres."""
    velocity: Floats
    """Of the antenna along the map's axes, metres per second."""
    velocity_covariance: Floats
    yaw: float | None
    """Radians; None while the heading is unknown."""
    yaw_variance: float
    """Square radians; infinite while the heading is unknown."""
    state: TrackState
    odometry: Odometry | None = None
    """The same instant in the odometry frame, if odometry is arriving."""
    odometry_trusted: bool = True
    """False while the odometry contradicts the radio, and is left out."""
