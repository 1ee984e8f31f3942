"""Two observers' clocks, compared through the frames that both heard."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import ClockMode
from delay_ranging.evaluation.doctor.links import LinkHistory

_SAME_LAG = 0.2  # seconds by which the stamps of true matches may differ from the usual
_SAME_FRAME = 1.0  # seconds: more than hosts may differ by, less than a counter takes to wrap


@dataclass(frozen=True)
class Timing:
    """An observer against the reference observer. NaN where it is not known."""

    shared: int = 0
    """Frames that both heard."""
    stamp_lag: float = math.nan
    """Seconds by which its host stamps are later."""
    drift: float = math.nan
    """Parts per million by which its radio's clock is faster."""


def compare(pairs: Iterable[tuple[LinkHistory, LinkHistory]]) -> Timing:
    """Compare from an observer's and the reference's link of each transmitter."""
    matches = [(own, *_match(own, reference)) for own, reference in pairs]
    lags = np.concatenate([np.empty(0), *(ours[0] - theirs[0] for _, ours, theirs in matches)])
    if not len(lags):
        return Timing()
    lag = float(np.median(lags))
    rates = []
    for link, ours, theirs in matches:
        if link.first.clock is ClockMode.FREE_RUNNING:
            true = np.abs(ours[0] - theirs[0] - lag) < _SAME_LAG
            rates += _rates(ours[:, true], theirs[:, true], link.first.clock_wrap).tolist()
    return Timing(len(lags), lag, 1e6 * float(np.median(rates)) if rates else math.nan)


def shared_frames(own: LinkHistory, other: LinkHistory) -> int:
    """How many of one transmitter's frames two observers both heard."""
    ours, theirs = _match(own, other)
    # The counter wraps, so a frame that one of them missed finds a namesake at another time.
    return int(np.sum(np.abs(ours[0] - theirs[0]) < _SAME_FRAME))


def _match(own: LinkHistory, reference: LinkHistory) -> tuple[Floats, Floats]:
    """The columns of both links for equal sequence numbers; of several, the nearest in time."""
    ours, theirs = own.columns(), reference.columns()
    # Complex numbers sort by their real part first.
    keys = theirs[1] + 1j * theirs[0]
    order = np.argsort(keys)
    after = np.searchsorted(keys[order], ours[1] + 1j * ours[0])
    sides = order[np.clip([after - 1, after], 0, len(order) - 1)]
    distance = np.where(theirs[1][sides] == ours[1], np.abs(theirs[0][sides] - ours[0]), np.inf)
    nearest = np.where(distance[0] <= distance[1], sides[0], sides[1])
    found = np.isfinite(distance.min(axis=0))
    return ours[:, found], theirs[:, nearest[found]]


def _rates(ours: Floats, theirs: Floats, wrap: float) -> Floats:
    gained, elapsed = np.diff(ours[2] - theirs[2]), np.diff(theirs[0])
    if wrap:
        gained -= wrap * np.round(gained / wrap)
    return np.asarray(gained[elapsed > 1e-3] / elapsed[elapsed > 1e-3])
