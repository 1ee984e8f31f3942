"""Filters that turn a radio's ringing pulse into the ideal one.

`PulseLearner` keeps the first 19 pulse widths of up to 128 different channels that are 15 dB above
the noise. At 2, 4, 8 and more channels, `deconvolution` seeks their pulse, starting from the ideal
one (a raised cosine of roll-off 0.6) and from a DW1000's. That is spread over many CIRs, and costs
under 1 s in all. The result is used once it is far likelier than the ideal pulse, and differs from
it by over 0.7 % of its energy. A filter raises no frequency more than fourfold, and is timed so
that a lone path keeps its delay: clocks and earlier paths stay valid.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from delay_ranging.arrays import Complexes, Floats
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.deconvolution import PULSE_TIME, Deconvolution
from delay_ranging.channel.excerpts import ExcerptCollection
from delay_ranging.channel.pulse import Pulse, dw1000_spectrum, raised_cosine
from delay_ranging.channel.types import CirKind

MOST_BOOST = 4.0  # of amplitude, so that a notch does not fill the CIR with noise
LEARN_AT = (2, 4, 8, 16, 32, 64, 128)  # channels; rare updates keep old and new paths comparable
GUESS_UNTIL = 8  # channels up to which each built-in guess is tried afresh
IDEAL_AT = 32  # channels that suffice to tell that a pulse is ideal
EAGER_OFFERS, LOOK_EVERY = 1024, 16  # a site that shows nothing new should cost little
NARROWEST_BAND = 0.6  # bandwidths either side; taps that hold less have lost the pulse's shape
LEAST_EVIDENCE = 25.0  # log likelihood ratio to the ideal pulse; chance gives up to about 15
REPEAT_EVIDENCE = 6.0  # more for each further channel of one link, whose paths may have stayed put
LEAST_RINGING = 0.007  # share of a path's energy; undoing less would add as much in errors
SETTLING_STEPS = 2  # in which the pulse waits for the powers of the paths
FIRST_STEPS = np.geomspace(0.25, 0.05, 16)  # the smoothing at each step from a guess
LATER_STEPS = np.geomspace(0.05, 0.02, 11)  # and from an earlier estimate
SAVED_STEP = 1 / 8  # pulse widths
WORK_PER_CIR = 48  # steps on one channel, about 0.15 ms each, so that learning stalls no stream
HEAD_START = 288  # lets the first updates finish at once: until then, ringing passes for paths


def measured_equaliser(band: Baseband, pulse: Pulse, sample_period: float) -> Complexes:
    """The regularised inverse of a measured pulse; `sample_period` is the CIRs', in seconds."""
    hertz = (band.bins + band.centre_bin) / (band.padded_taps * sample_period)
    return _inverse(band.frequency, band.taper * pulse.spectrum(hertz))


class PulseLearner:
    """Finds the ringing that different channels share.

    The filter stays neutral until the channels clearly favour another pulse than the ideal one.
    Each new filter leaves a lone path at the delay that the one before gave it.
    """

    def __init__(self, band: Baseband) -> None:
        self.equaliser: Complexes = np.ones(len(band.bins), complex)
        """A new array whenever it changes."""
        self.channels = 0
        """How many the present filter rests on."""
        self.finished = band.kind is CirKind.MAGNITUDE or band.frequency[-1] < NARROWEST_BAND
        """Whether the filter will stay as it is."""
        self._band = band
        self._collection = ExcerptCollection(band)
        self._offers = 0
        self._needed_evidence = LEAST_EVIDENCE
        self._estimate: Deconvolution | None = None
        self._spectrum: Complexes | None = None
        self._update: Iterator[int] | None = None
        self._allowance = 0

    @property
    def rings(self) -> bool:
        """Whether a learned pulse is in use, rather than the ideal one."""
        return self._spectrum is not None

    def add(self, spectrum: Complexes, noise: float, repeat: bool = False) -> None:
        """Learn from a new channel, or a `repeat` of a link that has changed.

        `noise` is the power in one bin.
        """
        self._offers += 1
        wanted = not self.finished and len(self._collection.excerpts) < LEARN_AT[-1]
        looks = self._offers <= EAGER_OFFERS or self._offers % LOOK_EVERY == 0
        if wanted and looks and self._collection.add(spectrum, noise) and repeat:
            self._needed_evidence += REPEAT_EVIDENCE
        self.work()

    def work(self) -> None:
        """Do one CIR's share of any update that is due."""
        if self.finished:
            return
        if self._update is None:
            count = len(self._collection.excerpts)
            if not any(self.channels < due <= count for due in LEARN_AT):
                return
            self._update, self._allowance = self._updating(), HEAD_START
        self._allowance += WORK_PER_CIR
        while self._update and self._allowance > 0:
            spent = next(self._update, None)
            if spent is None:
                self._update = None
            else:
                self._allowance -= spent

    def pulse(self, sample_period: float) -> Pulse:
        """The pulse in use, for CIRs with `sample_period` seconds between taps."""
        band = self._band
        spectrum = raised_cosine(band.frequency) if self._spectrum is None else self._spectrum
        real = band.kind is CirKind.REAL
        reach = round(min(PULSE_TIME[-1], 0.6 * band.period) / SAVED_STEP)
        time = np.arange(-reach // 2, reach) * SAVED_STEP
        frequency = band.frequency + band.centre_bin / band.period
        taps = _waves(time, frequency) @ (spectrum * band.taper / (band.taper**2 + 1e-3))
        taps /= np.abs(taps.real).max() if real else taps[np.abs(taps).argmax()]
        return Pulse(taps.real if real else taps, SAVED_STEP / band.pulses_per_tap * sample_period)

    def _updating(self) -> Iterator[int]:
        """Estimate the pulse from the channels so far, yielding the work of each step."""
        excerpts, frequency = list(self._collection.excerpts), self._band.frequency
        needed_evidence = self._needed_evidence
        ideal, dw1000 = (
            _waves(PULSE_TIME, frequency) @ spectrum / np.abs(spectrum.sum())
            for spectrum in (raised_cosine(frequency), dw1000_spectrum(frequency))
        )
        if self._estimate is None or len(excerpts) <= GUESS_UNTIL:
            guesses = [ideal] if self._band.kind is CirKind.REAL else [ideal, dw1000]
            starts, steps = [(guess, guess) for guess in guesses], FIRST_STEPS
        else:
            starts, steps = [(self._estimate.guess, self._estimate.pulse)], LATER_STEPS
        estimates = [Deconvolution(excerpts, *start) for start in starts]
        for estimate in estimates:
            yield from _stepping(estimate, steps, len(excerpts), change_pulse=True)
        best = self._estimate = min(estimates, key=lambda each: each.cost)

        spectrum = _waves(-frequency, PULSE_TIME) @ best.pulse
        nearly_ideal = _main_lobe(frequency, spectrum)[1] > 1 - LEAST_RINGING
        rings = not nearly_ideal
        if rings and not self.rings:
            plain = Deconvolution(excerpts, ideal, ideal)
            yield from _stepping(plain, steps, len(excerpts), change_pulse=False)
            rings = plain.cost - best.cost > needed_evidence
        if rings:
            lag = _main_lobe(frequency, spectrum * self.equaliser)[0]
            self._spectrum = spectrum * np.exp(2j * np.pi * frequency * lag)
            self.equaliser = _inverse(frequency, self._spectrum)
        elif self.rings:
            self._spectrum, self.equaliser = None, np.ones(len(frequency), complex)
        self.channels = len(excerpts)
        self.finished = self.channels >= (IDEAL_AT if nearly_ideal else LEARN_AT[-1])


def _stepping(
    estimate: Deconvolution, steps: Floats, work: int, change_pulse: bool
) -> Iterator[int]:
    for step, smoothing in enumerate(steps.tolist()):
        estimate.step(change_pulse and step >= SETTLING_STEPS, smoothing)
        yield work


def _main_lobe(frequency: Floats, spectrum: Complexes) -> tuple[float, float]:
    """The lag in pulse widths at which a pulse is most like the ideal, and the energy's share."""
    stride = max(len(frequency) // 64, 1)  # a pulse is short, so its spectrum is smooth
    frequency, spectrum = frequency[::stride], spectrum[::stride]
    ideal = raised_cosine(frequency)
    lags = np.arange(-300, 301) / 200
    match = np.abs(_waves(lags, frequency) @ (spectrum * ideal**2)) ** 2
    share = match.max() / (np.sum(ideal**3) * np.sum(np.abs(spectrum) ** 2 * ideal))
    return float(lags[match.argmax()]), float(share)


def _inverse(frequency: Floats, spectrum: Complexes) -> Complexes:
    ideal = raised_cosine(frequency)
    spectrum = spectrum / max(np.abs(spectrum).sum() / ideal.sum(), np.finfo(float).tiny)
    floor = (ideal / (2 * MOST_BOOST)) ** 2 + 1e-6
    return np.asarray(ideal * spectrum.conj() / (np.abs(spectrum) ** 2 + floor))


def _waves(first: Floats, second: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * np.outer(first, second)))
