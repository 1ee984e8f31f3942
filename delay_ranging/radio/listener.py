"""JSON lines of Decawave's uwb-apps: the `listener`, in all its layouts, and its relatives."""

from __future__ import annotations

import json
import math
import re
import struct
from collections import deque
from typing import Any

from delay_ranging.radio.mac import sender_and_sequence
from delay_ranging.radio.records import (
    TICKS_PER_TAP,
    TICKS_WRAP,
    Drop,
    DroppedError,
    Record,
    complex_taps,
    first_path_index,
)

_UTIME_WRAP = 1 << 32


class ListenerParser:
    """Reads one JSON object a line. Of a board with two receivers it takes the first."""

    name = "listener"
    signature = re.compile(r'\{\s*"(?:utime|ts0?|cir0?(?="\s*:\s*[\[{]))"\s*:|"fp_idx"\s*:')
    in_record = False

    def __init__(self) -> None:
        self._lengths: deque[int] = deque(maxlen=3)
        self._prints_frames = False

    def parse(self, line: str) -> Record:
        """Return the line's record, or raise `DroppedError`."""
        if not (self.signature.search(line) or line.endswith("]}") or line.endswith("}}")):
            raise DroppedError(Drop.OTHER)
        if line.count('"utime"') > 1:
            raise DroppedError(Drop.RUN_TOGETHER)
        try:
            # A shell prompt or a terminal's time stamp may come first.
            record = _record(json.loads(line[line.index("{") :]))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError, struct.error):
            raise DroppedError(Drop.BROKEN) from None
        # The driver can print each CIR once more, without its frame.
        if record.sender is None and self._prints_frames:
            raise DroppedError(Drop.OTHER)
        self._prints_frames = record.sender is not None
        self._check_length(len(record.taps))
        return record

    def _check_length(self, length: int) -> None:
        """No line declares its length, so the last few do; a lasting change is followed."""
        steady = len(self._lengths) == self._lengths.maxlen
        shortened = steady and length < min(self._lengths)
        self._lengths.append(length)
        if shortened:
            raise DroppedError(Drop.TRUNCATED)


def _record(fields: dict[str, Any]) -> Record:
    cir = _first(fields.get("cir0", fields.get("cir", fields)))
    if not isinstance(cir, dict) or not (cir.get("real") or cir.get("imag")):
        raise DroppedError(Drop.NO_CIR)
    taps = complex_taps(cir["real"], cir.get("imag", []))
    timestamp = _integer(_first(fields.get("ts", fields.get("ts0"))), TICKS_WRAP)
    if timestamp == 0:  # the leading edge was not found
        raise DroppedError(Drop.RECEIVE_ERROR)
    sender, sequence = sender_and_sequence(_frame(fields)) if "d" in fields else (None, None)
    first_path = _first_path(cir)
    before = _integer(cir.get("o", cir.get("offset")), 1024)
    utime = _integer(fields.get("utime"), 1 << 64)
    return Record(
        taps,
        sender,
        sequence,
        first_path,
        window_start=None
        if first_path is None or before is None
        else math.ceil(first_path) - before,
        rounds_first_path=True,
        timestamp=timestamp,
        uptime=None if utime is None else utime % _UTIME_WRAP * 1e-6,
        uptime_wrap=_UTIME_WRAP * 1e-6,
    )


def _first(value: Any) -> Any:
    return next(iter(value), None) if isinstance(value, list) else value


def _integer(value: Any, limit: int) -> int | None:
    if value is None:
        return None
    number = int(value) if isinstance(value, str) else value
    if type(number) is not int or not 0 <= number < limit:
        raise DroppedError(Drop.BROKEN)
    return number


def _frame(fields: dict[str, Any]) -> bytes:
    frame = bytes.fromhex(fields["d"])
    if len(frame) != fields.get("dlen", len(frame)):
        raise DroppedError(Drop.BROKEN)
    return frame


def _first_path(cir: dict[str, Any]) -> float | None:
    """The index comes in taps, as the raw register, or as the bits of a float or a double."""
    value = cir.get("fp_idx", cir.get("idx"))
    if value is None:
        return None
    if isinstance(value, int) and value >= 1 << 32:
        value = struct.unpack("<d", struct.pack("<Q", value))[0]
    elif isinstance(value, int) and value >= 1 << 16:
        value = struct.unpack("<f", struct.pack("<I", value))[0]
    elif isinstance(value, int) and value >= 1024:
        value /= TICKS_PER_TAP
    return first_path_index(float(value))
