"""Paths as the map sees them: lengths in metres, on a time base that all observers share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Paths
from delay_ranging.errors import InputError

MOST_PATHS = 16
LONGEST_EXCESS = 40.0  # m after the first path; later paths are left out
LARGEST = 1e12  # m
LOWEST_LEVEL = -5.0  # nepers
STATED_SHARE = 0.5  # of a path's stated error; the rest repeats at one place, and is mapped


@dataclass(frozen=True, slots=True, eq=False)
class Arrivals:
    """The paths of one frame at one observer, shortest first."""

    length: Floats
    """Metres, plus an unknown constant for the frame: its time of emission."""
    std: Floats
    """Of `length`, metres."""
    level: Floats
    """Nepers below the whole CIR, so that neither gain control nor transmit power matters."""
    timing_std: float
    """Metres by which all lengths may be off together; infinite if the clock is unknown."""


@dataclass(frozen=True, slots=True, eq=False)
class MapFrame:
    """One frame of a transmitter, by observer."""

    transmitter: str
    stamp: float
    """Seconds on the host's clock."""
    arrivals: Mapping[str, Arrivals]
    """None at all if the beacons show that the map no longer holds."""
    ranges_in_frame: int = 0
    """How many ranges were made of this frame, which a tracker then waits for."""


def arrivals_of(paths: Paths, start: float, timing_std: float) -> Arrivals:
    """The strongest paths, of which there must be one; tap 0 lies at `start` metres."""
    speed = paths.reception.propagation_speed
    kept = (-paths.amplitude).argsort(kind="stable")[:MOST_PATHS]
    strongest, length = paths.amplitude[kept[0]], paths.delay[kept] * speed
    order = length.argsort()
    if length[order[-1]] - length[order[0]] >= LONGEST_EXCESS:
        order = order[length[order] - length[order[0]] < LONGEST_EXCESS]
    kept = kept[order]
    amplitude = paths.amplitude[kept] / strongest
    level = np.log(np.maximum(amplitude / math.sqrt(amplitude @ amplitude), math.exp(LOWEST_LEVEL)))
    std = paths.delay_std[kept] * (STATED_SHARE * speed)
    return Arrivals(start + length[order], std, level, timing_std)


def check_frame(frame: MapFrame) -> None:
    """Raises `InputError` for paths that `arrivals_of` cannot have made."""
    for name, each in frame.arrivals.items():
        if not (
            0 < len(each.length) == len(each.std) == len(each.level) <= MOST_PATHS
            and np.abs([each.length, each.std, each.level]).max() < LARGEST
            and each.timing_std >= 0
        ):
            raise InputError(f"observer {name!r} must have 1 to {MOST_PATHS} finite paths")
