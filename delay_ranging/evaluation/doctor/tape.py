"""Ranges against distances that were measured with a tape."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import read_rows
from delay_ranging.formats.events import Event
from delay_ranging.formats.text import quoted
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site

MAX_DISTANCE = 20.0  # metres; beyond it, the tape was read in another unit
MAX_ROWS = 1000
MIN_COVERAGE = 0.5  # a standing pair's errors are much alike, so 90 % cannot be asked of each


@dataclass(frozen=True)
class Taped:
    """Two transmitters that stood a known number of metres apart."""

    a: str
    b: str
    distance: float
    start: float = 0.0
    """Seconds after the recording's first CIR, as is `end`."""
    end: float = math.inf


@dataclass(frozen=True)
class TapeResult:
    """What ranging made of one. Lengths are metres, and NaN if there was no range."""

    taped: Taped
    ranges: int
    median: float = math.nan
    rmse: float = math.nan
    width: float = math.nan
    """The median of the 90 % intervals."""
    coverage: float = math.nan
    """Share of those that hold the taped distance."""


def read_tape(path: Path) -> list[Taped]:
    """The columns `a,b,distance`, and optionally `start,end`."""
    rows: list[Taped] = []
    for row in read_rows(path, ("a", "b", "distance"), ("start", "end")):
        times = row.number("start", 0.0), row.number("end", math.inf)
        taped = Taped(row.name("a"), row.name("b"), row.number("distance"), *times)
        if taped.a == taped.b:
            raise row.error(f"a and b are both {quoted(taped.a)}")
        if not 0 <= taped.distance <= MAX_DISTANCE:
            raise row.error(f"distance must be from 0 to {MAX_DISTANCE:g}; is it in metres?")
        if not 0 <= taped.start < taped.end:
            raise row.error("start must be 0 or more, and end later; both are seconds")
        if len(rows) == MAX_ROWS:
            raise row.error(f"more than {MAX_ROWS} rows")
        rows.append(taped)
    if not rows:
        raise InputError(f"{path}: has no rows")
    return rows


class TapeCheck:
    """Ranges the taped pairs, as `range --pairs` does."""

    def __init__(self, tape: Sequence[Taped], site: Site | None, pulse: Pulse | None) -> None:
        beacons = site.beacons if site else {}
        # Ranges come at the frames of `b`, and a mobile has more of them.
        pairs = [(t.b, t.a) if t.b in beacons and t.a not in beacons else (t.a, t.b) for t in tape]
        self._rows = list(zip(tape, pairs, strict=True))
        self._ranger = Ranger(RangerSettings(list(dict.fromkeys(pairs)), site, pulse=pulse))
        self._found: dict[tuple[str, str], list[tuple[float, ...]]] = {pair: [] for pair in pairs}
        self._first = math.inf

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass on a recording's events, which need not be valid."""
        for event in events:
            if isinstance(event, Cir | Paths):
                with suppress(InputError):
                    self._keep(self._ranger.push(event))
                    self._first = min(self._first, event.reception.stamp)
            yield event
        self._keep(self._ranger.flush())

    def results(self) -> Iterator[TapeResult]:
        """One for each row of the tape."""
        for taped, pair in self._rows:
            rows = np.reshape(self._found[pair], (-1, 4))
            time = rows[:, 0] - self._first
            _, distance, lower, upper = rows[(taped.start <= time) & (time <= taped.end)].T
            if not len(distance):
                yield TapeResult(taped, 0)
                continue
            yield TapeResult(
                taped,
                len(distance),
                float(np.median(distance)),
                math.sqrt(np.mean((distance - taped.distance) ** 2)),
                float(np.median(upper - lower)),
                float(np.mean((lower <= taped.distance) & (taped.distance <= upper))),
            )

    def _keep(self, ranges: Iterable[Range]) -> None:
        for each in ranges:
            found = each.estimate
            if math.isfinite(found.distance):
                row = (each.stamp, found.distance, found.lower, found.upper)
                self._found[each.a, each.b].append(row)


def tape_advice(results: Iterable[TapeResult], heard: Iterable[str]) -> Iterator[str]:
    """A sentence for each row that gave no range or a wrong one; `heard` are the transmitters."""
    known = set(heard)
    for result in results:
        taped = result.taped
        row = f"{taped.a} to {taped.b}, taped {taped.distance:g} m"
        if unheard := [name for name in (taped.a, taped.b) if name not in known]:
            yield f"{row}: {unheard[0]} was never heard. Spell it as in the table of transmitters."
        elif not result.ranges:
            yield f"{row}: no range. Check that start and end are seconds within the recording."
        elif result.coverage < MIN_COVERAGE:
            yield (
                f"{row}: ranges say {result.median:.2f} m. Check the tape and the times; if they "
                "are right, `delay-ranging inspect` shows why."
            )
