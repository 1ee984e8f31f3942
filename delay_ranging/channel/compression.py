"""Undoing of the soft compression that a receiver gives strong taps."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Samples
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.types import CirKind

EXPONENTS = np.array([2, 3, 5, 8])  # from a gentle bend to a sharp knee
SPAN = 32  # pulse widths around the strongest tap that are examined
MOST_TAPS = 256
BAND_EDGE = 0.72  # bandwidths; the sequences that avoid this band start at about 0.8
MEMORY = 1000  # CIRs
SURE_AFTER, LOOK_EVERY = 200, 8  # CIRs without compression, after which most calls skip the search
SIGNIFICANCE = 4.0  # standard errors
LEAST_GAIN, MOST_GAIN = 0.02, 1.5  # added to the strongest tap, as a share of it


class Expander:
    """Multiplies each tap by 1 + gain * level ** exponent, where the strongest has level 1.

    Compression spreads power beyond the pulse's band, so the right gain leaves least there. Gain
    control makes it differ from CIR to CIR. All CIRs together tell the exponent, which gains are
    likely, and whether there is any compression at all; if not, taps pass unchanged.
    """

    def __init__(self, band: Baseband) -> None:
        self.typical_gain = 0.0
        """The mean over recent CIRs; 0 while no compression shows."""
        size = min(band.taps, round(SPAN / band.pulses_per_tap), MOST_TAPS)
        self._outside = _sequences_outside_band(size, band.pulses_per_tap)
        self._possible = band.kind is CirKind.COMPLEX and self._outside.shape[1] >= 4
        self._calls = 0
        self._sums = np.zeros((6, len(EXPONENTS)))

    def expanded(self, taps: Samples) -> Samples:
        """Learn from rows of taps, and return them as a linear receiver would have given them."""
        self._calls += 1
        linear = not self.typical_gain and self._sums[0, 0] > SURE_AFTER
        if not self._possible or (linear and self._calls % LOOK_EVERY):
            return taps
        level = np.abs(taps)
        level /= level.max(axis=1, keepdims=True)
        gain, variance, misfit = self._measure(np.asarray(taps, complex), level)
        weight = 1 / (variance + 0.01)
        terms = (weight**0, misfit, weight, weight * gain, weight * gain**2, weight * variance)
        self._sums = self._sums * (1 - 1 / MEMORY) ** len(taps) + np.array(terms).sum(axis=2)

        best = int(self._sums[1].argmin())
        count, _, total, *moments = self._sums[:, best].tolist()
        mean, square, error = (moment / total for moment in moments)
        spread = max(square - mean**2, error)
        shows = count > 1 and mean > max(LEAST_GAIN, SIGNIFICANCE * (spread / count) ** 0.5)
        self.typical_gain = mean if shows else 0.0
        if not shows:
            return taps
        prior = max(spread - error, LEAST_GAIN**2)
        likely = mean + (gain[best] - mean) * prior / (prior + variance[best])
        added = np.clip(likely, 0, MOST_GAIN)[:, None] * level ** EXPONENTS[best]
        return np.asarray(taps * (1 + added))

    def _measure(self, taps: Complexes, level: Floats) -> tuple[Floats, Floats, Floats]:
        """By exponent and row: the best gain, its variance, and the log of the power it leaves."""
        size, sequences = self._outside.shape
        if size < taps.shape[1]:
            first = np.clip(level.argmax(axis=1) - size // 3, 0, taps.shape[1] - size)
            near = np.arange(len(taps))[:, None], first[:, None] + np.arange(size)
            taps, level = taps[near], level[near]
        plain = taps @ self._outside
        added = (taps * level ** EXPONENTS[:, None, None]) @ self._outside
        energy = (np.abs(added) ** 2).sum(axis=2) + 1e-12
        gain = -(plain * added.conj()).sum(axis=2).real / energy
        left = np.maximum((np.abs(plain) ** 2).sum(axis=1) - gain**2 * energy, 1e-12)
        return gain, left / (2 * sequences - 1) / energy, np.log(left)


@lru_cache(maxsize=16)
def _sequences_outside_band(size: int, pulses_per_tap: float) -> Complexes:
    """Slepian's least concentrated sequences, which ignore even a signal that the window cuts."""
    lag = np.arange(size)[:, None] - np.arange(size)
    share, sequences = np.linalg.eigh(np.sinc(2 * BAND_EDGE * pulses_per_tap * lag))
    return np.asarray(sequences[:, share < 1e-4 * share[-1]], complex)
