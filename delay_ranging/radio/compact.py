"""The compact record, which firmware/uwb_record.c writes and docs/radio-logs.md defines."""

from __future__ import annotations

import binascii
import re
import zlib
from collections.abc import Iterator

import numpy as np

from delay_ranging.arrays import Samples
from delay_ranging.radio.lines import Line
from delay_ranging.radio.records import TICKS_PER_TAP, Drop, DroppedError, Record

_MARK = b"$UWB"
_VERSION = 1
_HEADER_BYTES, _TAP_BYTES, _CRC_BYTES = 23, 3, 4
_PART_LIMIT = 1 << 11
_UPTIME_WRAP = (1 << 24) * 1e-3


def cut_at_marks(line: Line) -> Iterator[Line]:
    """The line from each mark to the next, since garbage may stand in for any line end."""
    if line.text is None or _MARK not in line.text:
        yield line
        return
    garbage, *pieces = line.text.split(_MARK)
    since = line.bytes_since - len(garbage)
    for piece in pieces:
        yield Line(line.number, _MARK + piece, since)
        since -= len(_MARK + piece)


class CompactParser:
    """Reads `$UWB`, then in base64 a header, taps of 12 bits a part, and a CRC-32."""

    name = "compact"
    signature = re.compile(r"\$UWB((?:[A-Za-z0-9+/]{4})+)")
    in_record = False

    def parse(self, line: str) -> Record:
        """Return the line's record, or raise `DroppedError`."""
        if not (found := self.signature.search(line)):
            raise DroppedError(Drop.OTHER)
        data = binascii.a2b_base64(found[1])
        if data[0] != _VERSION:
            is_newer = data[0] > _VERSION and _is_intact(data)
            raise DroppedError(Drop.NEWER_VERSION if is_newer else Drop.BROKEN)

        def field(first: int, size: int) -> int:
            return int.from_bytes(data[first : first + size], "big")

        window = field(20, 3)
        start, count, shift = window >> 14, window >> 4 & 1023, window & 15
        end = _HEADER_BYTES + _TAP_BYTES * count
        if len(data) < end + _CRC_BYTES or not _is_intact(data[: end + _CRC_BYTES]):
            raise DroppedError(Drop.BROKEN)
        timestamp, first_path = field(13, 5), field(18, 2)
        if not timestamp:
            raise DroppedError(Drop.RECEIVE_ERROR)
        if not first_path:
            raise DroppedError(Drop.NO_FIRST_PATH)
        return Record(
            _taps(data[_HEADER_BYTES:end]) * np.float32(1 << shift),
            sender=field(4, 8),
            sequence=data[12],
            first_path=first_path / TICKS_PER_TAP,
            window_start=start,
            timestamp=timestamp,
            uptime=field(1, 3) * 1e-3,
            uptime_wrap=_UPTIME_WRAP,
            tap_step=1 << shift,
        )


def _is_intact(data: bytes) -> bool:
    return zlib.crc32(data[:-_CRC_BYTES]).to_bytes(_CRC_BYTES, "big") == data[-_CRC_BYTES:]


def _taps(packed: bytes) -> Samples:
    high, middle, low = np.frombuffer(packed, np.uint8).reshape(-1, _TAP_BYTES).T.astype(np.int32)
    parts = np.column_stack([high << 4 | middle >> 4, (middle & 15) << 8 | low])
    return ((parts ^ _PART_LIMIT) - _PART_LIMIT).astype(np.float32).view(np.complex64).ravel()


def format_shown_by(taps: Samples) -> str | None:
    """`compact` if a recording's taps are rounded as ours, `listener` if they are other integers.

    None if they do not tell: taps under 12 bits are not rounded, and simulated ones are no counts.
    """
    parts = np.concatenate([taps.real, taps.imag])
    shift = int(np.abs(parts).max(initial=0) // _PART_LIMIT).bit_length()
    if not 0 < shift < 16 or (parts % 1).any():
        return None
    return "listener" if (parts % (1 << shift)).any() else "compact"
