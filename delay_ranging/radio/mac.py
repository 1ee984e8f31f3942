"""Sender and sequence number of an IEEE 802.15.4 frame."""

from __future__ import annotations

from delay_ranging.radio.records import Drop, DroppedError

_BLINK = 0xC5
_LAST_GENERAL_TYPE = 3  # beacon, data, acknowledgement and command share one header
_VERSION_2015 = 2
_ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}


def sender_and_sequence(frame: bytes) -> tuple[int, int]:
    """Return the source address and the 8-bit counter, or raise `DroppedError`."""
    if frame[:1] == bytes([_BLINK]):
        return _address(frame, 2, 8), frame[1]
    control = int.from_bytes(frame[:2], "little")
    destination = _ADDRESS_BYTES.get(control >> 10 & 3)
    source = _ADDRESS_BYTES.get(control >> 14 & 3)
    if control & 7 > _LAST_GENERAL_TYPE or destination is None or not source:
        raise DroppedError(Drop.NO_SENDER)
    compressed = bool(control & 0x40)
    pans = bool(destination) + (not compressed)
    if control >> 12 & 3 == _VERSION_2015:
        if control & 0x100:  # the sequence number is left out
            raise DroppedError(Drop.NO_SENDER)
        if destination == source == 8:
            pans -= 1
    return _address(frame, 3 + 2 * pans + destination, source), frame[2]


def _address(frame: bytes, start: int, size: int) -> int:
    if len(frame) < start + size:
        raise DroppedError(Drop.NO_SENDER)
    return int.from_bytes(frame[start : start + size], "little")
