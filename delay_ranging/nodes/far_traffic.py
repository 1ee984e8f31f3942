"""On a large site, thinning out what is sent far from a node's robots, before it is decoded."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable

ROLL_CALL = 3.9  # seconds between the frames kept of a far transmitter, so that none seems missing
LONGEST_SILENCE = 3.5  # seconds; the same for an observer
SAME_FRAME = 0.04  # seconds
MOST_NAMES = 20_000
_LITTLE_ENDIAN = b"\x00\x01"
_STAMP, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")


class FarTraffic:
    """`is_far` takes a transmitter, an observer, and seconds on the host's clock."""

    def __init__(self, is_far: Callable[[str, str, float], bool]) -> None:
        self.skipped = 0
        self._is_far = is_far
        self._sent: dict[str, float] = {}
        self._heard: dict[str, float] = {}

    def keeps(self, data: bytes) -> bool:
        """Whether a serialised `Cir` or `MpcArray` is needed. One that looks odd always is."""
        try:
            stamp, observer, transmitter = _opening(data)
        except (struct.error, ValueError):
            return True
        if not self._is_far(transmitter, observer, stamp):
            return True
        if len(self._sent) + len(self._heard) > MOST_NAMES:
            self._sent, self._heard = {}, {}
        age = abs(stamp - self._sent.get(transmitter, -math.inf))
        if age > ROLL_CALL:
            self._sent[transmitter] = stamp
        elif (
            age > SAME_FRAME and abs(stamp - self._heard.get(observer, -math.inf)) < LONGEST_SILENCE
        ):
            self.skipped += 1
            return False
        self._heard[observer] = stamp
        return True


def _opening(data: bytes) -> tuple[float, str, str]:
    """Both messages begin with a header, the observer and the transmitter, in plain CDR."""
    if data[:2] != _LITTLE_ENDIAN:
        raise ValueError("another encoding")
    seconds, nanoseconds = _STAMP.unpack_from(data, 4)
    start, texts = 12, []
    for _ in range(3):
        end = start + 4 + _LENGTH.unpack_from(data, start)[0]
        texts.append(data[start + 4 : end - 1])
        start = end + -end % 4
    return seconds + 1e-9 * nanoseconds, texts[1].decode(), texts[2].decode()
