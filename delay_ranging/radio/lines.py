"""Splitting of a byte stream into lines, in bounded memory."""

from __future__ import annotations

import re
from typing import NamedTuple

from delay_ranging.limits import MAX_LINE_BYTES

_LINE_END = re.compile(rb"([\r\n])")


class Line(NamedTuple):
    """A line that is not empty."""

    number: int
    """From 1, counting line feeds."""
    text: bytes | None
    """None if it was too long to keep."""
    bytes_since: int
    """From its start to the end of the chunk in which it ended."""


class LineSplitter:
    """Cuts bytes at CR and LF, wherever the chunks happen to end."""

    def __init__(self, limit: int = MAX_LINE_BYTES) -> None:
        self.number = 1
        """Of the line that has not ended yet."""
        self._limit = limit
        self._pending: bytearray | None = bytearray()

    def feed(self, chunk: bytes) -> list[Line]:
        """Return the lines that end in this chunk, or that outgrow the limit in it."""
        lines = []
        remaining = len(chunk)
        pieces = _LINE_END.split(chunk)
        for piece, ending in zip(pieces[::2], [*pieces[1::2], b""], strict=True):
            remaining -= len(piece)
            if self._pending is not None and len(self._pending) + len(piece) > self._limit:
                # Reported at once: at a wrong baud rate the line may never end.
                lines.append(Line(self.number, None, 0))
                self._pending = None
            elif self._pending is not None:
                self._pending += piece
            if ending:
                if text := self._pending:
                    lines.append(Line(self.number, bytes(text), len(text) + remaining))
                self._pending = bytearray()
                self.number += ending == b"\n"
                remaining -= 1
        return lines
