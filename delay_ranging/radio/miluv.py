"""`uwb_cir.csv` of the MILUV data set: magnitudes and host time, from radios on drones."""

from __future__ import annotations

import csv
import re

import numpy as np

from delay_ranging.formats.text import parse_number
from delay_ranging.radio.records import Drop, DroppedError, Record

_COLUMNS = ("timestamp", "my_id", "from_id", "to_id", "idx", "cir")
_LATEST = 1e10  # seconds


class MiluvParser:
    """Reads the header, and then one row a CIR."""

    name = "miluv"
    signature = re.compile(r"\b(?:my|from)[_ ]id\b", re.IGNORECASE)
    in_record = False

    def __init__(self) -> None:
        self._delimiter = ","
        self._header: list[str] = []
        self._length = 0

    def parse(self, line: str) -> Record | None:
        """Return the row's record, None for a header or an empty row, or raise `DroppedError`."""
        try:
            if self.signature.search(line):
                self._read_header(line)
                return None
            cells = self._cells(line)
            if not any(cells):
                return None
            if not set(_COLUMNS) <= set(self._header):
                raise DroppedError(Drop.MISSING_COLUMN)
            if "[" not in line:
                raise DroppedError(Drop.OTHER)
            return self._record(dict(zip(self._header, cells, strict=False)))
        except (ValueError, KeyError, OverflowError, csv.Error):
            raise DroppedError(Drop.BROKEN) from None

    def _cells(self, line: str) -> list[str]:
        row = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        return [cell.strip() for cell in row]

    def _read_header(self, line: str) -> None:
        self._delimiter = max(",;\t|", key=line.count)
        self._header = [cell.lower().replace(" ", "_") for cell in self._cells(line)]

    def _record(self, row: dict[str, str]) -> Record:
        time, receiver, initiator, target, first_path = (_number(row[c]) for c in _COLUMNS[:-1])
        if not (row["cir"].startswith("[") and row["cir"].endswith("]")):
            raise DroppedError(Drop.TRUNCATED)
        taps = np.array([float(tap) for tap in row["cir"][1:-1].split(",")])
        if not ((taps >= 0) & (taps < 1 << 32)).all() or min(receiver, initiator, target) < 0:
            raise DroppedError(Drop.BROKEN)
        # No row declares its length, and all rows of a file have the same.
        if len(taps) < self._length:
            raise DroppedError(Drop.TRUNCATED)
        self._length = self._length or len(taps)
        return Record(
            taps.astype(np.float32),
            sender=int(target if receiver == initiator else initiator),
            first_path=first_path,
            window_start=0,
            shared_time=time,
            receiver=int(receiver),
            receiver_moves=True,
        )


def _number(cell: str) -> float:
    number = parse_number(cell)
    if abs(number) > _LATEST:
        raise DroppedError(Drop.BROKEN)
    return number
