"""Pulse shapes. Time is counted in pulse widths (1 / bandwidth), frequency in bandwidths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Samples
from delay_ranging.errors import InputError

ROLL_OFF = 0.6
DW1000_LOBES = ((0.0, 1.0), (1.3, -0.7), (2.45, 0.3), (3.6, -0.15))  # time and height


def raised_cosine(frequency: Floats, roll_off: float = ROLL_OFF) -> Floats:
    """The spectrum of the ideal pulse: 1 at the centre, 1/2 at half the bandwidth."""
    slope = np.clip((np.abs(frequency) - 0.5) / roll_off, -0.5, 0.5)
    return np.asarray(0.5 - 0.5 * np.sin(np.pi * slope))


def dw1000_pulse(time: Floats) -> Floats:
    """Roughly what a DW1000 makes of one path: a main lobe at 0 and three lobes of ringing."""
    centre, height = np.transpose(DW1000_LOBES)
    return np.asarray(np.exp(-0.5 * ((time[:, None] - centre) / 0.47) ** 2) @ height)


@dataclass(frozen=True, eq=False)
class Pulse:
    """A measured response to a single path, such as a CIR taken over a cable."""

    taps: Samples
    """Complex baseband, or real samples for a real signal."""
    sample_period: float
    """Seconds between taps."""

    def __post_init__(self) -> None:
        if np.ndim(self.taps) != 1 or not np.isfinite(self.taps).all() or not np.any(self.taps):
            raise InputError("a pulse must be one row of finite taps, not all zero")
        if not 0 < self.sample_period < np.inf:
            raise InputError("a pulse's sample period must be positive")

    def spectrum(self, hertz: Floats) -> Complexes:
        """The pulse's spectrum, with time counted from its strongest tap."""
        time = (np.arange(len(self.taps)) - np.abs(self.taps).argmax()) * self.sample_period
        inside = np.abs(hertz) * self.sample_period <= 0.5
        return np.asarray(np.exp(-2j * np.pi * np.outer(hertz, time)) @ self.taps * inside)


@dataclass(frozen=True, eq=False)
class PulseInUse:
    """What extraction takes a single path to look like, and why."""

    pulse: Pulse
    source: Literal["given", "learned", "ideal"]
    channels: int
    """How many different channels a learned or an ideal pulse rests on."""
    compression_db: float
    """By how much a typical CIR's strongest tap is raised; 0 if no compression shows."""
