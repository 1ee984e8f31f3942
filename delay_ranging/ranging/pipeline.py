"""From a stream of observations to a stream of ranges.

This module decides when a frame is whole and when it is ranged; `FrameRanger.answer` ranges it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from delay_ranging.channel.types import Observation
from delay_ranging.channel.validation import validate
from delay_ranging.clocks.types import ClockEstimate
from delay_ranging.errors import InputError
from delay_ranging.ranging.frame_ranger import FrameRanger, Request
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.stream.frames import Fate, Frame, FrameGatherer
from delay_ranging.stream.statistics import Statistics
from delay_ranging.stream.timeline import Admission, Timeline

__all__ = ["Ranger", "RangerSettings"]

MAX_WAITING = 1_024  # frames; reached only if the stamps stand still


class Ranger:
    """Ranges transmitters from what observers report of them.

    Time comes from the stamps alone, so the same observations in the same order give the same
    ranges, offline or live. The ranges of one frame come together and share its stamp.
    """

    def __init__(self, settings: RangerSettings | None = None) -> None:
        self._settings = settings or RangerSettings()
        self._statistics = Statistics()
        self.reset()

    def reset(self) -> None:
        """Forget frames, transmitters and clocks, but keep the counts."""
        self._timeline = Timeline()
        self._forget()

    def push(self, observation: Observation) -> list[Range]:
        """Take a CIR or its paths, and return the ranges that have become due.

        Raises `InputError` for one that cannot be used, and is none the worse for it.
        """
        try:
            validate(observation)
            self._core.observers.admit(observation.reception)
        except InputError:
            self._statistics.refused += 1
            raise
        self._statistics.observations += 1
        return self._gather(self._timeline.admit(observation))

    def advance(self, stamp: float) -> list[Range]:
        """Stop waiting for what has not come by `stamp`, in seconds on the host's clock."""
        return self._gather(self._timeline.release(stamp)) + self._expire(stamp)

    def flush(self) -> list[Range]:
        """Stop waiting for anything, at the end of the data."""
        return self._gather(self._timeline.drain()) + self._expire(math.inf)

    def clock_estimates(self) -> list[ClockEstimate]:
        """Offset and rate of each free-running observer clock that is known."""
        return self._core.clocks.estimates()

    @property
    def statistics(self) -> Statistics:
        """Counts, and each observer's present health."""
        self._core.observers.diagnose(self._timeline.now, self._frames.hasty)
        return self._statistics

    def _forget(self) -> None:
        self._frames = FrameGatherer(self._settings.frame_wait, self._count_stray)
        self._core = FrameRanger(self._settings, self._statistics)
        self._waiting: list[Request] = []

    def _gather(self, admission: Admission) -> list[Range]:
        ranges = []
        for stray in admission.strays:
            self._count_stray(stray)
        if admission.jumped_back:
            ranges += self._expire(math.inf)
            self._statistics.time_jumps += 1
            self._forget()
        for observation in admission.observations:
            self._timeline.witness(observation)
            self._core.observers.note_stamp(observation.reception)
            ranges += self._expire(self._timeline.now)
            fate, frames = self._frames.add(observation, self._timeline.now)
            if fate is not Fate.TAKEN:
                self._statistics.duplicates += fate is Fate.DUPLICATE
                self._statistics.late += fate is Fate.LATE
                self._core.observers.note_dropped(observation.reception.observer)
            ranges += self._take(frames)
        return ranges

    def _count_stray(self, observation: Observation) -> None:
        self._statistics.stray_stamps += 1
        self._core.observers.note_dropped(observation.reception.observer)

    def _expire(self, now: float) -> list[Range]:
        return self._take(self._frames.close_due(now)) + self._answer_overdue(now)

    def _take(self, frames: Iterable[Frame]) -> list[Range]:
        ranges = []
        for frame in frames:
            ranges += self._answer_overdue(frame.stamp)
            self._read(frame)
            ranges += self._answer_ready()
        return ranges

    def _read(self, frame: Frame) -> None:
        self._statistics.frames += 1
        self._statistics.incomplete_frames += frame.missing > 0
        if request := self._core.take(frame):
            self._waiting.append(request)

    def _answer_ready(self) -> list[Range]:
        ranges, blocked = [], set()
        for request in list(self._waiting):
            crowded = len(self._waiting) > MAX_WAITING
            if request.b not in blocked and (crowded or self._core.is_ready(request)):
                ranges += self._answer(request)
            else:
                blocked.add(request.b)  # its later frames keep their order
        return ranges

    def _answer_overdue(self, now: float) -> list[Range]:
        ranges = []
        while request := next((each for each in self._waiting if each.deadline <= now), None):
            for name in request.awaited:
                for frame in self._frames.close_early(name, request.deadline):
                    self._read(frame)
            ranges += self._answer(request)
        return ranges + self._answer_ready() if ranges else []

    def _answer(self, request: Request) -> list[Range]:
        self._waiting.remove(request)
        ranges = self._core.answer(request)
        self._statistics.ranges += len(ranges)
        self._statistics.unanswered += sum(math.isnan(each.estimate.distance) for each in ranges)
        return ranges
