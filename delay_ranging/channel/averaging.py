"""Coherent averaging of a link's frames for as long as its channel stays the same."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.types import CirKind

MEMORY = 16  # frames; older ones fade, so that a slowly changing room is followed
MOST_CHANGE = 0.15  # share of the weighted power that may differ beyond noise
MOST_MAGNITUDE_CHANGE = 0.02  # without phases, even different channels look alike


@dataclass(eq=False)
class Average:
    """The mean spectrum of a link, on the time axis, phase and gain of its first frame."""

    spectrum: Complexes
    noise: float
    """Power in one bin of a single frame."""
    frames: int = 1


def absorb(
    band: Baseband, averages: Sequence[Average], spectra: Complexes, noise: Floats
) -> tuple[Flags, Floats, Floats]:
    """Add each spectrum to its average if it shows the same channel.

    Returns whether it did, the pulse widths by which it lags the average, and its relative gain.
    """
    mean = np.array([average.spectrum for average in averages])
    mean_noise = np.array([average.noise / min(average.frames, MEMORY) for average in averages])
    shape = band.ideal
    cross = spectra * mean.conj() * shape
    lag = _peak(band, np.abs(band.signal(cross)))
    turn = np.exp(2j * np.pi * lag[:, None] * band.frequency)
    energy = np.abs(mean) ** 2 @ shape
    energy = np.maximum(energy - mean_noise * shape.sum(), energy / 2 + 1e-30)
    gain = (cross * turn).sum(axis=1) / energy
    gain[~(np.abs(gain) > 0)] = 1
    aligned = spectra * turn / gain[:, None]
    noise = noise / np.abs(gain) ** 2

    # Weak paths count nearly as much as strong ones: one dominant path always aligns with itself.
    signals = band.signal(np.array([mean, aligned - mean]) * shape, band.samples // 4)
    power, change = np.abs(signals) ** 2
    expected = ((noise + mean_noise) * (shape @ shape))[:, None]
    weight = 1 / (power + 20 * expected + 0.01 * power.max(axis=1, keepdims=True))
    weight *= power / (power + 8 * expected)
    excess = (weight * (change - 1.5 * expected)).sum(axis=1)
    most = MOST_MAGNITUDE_CHANGE if band.kind is CirKind.MAGNITUDE else MOST_CHANGE
    same = (excess < most * (weight * power).sum(axis=1)) & (
        power.max(axis=1) > 10 * expected[:, 0]
    )

    for row in np.flatnonzero(same).tolist():
        average = averages[row]
        average.frames += 1
        share = 1 / min(average.frames, MEMORY)
        average.spectrum = mean[row] + share * (aligned[row] - mean[row])
        average.noise += share * (noise[row] - average.noise)
    return same, lag, np.abs(gain)


def _peak(band: Baseband, correlation: Floats) -> Floats:
    """Signed pulse widths to each row's maximum, by a parabola through three points."""
    top = correlation.argmax(axis=1)
    around = (top[:, None] + np.arange(-1, 2)) % band.samples
    before, peak, after = correlation[np.arange(len(top))[:, None], around].T
    bend = np.maximum(2 * peak - before - after, sys.float_info.min)
    lag = (top + (after - before) / (2 * bend)) * band.step
    return np.asarray((lag + band.period / 2) % band.period - band.period / 2)
