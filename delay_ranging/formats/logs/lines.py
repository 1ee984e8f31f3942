"""Splitting of a byte stream into lines, in bounded memory."""

from __future__ import annotations

import re

from delay_ranging.limits import MAX_LINE_BYTES

_LINE_END = re.compile(rb"[\r\n]")


class LineSplitter:
    """Cuts bytes at CR and LF, wherever the chunks happen to end."""

    def __init__(self, limit: int = MAX_LINE_BYTES) -> None:
        self._limit = limit
        self._pending = bytearray()
        self._overflowed = False

    @property
    def pending(self) -> int:
        """Bytes held of a line that has not ended."""
        return len(self._pending)

    def feed(self, chunk: bytes) -> list[bytes | None]:
        """Return the non-empty lines that end in this chunk, with None for each overlong one."""
        lines: list[bytes | None] = []
        for index, piece in enumerate(_LINE_END.split(chunk)):
            if index:
                if self._pending:
                    lines.append(bytes(self._pending))
                self._pending.clear()
                self._overflowed = False
            if self._overflowed:
                continue
            if len(self._pending) + len(piece) > self._limit:
                # Reported at once: at a wrong baud rate the line may never end.
                lines.append(None)
                self._pending.clear()
                self._overflowed = True
            else:
                self._pending += piece
        return lines
