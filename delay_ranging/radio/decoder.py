"""From the bytes of one port or log to screened records, with a count of what was dropped.

To add a format, write a class like that in `contiki`, with a `name`, a `signature` to detect it by,
and `parse(line)`, which returns a `Record` or raises `DroppedError`. List it in `PARSERS`, and give
it a target in test/fuzz_targets.py.
"""

from __future__ import annotations

from collections import Counter
from itertools import chain

from delay_ranging.radio.cir_line import CirLineParser
from delay_ranging.radio.compact import CompactParser, cut_at_marks
from delay_ranging.radio.contiki import ContikiParser
from delay_ranging.radio.decaranging import DecaRangingParser
from delay_ranging.radio.lines import LineSplitter
from delay_ranging.radio.listener import ListenerParser
from delay_ranging.radio.miluv import MiluvParser
from delay_ranging.radio.records import Drop, DroppedError, LogParser, Record
from delay_ranging.radio.screening import Screen

PARSERS: tuple[type[LogParser], ...] = (
    CompactParser,
    ListenerParser,
    CirLineParser,
    DecaRangingParser,
    ContikiParser,
    MiluvParser,
)


class Decoder:
    """Takes bytes in chunks of any size, and never raises on their account."""

    def __init__(self) -> None:
        self.kept = 0
        self.dropped: Counter[Drop] = Counter()
        self.first_dropped: dict[Drop, int] = {}
        """The number of the line at which each reason first came up."""
        self.format: str | None = None
        """Name of the format, once a line has shown it."""
        self._lines = LineSplitter()
        self._screen = Screen()
        self._parser: LogParser | None = None
        self._format_is_proven = False

    def feed(self, chunk: bytes) -> list[Record]:
        """Return the good records that end in this chunk."""
        return [record for record, _ in self.feed_with_sizes(chunk)]

    def feed_with_sizes(self, chunk: bytes) -> list[tuple[Record, int]]:
        """Return each good record with the bytes from the start of its last line to now."""
        records = []
        for line in chain.from_iterable(map(cut_at_marks, self._lines.feed(chunk))):
            try:
                if record := self._decode(line.text):
                    self.kept += 1
                    records.append((record, line.bytes_since))
            except DroppedError as error:
                self._drop(error.reason, line.number)
        return records

    def end(self) -> list[Record]:
        """End the stream, returning a last record that lacks only its line end.

        What is fed afterwards is a new stream, perhaps in another format; the counts go on.
        """
        records = self.feed(b"\r")
        if self._parser and self._parser.in_record:
            self._drop(Drop.TRUNCATED, self._lines.number)
        self._parser, self._format_is_proven = None, False
        return records

    def _drop(self, reason: Drop, line_number: int) -> None:
        self.dropped[reason] += 1
        self.first_dropped.setdefault(reason, line_number)

    def _decode(self, raw: bytes | None) -> Record | None:
        if raw is None:
            raise DroppedError(Drop.TOO_LONG)
        line = raw.decode(errors="replace").replace("\0", "").strip().lstrip("\ufeff")
        if not line:
            return None
        if not self._format_is_proven:
            self._detect_format(line)
        if self._parser is None:
            raise DroppedError(Drop.OTHER)
        if record := self._parser.parse(line):
            self._format_is_proven = True
            self._screen.check(record.taps, record.tap_step)
        return record

    def _detect_format(self, line: str) -> None:
        """Until a record has parsed, a signature may have been chance, and a later one wins."""
        for parser in PARSERS:
            if parser.signature.search(line):
                if not isinstance(self._parser, parser):
                    self._parser, self.format = parser(), parser.name
                return


def describe(dropped: Counter[Drop]) -> str:
    """Say how many were dropped for each reason, the most frequent first."""
    return ", ".join(f"{count} {reason.label}" for reason, count in dropped.most_common())
