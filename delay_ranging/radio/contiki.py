"""Hex lines of contiki-uwb, from its CIR driver and its multi-ranging example."""

from __future__ import annotations

import re

import numpy as np

from delay_ranging.radio.records import TICKS_PER_TAP, Drop, DroppedError, Record

_FLAGS = re.ASCII | re.IGNORECASE
_START = re.compile(r"CIR ?\[\d+[:\]]", _FLAGS)
_LINE = re.compile(
    r"CIR(?: \[(?P<round>\d{1,10})\] (?P<receiver>[0-9a-f]{4})->(?P<sender>[0-9a-f]{4}) "
    r"(?:(?P<whole>\d{1,4})#(?P<fraction>\d{1,2}) )?)?"
    r"\[(?P<start>\d{1,4}):(?:\d{1,5}:)?(?P<count>\d{1,4})\] ?(?P<taps>[0-9a-f]*)",
    _FLAGS,
)
_ROUND_PERIOD = 0.1  # seconds: the example's default, which its lines do not repeat


class ContikiParser:
    """Reads the CIR that an initiator printed of each answer.

    Only the initiator reports a frame, and with 32 bits of its time stamp, so the time is of no
    use. The round number is common to all initiators, and lines their logs up.
    """

    name = "contiki"
    signature = _START
    in_record = False

    def __init__(self) -> None:
        self._last_round = 0
        self._rounds_before_restart = 0

    def parse(self, line: str) -> Record | None:
        """Return the line's record, None for the example's other lines, or raise `DroppedError`."""
        starts = list(_START.finditer(line))
        if not starts:
            if re.search(r"\b(?:TS|RNG|DIAG) \[", line):
                return None
            raise DroppedError(Drop.OTHER)
        if len(starts) > 1:
            raise DroppedError(Drop.RUN_TOGETHER)
        fields = _LINE.fullmatch(line, starts[0].start())
        if not fields:
            raise DroppedError(Drop.BROKEN)
        if len(fields["taps"]) != 8 * int(fields["count"]):
            raise DroppedError(Drop.TRUNCATED)
        parts = np.frombuffer(bytes.fromhex(fields["taps"]), "<i2")
        taps = parts.astype(np.float32).view(np.complex64)
        if fields["round"] is None:
            return Record(taps, window_start=int(fields["start"]))
        return Record(
            taps,
            sender=int(fields["sender"], 16),
            first_path=_first_path(fields),
            window_start=int(fields["start"]),
            shared_time=self._count_round(int(fields["round"])) * _ROUND_PERIOD,
            receiver=int(fields["receiver"], 16),
        )

    def _count_round(self, number: int) -> int:
        if number < self._last_round:
            self._rounds_before_restart += self._last_round + 1
        self._last_round = number
        return self._rounds_before_restart + number


def _first_path(fields: re.Match[str]) -> float | None:
    if fields["whole"] is None:
        return None
    return int(fields["whole"]) + int(fields["fraction"]) / TICKS_PER_TAP
