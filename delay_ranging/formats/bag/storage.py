"""What the MCAP and SQLite files of a bag have in common."""

from __future__ import annotations

import io
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    try:
        from backports import zstd
    except ImportError:  # older releases of `rosbags` bring this one instead
        import zstandard as zstd  # type: ignore[no-redef]

MAX_MESSAGE_BYTES = 1 << 20
"""On the topics that we read; the longest CIR takes an eighth of it."""
MAX_TOPICS = 65_536
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

__all__ = ["MAX_MESSAGE_BYTES", "MAX_TOPICS", "ZSTD_MAGIC", "Storage", "Topic", "unpack", "zstd"]


@dataclass
class Topic:
    """One topic of a bag."""

    name: str
    type: str
    definition: str = ""
    """The text of its `.msg` file, if the bag has that."""
    count: int = 0


class Storage(Protocol):
    """One file of a bag. It reads what it can, and notes the damage."""

    topics: list[Topic]
    metadata: str
    """The copy of `metadata.yaml` inside the file, if any."""

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """Topic names and serialised messages, in order of reception."""


def unpack(data: bytes, compression: str, most: int) -> bytes:
    """Up to `most` bytes of compressed data, which may be cut short. Raises `ValueError`."""
    try:
        if compression == "zstd":
            return _unpack_zstd(data, most)
        if compression == "lz4":
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data, most))
    except (zstd.ZstdError, RuntimeError) as error:
        raise ValueError("it cannot be unpacked") from error
    if compression:
        raise ValueError("its compression is unknown")
    return data[:most]


def _unpack_zstd(data: bytes, most: int) -> bytes:
    """Through `open`, which is what the two zstd libraries have in common."""
    unpacked = bytearray()
    with zstd.open(io.BytesIO(data)) as packed, suppress(EOFError):
        while len(unpacked) < most and (piece := packed.read1(min(most - len(unpacked), 1 << 20))):
            unpacked += piece
    return bytes(unpacked)
