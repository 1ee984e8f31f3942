"""The present, as far as stamps tell it, and whether time has jumped or a stamp is wrong."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from delay_ranging.channel.types import Observation

T = TypeVar("T")

JUMP_BACK, JUMP_AHEAD = 1.05, 10.05  # seconds
FRAMES_TO_CONFIRM = 3  # a jump; one late frame is none
MAX_HELD_ITEMS, MAX_HELD_OBSERVATIONS = 1024, 64
RECENT_STAMPS = 8  # observations, among which a second observer must have reached a stamp
RECENT_OBSERVERS = 32  # observations whose observers have a vote
MAX_LAST_PAUSE = 86_400.0  # seconds before a lone last observation


def is_jump(step: float, back: float = JUMP_BACK, ahead: float = math.inf) -> bool:
    """Whether the seconds from one stamp to the next are too many for disorder or a pause."""
    return not -back <= step <= ahead


@dataclass(frozen=True, slots=True)
class Admission(Generic[T]):
    """What became of an item, and of those held back before it."""

    items: tuple[T, ...] = ()
    """To be used now, in this order."""
    strays: tuple[T, ...] = ()
    """Their stamps proved wrong."""
    jumped_back: bool = False
    """Whether everything earlier must be forgotten first."""


class StampGate(Generic[T]):
    """Holds back items stamped far from the present, until later ones confirm or refute a jump."""

    def __init__(self, back: float = JUMP_BACK, ahead: float = JUMP_AHEAD) -> None:
        self._back, self._ahead = back, ahead
        self.now = -math.inf
        """Seconds on the host's clock."""
        self._held: list[tuple[float, T]] = []

    def admit(self, stamp: float, item: T, clock: float = -math.inf) -> Admission[T]:
        """Pass an item on, or hold it back. A pause up to `clock` is known to be real."""
        ahead = self._ahead + max(clock - self.now, 0.0)
        if self.now == -math.inf or not is_jump(stamp - self.now, self._back, ahead):
            return self._pass_on(stamp, item)
        strays = self._take_held() if self._held and not self._agrees_with_held(stamp) else ()
        self._held.append((stamp, item))
        return self._jump(strays) if self._is_confirmed() else Admission((), strays)

    def clear(self) -> None:
        """Accept any stamp next."""
        self._held, self.now = [], -math.inf

    def _pass_on(self, stamp: float, item: T) -> Admission[T]:
        self.now = max(self.now, stamp)
        return Admission((item,), self._take_held())

    def _agrees_with_held(self, stamp: float) -> bool:
        step = stamp - self._held[-1][0]
        return len(self._held) < MAX_HELD_ITEMS and not is_jump(step, self._ahead, 4 * self._ahead)

    def _is_confirmed(self) -> bool:
        return len({stamp for stamp, _ in self._held}) >= FRAMES_TO_CONFIRM

    def _jump(self, strays: tuple[T, ...] = ()) -> Admission[T]:
        jumped_back = self._held[-1][0] < self.now
        self._restart([stamp for stamp, _ in self._held])
        return Admission(self._take_held(), strays, jumped_back)

    def _restart(self, stamps: list[float]) -> None:
        self.now = max(stamps)

    def _take_held(self) -> tuple[T, ...]:
        held, self._held = self._held, []
        return tuple(item for _, item in held)


class Timeline(StampGate[Observation]):
    """The gate for observations, whose hosts may disagree: no one observer can move the present.

    The present moves only by `follow`, to be called as each admitted observation is used.
    """

    def __init__(self) -> None:
        super().__init__()
        self._in_time: set[str] = set()
        """Observers that have kept to the present since the first observation was held."""
        self._observers: deque[str] = deque(maxlen=RECENT_OBSERVERS)
        self._stamps: deque[tuple[str, float]] = deque(maxlen=RECENT_STAMPS)

    def follow(self, observer: str, stamp: float) -> None:
        """Move the present up to a stamp that a second observer has reached too."""
        if stamp > self.now:
            others = [theirs for name, theirs in self._stamps if name != observer]
            self.now = max(self.now, min(stamp, max(others, default=stamp)))
        self._stamps.append((observer, stamp))
        self._observers.append(observer)

    def release(self, stamp: float) -> Admission[Observation]:
        """Accept a pause in the data if the host's clock, at `stamp`, has passed its end."""
        return self._jump() if self._held and self.now < self._held[0][0] <= stamp else Admission()

    def drain(self) -> Admission[Observation]:
        """Decide on what is held, at the end of the data."""
        pause = self._held[0][0] - self.now if self._held else 0.0
        if pause > 0 and (len(self._held) > 1 or pause < MAX_LAST_PAUSE):
            return self._jump()
        return Admission((), self._take_held())

    def _pass_on(self, stamp: float, item: Observation) -> Admission[Observation]:
        if not self._held:
            self._in_time.clear()
            return Admission((item,))
        self._in_time.add(item.reception.observer)
        outvoted = len(self._in_time) >= len(self._held_observers())
        return Admission((item,), self._take_held() if outvoted else ())

    def _agrees_with_held(self, stamp: float) -> bool:
        return (stamp > self.now) == (self._held[0][0] > self.now)

    def _is_confirmed(self) -> bool:
        frames = {(each.reception.transmitter, each.reception.sequence) for _, each in self._held}
        # A queue that drains late comes from one observer; a real jump comes from most.
        observers = self._held_observers()
        majority = 2 * len(observers) > len(observers.union(self._observers))
        is_full = len(self._held) >= MAX_HELD_OBSERVATIONS
        return is_full or (len(frames) >= FRAMES_TO_CONFIRM and majority)

    def _restart(self, stamps: list[float]) -> None:
        self.now = min(stamps)
        self._stamps.clear()

    def _held_observers(self) -> set[str]:
        return {each.reception.observer for _, each in self._held}

    def _take_held(self) -> tuple[Observation, ...]:
        self._in_time.clear()
        return super()._take_held()
