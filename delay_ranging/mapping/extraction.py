"""The paths of a long drive, extracted on all cores before its frames are gathered."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.channel.validation import validate
from delay_ranging.cores import shared_out
from delay_ranging.errors import InputError

Event = TypeVar("Event")
MOST_TAPS = 4_000_000  # that are read ahead; the links' averages start afresh after so many
GROUP = 4  # observers that one core takes together, as CIRs cost less in batches


class ExtractorAhead(Extractor):
    """Has the paths of these transmitters ready, if their events have come through `reading`."""

    def __init__(self, pulse: Pulse | None, transmitters: Collection[str]) -> None:
        super().__init__(pulse)
        self._transmitters = transmitters
        self._ready: dict[int, tuple[Cir, Paths]] = {}
        """By the identity of the CIR, which is kept so that no other takes that."""

    def reading(self, events: Iterable[Event]) -> Iterator[Event]:
        """The same events."""
        held, taps = [], 0
        for event in events:
            held.append(event)
            taps += event.taps.size if isinstance(event, Cir) else 0
            if taps > MOST_TAPS:
                self._prepare(held)
                yield from held
                held, taps = [], 0
        self._prepare(held)
        yield from held

    def extract(self, cirs: Sequence[Cir]) -> list[Paths]:
        return [self._ready.pop(id(cir))[1] for cir in cirs]

    def _prepare(self, events: Iterable[object]) -> None:
        cirs = []
        for event in events:
            if isinstance(event, Cir) and event.reception.transmitter in self._transmitters:
                with suppress(InputError):  # the front end will report it
                    validate(event)
                    cirs.append(event)
        names = sorted({cir.reception.observer for cir in cirs})
        groups = {name: number // GROUP for number, name in enumerate(names)}
        shares: list[list[Cir]] = [[] for _ in names[::GROUP]]
        for cir in cirs:
            shares[groups[cir.reception.observer]].append(cir)
        found = shared_out(lambda share: Extractor(self._pulse).extract(share), shares)
        for share, paths in zip(shares, found, strict=True):
            self._ready |= {id(cir): (cir, each) for cir, each in zip(share, paths, strict=True)}
