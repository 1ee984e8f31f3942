"""What the filter asks of a sensor model: of ranges to beacons, or of paths on a radio map.

A frame shows the antenna at an apparent position: the true one plus two errors that belong to the
place, and so change only as the mobile moves. That is why standing adds no evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.geometry import Line

if TYPE_CHECKING:
    from delay_ranging.tracking.belief import Belief


class Fix(NamedTuple):
    """Where one frame alone puts the antenna: three coordinates in metres."""

    position: Floats
    covariance: Floats
    log_value: float = 0.0
    """The frame's log likelihood there."""


class Search(NamedTuple):
    """What a frame says by itself."""

    fix: Fix | None
    """Around the likeliest place."""
    peaks: list[Fix]
    """Anywhere; they may become rivals."""
    lane: Line | None = None
    """Frames from either side of it may look alike."""


@dataclass(frozen=True, slots=True, eq=False)
class LastingErrors:
    """The local and the regional error of the apparent position."""

    scale: Floats = field(default_factory=lambda: np.zeros((3, 6)))
    """Takes the bias states, which have unit variance, to metres."""
    lengths: tuple[float, float] = (1.0, 1.0)
    """Metres of travel over which each changes."""
    displacement: Floats | None = None
    """Square metres in the plane that the echoes' displacement has gained since the last frame."""


class Sensor(Protocol):
    """One frame's evidence."""

    worth: float
    """The power to which its likelihood counts, as its parts do not err independently."""
    elsewhere: float
    """The log likelihood of places that nothing points to."""
    surprise: float
    """Log odds against any one place, before there is evidence."""
    free_gain: float
    """Log likelihood by which a frame's errors may favour free motion, although the wheels grip."""
    spread_memory: float
    """Seconds over which the width of single frames' fixes is averaged."""
    most_cells: int
    """From the centre of a grid to its edge, that it can afford."""
    stands: bool
    """Whether the frame repeats the last ones."""
    thoroughness: float
    """Share of the due search that it makes. Places that were not sought are not ruled out."""

    def log_likelihood(self, points: Floats, spacing: float) -> Floats | None:
        """On a grid of N x 3 points, `spacing` metres apart; None if it cannot tell there."""

    def search(self, belief: Belief) -> Search:
        """At a bounded effort."""

    def lasting_errors(self, belief: Belief) -> LastingErrors:
        """Given how widely single frames have scattered."""

    def noted(self, belief: Belief, fit: float) -> Belief:
        """With what the sensor keeps of a frame whose log likelihood at the best place is `fit`."""
