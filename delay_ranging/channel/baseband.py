"""One form for all CIRs: an in-band spectrum, with time in pulse widths (1 / bandwidth)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from delay_ranging import compiled
from delay_ranging.arrays import Complexes, Floats, Integers, Samples
from delay_ranging.channel.pulse import ROLL_OFF, raised_cosine
from delay_ranging.channel.types import Cir, CirKind

GUARD = 12  # pulse widths of zeros, so that neither pulses nor alignment wrap around
SAMPLES_PER_PULSE = 8
NOISE_SPAN = 6  # pulse widths of the quietest stretch; a window's lead-in is seldom longer
LEAD_IN = 2  # pulse widths that even a serial link's short window has ahead of the first path
DYNAMIC_RANGE = 1e-6  # of power: no receiver is cleaner, so noise-free input gets this floor


@dataclass(frozen=True, eq=False)
class Baseband:
    """The frequency and time grids shared by all CIRs of one length and signal."""

    taps: int
    pulses_per_tap: float
    kind: CirKind

    @staticmethod
    def of(cir: Cir) -> Baseband:
        """The grids for this CIR; equal formats give the same object."""
        # A real signal's band is taken as flat, and tapered into that of a wider ideal pulse.
        widening = 1 + ROLL_OFF if cir.kind is CirKind.REAL else 1
        pulses_per_tap = cir.sample_period * cir.reception.bandwidth / widening
        return _shared(len(cir.taps), pulses_per_tap, cir.kind)

    @property
    def window(self) -> float:
        """Pulse widths from the first tap to the last."""
        return (self.taps - 1) * self.pulses_per_tap

    @cached_property
    def padded_taps(self) -> int:
        """Length of the transform of the taps."""
        return _fast_length(self.taps + GUARD / self.pulses_per_tap)

    @property
    def period(self) -> float:
        """Pulse widths after which the padded signal repeats."""
        return self.padded_taps * self.pulses_per_tap

    @cached_property
    def samples(self) -> int:
        """Length of the fine time grid, which spans one period."""
        return _fast_length(self.period * SAMPLES_PER_PULSE)

    @property
    def step(self) -> float:
        """Pulse widths between points of the fine time grid."""
        return self.period / self.samples

    @cached_property
    def centre_bin(self) -> int:
        """Bins by which a real signal, whose band starts at 0, is shifted down."""
        return int(self.period * (1 + ROLL_OFF) / 2) if self.kind is CirKind.REAL else 0

    @cached_property
    def bins(self) -> Integers:
        """Indices of the in-band frequencies, negative ones included."""
        edge = min(int(self.period * (1 + ROLL_OFF) / 2), (self.padded_taps - 1) // 2)
        if self.kind is CirKind.REAL:
            highest = min(edge, self.padded_taps // 2 - self.centre_bin)
            return np.arange(-self.centre_bin, highest + 1)
        return np.arange(-edge, edge + 1)

    @cached_property
    def frequency(self) -> Floats:
        """The in-band frequencies, in bandwidths."""
        return self.bins / self.period

    @cached_property
    def ideal(self) -> Floats:
        """The ideal pulse's spectrum at these frequencies."""
        return raised_cosine(self.frequency)

    @cached_property
    def taper(self) -> Floats:
        """What `spectra` multiplies the band with."""
        real = self.kind is CirKind.REAL
        return 2 * self.ideal if real else np.ones(len(self.bins))

    def spectra(self, taps: np.ndarray) -> tuple[Complexes, Floats]:
        """For rows of taps: the in-band spectra, and the noise power in each bin."""
        transform = np.fft.fft(taps, self.padded_taps)
        noise = self._noise_power(taps, transform)
        if self.kind is CirKind.MAGNITUDE:
            # Noise has a mean here, which would pass for a carpet of paths.
            taps = np.sqrt(np.maximum(np.abs(taps) ** 2 - noise[:, None], 0))
            transform = np.fft.fft(taps, self.padded_taps)
        spectra = transform.take(self.bins + self.centre_bin, axis=1) * self.taper
        return spectra / self.padded_taps, noise * (self.taper.max() ** 2 / self.padded_taps)

    def signal(self, spectra: Samples, samples: int | None = None) -> Complexes:
        """The signals of in-band spectra over one period, by default on the fine grid."""
        samples = samples or self.samples
        full = np.zeros((*spectra.shape[:-1], samples), complex)
        full[..., self.bins] = spectra
        return np.asarray(np.fft.ifft(full, norm="forward"))

    def _noise_power(self, taps: np.ndarray, transform: Complexes) -> Floats:
        """Power in one tap of the white noise that is as strong in the band as each row's noise."""
        span = min(max(round(NOISE_SPAN / self.pulses_per_tap), 2), self.taps // 4)
        per_pulse = min(round(0.9 / self.pulses_per_tap), span // 2)
        first_taps = max(round(LEAD_IN / self.pulses_per_tap), 3)
        if compiled.kernels and self.kind is CirKind.COMPLEX:
            constants = np.array([span, per_pulse, first_taps, DYNAMIC_RANGE])
            noise = self._power_outside(transform)
            compiled.kernels.noise_power(constants, np.ascontiguousarray(taps, complex), noise)
            return noise
        power = np.abs(taps) ** 2
        stretches = _running_mean(power, span)
        # Zeros are padding or gating, not silence.
        stretches[stretches <= 0] = np.inf
        quietest = np.minimum(stretches.min(axis=1), power.sum(axis=1) / self.taps)
        # The quietest stretch lies below the mean; those like it give a fairer average.
        quiet = stretches <= (1 + 10 / math.sqrt(span)) * quietest[:, None]
        count = np.maximum(quiet.sum(axis=1), 1)
        noise = np.where(quiet, stretches, 0).sum(axis=1) / count
        if self.kind is CirKind.COMPLEX and per_pulse > 1:
            # Noise that has passed the receiver's filter lies in the band, and adds up over taps.
            smooth = per_pulse * np.abs(_running_mean(taps, per_pulse)) ** 2
            in_band = _running_mean(smooth, span - per_pulse + 1)
            excess = (in_band * quiet).sum(axis=1) / count - noise
            chance = noise / np.sqrt(2 * (count + span))
            noise += 1.5 * np.maximum(excess - chance, 0)  # a mean passes only part of the band

        # A short window may end before the echoes do, and then only its first taps are silent.
        # They are few, so the power outside the band keeps a chance low in check.
        lead_in = power[:, :first_taps].mean(axis=1)
        silence = np.maximum(np.maximum(lead_in, self._power_outside(transform)), noise / 30)
        early_onset = stretches[:, : span // 2].max(axis=1) > 10 * silence
        noise = np.where(early_onset & (lead_in > 0) & (noise > 3 * silence), silence, noise)
        return np.asarray(np.maximum(noise, DYNAMIC_RANGE * power.max(axis=1)))

    def _power_outside(self, transform: Complexes) -> Floats:
        """Power in one tap of white noise like that beyond the band; 0 if no bin lies there."""
        if self.kind is CirKind.MAGNITUDE:  # taking magnitudes spreads the signal there
            return np.zeros(len(transform))
        edge = self.centre_bin + self.bins[-1]
        outside = np.abs(transform[:, edge + 1 : self.padded_taps - edge]) ** 2
        return np.asarray(outside.sum(axis=1) / (max(outside.shape[1], 1) * self.taps))


def _running_mean(values: np.ndarray, span: int) -> np.ndarray:
    """Means of all stretches of `span` entries in each row."""
    total = np.zeros((len(values), values.shape[1] + 1), values.dtype)
    values.cumsum(axis=1, out=total[:, 1:])
    return np.asarray((total[:, span:] - total[:, :-span]) * (1 / span))


def moving_average(values: Floats, half_width: int) -> Floats:
    """Average each row over twice `half_width` entries, wrapping around."""
    half_width = min(max(half_width, 1), values.shape[1] // 2)
    wrapped = np.concatenate([values[:, -half_width:], values, values[:, :half_width]], axis=1)
    total = wrapped.cumsum(axis=1) * (0.5 / half_width)
    return np.asarray(total[:, 2 * half_width :] - total[:, : -2 * half_width])


@lru_cache(maxsize=64)
def _shared(taps: int, pulses_per_tap: float, kind: CirKind) -> Baseband:
    return Baseband(taps, pulses_per_tap, kind)


def _fast_length(least: float) -> int:
    return min(factor << math.ceil(math.log2(max(least / factor, 1))) for factor in (4, 5, 6, 7))
