"""Accumulator logs of Decawave's DecaRanging program for the EVK1000."""

from __future__ import annotations

import re

from delay_ranging.radio.mac import sender_and_sequence
from delay_ranging.radio.records import (
    BANDWIDTH,
    Drop,
    DroppedError,
    Record,
    complex_taps,
    first_path_index,
)

_FLAGS = re.ASCII | re.IGNORECASE
_TAP = re.compile(r"(-?\d{1,10})\s{0,9}[,;\t]\s{0,9}(-?\d{1,10})", _FLAGS)
_CHANNEL = re.compile(r"Mode: \d+, Chan (\d{1,2}),", _FLAGS)
_FRAME = re.compile(r"RX DATA: ((?:[0-9a-f]{2})+)$", _FLAGS)
_STATUS = re.compile(
    r"RX OK .{0,40}HLP\((\d{1,4}[.,]\d{1,9})\).{0,60}RC\(00([0-9a-f]{2}) ([0-9a-f]{8})\)", _FLAGS
)
_LENGTH = re.compile(r"Accum Len (\d{1,4})$", _FLAGS)
_WIDE_CHANNELS = (4, 7)
_WIDE_BANDWIDTH = 900e6  # what the DW1000's receiver passes of those channels


class DecaRangingParser:
    """Reads a frame line, a status line, a length line, and then one line a tap."""

    name = "decaranging"
    signature = re.compile(
        r"created by DecaRanging|^RX DATA: |^RX (?:OK|E.?) WInd|^Accum Len", _FLAGS
    )

    def __init__(self) -> None:
        self._bandwidth = BANDWIDTH
        self._frame = b""
        self._status: re.Match[str] | Drop = Drop.BROKEN
        self._length = 0
        self._real: list[int] = []
        self._imag: list[int] = []

    @property
    def in_record(self) -> bool:
        """Whether taps are still expected."""
        return self._length > 0

    def parse(self, line: str) -> Record | None:
        """Return the record whose last tap this line is, if any, or raise `DroppedError`."""
        if tap := _TAP.fullmatch(line):
            return self._add_tap(int(tap[1]), int(tap[2])) if self.in_record else None
        cut_short = self.in_record
        if cut_short:
            self._forget()
        self._read_heading(line)
        if cut_short:
            raise DroppedError(Drop.TRUNCATED)
        return None

    def _read_heading(self, line: str) -> None:
        if channel := _CHANNEL.match(line):
            self._bandwidth = _WIDE_BANDWIDTH if int(channel[1]) in _WIDE_CHANNELS else BANDWIDTH
        elif frame := _FRAME.match(line):
            self._frame, self._status = bytes.fromhex(frame[1]), Drop.BROKEN
        elif line[:5].upper() == "RX OK":
            self._status = _STATUS.match(line) or Drop.BROKEN
        elif line[:4].upper() == "RX E":
            self._status = Drop.RECEIVE_ERROR
        elif length := _LENGTH.match(line):
            self._length = int(length[1])

    def _add_tap(self, real: int, imag: int) -> Record | None:
        self._real.append(real)
        self._imag.append(imag)
        if len(self._real) < self._length:
            return None
        try:
            return self._record()
        finally:
            self._forget()

    def _record(self) -> Record:
        if isinstance(self._status, Drop):
            raise DroppedError(self._status)
        return Record(
            complex_taps(self._real, self._imag),
            *sender_and_sequence(self._frame),
            first_path=first_path_index(float(self._status[1].replace(",", "."))),
            window_start=0,
            timestamp=int(self._status[2] + self._status[3], 16),
            bandwidth=self._bandwidth,
        )

    def _forget(self) -> None:
        self._frame, self._status, self._length = b"", Drop.BROKEN, 0
        self._real, self._imag = [], []
