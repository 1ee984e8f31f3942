"""What a recording shows of each link from one transmitter to one observer."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Cir, Observation, Paths, Reception
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.evaluation.observer_survey import ObserverSurvey
from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.radio.compact import format_shown_by
from delay_ranging.radio.records import Drop, DroppedError
from delay_ranging.radio.screening import Screen

_SAMPLED = 2000  # about so many CIRs have their paths extracted
_BATCH = 32
_COUNTER_RANGE = 1 << 48  # what a float holds exactly, with room to spare
_MISREAD = (Drop.UNSIGNED, Drop.MISALIGNED)
_SETBACKS, _SETBACK_SHARE = 4, 0.04  # of a counter: more than restarts and wraps explain
_NO_TAIL = -99.0  # decibels


class Quality(NamedTuple):
    """Of one CIR, or the median of many. NaN where it is not known."""

    snr: float
    """Decibels of the strongest path over the noise."""
    paths: float
    lead: float
    """Pulse widths from the window's start to the first path."""
    reach: float
    """Metres of path length from the first path to the window's end."""
    tail: float
    """Decibels of the strongest path in the last quarter of `reach`, against the strongest."""


@dataclass
class LinkHistory:
    """The usable receptions of one link, in order of arrival."""

    first: Reception
    taps: int
    """0 if only paths were recorded."""
    qualities: list[Quality] = field(default_factory=list)
    sender_period: float = math.nan
    """Seconds between the transmitter's frames at its best link, if it keeps a steady pace."""
    _rows: array[float] = field(default_factory=lambda: array("d"))

    def add(self, reception: Reception) -> None:
        """Count one more reception."""
        sequence = reception.sequence % _COUNTER_RANGE
        self._rows.extend((reception.stamp, sequence, reception.first_tap_time))

    @property
    def received(self) -> int:
        """Frames that arrived."""
        return len(self._rows) // 3

    def columns(self) -> Floats:
        """Rows of stamps, sequence numbers and first tap times."""
        return np.array(self._rows).reshape(-1, 3).T

    @property
    def has_two_senders(self) -> bool:
        """Whether the counter keeps falling back as time goes on."""
        steps, gaps = self._steps()
        behind = (steps <= 0) | (steps > (self.first.sequence_wrap or np.inf) / 2)
        setbacks = np.count_nonzero(behind & (gaps > 0.005))
        return bool(setbacks >= max(_SETBACKS, _SETBACK_SHARE * self.received))

    def period(self) -> float:
        """The seconds of which the gaps between frames are multiples; NaN if there are none."""
        gaps = self._steps()[1]
        gaps = gaps[gaps > 1e-6]
        if len(gaps) < 4:
            return math.nan
        period = float(np.median(gaps[gaps < 1.4 * np.quantile(gaps, 0.1)]))
        is_steady = np.mean(abs(gaps / period - np.round(gaps / period)) < 0.2) >= 0.85
        return period if is_steady else math.nan

    def _steps(self) -> tuple[Floats, Floats]:
        """From each reception to the next: of the counter, and in seconds."""
        stamp, sequence, _ = self.columns()
        steps, wrap = np.diff(sequence), self.first.sequence_wrap
        return steps % wrap if 0 < wrap < _COUNTER_RANGE else steps, np.diff(stamp)

    def sent(self) -> tuple[float, float]:
        """Frames sent from the first that arrived to the last, and their usual rate in hertz."""
        (steps, gaps), wrap = self._steps(), self.first.sequence_wrap
        if self.has_two_senders:
            return self.received, len(gaps) / float(abs(gaps).sum())
        if self.sender_period > 0:
            # A counter may count other frames too; none is missing where there was no time for it.
            steps = np.minimum(steps, np.maximum(np.round(gaps / self.sender_period), 1))
        counted = (steps > 0) & (gaps > 1e-6)
        if not counted.any():
            return self.received, math.nan
        period = np.median(gaps[counted] / steps[counted])
        by_time = np.maximum(np.round(gaps / period), 1)
        # Where counter and time disagree, the sender restarted or its counter went all round.
        credible = (
            (steps > 0) & (steps <= 2 * by_time + 2) & (by_time < steps + (wrap or np.inf) / 2)
        )
        sent = np.where(credible, steps, by_time)
        steady = counted & credible
        rate = sent[steady].sum() / gaps[steady].sum() if steady.any() else 1 / period
        return 1 + float(sent.sum()), float(rate)


class LinkSurvey:
    """Takes a recording's observations one by one, good or bad."""

    def __init__(self, expected: int, pulse: Pulse | None = None) -> None:
        """`expected` observations to come decide how many of them are looked at closely."""
        self.links: dict[tuple[str, str], LinkHistory] = {}
        """By observer and transmitter."""
        self.formats: dict[str, str] = {}
        """For the observers whose taps show how they came over the serial link."""
        self.observers = ObserverSurvey(self._check)
        self.extractor = Extractor(pulse, averaging=False)  # so that beacons and mobiles compare
        self._stride = max(expected // _SAMPLED, 1)
        self._screens: dict[str, Screen] = {}
        self._transmitters: set[str] = set()
        self._waiting: list[tuple[LinkHistory, Cir]] = []

    def add(self, observation: Observation) -> bool:
        """Take note of an observation, and return whether it is usable."""
        reception = observation.reception
        self._screens.setdefault(reception.observer, Screen())
        self._transmitters.add(reception.transmitter)
        if len(self._screens) > MAX_OBSERVERS or len(self._transmitters) > MAX_TRANSMITTERS:
            raise InputError(
                f"more than {MAX_OBSERVERS} observers or {MAX_TRANSMITTERS} transmitters"
            )
        if not self.observers.add(observation):
            return False
        key = (reception.observer, reception.transmitter)
        if key not in self.links:
            self.links[key] = LinkHistory(
                reception, len(observation.taps) if isinstance(observation, Cir) else 0
            )
        link = self.links[key]
        if link.received % self._stride == 0:
            self._sample(link, observation)
        link.add(reception)
        return True

    def finish(self) -> None:
        """Look at the CIRs that still wait for their batch."""
        found = self.extractor.extract([cir for _, cir in self._waiting])
        for (link, _), paths in zip(self._waiting, found, strict=True):
            link.qualities.append(_quality(paths))
        self._waiting.clear()

    def _check(self, observation: Observation) -> None:
        validate(observation)
        if not isinstance(observation, Cir):
            return
        try:
            self._screens[observation.reception.observer].check(observation.taps)
        except DroppedError as error:
            # A recording may gate its CIRs with zeros, and its magnitudes may have any unit.
            is_complex = observation.taps.dtype.kind == "c"
            if error.reason is Drop.FROZEN or (error.reason in _MISREAD and is_complex):
                raise InputError(f"{error.reason.label}; {error.reason.advice}") from None

    def _sample(self, link: LinkHistory, observation: Observation) -> None:
        if isinstance(observation, Paths):
            link.qualities.append(_quality(observation))
            return
        # Text can look rounded by chance, but a compact record never looks unrounded.
        observer, shown = link.first.observer, format_shown_by(observation.taps)
        if shown and self.formats.get(observer) != "listener":
            self.formats[observer] = shown
        self._waiting.append((link, observation))
        if len(self._waiting) == _BATCH:
            self.finish()


def _quality(paths: Paths) -> Quality:
    if not len(paths.delay):
        return Quality(0.0, 0, math.nan, math.nan, math.nan)
    strongest, first = paths.amplitude.max(), paths.delay.min()
    snr = _decibels(strongest, paths.noise_amplitude) if paths.noise_amplitude else math.nan
    if not paths.window:
        return Quality(snr, len(paths.delay), math.nan, math.nan, math.nan)
    late = paths.amplitude[paths.delay > first + 0.75 * (paths.window - first)]
    return Quality(
        snr,
        len(paths.delay),
        lead=float(first * paths.reception.bandwidth),
        reach=float((paths.window - first) * paths.reception.propagation_speed),
        tail=_decibels(late.max(), strongest) if len(late) else _NO_TAIL,
    )


def _decibels(amplitude: float, reference: float) -> float:
    return 20 * (math.log10(amplitude) - math.log10(reference))
