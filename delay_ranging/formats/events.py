"""What recordings and bags hold, and the common face of both."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.tracking.types import Odometry, TruePose

Event = Cir | Paths | Odometry | TruePose

MAX_CAUSES = 20
MAX_LINKS = 1 << 16
LINK_MEMORY = 1.0  # seconds after a CIR for which paths of its link are taken for copies


def stamp_of(event: Event) -> float:
    """Seconds on the host's clock."""
    return event.reception.stamp if isinstance(event, Cir | Paths) else event.stamp


class Problems:
    """What was wrong with a file that could still be read, one line per cause."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._notes: dict[str, None] = {}
        self._skipped: dict[str, tuple[int, str]] = {}

    def note(self, text: str) -> None:
        """Remember something about the file as a whole."""
        if len(self._notes) < MAX_CAUSES:
            self._notes[text] = None

    def skip(self, cause: str, place: str = "") -> None:
        """Count a record that was left out."""
        if cause not in self._skipped and len(self._skipped) >= MAX_CAUSES:
            cause = "other causes"
        count, first = self._skipped.get(cause, (0, place))
        self._skipped[cause] = (count + 1, first)

    def restart(self) -> None:
        """Forget the counts before another pass over the file."""
        self._skipped.clear()

    def lines(self) -> list[str]:
        """The warnings, each naming the file."""
        lines = list(self._notes)
        for cause, (count, first) in self._skipped.items():
            place = f", {'first ' if count > 1 else ''}at {first}" if first else ""
            lines.append(f"skipped {count} record{'s' if count > 1 else ''}{place}: {cause}")
        return [f"{self.path}: {line}" for line in lines]


class Source(ABC):
    """A recording or bag. Iterating streams its events in order of arrival, and may be repeated."""

    count: int
    """Events to expect, for progress bars."""
    left_out: list[str]
    """The keys or topics that give no events."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._problems = Problems(path)

    @abstractmethod
    def __iter__(self) -> Iterator[Event]: ...

    @property
    def warnings(self) -> list[str]:
        """What was skipped or damaged so far, one line per cause."""
        return self._problems.lines()

    def skip(self, cause: str, place: str = "") -> None:
        """Count an event that its consumer had to refuse, to be reported among the warnings."""
        self._problems.skip(cause, place)


def without_extracted_copies(events: Iterable[Event]) -> Iterator[Event]:
    """Drop the paths of links whose CIRs are there too, as when an extractor was recorded."""
    last_cir: dict[tuple[str, str], float] = {}
    for event in events:
        if isinstance(event, Cir | Paths):
            heard = event.reception
            link = (heard.observer, heard.transmitter)
            if isinstance(event, Cir):
                if len(last_cir) >= MAX_LINKS:
                    last_cir.clear()
                last_cir[link] = heard.stamp
            elif link in last_cir and abs(heard.stamp - last_cir[link]) < LINK_MEMORY:
                continue
        yield event
