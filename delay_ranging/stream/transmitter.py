"""One transmitter through its frames: its latest paths, and whether it moves."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from delay_ranging.channel.types import ClockMode, Observation, Paths
from delay_ranging.clocks.observer_clocks import ObserverClocks
from delay_ranging.clocks.types import Interval, LocalTime, Span
from delay_ranging.stream.matching import Shift, common_shift
from delay_ranging.stream.observers import Observers
from delay_ranging.stream.views import Sighting, View

VIEWS_KEPT = 3
RESTING_PERIOD = 1.3  # seconds; no multiple of a usual beacon's period, so that they take turns
SELDOM = 0.5  # seconds between frames
ARRIVALS_KEPT = 10
MAX_CARRIED = 64  # sightings kept from earlier frames
MAX_TIMED_AGE = 30.0  # seconds for which a missed observer's time is carried forward
STILL_MISFIT = 2.0  # per path, in units of the stated errors squared
STILL_FREEDOM = 3  # paths that it takes to show that nothing has moved
MAX_SETTLING_TIME = 5.0  # seconds for which a transmitter that crept must hold still


class Role(IntEnum):
    """What the site says of a transmitter. Of a pair, the lower role is `a`."""

    BEACON = 0
    MOBILE = 1
    UNLISTED = 2


@dataclass(frozen=True, slots=True, eq=False)
class TimedFrame:
    """A frame with its clocks read, whose paths may not have been extracted yet."""

    stamp: float
    observations: Mapping[str, Observation]
    times: Mapping[str, LocalTime | None]


class Transmitter:
    """The history of one transmitter."""

    def __init__(self, name: str, role: Role, seniority: float) -> None:
        self.name = name
        self.role = role
        self.rank = (role, seniority, name)
        """Of a pair, the lower rank is `a`."""
        self.heard_by: dict[str, None] = {}
        self.last_heard_by: tuple[str, ...] = ()
        self.stamp = -math.inf
        """Seconds on the host's clock of its latest frame."""
        self.period = math.inf
        """Seconds between its frames, roughly."""
        self.frames_kept = 0
        self.due = -math.inf
        """Seconds on the host's clock before which a beacon's frames may be skipped."""
        self.unread: deque[TimedFrame] = deque(maxlen=VIEWS_KEPT)
        self.views: deque[View] = deque(maxlen=VIEWS_KEPT)
        self._is_recognised = False
        self._changes: deque[bool] = deque(maxlen=2)
        self._resting_view: View | None = None
        self._settling_time = 0.0

    @property
    def moves(self) -> bool:
        """Whether its paths go out of date. One change after a rest is put down to a passer-by."""
        if self.role is Role.UNLISTED:
            return bool(self._changes) and all(self._changes)
        return self.role is Role.MOBILE

    @property
    def may_be_fixed(self) -> bool:
        """Whether it sends too seldom to tell its own motion from that of the people around it."""
        return self.role is Role.UNLISTED and self.period > SELDOM and self._is_recognised

    def hear(self, stamp: float, observers: Mapping[str, object]) -> None:
        """Note a frame, whether or not it will be used."""
        if stamp > self.stamp:
            # Lost frames must not lengthen the period at once.
            self.period = min(stamp - self.stamp, 1.2 * self.period)
        self.stamp, self.last_heard_by = stamp, tuple(observers)
        self.heard_by.update(dict.fromkeys(observers))
        while len(self.heard_by) > max(MAX_CARRIED, len(observers)):
            del self.heard_by[next(name for name in self.heard_by if name not in observers)]

    def keep(self, frame: TimedFrame) -> None:
        """Hold a frame until its paths are needed."""
        if self.role is Role.BEACON:  # its earlier frames serve only to fill gaps
            while self.unread and self.unread[-1].observations.keys() <= frame.observations.keys():
                self.unread.pop()
        self.unread.append(frame)

    def absorb(
        self,
        frame: TimedFrame,
        paths: Mapping[str, Paths],
        clocks: ObserverClocks,
        observers: Observers,
        *,
        is_reference: bool,
        clocks_rest: bool,
    ) -> None:
        """Add a frame's view. The clocks learn from a reference that has not moved.

        While the `clocks_rest`, they are only looked at now and then, to notice faults.
        """
        sightings = {
            observer: Sighting(each, frame.stamp, frame.times[observer])
            for observer, each in paths.items()
            if len(each.delay)
        }
        previous, heard = self.views[-1] if self.views else None, dict(sightings)
        if previous and (is_reference or self.role is not Role.MOBILE):
            shifts = _shifts(previous, sightings)
            self._is_recognised = bool(shifts) and _mostly_found(shifts)
            still = self._holds_still(frame.stamp, sightings, shifts, clocks)
            if still and is_reference:
                pathless = dict.fromkeys(paths.keys() - sightings.keys(), False)
                observers.note_matches(pathless | {o: bool(shift) for o, shift in shifts.items()})
                is_due = not clocks_rest or abs(frame.stamp - clocks.learned) > RESTING_PERIOD
                if (
                    is_due
                    and frame.stamp - (self._resting_view or previous).stamp >= self._settling_time
                ):
                    for observer in self._update_clocks(
                        previous, sightings, shifts, clocks, clocks_rest
                    ):
                        sightings[observer] = replace(sightings[observer], time=None)
            if not clocks_rest and (still or (not self.moves and _mostly_found(shifts))):
                sightings |= _carried(previous, sightings, shifts, clocks)

        arrivals: tuple[Mapping[str, LocalTime], ...] = ()
        if self.role is not Role.BEACON:
            first = {
                observer: each.time.plus(each.first_delay)
                for observer, each in sightings.items()
                if each.time and each.paths.reception.clock is ClockMode.FREE_RUNNING
                if observer in paths
            }
            arrivals = (*(previous.arrivals if previous else ()), first)[-ARRIVALS_KEPT:]
        view = View(
            frame.stamp, sightings, frozenset(paths) | frozenset(sightings), arrivals, heard
        )
        self.views.append(view)
        self._resting_view = self._resting_view or view

    def _holds_still(
        self,
        stamp: float,
        sightings: Mapping[str, Sighting],
        shifts: Mapping[str, Shift | None],
        clocks: ObserverClocks,
    ) -> bool:
        if not shifts:
            return False
        if self.role is Role.BEACON:
            return _mostly_found(shifts)
        averaged = sum(sightings[observer].paths.frames_averaged > 1 for observer in shifts)
        if 2 * averaged >= len(shifts):
            self._changes.append(False)
            self._resting_view, self._settling_time = None, 0.0
            return True

        # Slow motion is lost in the noise between two frames, so compare with the first at rest.
        rest = self._resting_view or self.views[-1]
        still = _agree(shifts)
        if still and rest is not self.views[-1]:
            still = _agree(_shifts(rest, sightings) or shifts)
            if not still:
                clocks.retract(self.name, rest.stamp)
                self._settling_time = min(2 * (stamp - rest.stamp), MAX_SETTLING_TIME)
        if not still:
            self._resting_view = None
        self._changes.append(not still or stamp - rest.stamp < self._settling_time)
        return still

    def _update_clocks(
        self,
        previous: View,
        sightings: Mapping[str, Sighting],
        shifts: Mapping[str, Shift | None],
        clocks: ObserverClocks,
        is_rare: bool,
    ) -> set[str]:
        """Returns the observers whose new timestamp is wrong."""
        by_mode: dict[ClockMode, dict[str, Span]] = {}
        for observer, shift in shifts.items():
            old, new = previous.sightings[observer], sightings[observer]
            if old.stamp == previous.stamp and (span := _span(old, new, shift)):
                by_mode.setdefault(new.paths.reception.clock, {})[observer] = span
        wrong = set()
        for mode, spans in by_mode.items():
            new = sightings[next(iter(spans))]
            width = 1 / new.paths.reception.bandwidth
            wrong |= clocks.learn(
                Interval(self.name, new.stamp, width, spans), mode, is_rare=is_rare
            )
        return wrong


def _shifts(earlier: View, sightings: Mapping[str, Sighting]) -> dict[str, Shift | None]:
    return {
        observer: common_shift(earlier.sightings[observer].paths, new.paths)
        for observer, new in sightings.items()
        if observer in earlier.sightings and not new.paths.reception.observer_moves
    }


def _mostly_found(shifts: Mapping[str, Shift | None]) -> bool:
    return 2 * sum(shift is not None for shift in shifts.values()) >= len(shifts)


def _agree(shifts: Mapping[str, Shift | None]) -> bool:
    """Whether most links show the same paths, within their stated errors."""
    found = [shift for shift in shifts.values() if shift]
    freedom = sum(shift.freedom for shift in found)
    misfit = sum(shift.misfit for shift in found)
    most = 2 * len(found) > len(shifts)
    return most and freedom >= STILL_FREEDOM and misfit <= STILL_MISFIT * freedom


def _span(old: Sighting, new: Sighting, shift: Shift | None) -> Span | None:
    if not (shift and old.time and new.time and old.time.run == new.time.run):
        return None
    length = new.time.since(old.time) + shift.seconds
    return Span(old.time, new.time, length, shift.variance + old.variance, new.first_delay)


def _carried(
    previous: View,
    sightings: Mapping[str, Sighting],
    shifts: Mapping[str, Shift | None],
    clocks: ObserverClocks,
) -> dict[str, Sighting]:
    """The sightings of observers that missed this frame, timed as if they had heard it."""
    missed = [
        (observer, old)
        for observer, old in previous.sightings.items()
        if observer not in sightings and not old.paths.reception.observer_moves
    ]
    if not missed:
        return {}
    spans = {
        observer: span
        for observer, shift in shifts.items()
        if (span := _span(previous.sightings[observer], sightings[observer], shift))
        and clocks.is_trusted(observer, span.end)
    }
    carried = {}
    for observer, old in sorted(missed, key=lambda item: -item[1].stamp)[:MAX_CARRIED]:
        mode = old.paths.reception.clock
        guides = {o: x for o, x in spans.items() if sightings[o].paths.reception.clock is mode}
        if mode is ClockMode.SYNCHRONOUS or old.time is None:
            carried[observer] = old
        elif not guides or previous.stamp - old.stamp > MAX_TIMED_AGE:
            carried[observer] = replace(old, time=None)
        else:
            length, variance = clocks.length_at(observer, old.time, guides, mode)
            time = old.time.plus(length)
            carried[observer] = replace(old, time=time, variance=old.variance + variance)
    return carried
