"""Pulse shapes. Time is counted in pulse widths (1 / bandwidth), frequency in bandwidths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Samples
from delay_ranging.errors import InputError

ROLL_OFF = 0.6
# Low-pass sections (corner, quality) and a zero that give the lobes and humps seen on channel 2.
DW1000_SECTIONS = ((0.5, 2.0), (0.47, 1.2), (0.47, 0.8), (0.46, 0.6), (0.5, 0.6))
DW1000_ZERO = 0.26
DW1000_PEAK_TIME, DW1000_PEAK_HEIGHT = 2.05, 1.504


def raised_cosine(frequency: Floats, roll_off: float = ROLL_OFF) -> Floats:
    """The spectrum of the ideal pulse: 1 at the centre, 1/2 at half the bandwidth."""
    slope = np.clip((np.abs(frequency) - 0.5) / roll_off, -0.5, 0.5)
    return np.asarray(0.5 - 0.5 * np.sin(np.pi * slope))


def dw1000_spectrum(frequency: Floats) -> Complexes:
    """Roughly that of a DW1000: a peak of 1 at time 0, then lobes of -0.7, 0.3 and -0.13."""
    spectrum = (1 + 1j * frequency / DW1000_ZERO) / DW1000_PEAK_HEIGHT
    for corner, quality in DW1000_SECTIONS:
        spectrum /= 1 + 1j * frequency / (corner * quality) - (frequency / corner) ** 2
    return np.asarray(spectrum * np.exp(2j * np.pi * frequency * DW1000_PEAK_TIME))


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

    @property
    def time(self) -> Floats:
        """Seconds of each tap after the strongest."""
        return (np.arange(len(self.taps)) - np.abs(self.taps).argmax()) * self.sample_period

    def spectrum(self, hertz: Floats) -> Complexes:
        """The pulse's spectrum, with time counted from its strongest tap."""
        inside = np.abs(hertz) * self.sample_period <= 0.5
        return np.asarray(np.exp(-2j * np.pi * np.outer(hertz, self.time)) @ self.taps * inside)


@dataclass(frozen=True, eq=False)
class PulseInUse:
    """What extraction takes a single path to look like, and why."""

    pulse: Pulse
    source: Literal["given", "learned", "ideal"]
    channels: int
    """How many different channels a learned or an ideal pulse rests on."""
    compression_db: float
    """By how much a typical CIR's strongest tap is raised; 0 if no compression shows."""
