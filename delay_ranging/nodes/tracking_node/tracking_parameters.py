"""The tracking node's parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass

from delay_ranging.errors import InputError
from delay_ranging.nodes.managed import ManagedParameters
from delay_ranging.nodes.parameters import parameter
from delay_ranging.tracking.proximity import RADIUS_BOUNDS
from delay_ranging.tracking.settings import BOUNDS, TrackerSettings


@dataclass(frozen=True)
class TrackingParameters(ManagedParameters):
    """See each description."""

    site: str = parameter("", "Site file with the beacons and mobiles; without it, only proximity.")
    radio_map: str = parameter(
        "", "Path of a radio map to track on; the ranging node needs it too."
    )
    mobiles: tuple[str, ...] = parameter((), "The mobiles to track; empty for all of the site.")
    reliable: bool = parameter(False, "Subscribe reliably instead of best effort.")

    map_frame: str = parameter("map", "The frame of the beacons' positions.")
    odom_frame: str = parameter(
        "", "Child of the broadcast transform; empty to take it from the odometry messages."
    )
    base_frame: str = parameter(
        "", "Child frame of the odometry output; empty to take it from the odometry messages."
    )
    tf_broadcast: bool = parameter(False, "Broadcast map to odom, once the heading is known.")
    tf_rate: float = parameter(20.0, "Transforms a second [Hz].", (1.0, 100.0))
    tf_max_std: float = parameter(
        0.6, "A position less sure than this does not move the transform [m].", (0.05, 100.0)
    )
    transform_tolerance: float = parameter(1.0, "How far transforms are post-dated [s].", (0, 10))

    watch_amcl: bool = parameter(False, "Give AMCL its first pose, and say when it is lost.")
    reseed_amcl: bool = parameter(False, "With watch_amcl, give a lost AMCL our pose again.")
    amcl_tolerance: float = parameter(
        0.5, "AMCL is never called lost for a smaller gap to our position [m].", (0.1, 100.0)
    )

    initial_yaw: float = parameter(
        math.nan, "Heading at the start; NaN if unknown [rad].", BOUNDS["initial_yaw"]
    )
    pose_file: str = parameter(
        "", "File that keeps the last pose across restarts and power cuts; empty for none."
    )
    acceleration_noise: float = parameter(
        TrackerSettings.acceleration_noise,
        "Change of velocity in a second; used without odometry [m/s].",
        BOUNDS["acceleration_noise"],
    )
    odometry_noise: float = parameter(
        TrackerSettings.odometry_noise,
        "Random error that the odometry gathers over a metre [m].",
        BOUNDS["odometry_noise"],
    )
    late_window: float = parameter(
        TrackerSettings.late_window,
        "How far a range may trail the newest and still be used [s].",
        BOUNDS["late_window"],
    )
    max_wait: float = parameter(
        TrackerSettings.max_wait,
        "How long a pose waits for missing ranges or odometry, as in `track` [s].",
        BOUNDS["max_wait"],
    )
    transport_delay: float = parameter(
        0.15, "Added to max_wait, since live ranges take longer to come than odometry [s].", (0, 10)
    )
    max_coast: float = parameter(
        TrackerSettings.max_coast,
        "How long poses go on after a mobile's last frame [s].",
        BOUNDS["max_coast"],
    )

    proximity_radius: float = parameter(
        1.0, "Radius for the proximity topics, which work while subscribed to [m].", RADIUS_BOUNDS
    )
    marker_rate: float = parameter(
        4.0, "Marker updates a second, while subscribed to; 0 for none [Hz].", (0.0, 30.0)
    )

    def __post_init__(self) -> None:
        # tf2 refuses the leading slash that frames had in ROS 1.
        for name in ("map_frame", "odom_frame", "base_frame"):
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        if self.watch_amcl and self.tf_broadcast:
            raise InputError("watch_amcl leaves map to odom to AMCL, so tf_broadcast must be false")

    def tracker_settings(self) -> TrackerSettings:
        """The part that concerns the filter."""
        return TrackerSettings(
            acceleration_noise=self.acceleration_noise,
            odometry_noise=self.odometry_noise,
            late_window=self.late_window,
            max_wait=min(self.max_wait + self.transport_delay, BOUNDS["max_wait"][1]),
            max_coast=self.max_coast,
            initial_yaw=None if math.isnan(self.initial_yaw) else self.initial_yaw,
        )
