"""Which way a listener's firmware rounds the first-path index, judged from its CIRs."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from delay_ranging.radio.records import Record

WINDOW_RULES = ("ceil", "round")
_NEEDED = 12
_REMEMBERED = 200
_TOLERANCE = 0.3  # taps


class WindowRuleEvidence:
    """Compares the leading edge in the taps with where the `ceil` rule puts the first path.

    The two rules agree on half of the records. If the edge comes one tap later in the other
    half, the firmware rounds. Left unnoticed, that is an error of 30 cm in every second CIR.
    """

    def __init__(self) -> None:
        self._lags: tuple[deque[float], ...] = (
            deque(maxlen=_REMEMBERED),
            deque(maxlen=_REMEMBERED),
        )

    def add(self, record: Record) -> None:
        """Take note of a record, if it has anything to say."""
        if not record.rounds_first_path or record.first_path is None or record.window_start is None:
            return
        expected = record.first_path - record.window_start
        magnitude = np.abs(record.taps[: math.ceil(expected) + 4])
        threshold = 0.4 * magnitude.max(initial=0.0)
        above = int(np.argmax(magnitude > threshold)) if threshold else 0
        if above:
            low, high = magnitude[above - 1 : above + 1]
            edge = above - (high - threshold) / (high - low)
            self._lags[record.depends_on_window_rule].append(float(edge) - expected)

    def verdict(self) -> str | None:
        """Return `ceil` or `round`, or None while the records do not tell."""
        if min(map(len, self._lags)) < _NEEDED:
            return None
        step = np.median(self._lags[True]) - np.median(self._lags[False])
        for rule, expected in zip(WINDOW_RULES, (0, 1), strict=True):
            if abs(step - expected) < _TOLERANCE:
                return rule
        return None
