"""From observations to whole frames of paths: when a frame is complete, and when it is due."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Observation
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.stream.alignment import Aligned
from delay_ranging.stream.frames import FRAME_WAIT, Fate, FrameGatherer, RawFrame
from delay_ranging.stream.processing import Frame, FrameProcessor, WaitingFrame
from delay_ranging.stream.roster import Roster
from delay_ranging.stream.statistics import Statistics
from delay_ranging.stream.timeline import Admission, Timeline

MAX_WAITING = 1_024  # frames; reached only if the stamps stand still


class FrontEnd:
    """Gathers observations into frames, extracts their paths, and learns the observers' clocks.

    Time comes from the stamps alone, so the same observations in the same order give the same
    frames, offline or live. The work is done as frames are drawn, so that what is made of one can
    guide the roster for the next: always iterate to the end.
    """

    def __init__(
        self,
        roster: Roster,
        pulse: Pulse | None = None,
        frame_wait: float = FRAME_WAIT,
        extractor: Extractor | None = None,
    ) -> None:
        """Without an `extractor`, it makes a new one for the `pulse` whenever it starts afresh."""
        self._roster, self._pulse, self._frame_wait = roster, pulse, frame_wait
        self._extractor = extractor
        self._statistics = roster.statistics
        self.reset()

    def reset(self) -> None:
        """Forget frames, transmitters and clocks, but keep the counts."""
        self._timeline = Timeline()
        self._forget()

    def push(self, observation: Observation) -> Iterator[Frame]:
        """Take a CIR or its paths; the frames that become due. Raises `InputError` if it is bad."""
        try:
            validate(observation)
            self.processor.observers.admit(observation.reception)
        except InputError:
            self._statistics.refused += 1
            raise
        self._statistics.observations += 1
        return self._gather(self._timeline.admit(observation.reception.stamp, observation))

    def advance(self, stamp: float) -> Iterator[Frame]:
        """Stop waiting for what has not come by `stamp`, in seconds on the host's clock."""
        return itertools.chain(self._gather(self._timeline.release(stamp)), self._expire(stamp))

    def flush(self) -> Iterator[Frame]:
        """Stop waiting for anything, at the end of the data."""
        return itertools.chain(self._gather(self._timeline.drain()), self._expire(math.inf))

    def align(self, frame: Frame, references: Sequence[Frame]) -> list[Aligned]:
        """Put the frame just drawn on one time base with each of some earlier ones, as `a`."""
        return self.processor.align([each.view for each in references], frame.view)

    @property
    def statistics(self) -> Statistics:
        """Counts, and each observer's present health."""
        self.processor.observers.diagnose(self._timeline.now, self._gatherer.early)
        return self._statistics

    def _forget(self) -> None:
        self._roster.reset()
        self._gatherer = FrameGatherer(self._frame_wait, self._count_stray)
        self.processor = FrameProcessor(self._roster, self._extractor or Extractor(self._pulse))
        """Holds the extractor and the clocks; a new one after every jump back in time."""
        self._waiting: list[WaitingFrame] = []

    def _gather(self, admission: Admission[Observation]) -> Iterator[Frame]:
        for stray in admission.strays:
            self._count_stray(stray)
        if admission.jumped_back:
            yield from self._expire(math.inf)
            self._statistics.time_jumps += 1
            self._forget()
        for observation in admission.items:
            reception = observation.reception
            self._timeline.follow(reception.observer, reception.stamp)
            self.processor.observers.note_stamp(reception)
            if self._waiting or self._gatherer.has_due(self._timeline.now):
                yield from self._expire(self._timeline.now)
            fate, closed = self._gatherer.add(observation, self._timeline.now)
            if fate is not Fate.TAKEN:
                self._statistics.duplicates += fate is Fate.DUPLICATE
                self._statistics.late += fate is Fate.LATE
                self.processor.observers.note_dropped(reception.observer)
            if closed:
                yield from self._take(closed)

    def _count_stray(self, observation: Observation) -> None:
        self._statistics.stray_stamps += 1
        self.processor.observers.note_dropped(observation.reception.observer)

    def _expire(self, now: float) -> Iterator[Frame]:
        yield from self._take(self._gatherer.close_due(now))
        yield from self._release_overdue(now)

    def _take(self, closed: Iterable[RawFrame]) -> Iterator[Frame]:
        for raw in closed:
            yield from self._release_overdue(raw.stamp)
            yield from self._process(raw)
            yield from self._release_ready()

    def _process(self, raw: RawFrame) -> Iterator[Frame]:
        frame = self.processor.process(raw)
        if isinstance(frame, WaitingFrame):
            self._waiting.append(frame)
        elif frame:
            yield frame

    def _release_ready(self) -> Iterator[Frame]:
        blocked = set()
        for waiting in list(self._waiting):
            crowded = len(self._waiting) > MAX_WAITING
            if waiting.sender not in blocked and (crowded or self.processor.is_ready(waiting)):
                self._waiting.remove(waiting)
                yield self.processor.with_partners(waiting)
            else:
                blocked.add(waiting.sender)  # its later frames keep their order

    def _release_overdue(self, now: float) -> Iterator[Frame]:
        paired = False
        while waiting := next((each for each in self._waiting if each.deadline <= now), None):
            for name in waiting.awaited:
                for raw in self._gatherer.close_early(name, waiting.deadline):
                    yield from self._process(raw)
            self._waiting.remove(waiting)
            yield (frame := self.processor.with_partners(waiting))
            paired |= bool(frame.pairs)
        if paired:
            yield from self._release_ready()
