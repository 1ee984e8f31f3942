"""The observers' clocks against each other, offsets included, from arrivals of known length.

Ranging needs only the clocks' rates, which `observer_clocks` learns. A map holds absolute path
lengths, so it needs the offsets as well, and those restart with every observer.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.channel.types import ClockMode, Reception
from delay_ranging.clocks.types import LocalTime

# Clock errors are in metres of path: 1 m/s is 3.3 parts in a billion.
JITTER = 0.035  # m in each timestamp
MATCH_STD = 0.03  # m by which people about shift the paths of a beacon
OFFSET_STD, RATE_STD, RAMP_STD = 300.0, 1e4, 15.0  # m, m/s and m/s^2, of a clock that joins
RAMP_WANDER = 0.02  # m/s^2 in a second
THERMAL_WANDER = 0.04
"""Share of a ramp by which it changes in a second: a board that warms up soon warms less."""
WANDER, WANDER_LIMITS = 0.4, (0.1, 30.0)  # m/s by which a rate walks in a second; each is learned
WANDER_GAIN, CLIPPED_MISFIT = 0.05, 7.0
LARGEST_VARIANCE = 1e9  # keeps clocks that nothing ties from spoiling the arithmetic
SCORE_SHARE = 0.8  # what a match's score counts for against the clocks
RIVALRY = 0.3  # share of the rival matches' scatter that is added to the variance of the best
SURE_SCORE = 8.0  # log likelihood of a match
UNKNOWN_LENGTH_STD = 30.0  # m
OUTLIER = 3.5  # standard deviations
FIRST_DOUBT, LATER_DOUBT, MOST_DOUBT = 0.2, 0.6, 1.5  # shares of an outlier, and m of it that count
STALE = 3.0  # s without a beacon of the known clocks
FORGOTTEN = 60.0  # s without a beacon of one clock
JUMP = 10.0  # m; an outlier beyond any false match, which counts as several
STRIKES = 6  # outliers in a row, after which a clock is taken to have jumped


class Match(NamedTuple):
    """One way to lay stored paths on a frame's."""

    shift: float
    """Metres by which the frame's are longer."""
    variance: float
    score: float
    """Log likelihood."""


class Reading(NamedTuple):
    """When one observer heard a frame."""

    observer: int
    reception: Reception
    time: LocalTime
    """Of tap 0."""
    options: Sequence[Match] = ()
    """For a beacon: how many metres after `time` it may have sent the frame, best first."""
    unknown_length: int | None = None
    """Which of the lengths that are being learned is still in `time`."""


class ClockOffsets:
    """A Kalman filter on each clock's offset, rate and ramp, whose epoch is the last update."""

    def __init__(self, unknown_lengths: int = 0) -> None:
        self._count = 0
        """Slots for clocks. Only those in use have one, so a large site costs no more."""
        self._slots: dict[int, int] = {}
        self._mean: Floats = np.zeros(unknown_lengths)
        self._covariance: Floats = np.eye(unknown_lengths) * UNKNOWN_LENGTH_STD**2
        self._wander: Floats = np.zeros(0)
        self._stamp = -math.inf
        self.restart()

    def restart(self) -> None:
        """Forget the clocks, but not the lengths."""
        self._origins: dict[int, LocalTime] = {}
        """By slot: what each clock read at the epoch; the longest known first."""
        self._strikes, self._read = np.zeros(self._count, int), np.zeros(self._count)
        self._runs_free = np.zeros(self._count, bool)

    @property
    def lengths(self) -> Floats:
        """Metres, up to a constant for each observer and one for each transmitter."""
        return self._mean[3 * self._count :]

    def on_common_clock(self, readings: Sequence[Reading]) -> Mapping[int, tuple[float, float]]:
        """Metres after the median reading, and their standard deviation, for the known clocks."""
        slotted = (
            (each.observer, self._in_slot(each))
            for each in readings
            if each.observer in self._slots
        )
        by_observer = {observer: each for observer, each in slotted if self._knows(each)}
        if len(known := list(by_observer.values())) < 2:
            return {}
        elapsed, lead = self._leads(known)
        rows = np.array([each.observer for each in known])
        powers = np.zeros((len(rows), 3, self._count))
        powers[range(len(rows)), :, rows] = 1, elapsed, elapsed**2 / 2
        view, clocks = powers.reshape(len(rows), -1), slice(3 * self._count)
        covariance = view @ self._covariance[clocks, clocks] @ view.T
        own = covariance.diagonal()
        between = np.maximum(own[:, None] + own - 2 * covariance, 0)
        between.flat[:: len(rows) + 1] = np.inf
        # Against the clock that is best tied to the others; each of a pair takes half the error.
        pivot = int(np.log(np.minimum(between, 1.0) + 1e-4).sum(axis=1).argmin())
        variance = between[pivot] / 2
        variance[pivot] = variance.min()
        variance += JITTER**2 + (self._runs_free * self._wander**2)[rows] * abs(elapsed) ** 3 / 3
        return dict(
            zip(
                by_observer,
                zip(lead.tolist(), np.sqrt(variance).tolist(), strict=True),
                strict=True,
            )
        )

    def update(self, readings: Sequence[Reading], *, trusted: bool = True) -> set[int]:
        """Take a beacon's frame, or only test it; returns the observers that disagree."""
        for each in readings:
            if each.observer not in self._slots:
                self._slots[each.observer] = self._free_slot()
        observers = {self._slots[each.observer]: each.observer for each in readings}
        return {observers[slot] for slot in self._update([*map(self._in_slot, readings)], trusted)}

    def _in_slot(self, reading: Reading) -> Reading:
        return Reading(self._slots[reading.observer], *reading[1:])

    def _free_slot(self) -> int:
        if free := set(range(self._count)).difference(self._slots.values()):
            self._wander[min(free)] = WANDER
            return min(free)
        ends = self._count * np.arange(1, 4)
        self._mean = np.insert(self._mean, ends, 0.0)
        self._covariance = np.insert(np.insert(self._covariance, ends, 0.0, 0), ends, 0.0, 1)
        self._wander, self._runs_free = np.r_[self._wander, WANDER], np.r_[self._runs_free, False]
        self._strikes, self._read = np.r_[self._strikes, 0], np.r_[self._read, 0.0]
        self._count += 1
        return self._count - 1

    def _update(self, readings: Sequence[Reading], trusted: bool) -> set[int]:
        stamp = readings[0].reception.stamp
        known = [each for each in readings if self._knows(each)]
        readings = readings if trusted else known
        if len(readings) < 2:
            return set()
        if known:
            self._advance(self._leads(known)[0], known[0].reception.propagation_speed)
        elif self._origins and abs(stamp - self._stamp) < STALE:
            return set()  # these clocks must wait for a beacon that links them to the known ones
        else:
            self.restart()
        # Where the epoch lies is free, so it must be far less sure than any clock.
        free = OFFSET_STD**2 + 100 * max(
            (self._covariance[each.observer, each.observer] for each in known), default=0
        )
        for each in readings:
            if not self._knows(each):
                self._join(each, free)
        if trusted:
            self._stamp = stamp
            self._forget_all_but(readings, stamp)
        return self._correct(readings, free, trusted)

    def _forget_all_but(self, readings: Sequence[Reading], stamp: float) -> None:
        """Drop the clocks that no beacon has shown for long, as the mobiles have gone elsewhere."""
        self._read[[each.observer for each in readings]] = stamp
        for observer in [o for o in self._origins if abs(stamp - self._read[o]) > FORGOTTEN]:
            del self._origins[observer]
            states = observer + self._count * np.arange(3)
            self._mean[states] = self._covariance[states] = self._covariance[:, states] = 0.0
            self._runs_free[observer] = False
            self._slots = {each: slot for each, slot in self._slots.items() if slot != observer}

    def _knows(self, reading: Reading) -> bool:
        origin = self._origins.get(reading.observer)
        return origin is not None and origin.run == reading.time.run

    def _leads(self, readings: Sequence[Reading]) -> tuple[float, Floats]:
        """Seconds from the epoch to the median reading, and each one's metres after that."""
        speed = readings[0].reception.propagation_speed
        rows = np.array([each.observer for each in readings])
        local = np.array([each.time.since(self._origins[each.observer]) for each in readings])
        rate, ramp = self._mean[self._count + rows], self._mean[2 * self._count + rows]
        common = (local - ramp * local**2 / (2 * speed)) / (1 + rate / speed)
        elapsed = float(sorted(common.tolist())[len(common) // 2])
        return elapsed, (common - elapsed) * speed

    def _advance(self, elapsed: float, speed: float) -> None:
        count, span = self._count, abs(elapsed)
        step = np.array([[1, elapsed, elapsed**2 / 2], [0, 1, elapsed], [0, 0, 1]])
        clocks, covariance = slice(3 * count), self._covariance
        self._mean[clocks] = (step @ self._mean[clocks].reshape(3, count)).ravel()
        for side in (covariance, covariance.T):
            side[clocks] = (step @ side[clocks].reshape(3, -1)).reshape(3 * count, -1)
        offset, rate, ramp = np.arange(3 * count).reshape(3, count)
        walk = self._runs_free * self._wander**2 * span
        covariance[offset, offset] += walk * span**2 / 3
        covariance[offset, rate] += walk * elapsed / 2
        covariance[rate, offset] += walk * elapsed / 2
        covariance[rate, rate] += walk
        ramps = self._mean[ramp]
        own = ramps - statistics.median(ramps[list(self._origins)].tolist())
        covariance[ramp, ramp] += (
            self._runs_free * span * (RAMP_WANDER**2 + (THERMAL_WANDER * own) ** 2)
        )
        if self._covariance.max() > LARGEST_VARIANCE:
            variances, axes = np.linalg.eigh(self._covariance)
            self._covariance = (axes * variances.clip(0, LARGEST_VARIANCE / 2)) @ axes.T
        self._move_origins(elapsed, speed)

    def _move_origins(self, elapsed: float, speed: float) -> None:
        for observer, origin in self._origins.items():
            moved = origin.plus(elapsed + self._mean[observer] / speed)
            wraps = math.floor(moved.within / moved.wrap) if moved.wrap else 0
            within = moved.within - wraps * moved.wrap
            self._origins[observer] = LocalTime(moved.run, moved.wraps + wraps, within, moved.wrap)
        self._mean[: self._count] = 0.0

    def _join(self, reading: Reading, variance: float) -> None:
        observer, runs_free = reading.observer, reading.reception.clock is ClockMode.FREE_RUNNING
        self._origins.pop(observer, None)
        self._origins[observer] = reading.time
        self._runs_free[observer], self._strikes[observer] = runs_free, 0
        states = observer + self._count * np.arange(3)
        self._mean[states] = self._covariance[states] = self._covariance[:, states] = 0.0
        stds = np.array([math.sqrt(variance), RATE_STD * runs_free, RAMP_STD * runs_free])
        self._covariance[states, states] = stds**2

    def _correct(self, readings: Sequence[Reading], free: float, trusted: bool) -> set[int]:
        count, speed = self._count, readings[0].reception.propagation_speed
        rows = np.array([each.observer for each in readings])
        view = np.zeros((len(rows), len(self._mean)))
        view[np.arange(len(rows)), rows] = 1.0
        for row, each in enumerate(readings):
            if each.unknown_length is not None:
                view[row, 3 * count + each.unknown_length] = 1.0
        local = np.array([each.time.since(self._origins[each.observer]) for each in readings])
        tied = list(self._origins)
        prior = self._covariance.copy()
        prior[np.ix_(tied, tied)] += free
        cross = view @ prior
        expected = cross @ view.T
        late = speed * local - view @ self._mean
        surprise, noise, misfit, own_share = _consensus(late, expected, readings)
        outliers: Flags = np.isinf(misfit)
        if trusted:
            gain = np.linalg.solve(expected + np.diag(noise), cross).T
            self._mean += gain @ surprise
            # Joseph's form, in an order that never multiplies two whole matrices.
            kept = prior - gain @ cross
            kept += (gain * noise - kept @ view.T) @ gain.T
            self._covariance = (kept + kept.T) / 2
            # While rates are still unknown, the epoch moves by enough for them to matter.
            moved = np.abs(self._mean[tied]).max() / speed
            self._covariance[tied, tied] += (moved * RATE_STD * self._runs_free[tied]) ** 2
            self._move_origins(0.0, speed)
            self._fix_gauge(next(each for each in self._origins if each in rows))
            sure = np.array([each.options[0].score > SURE_SCORE for each in readings])
            self._learn_wander(rows, misfit, own_share * sure)
            jumped = np.abs(surprise - np.median(surprise)) > JUMP
            self._strikes[rows] = (
                self._strikes[rows] + np.where(jumped, STRIKES // 2, 1)
            ) * outliers
            self._doubt(rows[outliers], (surprise - view @ gain @ surprise)[outliers])
            for observer in rows[self._strikes[rows] >= STRIKES]:
                del self._origins[observer]
        return {int(observer) for observer in rows[outliers]}

    def _doubt(self, observers: Integers, errors: Floats) -> None:
        """An outlier may be right, if a false match before it has sent the clock off."""
        share = np.where(self._strikes[observers] > 1, LATER_DOUBT, FIRST_DOUBT)
        doubt = share * np.minimum(np.abs(errors), MOST_DOUBT) * self._runs_free[observers]
        for states in (observers, observers + self._count):  # metres, and as many in a second
            self._covariance[states, states] += doubt**2

    def _fix_gauge(self, reference: int) -> None:
        """Only differences between clocks matter; what they share must not grow without bound."""
        starts: Integers = self._count * np.arange(3)[:, None]
        for side in (self._covariance, self._covariance.T):
            side[starts + np.array(list(self._origins), int)] -= side[starts + reference]
        self._mean[starts[2] + list(self._origins)] -= self._mean[starts[2] + reference]

    def _learn_wander(self, rows: Integers, misfit: Floats, share: Floats) -> None:
        """Follow the gradient of the likelihood; `share` is the clock's part in the variance."""
        excess = (np.minimum(misfit, CLIPPED_MISFIT) - 1) * share
        self._wander[rows] = (self._wander[rows] * np.exp(WANDER_GAIN * excess)).clip(
            *WANDER_LIMITS
        )


def _consensus(
    late: Floats, expected: Floats, readings: Sequence[Reading]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Choose the match of each reading that the others bear out, and play down outliers.

    Returns each one's residual; its variance; its squared standard score, infinite if too high; and
    the share of the expected scatter that is the clocks' and not the match's.
    """
    chosen = [each.options[0] for each in readings]
    for _ in range(2):
        surprise = late + [match.shift for match in chosen]
        noise = JITTER**2 + MATCH_STD**2 + np.array([_variance(match) for match in chosen])
        outliers = np.zeros(len(late), bool)
        while True:
            weight = np.linalg.inv(expected + np.diag(noise))
            # Each residual, and its variance, against what all the others predict.
            error, variance = weight @ surprise / np.diag(weight), 1 / np.diag(weight)
            misfit = np.where(outliers, 0.0, error**2 / variance)
            worst = int(misfit.argmax())
            if misfit[worst] < OUTLIER**2:
                break
            outliers[worst] = True
            noise[worst] += error[worst] ** 2 * misfit[worst] / OUTLIER**2
        doubt = np.maximum(variance - noise, 0) + JITTER**2 + MATCH_STD**2
        before, chosen = (
            chosen,
            [
                _likeliest(each.options, match.shift - off, spread)
                for each, match, off, spread in zip(readings, chosen, error, doubt, strict=True)
            ],
        )
        if chosen == before:
            break
    return surprise, noise, np.where(outliers, np.inf, misfit), 1 - (noise / variance).clip(0, 1)


def _variance(match: Match) -> float:
    return match.variance * (1 + (SURE_SCORE / match.score) ** 2)


def _likeliest(options: Sequence[Match], shift: float, variance: float) -> Match:
    """Given the expected shift; its variance spans the rivals that are nearly as likely."""
    shifts, variances, scores = np.array(options).T
    scores = SCORE_SHARE * scores - 2 * np.log1p(
        (shifts - shift) ** 2 / (3 * (variance + variances))
    )
    best, odds = options[int(scores.argmax())], np.exp(scores - scores.max())
    rivalry = odds @ np.minimum((shifts - best.shift) ** 2, 1.0) / odds.sum()
    return best._replace(variance=best.variance + RIVALRY * rivalry)
