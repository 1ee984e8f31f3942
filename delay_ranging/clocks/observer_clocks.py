"""The clocks of all observers against each other, and which of them can be trusted.

Two frames of a static transmitter span the same true time at every observer. Each measures that
between equal paths, so a moving first-path index does no harm, and an interval counts for less the
more its paths have changed. `drift` fits the last 32, learning jitter and wander for each pair of
observers. What is left uncertain goes to the ranging method, and widens its interval.

An interval that is off by over five standard deviations and a pulse width is dropped. The clock is
blamed only if the paths matched well, if the next is off too, or if it was blamed in the last 3 s.
A transmitter that turns out to creep is unlearned.
"""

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
from delay_ranging.clocks.estimates import estimate_clock
from delay_ranging.clocks.faults import STRIKES_TO_RESTART, FaultRecord, is_outlier
from delay_ranging.clocks.types import ClockEstimate, Interval, LocalTime, Span
from delay_ranging.clocks.unwrapping import Unwrapper

WINDOW = 32  # intervals in a fit
MAX_AGE = 120.0  # seconds from the start of the oldest interval in a fit to the end of the newest
MAX_FITTED = 32  # clocks in a fit: those that share most intervals with the pivot
ENOUGH_REFERENCES = 4  # static transmitters; a pivot that hears more is hardly better
REFIT_PERIOD, STEADY_WALK = 0.2, 4e-11  # seconds, and how far clocks may wander in them unseen
NOISE_EVERY = 16  # intervals between looks at the noise levels
NOISE_PERIOD = 2.0  # seconds for which up to twice as many are waited for
SURPRISE_STDS = 4.0  # an interval this far off prompts a look at the noise levels
UNLEARNED_WALK = 1e-8  # of the rate in one second
NOISY_JITTER = 0.15  # pulse widths; such a clock is no pivot if others are much better
UNLEARNED = PairNoise()
STALE = 5.0  # seconds without an interval, after which a clock is no longer reported


@dataclass(slots=True)
class _Clock:
    unwrapper: Unwrapper
    intervals: deque[Interval] = field(default_factory=lambda: deque(maxlen=WINDOW))
    fitted: tuple[Interval, ...] = ()
    """Those that count; on steady clocks, the newest wait for `REFIT_PERIOD`."""
    fit: DriftFit | None = None
    """With this clock as the pivot; None when out of date."""
    run: int | None = None
    references: int = 0
    """Transmitters among the intervals, counted up to `ENOUGH_REFERENCES`."""
    unweighed: int = 0
    """Intervals that the noise levels have not seen."""
    weighed: float = -math.inf
    """Stamp of the last that they have seen."""
    faults: FaultRecord = field(default_factory=FaultRecord)

    def refit(self) -> None:
        """Let all intervals count."""
        self.fitted, self.fit = tuple(self.intervals), None

    def needs_review(self, *, is_pivot: bool) -> bool:
        """Whether enough has come in for another look at the noise levels."""
        count = len(self.intervals)
        if count <= 2:
            return False
        if not is_pivot:  # it stands in only when the pivot misses a frame
            return self.unweighed >= (2 * WINDOW if count == WINDOW else WINDOW / 3)
        is_fresh = count == WINDOW and 0 <= self.intervals[-1].stamp - self.weighed < NOISE_PERIOD
        return self.unweighed >= min(NOISE_EVERY, count / 3) * (1 + is_fresh)


class ObserverClocks:
    """Learns the observers' clocks from static transmitters, and converts between them."""

    def __init__(self) -> None:
        self._clocks: dict[str, _Clock] = {}
        self._noise: dict[frozenset[str], PairNoise] = {}
        self._runs = itertools.count()
        self._followed = NOISE_EVERY
        """Intervals since the last rare one."""
        self.learned = -math.inf
        """Stamp of the last interval."""

    def read(self, reception: Reception, stamp: float) -> LocalTime | None:
        """The unwrapped time of tap 0, given the frame's stamp; None if it means nothing."""
        clock = self._clocks.get(reception.observer)
        if clock is None:
            clock = self._clocks[reception.observer] = _Clock(Unwrapper(self._runs))
        time = clock.unwrapper.read(reception, stamp)
        if clock.run != clock.unwrapper.run:
            self._start_run(reception.observer, clock)
        else:
            clock.faults.note_reading(stamp, slipped=time is not None and time.run != clock.run)
        return time

    def learn(self, interval: Interval, mode: ClockMode, *, is_rare: bool = False) -> set[str]:
        """Take in an interval. Returns the observers whose timestamp at its end was wrong.

        One that `is_rare` follows too little of the clocks to show any but gross errors.
        """
        spans = {
            observer: span
            for observer, span in interval.spans.items()
            if self._is_current(observer, span.end)
        }
        interval, self.learned = replace(interval, spans=spans), interval.stamp
        if len(spans) < (1 if mode is ClockMode.SYNCHRONOUS else 2):
            return set()
        drifts = mode is ClockMode.FREE_RUNNING
        self._followed = 0 if is_rare else self._followed + 1
        outliers = self._outliers(interval) if drifts else self._learn_scatter(interval, mode)
        wrong = {observer for observer in sorted(outliers) if self._blame(observer, interval)}
        good = {observer: span for observer, span in spans.items() if observer not in outliers}
        if len(good) > 1 or not drifts:
            for observer in good:
                self._clocks[observer].faults.note_good()
        if len(good) > 1 and drifts:
            self._append(replace(interval, spans=good))
        return wrong

    def retract(self, transmitter: str, since: float) -> None:
        """Unlearn a transmitter's intervals after a stamp, since it has turned out to move."""
        for clock in self._clocks.values():
            kept = [i for i in clock.intervals if i.transmitter != transmitter or i.stamp <= since]
            if len(kept) < len(clock.intervals):
                clock.intervals = deque(kept, maxlen=WINDOW)
                clock.refit()

    def forget(self, observer: str) -> None:
        """Drop all that is known of an observer."""
        self._clocks.pop(observer, None)
        self._noise = {pair: noise for pair, noise in self._noise.items() if observer not in pair}
        for clock in self._clocks.values():
            clock.fit = None

    def is_trusted(self, observer: str, time: LocalTime) -> bool:
        """Whether a reading belongs to the present run of a clock that has been behaving."""
        return self._is_current(observer, time) and not self._clocks[observer].faults.penalty

    def is_faulty(self, observer: str) -> bool:
        """Whether an observer's recent timestamps contradict the others'."""
        clock = self._clocks.get(observer)
        return clock is not None and clock.faults.is_faulty

    def restarts(self, observer: str) -> int:
        """How often an observer's clock has started anew."""
        return self._clocks[observer].unwrapper.restarts if observer in self._clocks else 0

    def scatter(self, observer: str) -> float:
        """Variance, in pulse widths squared, seen in a clock that is stated not to drift."""
        return self._clocks[observer].faults.scatter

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

        def flaws(observer: str) -> tuple[bool, bool, int, int, str]:
            clock, noisy = self._clocks[observer], jitter[observer] > tolerable
            intervals = min(len(clock.intervals), WINDOW // 4)
            return clock.faults.penalty > 0, noisy, -intervals, -clock.references, observer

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

    def length_at(
        self, observer: str, start: LocalTime, spans: Mapping[str, Span], mode: ClockMode
    ) -> tuple[float, float]:
        """Seconds on an observer's clock of an interval that only others timed, and variance."""
        length, own = np.array([(span.length, span.variance) for span in spans.values()]).T
        shared = 0.0
        if mode is ClockMode.FREE_RUNNING:
            begin = np.array([start.seconds])
            leads = self.leads(observer, spans, begin, start.seconds + length[0])
            lead, variance = np.array([leads[other] for other in spans])[:, :, 0].T
            if length[0] > 0:  # they were asked for over a length on another clock
                lead *= 1 - lead[0] / length[0]
            shared = variance.min() / 2  # the observer's own drift, which no average lessens
            length, own = length - lead, own + variance - shared
        weight = 1 / np.maximum(own, 1e-30)
        mean = length[0] + weight @ (length - length[0]) / weight.sum()
        return float(mean), float(shared + 1 / weight.sum())

    def estimates(self) -> list[ClockEstimate]:
        """Offset and rate of every free-running clock that is known against another."""
        known = {
            name: c for name, c in self._clocks.items() if c.intervals and not c.faults.penalty
        }
        newest = max((clock.intervals[-1].stamp for clock in known.values()), default=0.0)
        left = {name for name, clock in known.items() if newest - clock.intervals[-1].stamp < STALE}
        estimates = []
        while left:
            reference = self.pivot(left)
            left.remove(reference)
            if fit := self._fit(reference):
                intervals = self._clocks[reference].fitted
                estimates += [
                    estimate_clock(
                        o, known[o].run, reference, intervals, fit, self.jitter(o, reference)
                    )
                    for o in fit.rows
                    if o in left
                ]
                left -= fit.rows.keys()
        return estimates

    def _is_current(self, observer: str, time: LocalTime) -> bool:
        return observer in self._clocks and self._clocks[observer].run == time.run

    def _start_run(self, observer: str, clock: _Clock) -> None:
        self.forget(observer)
        self._clocks[observer] = clock
        clock.run, clock.unweighed, clock.faults.strikes = clock.unwrapper.run, 0, 0
        clock.intervals.clear()
        clock.refit()

    def _append(self, interval: Interval) -> None:
        pivot = self.pivot(interval.spans)
        noise = (self._noise.get(frozenset((pivot, o))) for o in interval.spans if o != pivot)
        is_steady = all(each and each.walk(REFIT_PERIOD) < STEADY_WALK for each in noise)
        for observer, span in interval.spans.items():
            clock, oldest = self._clocks[observer], span.end.seconds - MAX_AGE
            clock.intervals.append(interval)
            while clock.intervals and clock.intervals[0].spans[observer].start.seconds < oldest:
                clock.intervals.popleft()
            clock.references = min(len({i.transmitter for i in clock.intervals}), ENOUGH_REFERENCES)
            clock.unweighed += 1
            may_wait = is_steady and len(clock.fitted) == WINDOW
            if not (may_wait and 0 <= interval.stamp - clock.fitted[-1].stamp < REFIT_PERIOD):
                clock.refit()
        self._review_noise(interval.spans)

    def _blame(self, observer: str, interval: Interval) -> bool:
        """Count an outlier, and return whether its timestamp was wrong rather than its paths."""
        clock, spans = self._clocks[observer], interval.spans
        # Between two observers, the paths of either may be at fault.
        variance = max(spans[o].variance for o in (spans if len(spans) == 2 else [observer]))
        is_wrong = clock.faults.note_outlier(interval.stamp, variance**0.5 / interval.pulse_width)
        if clock.faults.strikes >= STRIKES_TO_RESTART:  # no slip, then: the clock has jumped
            clock.unwrapper.restart()
            self._start_run(observer, clock)
        return is_wrong

    def _review_noise(self, observers: Collection[str]) -> None:
        """Only intervals set this off, so that the levels do not depend on who is ranged."""
        pivot = self.pivot(observers)
        for observer in observers:
            clock = self._clocks[observer]
            if not clock.needs_review(is_pivot=observer == pivot):
                continue
            clock.refit()
            if fit := self._fit(observer):
                count, stamp = len(clock.intervals), clock.intervals[-1].stamp
                # Until the window is full, it holds all the evidence there is.
                fit.learn_noise(clock.unweighed / count if count == WINDOW else 1.0)
                for other in self._clocks.values():
                    other.fit = None
                clock.fit, clock.unweighed, clock.weighed = fit, 0, stamp

    def _fit(self, pivot: str) -> DriftFit | None:
        clock = self._clocks[pivot]
        clock.fit = clock.fit or self._new_fit(pivot)
        return clock.fit

    def _new_fit(self, pivot: str) -> DriftFit | None:
        intervals = self._clocks[pivot].fitted
        heard = Counter([(o, span.end.run) for each in intervals for o, span in each.spans.items()])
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
        wrong, wander = set(), self._unlearned_wander(pivot, base)
        for observer, span in spans.items():
            mean, variance = leads[observer]
            error = abs(span.length - base.length - mean[0])
            std = math.sqrt(variance[0] + span.variance + base.variance)
            allowed = math.hypot(std, wander)
            if is_outlier(error / interval.pulse_width, allowed / interval.pulse_width):
                wrong.add(observer)
            elif error > SURPRISE_STDS * std:
                self._clocks[pivot].unweighed += NOISE_EVERY
        if len(wrong) > 1 and 2 * len(wrong) > len(spans):
            return {pivot} | self._outliers(replace(interval, spans=spans))
        return wrong

    def _unlearned_wander(self, pivot: str, span: Span) -> float:
        """Seconds that clocks may wander unforeseen; dropping that would keep it unlearned."""
        intervals = self._clocks[pivot].intervals
        elapsed = abs(span.end.since(intervals[-1].spans[pivot].end)) if intervals else 0.0
        unlearned = max(1 - min(len(intervals), self._followed) / NOISE_EVERY, 0.0)
        return float(UNLEARNED_WALK * elapsed**1.5 * unlearned)

    def _learn_scatter(self, interval: Interval, mode: ClockMode) -> set[str]:
        """For clocks that should not drift. Returns the outliers."""
        spans, width = interval.spans, interval.pulse_width
        common = common_variance = 0.0
        if mode is not ClockMode.SYNCHRONOUS:
            common = statistics.median(span.length for span in spans.values())
            common_variance = statistics.median(span.variance for span in spans.values())
        outliers = set()
        for observer, span in spans.items():
            faults = self._clocks[observer].faults
            error, std = (
                (span.length - common) / width,
                (span.variance + common_variance) ** 0.5 / width,
            )
            if is_outlier(error, std):
                outliers.add(observer)
            faults.note_scatter(error, std)
        return outliers
