"""The present, as far as stamps tell it, when some of them are wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass

from delay_ranging.channel.types import Observation

JUMP_BACK = 1.05  # seconds
JUMP_AHEAD = 10.05
SOLO_RUN = 8  # observations in a row after which an observer needs no second witness
MAX_HELD = 64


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
        self._speaker = ""
        self._speaker_stamp = math.inf
        self._witness_stamp = math.inf
        self._run = 0

    def admit(self, observation: Observation) -> Admission:
        """Pass an observation on, or hold it back. `witness` each one that is passed on."""
        offset = observation.reception.stamp - self.now
        if -JUMP_BACK <= offset <= JUMP_AHEAD or self.now == -math.inf:
            strays, self._held = tuple(self._held), []
            return Admission((observation,), strays)
        strays = ()
        if self._held and (offset > 0) != (self._held[0].reception.stamp > self.now):
            strays, self._held = tuple(self._held), []
        self._held.append(observation)
        return self._jump(strays) if self._jump_is_proven() else Admission((), strays)

    def release(self, stamp: float) -> Admission:
        """Accept a pause in the data if the host's clock, at `stamp`, has passed its end."""
        if self._held and self.now < self._held[0].reception.stamp <= stamp:
            return self._jump(())
        return Admission()

    def drain(self) -> Admission:
        """Decide on what is held, at the end of the data."""
        if len(self._held) > 1 and self._held[0].reception.stamp > self.now:
            return self._jump(())
        strays, self._held = tuple(self._held), []
        return Admission((), strays)

    def witness(self, observation: Observation) -> None:
        """Move the present up to a stamp that a second observer has reached too."""
        reception = observation.reception
        if reception.observer != self._speaker:
            self._speaker, self._witness_stamp = reception.observer, self._speaker_stamp
            self._run = 0
        self._speaker_stamp = reception.stamp
        self._run += 1
        alone = self._run >= SOLO_RUN
        self.reach(reception.stamp if alone else min(reception.stamp, self._witness_stamp))

    def reach(self, stamp: float) -> None:
        """Move the present up to a stamp that is beyond doubt."""
        self.now = max(self.now, stamp)

    def _jump_is_proven(self) -> bool:
        receptions = [observation.reception for observation in self._held]
        frames = {(reception.transmitter, reception.sequence) for reception in receptions}
        observers = {reception.observer for reception in receptions}
        # A queue that drains late comes from one observer; a real jump comes from all.
        only_one_known = self._witness_stamp == math.inf and observers == {self._speaker}
        witnessed = len(observers) > 1 or only_one_known
        return len(receptions) >= MAX_HELD or (len(frames) >= 3 and witnessed)

    def _jump(self, strays: tuple[Observation, ...]) -> Admission:
        held, self._held = tuple(self._held), []
        jumped_back = held[0].reception.stamp < self.now
        self.now = min(observation.reception.stamp for observation in held)
        self._speaker, self._speaker_stamp = "", math.inf
        return Admission(held, strays, jumped_back)
