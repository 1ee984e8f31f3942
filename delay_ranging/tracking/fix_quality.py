"""How far the fixes from ranges can be believed, judged by their width.

Among close beacons a fix is narrow, and its errors change from step to step. Where beacons hang
on walls and racks it is wide, and the ranges err alike for metres on end. Driving on then averages
little away, and a track must not claim that it does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats

# A fix's width is the root of its covariance's trace.
BIAS_SHARES, BIAS_WIDTHS = (0.55, 1.1), (0.38, 0.55)  # and m
DOUBTFUL_WIDTH = 0.3  # m at which a fix's lasting error is as large as its stated one
WIDTH_MEMORY = 20.0  # s
NARROW = 0.3  # m
LASTING_SHARE = 1.0  # of the width beyond that
MAX_LASTING = 0.7  # m; a still wider fix has several peaks, which become rival hypotheses
YOUNG_TRACK = 0.7  # added share, until the track has seen more than one part of the floor


class RadioFix(NamedTuple):
    """Where one frame alone puts the antenna."""

    place: complex
    """x + iy, metres."""
    variance: float
    """Along each axis, square metres."""
    lasting: float = 0.0
    """Square metres besides, of an error that may last for long enough to look like motion."""


@dataclass(frozen=True, slots=True)
class UsualWidth:
    """The running geometric mean of the fixes' width."""

    log_width: float = 0.0
    age: float = 0.0
    """From 0 before the first fix to 1 when the memory is full."""

    def after(self, covariance: Floats, elapsed: float) -> UsualWidth:
        """With another fix, `elapsed` seconds after the last."""
        share = -math.expm1(-max(elapsed, 1e-3) / WIDTH_MEMORY)
        age = self.age + share * (1 - self.age)
        log_width = math.log(covariance[0, 0] + covariance[1, 1]) / 2
        return UsualWidth(self.log_width + share / age * (log_width - self.log_width), age)

    @property
    def bias_share(self) -> float:
        """The slowly changing error, relative to the spread of single frames' fixes."""
        return float(np.interp(self._width, BIAS_WIDTHS, BIAS_SHARES))

    @property
    def least_std(self) -> float:
        """Metres along each axis that a track on such fixes may be off, however long it is."""
        beyond = max(self._width - NARROW, 0.0)
        return min(LASTING_SHARE * beyond * (1 + YOUNG_TRACK * (1 - self.age) ** 2), MAX_LASTING)

    @property
    def _width(self) -> float:
        return math.exp(self.log_width) if self.age else 0.0


def radio_fix(position: Floats, covariance: Floats) -> RadioFix:
    """A frame's fix, with room for the error that it shares with its neighbours."""
    squared = float(covariance[0, 0] + covariance[1, 1])
    place = complex(*position[:2].tolist())
    return RadioFix(place, squared / 2 * (1 + squared / DOUBTFUL_WIDTH**2))
