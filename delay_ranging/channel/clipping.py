"""Repair of peaks that the receiver cut off."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Flags, Floats, Samples
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.pulse import raised_cosine

MOST_CLIPPED = 64  # beyond this, there is too little signal left to interpolate from


def declipped(band: Baseband, taps: Samples) -> Samples:
    """Rows of taps with flat tops replaced by the band-limited signal through their neighbours."""
    parts = np.stack([taps.real, taps.imag], axis=1) if np.iscomplexobj(taps) else taps[:, None]
    size = np.abs(parts)
    # Integer limits differ by one between the signs.
    clipped = size >= size.max(axis=(1, 2), keepdims=True) * (1 - 1e-4)
    counts = clipped.sum(axis=(1, 2))
    rows = np.flatnonzero((counts > 1) & (counts <= MOST_CLIPPED))
    if not len(rows):
        return taps
    parts = parts.copy()
    for row in rows:
        for part, unknown in zip(parts[row], clipped[row], strict=True):
            part[unknown] = _interpolate(band, part, unknown)
    return np.asarray(parts[:, 0] + 1j * parts[:, 1] if np.iscomplexobj(taps) else parts[:, 0])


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
