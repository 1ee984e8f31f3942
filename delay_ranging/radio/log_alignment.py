"""One time line for logs that have no host time and began at different moments.

Two observers that heard the same frames show the same senders and 8-bit counters. Those repeat,
so many shifts between two logs match them. Only the true shift also makes the difference of the
two radios' time stamps smooth from frame to frame, to within the flight time across a site.

That test takes 1 microsecond for smooth. A single transmitter with no jitter passes it at every
whole counter period; then the longest overlap is taken, with a warning.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.radio.records import SEQUENCE_WRAP

_DRIFT = 1e-4  # bound on the rate of one radio's clock against another's
_COARSE = 0.2  # seconds within which equal counters are tried as one frame
_SAME_FRAME = 2e-3  # seconds, once the drift is known
_SMOOTH = 1e-6  # seconds: 300 m of flight
_NEARBY = 5.0  # seconds in which no counter wraps
_ENOUGH_FRAMES = 5
_TELLING_FRAMES = 30
_FLAW_MARGIN = 0.1
_PROBES = 16
_PROBE_FRAMES = 32
_MAX_CANDIDATES = 256  # per probe
_MAX_ALIGNED_RUNS = 200
_PAUSE = 1.0  # seconds put between runs that nothing connects


@dataclass(eq=False)
class LogSegment:
    """The records of one log between two restarts of its radio."""

    log: int
    sender: Integers
    """Small numbers that stand for the same transmitter in every run."""
    sequence: Integers
    local: Floats
    """Seconds on the radio's unwrapped clock."""
    stamp: Floats = field(default_factory=lambda: np.empty(0))
    """Result: seconds on the common time line, equal for all records of one frame."""
    group: int = -1
    """Result: equal for runs that were connected by shared frames."""
    ambiguous: bool = False
    """Result: whether another shift fitted as well as the one with most shared frames."""


class _Frames:
    """The frames that the runs placed so far have heard."""

    def __init__(self, sender: Integers, sequence: Integers, time: Floats) -> None:
        order = np.lexsort((time, sender))
        self.sender, self.sequence, self.time = sender[order], sequence[order], time[order]
        # Sorted like the frames, so that one search finds a sender's frames around a time.
        self._span = float(np.ptp(time)) + 4 * _NEARBY
        self._position = self._place(self.sender, self.time)

    def _place(self, sender: Integers, time: Floats) -> Floats:
        return np.asarray(sender * self._span + time)

    def extended(self, run: LogSegment, new: Flags) -> _Frames:
        return _Frames(
            np.r_[self.sender, run.sender[new]],
            np.r_[self.sequence, run.sequence[new]],
            np.r_[self.time, run.stamp[new]],
        )

    def around(self, sender: Integers, time: Floats) -> tuple[Integers, Integers]:
        """Indices of the frames before and after each time; of the same sender if it has any."""
        after = np.searchsorted(self._position, self._place(sender, time))
        return np.maximum(after - 1, 0), np.minimum(after, len(self.time) - 1)

    def match(
        self, run: LogSegment, rows: slice, time: Floats, within: float
    ) -> tuple[Integers, int]:
        """Return each record's frame or -1, and how many counters are out of place."""
        sender, sequence = run.sender[rows], run.sequence[rows]
        before, after = self.around(sender, time)
        lags = [
            np.where(self.sender[side] == sender, np.abs(self.time[side] - time), np.inf)
            for side in (before, after)
        ]
        nearest = np.where(lags[0] <= lags[1], before, after)
        matched = (np.minimum(*lags) <= within) & (self.sequence[nearest] == sequence)
        first, last = self.sequence[before], self.sequence[after]
        between = (sequence - first) % SEQUENCE_WRAP <= (last - first) % SEQUENCE_WRAP
        enclosed = (np.maximum(*lags) < _NEARBY) & (before != after)
        return np.where(matched, nearest, -1), int(np.sum(enclosed & ~between & ~matched))


@dataclass(frozen=True)
class _Fit:
    """One way to lay a run over the known frames."""

    local: Floats
    offset: Floats
    """Common time minus `local`, at the shared frames that agree with their neighbours."""
    flaws: int

    @property
    def flaw_share(self) -> float:
        return self.flaws / len(self.local)

    def common_time(self, local: Floats) -> Floats:
        span = self.local[-1] - self.local[0]
        rate = np.clip((self.offset[-1] - self.offset[0]) / max(span, 1e-3), -_DRIFT, _DRIFT)
        beyond = local - np.clip(local, self.local[0], self.local[-1])
        return np.asarray(local + np.interp(local, self.local, self.offset) + rate * beyond)


def align(runs: Sequence[LogSegment]) -> None:
    """Fill in the results of all runs, which come in the order of their logs.

    Runs that share no frames were, for all we know, not simultaneous: one follows the other.
    """
    by_size = sorted(runs, key=lambda run: -len(run.local))
    waiting = by_size[:_MAX_ALIGNED_RUNS]
    groups = [[run] for run in by_size[_MAX_ALIGNED_RUNS:]]
    for (run,) in groups:
        run.stamp = run.local.copy()
    place = {run: index for index, run in enumerate(runs)}
    while waiting:
        groups.append(_grow(waiting, place))
    end = 0.0
    for number, group in enumerate(
        sorted(groups, key=lambda group: min(map(place.__getitem__, group)))
    ):
        start = min(run.stamp.min() for run in group)
        for run in group:
            run.stamp, run.group = run.stamp - start + end, number
        end = max(run.stamp.max() for run in group) + _PAUSE


def _grow(waiting: list[LogSegment], place: dict[LogSegment, int]) -> list[LogSegment]:
    """Take from `waiting` its first run and all that are connected to it."""
    group = [waiting.pop(0)]
    anchor = group[0]
    anchor.stamp = anchor.local.copy()
    frames = _Frames(anchor.sender, anchor.sequence, anchor.stamp)
    size = 0
    while len(group) > size:
        size = len(group)
        for run in list(waiting):
            siblings = [other for other in group if other.log == run.log]
            if len(siblings) == len(group):
                continue
            earliest = max(
                (o.stamp[-1] for o in siblings if place[o] < place[run]), default=-np.inf
            )
            latest = min((o.stamp[0] for o in siblings if place[o] > place[run]), default=np.inf)
            if fit := _best_fit(run, frames, earliest - run.local[0], latest - run.local[-1]):
                time = fit.common_time(run.local)
                frame, _ = frames.match(run, slice(None), time, _SAME_FRAME)
                run.stamp = np.where(frame >= 0, frames.time[frame], time)
                frames = frames.extended(run, frame < 0)
                waiting.remove(run)
                group.append(run)
    return group


def _best_fit(run: LogSegment, frames: _Frames, low: float, high: float) -> _Fit | None:
    """Try the shifts from `low` to `high` that put a few probe records on a known frame."""
    slack = _DRIFT * (run.local[-1] - run.local[0])
    needed = min(_ENOUGH_FRAMES, (min(len(run.local), len(frames.time)) + 1) // 2)
    fits: list[_Fit] = []
    for probe in _probes(len(run.local)):
        same = (frames.sender == run.sender[probe]) & (frames.sequence == run.sequence[probe])
        shifts = frames.time[same] - run.local[probe]
        shifts = shifts[(shifts > low - slack) & (shifts < high + slack)]
        for shift in shifts[:_MAX_CANDIDATES]:
            time = run.local[probe] + shift
            if any(abs(fit.common_time(run.local[probe]) - time) < _COARSE for fit in fits):
                continue
            fit = _follow(run, frames, probe, shift)
            if fit and len(fit.local) >= needed:
                fits.append(fit)
    if not fits:
        return None
    # One regular transmitter fits at a wrong shift too, and perhaps for longer; the others don't.
    cleanest = min((f.flaw_share for f in fits if len(f.local) >= _TELLING_FRAMES), default=1.0)
    fits = [fit for fit in fits if fit.flaw_share <= cleanest + _FLAW_MARGIN]
    best = max(fits, key=lambda fit: len(fit.local) - fit.flaws)
    run.ambiguous = sum(2 * len(fit.local) > len(best.local) for fit in fits) > 1
    return best


def _probes(count: int) -> list[int]:
    """Records all over a run, and more at its ends, where a short overlap would be."""
    spread = np.linspace(0, count - 1, _PROBES).astype(int)
    ends = np.clip([1, 2, 3, count - 4, count - 3, count - 2], 0, count - 1)
    return sorted({*spread.tolist(), *ends.tolist()})


def _follow(run: LogSegment, frames: _Frames, probe: int, shift: float) -> _Fit | None:
    """Widen the match outwards from one record, learning the drift on the way."""
    fit: _Fit | None = _Fit(run.local[probe : probe + 1], np.array([shift]), 0)
    reach = _PROBE_FRAMES
    while fit:
        rows = slice(max(probe - reach, 0), probe + reach)
        local = run.local[rows]
        frame, misplaced = frames.match(run, rows, fit.common_time(local), _COARSE)
        local = local[frame >= 0]
        offset = frames.time[frame[frame >= 0]] - local
        smooth = _smooth(local, offset)
        # A stray time stamp happens, a counter out of place hardly ever.
        flaws = 2 * int(np.sum(~smooth)) + 10 * misplaced
        fit = _Fit(local[smooth], offset[smooth], flaws)
        if flaws >= len(fit.local):
            return None
        if reach >= len(run.local):
            break
        reach *= 8
    return fit


def _smooth(local: Floats, offset: Floats) -> Flags:
    """Which offsets lie on the line through their neighbours, at a slope that drift explains."""
    if len(local) < 2:
        return np.ones(len(local), bool)
    step = np.maximum(np.diff(local), 1e-9)
    change = np.diff(offset)
    gentle = np.abs(change) <= _DRIFT * step + _SMOOTH
    if len(local) == 2:
        return np.repeat(gentle, 2)
    bend = (change[:-1] * step[1:] - change[1:] * step[:-1]) / (step[:-1] + step[1:])
    inner = (np.abs(bend) <= _SMOOTH) & gentle[:-1] & gentle[1:]
    return np.asarray(np.r_[inner[0], inner, inner[-1]])


def count_frames(sequence: Integers, time: Floats) -> Integers:
    """Unwrap the 8-bit counters of one sender's frames, given in order of time.

    The sender's usual period tells how often the counter wrapped while nobody listened.
    """
    steps, gaps = np.diff(sequence) % SEQUENCE_WRAP, np.diff(time)
    counted = (steps > 0) & (gaps > 0)
    if counted.any():
        period = np.median(gaps[counted] / steps[counted])
        wraps = np.clip(np.round((gaps / period - steps) / SEQUENCE_WRAP), 0, 1 << 20)
        steps = steps + SEQUENCE_WRAP * wraps.astype(int)
    return np.asarray(sequence[0] + np.r_[0, np.cumsum(np.maximum(steps, 1))])
