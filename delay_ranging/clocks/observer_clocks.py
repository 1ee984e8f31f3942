"""The clocks of all observers against each other, and which of them can be trusted."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import ClockMode, Reception
from delay_ranging.clocks.drift import RATE_STD, DriftFit, PairNoise
from delay_ranging.clocks.types import ClockEstimate, Interval, LocalTime
from delay_ranging.clocks.unwrapping import Unwrapper

WINDOW = 32  # intervals in a fit
MAX_AGE = 120.0  # seconds from the start of the oldest interval in a fit to the end of the newest
MAX_FITTED = 32  # clocks in a fit: those that share most intervals with the pivot
NOISE_EVERY = 16  # intervals between looks at the noise levels
GATE_STDS, GATE_PULSES = 5.0, 1.0  # an interval further off than their sum is a wrong timestamp
SURPRISE_STDS = 4.0  # an interval this far off prompts a look at the noise levels
NOISY_JITTER = 0.15  # pulse widths; such a clock is no pivot if others are much better
DOUBT_PER_OUTLIER, MAX_DOUBT = 2, 8
DOUBT_LIFETIME = 15.0  # seconds
SCATTER_FLOOR, SCATTER_CAP = 0.15, 10.0  # pulse widths, for clocks that should not drift at all
SCATTER_MEMORY = 0.85
UNLEARNED = PairNoise()
STALE = 5.0  # seconds without an interval, after which a clock is no longer reported


@dataclass(slots=True)
class _Clock:
    unwrapper: Unwrapper
    intervals: deque[Interval] = field(default_factory=lambda: deque(maxlen=WINDOW))
    fit: DriftFit | None = None
    """With this clock as the pivot; None when out of date."""
    run: int | None = None
    unweighed: int = 0
    """Intervals that the noise levels have not seen."""
    slips: int = 0
    """Rises with readings that contradict the stamps, and falls with the others."""
    doubt: int = 0
    """Good intervals that it takes until the clock is trusted again."""
    blamed_at: float = 0.0
    """Seconds on the host's clock."""
    outliers_in_a_row: int = 0
    scatter: float = 0.0
    """Mean square, in pulse widths, of the timing errors of a clock that should not drift."""


class ObserverClocks:
    """Learns the observers' clocks from static transmitters, and converts between them."""

    def __init__(self) -> None:
        self._clocks: dict[str, _Clock] = {}
        self._noise: dict[frozenset[str], PairNoise] = {}
        self._runs = itertools.count()

    def read(self, reception: Reception, stamp: float) -> LocalTime | None:
        """The unwrapped time of tap 0, given the frame's stamp; None if it means nothing."""
        clock = self._clocks.get(reception.observer)
        if clock is None:
            clock = self._clocks[reception.observer] = _Clock(Unwrapper(self._runs))
        time = clock.unwrapper.read(reception, stamp)
        if clock.run != clock.unwrapper.run:
            self._start_run(reception.observer, clock)
        elif time and time.run != clock.run:
            clock.slips = min(clock.slips + 2, MAX_DOUBT)
        else:
            clock.slips = max(clock.slips - 1, 0)
        if clock.doubt and stamp - clock.blamed_at > DOUBT_LIFETIME:
            clock.doubt = 0  # there may be no static transmitter left to clear its name
        return time

    def learn(self, interval: Interval, mode: ClockMode) -> set[str]:
        """Take in an interval. Returns the observers whose timestamp at its end was wrong."""
        spans = {
            observer: span
            for observer, span in interval.spans.items()
            if self._is_current(observer, span.end)
        }
        if mode is not ClockMode.FREE_RUNNING:
            self._learn_scatter(replace(interval, spans=spans), mode)
            return set()
        wrong = self._outliers(replace(interval, spans=spans))
        interval = replace(interval, spans={o: s for o, s in spans.items() if o not in wrong})
        for observer in sorted(wrong):
            self._blame(observer, interval.stamp)
        if len(interval.spans) > 1:
            for observer in interval.spans:
                self._append(observer, interval)
            self._review_noise(interval.spans)
        return wrong

    def retract(self, transmitter: str, since: float) -> None:
        """Unlearn a transmitter's intervals after a stamp, since it has turned out to move."""
        for clock in self._clocks.values():
            kept = [i for i in clock.intervals if i.transmitter != transmitter or i.stamp <= since]
            if len(kept) < len(clock.intervals):
                clock.intervals, clock.fit = deque(kept, maxlen=WINDOW), None

    def forget(self, observer: str) -> None:
        """Drop all that is known of an observer."""
        self._clocks.pop(observer, None)
        self._noise = {pair: noise for pair, noise in self._noise.items() if observer not in pair}
        for clock in self._clocks.values():
            clock.fit = None

    def is_trusted(self, observer: str, time: LocalTime) -> bool:
        """Whether a reading belongs to the present run of a clock that has been behaving."""
        return self._is_current(observer, time) and not self._clocks[observer].doubt

    def is_faulty(self, observer: str) -> bool:
        """Whether an observer's recent timestamps contradict the others'."""
        clock = self._clocks.get(observer)
        return clock is not None and (clock.doubt > 0 or clock.slips > 2 or clock.scatter > 1)

    def restarts(self, observer: str) -> int:
        """How often an observer's clock has started anew."""
        return self._clocks[observer].unwrapper.restarts if observer in self._clocks else 0

    def scatter(self, observer: str) -> float:
        """Variance, in pulse widths squared, seen in a clock that is stated not to drift."""
        scatter = self._clocks[observer].scatter
        return scatter if scatter > SCATTER_FLOOR**2 else 0.0

    def jitter(self, first: str, second: str) -> float:
        """Standard deviation, in pulse widths, of the difference of two observers' timestamps."""
        return self._noise.get(frozenset((first, second)), UNLEARNED).jitter

    def pivot(self, observers: Collection[str]) -> str:
        """The observer whose clock the others are best compared with."""
        jitter = {
            name: min((self.jitter(name, o) for o in observers if o != name), default=0.0)
            for name in observers
        }
        tolerable = max(2 * min(jitter.values()), NOISY_JITTER)

        def flaws(observer: str) -> tuple[bool, bool, int, str]:
            clock, noisy = self._clocks[observer], jitter[observer] > tolerable
            return clock.doubt > 0, noisy, -min(len(clock.intervals), WINDOW // 4), observer

        return min(observers, key=flaws)

    def leads(
        self, pivot: str, others: Collection[str], starts: Floats, end: float
    ) -> dict[str, tuple[Floats, Floats]]:
        """Seconds that other clocks gain on the pivot's from each start to the end, and variance.

        The times are `LocalTime.seconds` of the pivot.
        """
        unknown = (np.zeros(len(starts)), (RATE_STD * (end - starts)) ** 2)
        fit = self._fit(pivot)
        if fit is None:
            return dict.fromkeys(others, unknown)
        mean, variance = fit.lead(starts, end)
        return {
            other: unknown if (k := fit.rows.get(other)) is None else (mean[k], variance[k])
            for other in others
        }

    def estimates(self) -> list[ClockEstimate]:
        """Offset and rate of every free-running clock that is known against another."""
        known = {name: c for name, c in self._clocks.items() if c.intervals and not c.doubt}
        newest = max((clock.intervals[-1].stamp for clock in known.values()), default=0.0)
        left = {name for name, clock in known.items() if newest - clock.intervals[-1].stamp < STALE}
        estimates = []
        while left:
            reference = self.pivot(left)
            left.remove(reference)
            if fit := self._fit(reference):
                estimates += [self._estimate(o, reference, fit) for o in fit.rows if o in left]
                left -= fit.rows.keys()
        return estimates

    def _estimate(self, observer: str, reference: str, fit: DriftFit) -> ClockEstimate:
        intervals = self._clocks[reference].intervals
        shared = [
            interval
            for interval in reversed(intervals)
            if observer in interval.spans
            and self._is_current(observer, interval.spans[observer].end)
        ]
        # Always the same transmitter, since its flight times are part of the offset.
        anchor = min(shared, key=lambda interval: interval.transmitter)
        own, base = anchor.spans[observer], anchor.spans[reference]
        now, row, step = intervals[-1].spans[reference].end.seconds, fit.rows[observer], 0.01
        lead, variance = (x[row, 0] for x in fit.lead(np.array([base.end.seconds]), now))
        offset = own.end.within - base.end.within + own.first_delay - base.first_delay + lead
        gain, gain_variance = (
            x[row, 0] for x in fit.lead(np.array([now - step]), now, jitter=False)
        )
        jitter = self.jitter(observer, reference) * anchor.pulse_width
        return ClockEstimate(
            observer=observer,
            reference=reference,
            stamp=intervals[-1].stamp,
            offset=math.remainder(offset, own.end.wrap) if own.end.wrap else float(offset),
            offset_std=math.sqrt(variance + jitter**2),
            rate=float(gain / step),
            rate_std=math.sqrt(max(gain_variance, 0.0)) / step,
        )

    def _is_current(self, observer: str, time: LocalTime) -> bool:
        return observer in self._clocks and self._clocks[observer].run == time.run

    def _start_run(self, observer: str, clock: _Clock) -> None:
        self.forget(observer)
        self._clocks[observer] = clock
        clock.run, clock.unweighed, clock.outliers_in_a_row = clock.unwrapper.run, 0, 0
        clock.intervals.clear()

    def _append(self, observer: str, interval: Interval) -> None:
        clock = self._clocks[observer]
        clock.intervals.append(interval)
        oldest = interval.spans[observer].end.seconds - MAX_AGE
        while clock.intervals and clock.intervals[0].spans[observer].start.seconds < oldest:
            clock.intervals.popleft()
        clock.fit, clock.outliers_in_a_row = None, 0
        clock.unweighed += 1
        clock.doubt = max(clock.doubt - 1, 0)

    def _blame(self, observer: str, stamp: float) -> None:
        clock = self._clocks[observer]
        clock.blamed_at = stamp
        clock.doubt = min(clock.doubt + DOUBT_PER_OUTLIER, MAX_DOUBT)
        clock.outliers_in_a_row += 1
        if clock.outliers_in_a_row > 1:  # no slip, then: the clock has jumped
            clock.unwrapper.restart()
            self._start_run(observer, clock)

    def _review_noise(self, observers: Collection[str]) -> None:
        """Only intervals set this off, so that the levels do not depend on who is ranged."""
        pivot = self.pivot(observers)
        for observer in observers:
            clock = self._clocks[observer]
            count = len(clock.intervals)
            if observer == pivot:
                due = min(NOISE_EVERY, count / 3)
            else:  # it stands in only when the pivot misses a frame
                due = 2 * WINDOW if count == WINDOW else WINDOW / 3
            if count > 2 and clock.unweighed >= due and (fit := self._fit(observer)):
                # Until the window is full, it holds all the evidence there is.
                fit.learn_noise(clock.unweighed / count if count == WINDOW else 1.0)
                for other in self._clocks.values():
                    other.fit = None
                clock.fit, clock.unweighed = fit, 0

    def _fit(self, pivot: str) -> DriftFit | None:
        clock = self._clocks[pivot]
        clock.fit = clock.fit or self._new_fit(pivot)
        return clock.fit

    def _new_fit(self, pivot: str) -> DriftFit | None:
        intervals = self._clocks[pivot].intervals
        heard = Counter((o, span.end.run) for each in intervals for o, span in each.spans.items())
        runs = {
            observer: run
            for (observer, run), _ in sorted(heard.most_common(MAX_FITTED))
            if observer != pivot and observer in self._clocks and self._clocks[observer].run == run
        }
        pairs = [frozenset((pivot, other)) for other in runs]
        self._noise.update({pair: PairNoise() for pair in pairs if pair not in self._noise})
        noise = [self._noise[pair] for pair in pairs]
        return DriftFit(intervals, pivot, runs, noise) if runs else None

    def _outliers(self, interval: Interval) -> set[str]:
        spans = dict(interval.spans)
        if len(spans) < 2:
            return set()
        pivot = self.pivot(spans)
        base = spans.pop(pivot)
        leads = self.leads(pivot, spans, np.array([base.start.seconds]), base.end.seconds)
        wrong = set()
        for observer, span in spans.items():
            mean, variance = leads[observer]
            error = abs(span.length - base.length - mean[0])
            std = math.sqrt(variance[0] + span.variance + base.variance)
            if error > GATE_STDS * std + GATE_PULSES * interval.pulse_width:
                wrong.add(observer)
            elif error > SURPRISE_STDS * std:
                self._clocks[pivot].unweighed += NOISE_EVERY
        if len(wrong) > 1 and 2 * len(wrong) > len(spans):
            return {pivot} | self._outliers(replace(interval, spans=spans))
        return wrong

    def _learn_scatter(self, interval: Interval, mode: ClockMode) -> None:
        lengths: Mapping[str, float] = {o: span.length for o, span in interval.spans.items()}
        synchronous = mode is ClockMode.SYNCHRONOUS
        if len(lengths) < (1 if synchronous else 2):
            return
        common = 0.0 if synchronous else statistics.median(lengths.values())
        for observer, length in lengths.items():
            clock = self._clocks[observer]
            error = min(abs(length - common) / interval.pulse_width, SCATTER_CAP)
            clock.scatter += (1 - SCATTER_MEMORY) * (error**2 - clock.scatter)
