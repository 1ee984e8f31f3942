"""Filters that turn a radio's ringing pulse into the ideal one."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Complexes, Floats
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.pulse import Pulse, raised_cosine

RINGING_SPANS = (1, 2, 4, 8, 16)  # pulse widths
LEARNED_BAND = 0.62  # bandwidths either side; further out, noise outweighs the pulse
LEARN_AT = (12, 24, 48, 96, 192)  # channels seen; rare updates keep old and new paths comparable
SIGNIFICANCE = 4.0  # standard errors
LEAST_ECHO = 0.08
MOST_BOOST = 4.0  # of amplitude, so that a notch does not fill the CIR with noise


def measured_equaliser(band: Baseband, pulse: Pulse, sample_period: float) -> Complexes:
    """The regularised inverse of a measured pulse; `sample_period` is the CIRs', in seconds."""
    ideal = raised_cosine(band.frequency)
    spectrum = band.taper * pulse.spectrum(
        (band.bins + band.centre_bin) / (band.padded_taps * sample_period)
    )
    spectrum = spectrum / max(np.abs(spectrum).sum() / ideal.sum(), np.finfo(float).tiny)
    floor = (ideal / (2 * MOST_BOOST)) ** 2 + 1e-6
    return np.asarray(ideal * spectrum.conj() / (np.abs(spectrum) ** 2 + floor))


class PulseLearner:
    """Finds the ringing that many different channels share.

    Paths have unrelated phases, so the mean power spectrum of different channels is that of the
    pulse. Ringing follows the pulse and dies down, which fixes the phase as the minimum phase.
    That holds only roughly, so a filter is used only if it makes the channels sparser.
    """

    def __init__(self, band: Baseband) -> None:
        self.equaliser: Complexes = np.ones(len(band.bins), complex)
        """A new array whenever it changes."""
        self._band = band
        self._width = 2 * min(LEARNED_BAND, band.frequency[-1])
        self._flat = np.abs(band.frequency) < self._width / 2
        self._spectra: list[Complexes] = []
        self._noise: list[float] = []
        self._lessons = 0

    def add(self, spectrum: Complexes, noise: float) -> None:
        """Learn from a channel unlike the earlier ones; `noise` is the power in one bin."""
        if self._lessons == LEARN_AT[-1] or self._flat.sum() < 2 * RINGING_SPANS[2]:
            return
        energy = np.mean(np.abs(spectrum[self._flat]) ** 2)
        if energy <= 4 * noise:
            return
        self._spectra.append(spectrum / np.sqrt(energy))
        self._noise.append(noise / energy)
        self._lessons += 1
        if self._lessons in LEARN_AT:
            self._update(np.array(self._spectra), np.array(self._noise))
        if self._lessons == LEARN_AT[-1]:
            self._spectra.clear()

    def _update(self, spectra: Complexes, noise: Floats) -> None:
        frequency = self._band.frequency[self._flat]
        power = (np.abs(spectra[:, self._flat]) ** 2 - noise[:, None]) / raised_cosine(
            frequency
        ) ** 2
        lags = min(RINGING_SPANS[-1], int(self._band.period) // 4) + 1
        correlations = (
            power @ _waves(-frequency / self._width, lags) / power.sum(axis=1, keepdims=True)
        )
        mean = correlations.mean(axis=0)
        error = correlations.std(axis=0, ddof=1) / np.sqrt(len(spectra))
        if not (np.abs(mean) > np.maximum(SIGNIFICANCE * error, LEAST_ECHO))[1:].any():
            return
        mean *= np.maximum(1 - 2 * error**2 / np.maximum(np.abs(mean) ** 2, 1e-12), 0)
        candidates = [self.equaliser, *(self._inverse(mean[: n + 1]) for n in RINGING_SPANS)]
        self.equaliser = min(candidates, key=lambda filter_: self._spread(spectra * filter_))

    def _inverse(self, correlation: Complexes) -> Complexes:
        """The inverse of the minimum-phase filter with this autocorrelation, by its cepstrum."""
        grid = _waves(np.arange(128) / 128, len(correlation))
        power = np.maximum(2 * (grid @ correlation).real - 1, MOST_BOOST**-2)
        cepstrum = grid.conj().T @ np.log(power) / len(grid)
        cepstrum[0] /= 2
        frequency = np.clip(self._band.frequency / self._width, -0.5, 0.5)
        return np.asarray(np.exp(-_waves(frequency, len(cepstrum)) @ cepstrum))

    def _spread(self, spectra: Complexes) -> float:
        """Low if the energy lies in few paths."""
        size = np.abs(self._band.signal(spectra, self._band.samples // 4))
        return float(np.mean(np.log(size.sum(axis=1) / np.linalg.norm(size, axis=1))))


def _waves(frequency: Floats, lags: int) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequency, np.arange(lags))))
