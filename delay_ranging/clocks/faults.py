"""Telling a wrong timestamp from paths that were matched wrongly, for one observer's clock."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

GATE_STDS, GATE_PULSES = 5.0, 1.0  # an interval further off than their sum is an outlier
SURE_STD = 0.03  # pulse widths; paths that match this well leave only the timestamp to be wrong
STRIKES_TO_DISTRUST, STRIKES_TO_RESTART = 2, 3  # a sure outlier gives two, any other one
PENALTY, MAX_PENALTY = 2, 8  # good intervals for each outlier, and in all
REPEAT_WITHIN = 3.0  # seconds after a penalty, in which any outlier is blamed on the clock
PENALTY_LIFETIME = 15.0  # seconds; there may be no static transmitter left to give good intervals
SCATTER_FLOOR, SCATTER_CAP = 0.15, 10.0  # pulse widths
SCATTER_WINDOW, SCATTER_TRIMMED = 16, 4  # intervals, and the worst of them that are left out
TRIMMED_MEAN_SQUARE = 0.41  # what that leaves of a normal distribution's variance


def is_outlier(error: float, std: float) -> bool:
    """Whether an interval contradicts the other observers'. Both are in pulse widths."""
    return abs(error) > GATE_STDS * std + GATE_PULSES


@dataclass(slots=True)
class FaultRecord:
    """How a clock has been behaving. Errors are in pulse widths, stamps on the host's clock."""

    strikes: int = 0
    """From the outliers since the last good interval."""
    penalty: int = 0
    """Good intervals that it takes until the clock is trusted again."""
    penalised_at: float = -math.inf
    slips: int = 0
    """Rises with readings that contradict the stamps, and falls with the others."""
    scatter: float = 0.0
    """Variance of the timing errors of a clock that should not drift; 0 if they are small."""
    _errors: deque[float] = field(default_factory=lambda: deque(maxlen=SCATTER_WINDOW))

    @property
    def is_faulty(self) -> bool:
        """Whether its recent timestamps contradict the others'."""
        return self.penalty > 0 or self.slips > 2 or self.scatter > 1

    def note_reading(self, stamp: float, *, slipped: bool) -> None:
        """Take note of whether a reading contradicted its stamp."""
        self.slips = min(self.slips + 2, MAX_PENALTY) if slipped else max(self.slips - 1, 0)
        if stamp - self.penalised_at > PENALTY_LIFETIME:
            self.penalty = 0

    def note_good(self) -> None:
        """Take note of an interval that agreed with the others'."""
        self.strikes, self.penalty = 0, max(self.penalty - 1, 0)

    def note_outlier(self, stamp: float, matching_std: float) -> bool:
        """Take note of one that did not, and return whether the timestamp is to blame."""
        is_sure = matching_std < SURE_STD or stamp - self.penalised_at < REPEAT_WITHIN
        outliers = 2 if self.strikes == 1 else 1  # the one before has had no penalty yet
        self.strikes += STRIKES_TO_DISTRUST if is_sure else 1
        if self.strikes < STRIKES_TO_DISTRUST:
            return False
        self.penalty = min(self.penalty + PENALTY * outliers, MAX_PENALTY)
        self.penalised_at = stamp
        return True

    def note_scatter(self, error: float, matching_std: float) -> None:
        """Take in the part of an interval's error that the matching of paths cannot explain."""
        self._errors.append(min(max(abs(error) - matching_std, 0.0), SCATTER_CAP))
        kept = sorted(self._errors)[:-SCATTER_TRIMMED]
        variance = sum(each**2 for each in kept) / max(len(kept), 1) / TRIMMED_MEAN_SQUARE
        self.scatter = variance if variance > SCATTER_FLOOR**2 else 0.0
