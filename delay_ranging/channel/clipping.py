"""Repair of peaks that the receiver cut off."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Flags, Floats, Samples
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.pulse import raised_cosine

MOST_CLIPPED = 64  # beyond this, there is too little signal left to interpolate from


def declipped(band: Baseband, taps: Samples) -> Samples:
    """Rows of taps with flat tops replaced by the band-limited signal through their neighbours."""
    taps = taps.copy()
    parts = taps.view(taps.real.dtype)  # real and imaginary in turn, if there are both
    size, stride = np.abs(parts), parts.shape[1] // taps.shape[1]
    # Integer limits differ by one between the signs.
    clipped = size >= size.max(axis=1, keepdims=True) * (1 - 1e-4)
    for row, count in enumerate(clipped.sum(axis=1).tolist()):
        for first in range(stride if 1 < count <= MOST_CLIPPED else 0):
            part, unknown = parts[row, first::stride], clipped[row, first::stride]
            part[unknown] = _interpolate(band, part, unknown)
    return taps


def _interpolate(band: Baseband, values: Floats, unknown: Flags) -> Floats:
    """The values for the unknown taps that leave the least power outside the pulse's spectrum."""
    frequency = np.fft.fftfreq(len(values), band.pulses_per_tap)
    expected = raised_cosine(np.abs(frequency) - band.centre_bin / band.period) ** 2
    penalty = 1 / (expected + 1e-3)
    where = np.flatnonzero(unknown)
    coupling = np.fft.ifft(penalty).real[where[:, None] - where]
    pull = np.fft.ifft(penalty * np.fft.fft(values)).real[where]
    restored = values[where] - np.linalg.solve(coupling, pull)
    return np.asarray(values[where] * np.clip(restored / values[where], 1, 4))
