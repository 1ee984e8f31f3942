"""Grouping what the observers report into the frames that were sent.

A frame closes once its usual observers have reported it, or after the frame wait. An observer whose
last 100 reports came in order is given up once it has reported a later, complete frame, and one
that misses three in a row is no longer waited for. A transmitter's first two frames always wait.
A sequence number is free again after 2 s or 32 frames.
"""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from delay_ranging.channel.types import Observation
from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.stream.timeline import is_jump

FRAME_WAIT = 0.08  # seconds
FRAMES_TO_KNOW = 2  # who hears a transmitter; one frame alone may have been lost somewhere
MISSES_TO_GIVE_UP = 3  # frames in a row, after which an observer is no longer waited for
CLOSED_REMEMBERED = 32  # frames per transmitter; well below the 256 of an 8-bit counter
SEQUENCE_LIFETIME = 2.05  # seconds, after which a sequence number may name a new frame
STAMP_SPREAD = 0.155  # seconds by which honest stamps of one frame may differ
MAX_EARLY_FRAMES = 32  # in a row, after which an early observer is taken to be the only one left
MAX_OPEN_OBSERVATIONS = 4_096
ORDERLY_REPORTS = 100  # in order of stamp, after which an observer is relied on to keep that order
ORDER_MARGIN = 0.005  # seconds between two frames, from which their order is sure
MAX_PASSED = 16  # open frames that one complete frame may close


def is_same_frame(age: float) -> bool:
    """Whether a transmitter's sequence number still names the frame of so many seconds ago."""
    return age < SEQUENCE_LIFETIME


class Fate(Enum):
    """What became of an observation."""

    TAKEN = auto()
    DUPLICATE = auto()
    LATE = auto()


@dataclass(slots=True, eq=False)
class RawFrame:
    """One transmission, as all observers heard it."""

    transmitter: str
    sequence: int
    opened: float
    """The present, in seconds on the host's clock, when the first report came."""
    observations: dict[str, Observation] = field(default_factory=dict)
    """By observer."""
    stamp: float = math.inf
    """Seconds on the host's clock of the first reception, leaving out stamps that disagree."""
    missing: int = 0
    """Observers that were expected and did not report in time."""

    def add(self, observation: Observation) -> None:
        """Take one more observer's report."""
        self.observations[observation.reception.observer] = observation
        stamps = sorted([each.reception.stamp for each in self.observations.values()])
        self.stamp = stamps[0]
        if stamps[-1] - stamps[0] > STAMP_SPREAD:
            votes = stamps if len(stamps) > 2 else sorted([*stamps, self.opened])
            earliest = min(votes[len(votes) // 2], stamps[-1]) - STAMP_SPREAD
            self.stamp = next(stamp for stamp in stamps if stamp >= earliest)


@dataclass(slots=True)
class _Closed:
    stamp: float
    members: frozenset[str]
    latecomers: set[str] = field(default_factory=set)


@dataclass(slots=True)
class _Sender:
    open: dict[int, RawFrame] = field(default_factory=dict)
    misses: dict[str, int] = field(default_factory=dict)
    """Frames missed in a row, by the observers that are expected."""
    closed: dict[int, _Closed] = field(default_factory=dict)
    """By sequence number."""


class FrameGatherer:
    """Closes a frame once its usual observers have reported it or a later one, or after `wait` s.

    A transmitter's first frames always wait, since nobody knows yet who hears it.
    """

    def __init__(self, wait: float, on_premature: Callable[[Observation], None]) -> None:
        self.early: dict[str, int] = {}
        """Observers so far ahead of the others that they would close frames alone, with the
        number of their frames since anybody else's. Such frames are dropped."""
        self._wait = wait
        self._on_premature = on_premature
        self._senders: OrderedDict[str, _Sender] = OrderedDict()
        self._open: dict[RawFrame, _Sender] = {}
        self._order: dict[str, tuple[float, int]] = {}
        """By observer: its last stamp, and how many before it came in order."""
        self._observations = 0
        self._next_deadline = math.inf

    def add(self, observation: Observation, now: float) -> tuple[Fate, list[RawFrame]]:
        """File an observation at `now` on the host's clock. Returns the frames that this closes."""
        reception = observation.reception
        self._note_order(reception.observer, reception.stamp)
        sender = self._sender(reception.transmitter)
        frame = sender.open.get(reception.sequence)
        if frame is None:
            closed = sender.closed.get(reception.sequence)
            if closed and is_same_frame(min(now, reception.stamp) - closed.stamp):
                return self._turn_away(reception.observer, sender, closed), []
            frame = RawFrame(reception.transmitter, reception.sequence, now)
            sender.open[reception.sequence] = frame
            self._open[frame] = sender
        elif reception.observer in frame.observations:
            return Fate.DUPLICATE, []
        frame.add(observation)
        self._observations += 1
        self._next_deadline = min(self._next_deadline, self._deadline(frame))

        familiar = len(sender.closed) >= FRAMES_TO_KNOW
        complete = familiar and sender.misses.keys() <= frame.observations.keys()
        if complete and not is_jump(now - frame.stamp):
            overtaken = [each for each in sender.open.values() if each.stamp < frame.stamp]
            overtaken += self._passed_by(frame)
            return Fate.TAKEN, self._close({frame, *overtaken, *self._due(frame.stamp)})
        if self._observations > MAX_OPEN_OBSERVATIONS:
            return Fate.TAKEN, self._close({next(iter(self._open))})
        return Fate.TAKEN, []

    def has_due(self, now: float) -> bool:
        """Whether `close_due` may have anything to do."""
        return now >= self._next_deadline

    def close_due(self, now: float) -> list[RawFrame]:
        """Close the frames that have waited long enough by `now` on the host's clock."""
        if not self.has_due(now):
            return []
        frames = self._close(set(self._due(now)))
        self._next_deadline = min(map(self._deadline, self._open), default=math.inf)
        return frames

    def close_early(self, transmitter: str, until: float) -> list[RawFrame]:
        """Close a transmitter's frames stamped up to `until`, because they are needed now."""
        sender = self._senders.get(transmitter, _Sender())
        return self._close({frame for frame in sender.open.values() if frame.stamp <= until})

    def _note_order(self, observer: str, stamp: float) -> None:
        last, count = self._order.pop(observer, (stamp, 0))
        self._order[observer] = stamp, count + 1 if stamp > last - ORDER_MARGIN else 0
        if len(self._order) > MAX_OBSERVERS:
            del self._order[next(iter(self._order))]

    def _passed_by(self, complete: RawFrame) -> Iterator[RawFrame]:
        """Earlier frames whose missing observers have gone on to this one, and so lost them."""
        for frame, sender in itertools.islice(self._open.items(), MAX_PASSED):
            if frame is complete:
                break
            missing = sender.misses.keys() - frame.observations.keys()
            if (
                frame.stamp < complete.stamp - ORDER_MARGIN
                and len(sender.closed) >= FRAMES_TO_KNOW
                and len(missing) <= len(frame.observations)
                and missing <= complete.observations.keys()
                and all(self._order.get(name, (0, 0))[1] >= ORDERLY_REPORTS for name in missing)
            ):
                yield frame

    def _turn_away(self, observer: str, sender: _Sender, closed: _Closed) -> Fate:
        if observer in closed.members or observer in closed.latecomers:
            return Fate.DUPLICATE
        if len(closed.latecomers) < MAX_OBSERVERS:
            closed.latecomers.add(observer)
            sender.misses[observer] = 0
        if len(closed.latecomers) > len(closed.members) and len(self.early) < MAX_OBSERVERS:
            self.early.update(dict.fromkeys(closed.members, 0))
        return Fate.LATE

    def _is_premature(self, frame: RawFrame) -> bool:
        """Whether only early observers have reported, while the others are still at work."""
        punctual = frame.observations.keys() - self.early.keys()
        for observer in list(self.early):
            if punctual:
                self.early[observer] = 0
            elif observer in frame.observations:
                self.early[observer] += 1
            if (punctual and observer in frame.observations) or self.early[
                observer
            ] > MAX_EARLY_FRAMES:
                del self.early[observer]
        return not punctual

    def _sender(self, name: str) -> _Sender:
        sender = self._senders.get(name)
        if sender is None:
            sender = self._senders[name] = _Sender()
            if len(self._senders) > MAX_TRANSMITTERS:
                self._senders.popitem(last=False)
        self._senders.move_to_end(name)
        return sender

    def _deadline(self, frame: RawFrame) -> float:
        return max(frame.stamp, frame.opened) + self._wait

    def _due(self, now: float) -> list[RawFrame]:
        if now < self._next_deadline:
            return []
        return [frame for frame in self._open if self._deadline(frame) <= now]

    def _close(self, frames: set[RawFrame]) -> list[RawFrame]:
        closed = []
        for frame in sorted(frames, key=lambda each: (each.stamp, each.sequence, each.transmitter)):
            sender = self._open.pop(frame)
            del sender.open[frame.sequence]
            self._observations -= len(frame.observations)
            if self.early and self._is_premature(frame):
                for observation in frame.observations.values():
                    self._on_premature(observation)
                continue
            # Sorted, so that results do not depend on the order of arrival.
            frame.observations = dict(sorted(frame.observations.items()))
            absent = sender.misses.keys() - frame.observations.keys()
            frame.missing = len(absent)
            sender.misses = dict.fromkeys(frame.observations, 0) | {
                observer: sender.misses[observer] + 1
                for observer in absent
                if sender.misses[observer] + 1 < MISSES_TO_GIVE_UP
            }
            sender.closed.pop(frame.sequence, None)
            sender.closed[frame.sequence] = _Closed(frame.stamp, frozenset(frame.observations))
            if len(sender.closed) > CLOSED_REMEMBERED:
                del sender.closed[next(iter(sender.closed))]
            closed.append(frame)
        return closed
