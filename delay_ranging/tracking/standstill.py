"""Telling from a mobile's own paths that it stands, which needs neither map nor odometry.

A map's error at one spot repeats in every frame. Without this, the filter takes it for motion.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.tracking.hypothesis import VELOCITY, Hypothesis

INTERVAL = 0.25  # s between the frames that are compared
SAME_LENGTH, SAME_LEVEL = 0.02, 0.1  # m and nepers
STANDING_SHARE = 0.2  # of the paths; people change the others
CHANCE_PATHS = 8  # added to the count, as a few may repeat by chance
CREEP_STD = 0.03  # m/s


@dataclass(frozen=True, slots=True, eq=False)
class Standstill:
    """The verdict of the last comparison, and the frame for the next."""

    stands: bool = False
    reference: MapFrame | None = None

    def after(self, frame: MapFrame) -> Standstill:
        """With the mobile's next frame."""
        if self.reference is None:
            return Standstill(False, frame)
        if frame.stamp - self.reference.stamp < INTERVAL:
            return self
        before, now = self.reference.arrivals, frame.arrivals
        links = [(before[name], now[name]) for name in sorted(before.keys() & now.keys())]
        count = CHANCE_PATHS + sum(len(old.length) - 1 for old, _ in links)
        return Standstill(sum(_repeated(*link) for link in links) > STANDING_SHARE * count, frame)


def halted(hypothesis: Hypothesis) -> Hypothesis:
    """Given that its velocity is about zero."""
    cross = hypothesis.covariance[:, VELOCITY]
    gain = cross @ np.linalg.inv(cross[VELOCITY] + CREEP_STD**2 * np.eye(3))
    return replace(
        hypothesis,
        mean=hypothesis.mean - gain @ hypothesis.mean[VELOCITY],
        covariance=hypothesis.covariance - gain @ cross.T,
    )


def _repeated(old: Arrivals, new: Arrivals) -> float:
    """How many paths have kept their level, and their distance from the strongest."""
    shift = new.length[new.level.argmax()] - old.length[old.level.argmax()]
    gap = (new.length[:, None] - old.length - shift) / SAME_LENGTH
    fading = (new.level[:, None] - old.level) / SAME_LEVEL
    return max(float(np.exp(-(gap**2) - fading**2).max(axis=0).sum()) - 1, 0.0)
