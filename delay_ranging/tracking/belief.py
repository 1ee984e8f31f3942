"""All that is known of one mobile at one instant."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics.map_watch import Residuals
from delay_ranging.diagnostics.odometry_audit import Audit
from delay_ranging.radio_map.standstill import Standstill
from delay_ranging.tracking.displacement import Displacement
from delay_ranging.tracking.hypothesis import Hypothesis
from delay_ranging.tracking.odometry import Parking
from delay_ranging.tracking.rivals import Rivals
from delay_ranging.tracking.sensor import LastingErrors
from delay_ranging.tracking.types import Odometry

INITIAL_YAW_STD = 0.1  # rad, of the setting `initial_yaw`


@dataclass(frozen=True, slots=True, eq=False)
class Belief:
    """Times are seconds on the host's clock."""

    stamp: float
    rivals: Rivals = field(default_factory=Rivals)
    odometry: Odometry | None = None
    """The last that was used: of this `stamp`, unless it has stopped."""
    audit: Audit = field(default_factory=Audit)
    parking: Parking = field(default_factory=Parking)
    silent_from: Floats | None = None
    """The antenna's position when the odometry fell silent."""
    under_way: bool = False
    """Whether the start is over, so that the initial yaw no longer holds."""

    corrected: float = -math.inf
    """Stamp of the last frame."""
    placed: float = -math.inf
    """Stamp of the last frame that bore the likeliest place out."""
    travelled: float = 0.0
    """Metres since `corrected`."""
    spread: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """Running mean of the covariance of single frames' fixes."""
    spread_stamp: float = -math.inf
    lasting: LastingErrors = field(default_factory=LastingErrors)
    inherited: float = 0.0
    """Square metres of error along each axis in what places the mobile: a map, or other mobiles."""
    extent: float = 0.0
    """Square metres along each axis, of all the places where it could be."""

    width: tuple[float, float] = (0.0, 0.0)
    """A slow running mean of the log width of fixes from ranges, and how full its memory is."""
    anchoring: float = 0.0
    """How directly beacons place the mobile; see `network`."""

    map_frames: int = 0
    searched: float = 0.0
    """Those frames, each counted by the thoroughness of its search."""
    standstill: Standstill = field(default_factory=Standstill)
    displacement: Displacement = field(default_factory=Displacement)
    residuals: Residuals | None = None
    """Of the frame at `corrected`, if that was laid against a map."""

    @property
    def leader(self) -> Hypothesis | None:
        """At the likeliest place; None before the first fix."""
        return self.rivals.places[0].estimate if self.rivals.places else None

    @property
    def odometry_arrives(self) -> bool:
        """Whether there is odometry of this instant."""
        return self.odometry is not None and self.odometry.stamp == self.stamp

    @property
    def has_odometry(self) -> bool:
        """Whether odometry is arriving, and trusted."""
        return self.odometry_arrives and self.audit.model.is_usable
