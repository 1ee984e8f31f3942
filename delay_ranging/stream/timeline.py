"""The present, as far as stamps tell it, when some of them are wrong."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from delay_ranging.channel.types import Observation

JUMP_BACK = 1.05  # seconds
JUMP_AHEAD = 10.05
WITNESSES = 8  # the latest observations, among which another observer must vouch for a stamp
FRAMES_TO_PROVE = 3  # a jump; one late frame is none
MAX_HELD = 64
RECENT = 32  # observations whose observers have a vote
MAX_LAST_PAUSE = 86_400.0  # seconds before a lone last observation


@dataclass(frozen=True, slots=True)
class Admission:
    """What became of an observation, and of those held back before it."""

    observations: tuple[Observation, ...] = ()
    """To be used now, in this order."""
    strays: tuple[Observation, ...] = ()
    """Their stamps proved wrong."""
    jumped_back: bool = False
    """Whether everything earlier must be forgotten first."""


class Timeline:
    """Follows the host's clock through the stamps of observations.

    One observer alone cannot move the present while others are talking. A stamp far from the
    present is held back until later ones show whether time has jumped or the stamp was wrong.
    """

    def __init__(self) -> None:
        self.now = -math.inf
        """Seconds on the host's clock."""
        self._held: list[Observation] = []
        self._loyal: set[str] = set()
        """Observers that have kept to the present since the first observation was held."""
        self._recent: deque[str] = deque(maxlen=RECENT)
        self._witnesses: deque[tuple[str, float]] = deque(maxlen=WITNESSES)

    def admit(self, observation: Observation) -> Admission:
        """Pass an observation on, or hold it back. `witness` each one that is passed on."""
        offset = observation.reception.stamp - self.now
        if -JUMP_BACK <= offset <= JUMP_AHEAD or self.now == -math.inf:
            if not self._held:
                return Admission((observation,))
            self._loyal.add(observation.reception.observer)
            outvoted = len(self._loyal) >= len(self._held_observers())
            return Admission((observation,), self._take_held() if outvoted else ())
        strays: tuple[Observation, ...] = ()
        if self._held and (offset > 0) != (self._held[0].reception.stamp > self.now):
            strays = self._take_held()
        self._held.append(observation)
        return self._jump(strays) if self._jump_is_proven() else Admission((), strays)

    def release(self, stamp: float) -> Admission:
        """Accept a pause in the data if the host's clock, at `stamp`, has passed its end."""
        if self._held and self.now < self._held[0].reception.stamp <= stamp:
            return self._jump(())
        return Admission()

    def drain(self) -> Admission:
        """Decide on what is held, at the end of the data."""
        pause = self._held[0].reception.stamp - self.now if self._held else 0.0
        if pause > 0 and (len(self._held) > 1 or pause < MAX_LAST_PAUSE):
            return self._jump(())
        return Admission((), self._take_held())

    def witness(self, observation: Observation) -> None:
        """Move the present up to a stamp that a second observer has reached too."""
        observer, stamp = observation.reception.observer, observation.reception.stamp
        if stamp > self.now:
            others = [theirs for name, theirs in self._witnesses if name != observer]
            self.now = max(self.now, min(stamp, max(others, default=stamp)))
        self._witnesses.append((observer, stamp))
        self._recent.append(observer)

    def _held_observers(self) -> set[str]:
        return {observation.reception.observer for observation in self._held}

    def _take_held(self) -> tuple[Observation, ...]:
        held, self._held, self._loyal = tuple(self._held), [], set()
        return held

    def _jump_is_proven(self) -> bool:
        frames = {(each.reception.transmitter, each.reception.sequence) for each in self._held}
        # A queue that drains late comes from one observer; a real jump comes from most.
        observers = self._held_observers()
        majority = 2 * len(observers) > len(observers.union(self._recent))
        return len(self._held) >= MAX_HELD or (len(frames) >= FRAMES_TO_PROVE and majority)

    def _jump(self, strays: tuple[Observation, ...]) -> Admission:
        held = self._take_held()
        jumped_back = held[0].reception.stamp < self.now
        self.now = min(observation.reception.stamp for observation in held)
        self._witnesses.clear()
        return Admission(held, strays, jumped_back)
