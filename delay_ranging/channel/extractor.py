"""From a stream of CIRs to their paths.

1. `clipping` and `compression` undo the receiver's limits, and `baseband` makes one spectrum of
   complex, real or magnitude-only taps. Noise is read from the quietest stretch, or from the taps
   ahead of the first path if the echoes outlast the window.
2. `averaging` joins a link's frames while its channel stays the same. One that differs starts the
   average afresh, so a moved beacon is followed at once.
3. `equaliser` undoes the ringing, and `fitting` fits up to 24 pulses jointly, down to half a pulse
   width apart. A delay's error is the Cramér-Rao bound for the noise and diffuse power around it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes
from delay_ranging.channel.averaging import MEMORY, Average, absorb
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.clipping import declipped
from delay_ranging.channel.compression import Expander
from delay_ranging.channel.equaliser import PulseLearner, measured_equaliser
from delay_ranging.channel.fitting import Fit, fit_paths
from delay_ranging.channel.pulse import Pulse, PulseInUse
from delay_ranging.channel.types import Cir, CirKind, Paths

REMEMBERED_BINS = 3_000_000  # about 50 MB of averages; the links silent for longest go first
REMEMBERED_FORMATS = 16
CHANNELS_PER_SKIP = 8  # successive frames are alike, so ever fewer of a link's teach the pulse
BATCH = 32
UNDER_WAY, QUICK = 10, 0.25  # changes in a row, and s between frames, of a transmitter that drives
COMPARED_EVERY = 3  # of its frames, to notice that it has stopped


@dataclass(eq=False)
class _Link:
    band: Baseband
    average: Average
    changes: int = 0
    streak: int = 0
    """Of the changes, those in a row up to now."""
    spared: int = 0
    """Frames in a row that were taken for changed without a look."""
    stamp: float = 0.0
    fit: Fit | None = None
    fitted_with: Complexes | None = None


@dataclass(eq=False)
class _Receiver:
    """What is known of the radios behind one format of CIR."""

    sample_period: float
    expander: Expander
    learner: PulseLearner
    cirs: int = 0


class Extractor:
    """Finds paths, averaging the frames of unchanged links and undoing ringing and compression.

    Without a measured `pulse`, it is learned from the CIRs as they come. Compression always is.
    Without `averaging`, each CIR's paths come from it alone.
    """

    def __init__(self, pulse: Pulse | None = None, *, averaging: bool = True) -> None:
        self._pulse, self._averaging = pulse, averaging
        self._links: dict[tuple[str, str], _Link] = {}
        self._remembered = 0
        self._receivers: dict[Baseband, _Receiver] = {}

    def reset(self) -> None:
        """Forget all earlier frames, and what they showed of the pulse."""
        self._links.clear()
        self._receivers.clear()
        self._remembered = 0

    def pulse_in_use(self) -> PulseInUse | None:
        """For the commonest format of CIR; None before the first."""
        if not self._receivers:
            return None
        band, receiver = max(self._receivers.items(), key=lambda item: item[1].cirs)
        learner, compression = receiver.learner, 20 * math.log10(1 + receiver.expander.typical_gain)
        if self._pulse is not None and band.kind is not CirKind.MAGNITUDE:
            return PulseInUse(self._pulse, "given", 0, compression)
        pulse = learner.pulse(receiver.sample_period)
        return PulseInUse(
            pulse, "learned" if learner.rings else "ideal", learner.channels, compression
        )

    def extract(self, cirs: Sequence[Cir]) -> list[Paths]:
        """The paths of each valid CIR, in order. Several CIRs at once cost less each."""
        paths: list[Paths] = []
        batch: dict[tuple[str, str], Cir] = {}
        band = None
        for cir in cirs:
            key = (cir.reception.observer, cir.reception.transmitter)
            own = Baseband.of(cir)
            if band and (key in batch or len(batch) == BATCH or own is not band):
                paths += self._extract_batch(band, batch)
                batch = {}
            band, batch[key] = own, cir
        return paths + self._extract_batch(band, batch) if band else []

    def _extract_batch(self, band: Baseband, batch: dict[tuple[str, str], Cir]) -> list[Paths]:
        keys, cirs = list(batch), list(batch.values())
        taps = np.array(
            [cir.taps for cir in cirs], complex if band.kind is CirKind.COMPLEX else float
        )
        # Units are arbitrary, and extreme ones would overflow once squared.
        scale = np.abs(taps).max(axis=1)
        receiver = self._receiver(band, cirs[0].sample_period)
        receiver.cirs += len(cirs)
        taps = receiver.expander.expanded(declipped(band, taps / scale[:, None]))
        spectra, noise = band.spectra(taps)

        earlier = [self._forget(key) for key in keys]
        known = {row: link for row, link in enumerate(earlier) if link and link.band is band}
        rows = [row for row, link in known.items() if not _is_under_way(link, cirs[row])]
        same, lag, gain = np.zeros(len(cirs), bool), np.zeros(len(cirs)), np.ones(len(cirs))
        if rows:
            averages = [known[row].average for row in rows]
            same[rows], lag[rows], gain[rows] = absorb(band, averages, spectra[rows], noise[rows])

        learner = receiver.learner
        links = []
        for row, key in enumerate(keys):
            if same[row]:
                link = known[row]
                link.streak = link.spared = 0
            else:
                changes = known[row].changes + 1 if row in known else 0
                link = _Link(band, Average(spectra[row].copy(), noise[row]), changes)
                if row in known:
                    link.streak = known[row].streak + 1
                    link.spared = 0 if row in rows else known[row].spared + 1
                lag[row], gain[row] = 0.0, 1.0
            link.stamp = cirs[row].reception.stamp
            if not same[row] and link.changes % (2 + learner.channels // CHANNELS_PER_SKIP) == 0:
                learner.add(spectra[row], noise[row], repeat=link.changes > 0)
            else:
                learner.work()
            self._remember(key, link)
            links.append(link)
        if not self._averaging:
            links = [_Link(band, Average(*each)) for each in zip(spectra, noise, strict=True)]
            lag[:], gain[:] = 0.0, 1.0
        _refit(band, links, learner.equaliser)
        return [_paths(*row) for row in zip(cirs, links, lag, gain * scale, strict=True)]

    def _receiver(self, band: Baseband, sample_period: float) -> _Receiver:
        receiver = self._receivers.pop(band, None)
        if receiver is None:
            receiver = _Receiver(sample_period, Expander(band), PulseLearner(band))
            if self._pulse is not None and band.kind is not CirKind.MAGNITUDE:
                receiver.learner.equaliser = measured_equaliser(band, self._pulse, sample_period)
                receiver.learner.finished = True
            if len(self._receivers) == REMEMBERED_FORMATS:
                del self._receivers[next(iter(self._receivers))]
        self._receivers[band] = receiver
        return receiver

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


def _is_under_way(link: _Link, cir: Cir) -> bool:
    """Whether this frame need not be compared with the last. All observers spare the same ones."""
    heard = cir.reception
    is_quick = abs(heard.stamp - link.stamp) < QUICK
    is_due = heard.sequence % COMPARED_EVERY == 0 or link.spared > COMPARED_EVERY
    return link.streak >= UNDER_WAY and is_quick and not is_due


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
