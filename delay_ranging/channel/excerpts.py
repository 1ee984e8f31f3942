"""The starts of different channels, collected to learn the pulse from. Time is in pulse widths."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Complexes
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.deconvolution import EXCERPT_TIME, Excerpt

LEAD = 3.5  # from an excerpt's start to the channel's onset
LEAST_SNR = 30.0  # of the peak
ONSET_SNR, ONSET_SHARE = 12.0, 0.01  # of the noise's power, and of the peak's
MISMATCH = 1e-3  # share of the peak's power by which no one pulse fits every path
MOST_LIKENESS = 0.75


class ExcerptCollection:
    """Keeps each channel once: counted often, its paths would pass for the pulse."""

    def __init__(self, band: Baseband) -> None:
        self.excerpts: list[Excerpt] = []
        self._band = band
        self._signatures = np.zeros((0, 4 * len(EXCERPT_TIME)), np.complex64)

    def add(self, spectrum: Complexes, noise: float) -> bool:
        """Whether the channel was strong and new, and so kept; `noise` is the power in one bin."""
        band = self._band
        noise *= band.period / EXCERPT_TIME[1]
        power = np.abs(band.signal(spectrum)[: int(band.window / band.step) + 1]) ** 2
        if not power.max() > LEAST_SNR * noise:
            return False
        onset = np.argmax(power > max(ONSET_SNR * noise, ONSET_SHARE * power.max()))
        time = onset * band.step - LEAD + EXCERPT_TIME
        inside = (time >= 0) & (time <= band.window)
        samples = np.exp(2j * np.pi * np.outer(time, band.frequency)) @ spectrum * inside
        peak = np.abs(samples).max()
        if not peak**2 > LEAST_SNR * noise:
            return False
        samples, noise = samples / peak, noise / peak**2

        # Phases alone, so that one dominant path does not make different channels alike.
        phases = samples / np.sqrt(np.abs(samples) ** 2 + noise)
        signature = np.fft.fft(phases / np.linalg.norm(phases), self._signatures.shape[1])
        if np.any(np.abs(np.fft.ifft(self._signatures * signature.conj())) > MOST_LIKENESS):
            return False
        self._signatures = np.vstack([self._signatures, signature])
        self.excerpts.append(Excerpt(samples, np.where(inside, noise + MISMATCH, 1)))
        return True
