"""Whether the echoes around a mobile have moved with their reflector.

Move one side of an aisle, and its images agree on places half a metre or more to either side.
Frames then fit the map well, yet scatter across the way. Wheels do not roll sideways, so it is the
map's fault: the apparent position is let loose from the true one, and the wheels carry the pose.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats

ASIDE = np.arange(-9, 10) * 0.14  # m
SOUND = 0.37  # m by which frames that fit well scatter around the track
WELL = (8.0, 14.0)  # log likelihoods between which a frame comes to fit well
RISE, FALL = 0.7, 5.0  # m of travel over which a displacement shows, and is forgotten
MEMORY = 3.0  # m


@dataclass(frozen=True, slots=True)
class Displacement:
    """Square metres across the way. Never changed in place."""

    scatter: float = 0.0
    """Of the latest frames around the track, as far as they fit well."""
    variance: float = 0.0
    """What the apparent position gains in each metre of travel."""
    usual: float = 0.0
    """The mean of `scatter` over some metres."""

    def after(self, log_value: Floats | None, travelled: float, lane: float = 0.0) -> Displacement:
        """So many metres on, given a frame's log likelihood at `ASIDE` if the track is sure.

        The map's lane is at `lane` on that scale. A frame that fits the track fits its mirror image
        in the lane too, which says nothing against the map.
        """
        now = 0.0
        if log_value is not None:
            weight = np.exp(log_value - log_value.max())
            squares = np.minimum(ASIDE**2, (ASIDE - 2 * lane) ** 2)
            now = float(weight @ squares / weight.sum() * np.interp(log_value.max(), WELL, (0, 1)))
        scatter = now + (self.scatter - now) * math.exp(-travelled / RISE)
        variance = max((scatter - SOUND**2) / RISE, self.variance * math.exp(-travelled / FALL))
        usual = now + (self.usual - now) * math.exp(-travelled / MEMORY)
        return Displacement(scatter, variance, usual)
