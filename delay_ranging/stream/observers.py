"""Keeping watch on the observers: who is there, who is stuck, and who sends noise."""

from __future__ import annotations

import zlib
from collections import OrderedDict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from delay_ranging.channel.types import Cir, Observation, Reception
from delay_ranging.clocks.observer_clocks import ObserverClocks
from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_OBSERVERS
from delay_ranging.stream.frames import RawFrame
from delay_ranging.stream.statistics import ObserverHealth, Statistics

SILENCE = 5.0  # seconds
NOISE_MEMORY = 0.75
NOISY, SOUND = 0.75, 0.4  # shares of static transmitters' recent frames that match nothing
LINKS_REMEMBERED = 256  # per observer


@dataclass(slots=True)
class _Watch:
    last: tuple[int, str] = (-1, "")
    """Checksum and transmitter of its latest observation."""
    copies: int = 0
    """Changes of transmitter through which the checksum has stayed the same."""
    by_transmitter: OrderedDict[str, int] = field(default_factory=OrderedDict)
    stuck: bool = False
    mismatch: float = 0.0
    noisy: bool = False


class Observers:
    """The observers that are known, and what is wrong with them."""

    def __init__(self, statistics: Statistics, clocks: ObserverClocks) -> None:
        self._statistics = statistics
        self._clocks = clocks
        self._watches: dict[str, _Watch] = {}

    def __contains__(self, observer: str) -> bool:
        return observer in self._statistics.observers

    def admit(self, reception: Reception) -> None:
        """Count an observation. Raises `InputError` if there is no room for its observer."""
        known = self._statistics.observers
        if reception.observer not in known:
            if len(known) >= MAX_OBSERVERS:
                self._make_room(reception.stamp)
            known[reception.observer] = ObserverHealth(last_stamp=reception.stamp)
        known[reception.observer].received += 1

    def note_stamp(self, reception: Reception) -> None:
        """Note that an observer was heard from, with a stamp that can be believed."""
        if health := self._statistics.observers.get(reception.observer):
            health.last_stamp = reception.stamp

    def note_dropped(self, observer: str) -> None:
        """Count an observation that was of no use."""
        if health := self._statistics.observers.get(observer):
            health.dropped += 1

    def note_matches(self, matched: Mapping[str, bool]) -> None:
        """Note which observers found a transmitter's last paths again."""
        if 2 * sum(matched.values()) < len(matched):
            return  # it is the transmitter that has changed
        for observer, found in matched.items():
            if watch := self._watches.get(observer):
                watch.mismatch += (1 - NOISE_MEMORY) * (float(not found) - watch.mismatch)
                watch.noisy = watch.mismatch > (SOUND if watch.noisy else NOISY)

    def sends_noise(self, observer: str) -> bool:
        """Whether channels that hold still for the others keep changing for this one."""
        return observer in self._watches and self._watches[observer].noisy

    def without_repeats(self, frame: RawFrame) -> dict[str, Observation]:
        """A frame's observations, less those that a stuck radio has copied from earlier ones."""
        fresh = {o: each for o, each in frame.observations.items() if o in self}
        copies = {o for o, each in fresh.items() if self._is_copy(each)}
        # Data without noise repeats too, but then at all observers, and per transmitter.
        minority = 2 * len(copies) <= len(fresh)
        for observer in list(fresh):
            watch = self._watches[observer]
            watch.stuck = observer in copies and (minority or watch.copies > 1)
            if watch.stuck:
                del fresh[observer]
                self._statistics.repeated += 1
                self.note_dropped(observer)
        return fresh

    def diagnose(self, now: float, early: Collection[str]) -> None:
        """Bring each observer's health up to date, at `now` on the host's clock."""
        for observer, health in self._statistics.observers.items():
            health.clock_restarts = self._clocks.restarts(observer)
            symptoms = (
                (abs(now - health.last_stamp) > SILENCE, "is silent, or its stamps are wrong"),
                (
                    observer in early,
                    "reports frames long before the others; check its host's clock",
                ),
                (self._watches.get(observer, _Watch()).stuck, "repeats one CIR; restart its radio"),
                (self.sends_noise(observer), "sends noise, or has come loose, and is left out"),
                (
                    self._clocks.is_faulty(observer),
                    "gives timestamps that contradict the others'; check its firmware",
                ),
            )
            health.problem = next((text for present, text in symptoms if present), "")

    def _is_copy(self, observation: Observation) -> bool:
        observer, transmitter = observation.reception.observer, observation.reception.transmitter
        if isinstance(observation, Cir):
            content = observation.taps.tobytes()
        else:
            content = observation.delay.tobytes() + observation.amplitude.tobytes()
        checksum = zlib.crc32(content)
        watch = self._watches.get(observer) or self._watches.setdefault(observer, _Watch())
        same_as_last = checksum == watch.last[0]
        same_on_link = checksum == watch.by_transmitter.pop(transmitter, None)
        watch.copies = watch.copies + (transmitter != watch.last[1]) if same_as_last else 0
        watch.last = (checksum, transmitter)
        watch.by_transmitter[transmitter] = checksum
        if len(watch.by_transmitter) > LINKS_REMEMBERED:
            watch.by_transmitter.popitem(last=False)
        return bool(content) and (same_as_last or same_on_link)

    def _make_room(self, stamp: float) -> None:
        known = self._statistics.observers
        # The least heard goes first, so that a flood of new names displaces no real radio.
        silent = [name for name, each in known.items() if abs(stamp - each.last_stamp) > SILENCE]
        if not silent:
            raise InputError(f"more than {MAX_OBSERVERS} observers at one time")
        observer = min(silent, key=lambda name: known[name].received)
        del known[observer]
        self._watches.pop(observer, None)
        self._clocks.forget(observer)
