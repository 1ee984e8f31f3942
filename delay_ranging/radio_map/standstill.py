"""Telling from a transmitter's own paths that it stands, which needs neither map nor odometry.

Paths overlap, and how they do changes within a wavelength. A frame that repeats the last one
repeats its errors too, and is no new evidence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.radio_map.arrivals import MOST_PATHS, Arrivals, MapFrame

SAME_LENGTH, SAME_LEVEL = 0.02, 0.1  # m and nepers
STANDING_SHARE = 0.2  # of the paths; people change the others
CHANCE_PATHS = 8  # added to the count, as a few may repeat by chance
SETTLED = 0.25  # s of repeats, after which it is standing and not creeping
MISSES = 2  # frames in a row that must differ, as one may have lost an observer


@dataclass(frozen=True, slots=True, eq=False)
class Standstill:
    """Compares each frame with the last one that was new."""

    reference: MapFrame | None = None
    lasted: float = 0.0
    """Seconds for which that has been repeated."""
    misses: int = 0

    @property
    def stands(self) -> bool:
        """Whether the transmitter has not moved for a while."""
        return self.lasted > SETTLED

    def after(self, frame: MapFrame) -> Standstill:
        """With the transmitter's next frame."""
        if self.reference is None:
            return Standstill(frame)
        before, now = self.reference.arrivals, frame.arrivals
        links = [(before[name], now[name]) for name in sorted(before.keys() & now.keys())]
        count = CHANCE_PATHS + sum(len(old.length) - 1 for old, _ in links)
        if _repeated(links) > STANDING_SHARE * count:
            return Standstill(self.reference, abs(frame.stamp - self.reference.stamp))
        if self.stands and self.misses + 1 < MISSES:
            return Standstill(self.reference, self.lasted, self.misses + 1)
        return Standstill(frame)


def _repeated(links: Sequence[tuple[Arrivals, Arrivals]]) -> float:
    """How many paths have kept their level, and their distance from the strongest."""
    # Length and level as one complex number, by frame, link and path.
    paths = np.full((2, len(links), MOST_PATHS), 1e6, complex)
    paths[1] = -1e6
    for row, link in enumerate(links):
        for frame, each in enumerate(link):
            own = paths[frame, row, : len(each.length)]
            own.real, own.imag = each.length - each.length[each.level.argmax()], each.level
    gap = paths[1, :, :, None] - paths[0, :, None]
    misfit = ((gap.real / SAME_LENGTH) ** 2 + (gap.imag / SAME_LEVEL) ** 2).min(axis=1)
    return float(np.maximum(np.exp(-np.minimum(misfit, 100)).sum(axis=1) - 1, 0).sum())
