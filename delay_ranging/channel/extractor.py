"""From a stream of CIRs to their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes
from delay_ranging.channel.averaging import MEMORY, Average, absorb
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.clipping import declipped
from delay_ranging.channel.equaliser import PulseLearner, measured_equaliser
from delay_ranging.channel.fitting import Fit, fit_paths
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Cir, CirKind, Paths

REMEMBERED_BINS = 3_000_000  # about 50 MB of averages; the links silent for longest go first
REMEMBERED_FORMATS = 16
CHANGES_PER_LESSON = 25  # a moving node's frames are too alike for each to teach the pulse
BATCH = 32


@dataclass(eq=False)
class _Link:
    band: Baseband
    average: Average
    changes: int = 0
    fit: Fit | None = None
    fitted_with: Complexes | None = None


class Extractor:
    """Finds paths, averaging the frames of unchanged links and undoing the pulse's ringing.

    Without a measured `pulse`, it is learned from the CIRs as they come.
    """

    def __init__(self, pulse: Pulse | None = None) -> None:
        self._pulse = pulse
        self._links: dict[tuple[str, str], _Link] = {}
        self._remembered = 0
        self._learners: dict[Baseband, PulseLearner] = {}

    def reset(self) -> None:
        """Forget all earlier frames, and what they showed of the pulse."""
        self._links.clear()
        self._learners.clear()
        self._remembered = 0

    def extract(self, cirs: Sequence[Cir]) -> list[Paths]:
        """The paths of each valid CIR, in order. Several CIRs at once cost less each."""
        paths: list[Paths] = []
        batch: dict[tuple[str, str], Cir] = {}
        band = None
        for cir in cirs:
            key = (cir.reception.observer, cir.reception.transmitter)
            if band and (key in batch or len(batch) == BATCH or Baseband.of(cir) is not band):
                paths += self._extract_batch(band, batch)
                batch = {}
            band, batch[key] = Baseband.of(cir), cir
        return paths + self._extract_batch(band, batch) if band else []

    def _extract_batch(self, band: Baseband, batch: dict[tuple[str, str], Cir]) -> list[Paths]:
        keys, cirs = list(batch), list(batch.values())
        taps = np.array(
            [cir.taps for cir in cirs], complex if band.kind is CirKind.COMPLEX else float
        )
        # Units are arbitrary, and extreme ones would overflow once squared.
        scale = np.abs(taps).max(axis=1)
        spectra, noise = band.spectra(declipped(band, taps / scale[:, None]))

        earlier = [self._forget(key) for key in keys]
        known = {row: link for row, link in enumerate(earlier) if link and link.band is band}
        rows = list(known)
        same, lag, gain = np.zeros(len(cirs), bool), np.zeros(len(cirs)), np.ones(len(cirs))
        if known:
            averages = [link.average for link in known.values()]
            same[rows], lag[rows], gain[rows] = absorb(band, averages, spectra[rows], noise[rows])

        learner = self._learner(band, cirs[0].sample_period)
        links = []
        for row, key in enumerate(keys):
            if same[row]:
                link = known[row]
            else:
                changes = known[row].changes + 1 if row in known else 0
                link = _Link(band, Average(spectra[row].copy(), noise[row]), changes)
                lag[row], gain[row] = 0.0, 1.0
                learns = self._pulse is None and band.kind is not CirKind.MAGNITUDE
                if learns and changes % CHANGES_PER_LESSON == 0:
                    learner.add(spectra[row], noise[row])
            self._remember(key, link)
            links.append(link)
        _refit(band, links, learner.equaliser)
        return [_paths(*row) for row in zip(cirs, links, lag, gain * scale, strict=True)]

    def _learner(self, band: Baseband, sample_period: float) -> PulseLearner:
        learner = self._learners.pop(band, None)
        if learner is None:
            learner = PulseLearner(band)
            if self._pulse is not None and band.kind is not CirKind.MAGNITUDE:
                learner.equaliser = measured_equaliser(band, self._pulse, sample_period)
            if len(self._learners) == REMEMBERED_FORMATS:
                del self._learners[next(iter(self._learners))]
        self._learners[band] = learner
        return learner

    def _remember(self, key: tuple[str, str], link: _Link) -> None:
        self._links[key] = link
        self._remembered += _cost(link)
        while self._remembered > REMEMBERED_BINS:
            self._forget(next(iter(self._links)))

    def _forget(self, key: tuple[str, str]) -> _Link | None:
        link = self._links.pop(key, None)
        if link:
            self._remembered -= _cost(link)
        return link


def _cost(link: _Link) -> int:
    return len(link.band.bins) + 150  # the objects around the spectrum weigh about as much


def _refit(band: Baseband, links: Sequence[_Link], equaliser: Complexes) -> None:
    """Fit again where the average has gained enough frames to show more, or the pulse changed."""
    due = [
        link
        for link in links
        if link.fitted_with is not equaliser
        or link.average.frames in (2, 3, 4, 8, MEMORY)
        or link.average.frames % (2 * MEMORY) == 0
    ]
    if due:
        spectra = np.array([link.average.spectrum for link in due])
        noise = np.array([link.average.noise / _trusted_gain(link) for link in due])
        for link, fit in zip(due, fit_paths(band, spectra, noise, equaliser), strict=True):
            link.fit, link.fitted_with = fit, equaliser


def _trusted_gain(link: _Link) -> int:
    """Part of a real receiver's noise is the same in every frame, and does not average out."""
    return min(link.average.frames, 4)


def _paths(cir: Cir, link: _Link, lag: float, gain: float) -> Paths:
    fit, pulse_width = link.fit, cir.sample_period / link.band.pulses_per_tap
    assert fit is not None
    return Paths(
        cir.reception,
        delay=(fit.delay + lag) * pulse_width,
        delay_std=fit.delay_std * pulse_width,
        amplitude=fit.amplitude * gain,
        noise_amplitude=float(fit.noise_amplitude * gain * _trusted_gain(link) ** 0.5),
        window=link.band.window * pulse_width,
        frames_averaged=link.average.frames,
    )
