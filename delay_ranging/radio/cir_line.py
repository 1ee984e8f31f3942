"""Our own line, for custom firmware on a DW1000 or DW3000; docs/radio-logs.md defines it."""

from __future__ import annotations

import re
from functools import reduce
from operator import xor

from delay_ranging.radio.records import (
    SEQUENCE_WRAP,
    TICKS_PER_TAP,
    TICKS_WRAP,
    Drop,
    DroppedError,
    Record,
    complex_taps,
    first_path_index,
)

_VERSION = 1
_UPTIME_WRAP = 1 << 32
_START = re.compile(r"\$CIR,(\d{1,4}),", re.ASCII | re.IGNORECASE)
_NO_FIRST_PATH = re.compile(r"(?:[0-9a-fx]+,){4}0,-?\d+,\d+,", re.ASCII | re.IGNORECASE)
_LINE = re.compile(
    r"\$(?P<body>CIR,\d+,(?P<uptime>\d{1,20}),(?P<sender>(?:0x)?[0-9a-f]{1,16}),"
    r"(?P<sequence>\d{1,20}),(?P<timestamp>[0-9a-f]{1,10}),(?P<first_path>\d{1,5}),"
    r"(?P<start>\d{1,4}),(?P<count>\d{1,4}),(?P<taps>[-\d,]+))\*(?P<checksum>[0-9a-f]{2})?",
    re.ASCII | re.IGNORECASE,
)


class CirLineParser:
    """Reads `$CIR,1,uptime,sender,sequence,timestamp,first_path,start,count,i,q,...*checksum`."""

    name = "cir-line"
    signature = _START
    in_record = False

    def parse(self, line: str) -> Record:
        """Return the line's record, or raise `DroppedError`."""
        starts = list(_START.finditer(line))
        if len(starts) != 1:
            raise DroppedError(Drop.RUN_TOGETHER if starts else Drop.OTHER)
        if int(starts[0][1]) > _VERSION:
            raise DroppedError(Drop.NEWER_VERSION)
        # The window's start, which is derived from it, is then negative or has wrapped.
        if _NO_FIRST_PATH.match(line, starts[0].end()):
            raise DroppedError(Drop.NO_FIRST_PATH)
        fields = _LINE.fullmatch(line, starts[0].start())
        if not fields:
            raise DroppedError(Drop.BROKEN)
        try:
            values = [int(value) for value in fields["taps"].split(",")]
        except ValueError:
            raise DroppedError(Drop.BROKEN) from None
        if len(values) != 2 * int(fields["count"]):
            raise DroppedError(Drop.TRUNCATED)
        checksum = fields["checksum"]
        if checksum and int(checksum, 16) != reduce(xor, fields["body"].encode()):
            raise DroppedError(Drop.BROKEN)
        return Record(
            complex_taps(values[::2], values[1::2]),
            sender=int(fields["sender"], 16),
            sequence=int(fields["sequence"]) % SEQUENCE_WRAP,
            first_path=first_path_index(int(fields["first_path"]) / TICKS_PER_TAP),
            window_start=int(fields["start"]),
            timestamp=int(fields["timestamp"], 16) % TICKS_WRAP,
            uptime=int(fields["uptime"]) % _UPTIME_WRAP * 1e-3,
            uptime_wrap=_UPTIME_WRAP * 1e-3,
        )
