"""Reads MCAP files, by the specification at mcap.dev.

`rosbags` gives nothing from a file without its footer, which is what a killed recorder leaves,
and unpacks chunks of any size. So the container is walked here, and `rosbags` decodes the messages.
"""

from __future__ import annotations

import heapq
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from delay_ranging.formats.bag.storage import Topic, unpack

MAGIC = b"\x89MCAP0\r\n"
MAX_CHUNK_BYTES = 256 << 20
MAX_WAITING_BYTES = 64 << 20
"""Messages held back to sort chunks that overlap in time."""
ENTRY_BYTES = 200
LOOSE_SPAN_BYTES = 1 << 20

FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX, STATISTICS, METADATA = (
    2,
    3,
    4,
    5,
    6,
    8,
    11,
    12,
)
_RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<H4xQ8x")
_CHUNK = struct.Struct("<Q8xQI")
_FOOTER_BYTES = _RECORD.size + 20 + len(MAGIC)


class _Span(NamedTuple):
    """The body of a chunk, or a run of records outside chunks."""

    first_time: int
    offset: int
    size: int
    is_chunk: bool


class McapFile:
    """One `.mcap` file."""

    def __init__(self, path: Path, note: Callable[[str], None]) -> None:
        self._path, self._note = path, note
        self._end = path.stat().st_size
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Topic] = {}
        self._counts: dict[int, int] = {}
        self._chunk_offsets: list[int] = []
        self._spans: list[_Span] = []
        self.metadata = ""
        with path.open("rb") as file:
            self._read_summary(file)
            summarised = bool(self._counts) and self._counts.keys() <= self._channels.keys()
            self._walk(file)
            if not summarised:
                self._count(file)
        for key, topic in self._channels.items():
            topic.count = min(self._counts.get(key, 0), 1 << 40)
        self.topics = list(self._channels.values())

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """Topic names and serialised messages, in order of reception."""
        wanted = {key: topic.name for key, topic in self._channels.items() if topic.name in names}
        waiting: list[tuple[int, int, int, str, bytes]] = []
        held = 0
        for horizon, entry in self._entries(wanted):
            heapq.heappush(waiting, entry)
            held += len(entry[-1]) + ENTRY_BYTES
            while waiting and (waiting[0][0] < horizon or held > MAX_WAITING_BYTES):
                *_, name, data = heapq.heappop(waiting)
                held -= len(data) + ENTRY_BYTES
                yield name, data
        for *_, name, data in sorted(waiting):
            yield name, data

    def _entries(
        self, wanted: dict[int, str]
    ) -> Iterator[tuple[int, tuple[int, int, int, str, bytes]]]:
        """Sortable messages, each with the time before which no more will come."""
        with self._path.open("rb") as file:
            for span in sorted(self._spans):
                for index, (code, body) in enumerate(self._records(file, span)):
                    if code == MESSAGE and len(body) >= _MESSAGE.size:
                        channel, time = _MESSAGE.unpack_from(body)
                        if channel in wanted:
                            data = bytes(body[_MESSAGE.size :])
                            yield span.first_time, (time, span.offset, index, wanted[channel], data)

    def _read_summary(self, file: BinaryIO) -> None:
        file.seek(max(0, self._end - _FOOTER_BYTES))
        footer = file.read()
        if len(footer) < _FOOTER_BYTES or footer[0] != FOOTER or not footer.endswith(MAGIC):
            self._note("is cut short; reading what is there")
            return
        start = int.from_bytes(footer[_RECORD.size :][:8], "little")
        if start and 0 < (size := self._end - _FOOTER_BYTES - start) <= MAX_CHUNK_BYTES:
            for code, body in self._records(file, _Span(0, start, size, False)):
                self._learn(code, body)

    def _walk(self, file: BinaryIO) -> None:
        """Find the spans that hold messages, by hopping from record to record."""
        offset = len(MAGIC)
        indexed = sorted(set(self._chunk_offsets), reverse=True)
        while offset + _RECORD.size <= self._end:
            while indexed and indexed[-1] <= offset:
                indexed.pop()
            file.seek(offset)
            code, size = _RECORD.unpack(file.read(_RECORD.size))
            body, after = offset + _RECORD.size, offset + _RECORD.size + size
            if code == 0 or (indexed and after > indexed[-1]):
                self._note(f"is damaged at byte {offset}; reading what is there")
                offset = indexed[-1] if indexed else self._end
                continue
            if code == FOOTER and after + len(MAGIC) >= self._end:
                return
            if code == CHUNK:
                first_time = int.from_bytes(file.read(8), "little")
                self._spans.append(_Span(first_time, body, min(after, self._end) - body, True))
            elif code == MESSAGE and _MESSAGE.size <= size <= self._end - body:
                self._add_loose(_MESSAGE.unpack(file.read(_MESSAGE.size))[1], offset, after)
            elif code in (SCHEMA, CHANNEL, METADATA) and size <= 16 << 20:
                self._learn(code, memoryview(file.read(size)))
            if after > self._end and self._chunk_offsets and code != CHUNK:
                self._note(f"is damaged at byte {offset}; reading what is there")
            offset = after
        if not self._chunk_offsets and offset > self._end:
            self._note("is cut short; reading what is there")

    def _add_loose(self, time: int, offset: int, after: int) -> None:
        last = self._spans[-1] if self._spans else None
        if last and not last.is_chunk and after - last.offset <= LOOSE_SPAN_BYTES:
            self._spans[-1] = _Span(
                min(time, last.first_time), last.offset, after - last.offset, False
            )
        else:
            self._spans.append(_Span(time, offset, after - offset, False))

    def _count(self, file: BinaryIO) -> None:
        """Learn the topics of a file that has no summary."""
        self._counts = {}
        for span in self._spans:
            for code, body in self._records(file, span):
                if code == MESSAGE:
                    channel = int.from_bytes(body[:2], "little")
                    self._counts[channel] = self._counts.get(channel, 0) + 1
                elif code in (SCHEMA, CHANNEL):
                    self._learn(code, body)

    def _records(self, file: BinaryIO, span: _Span) -> Iterator[tuple[int, memoryview]]:
        try:
            if span.size > MAX_CHUNK_BYTES:
                raise ValueError(f"it is larger than {MAX_CHUNK_BYTES >> 20} MiB")
            file.seek(span.offset)
            data = file.read(span.size)
            view = memoryview(_chunk_content(data) if span.is_chunk else data)
        except (ValueError, struct.error) as error:
            cause = error if isinstance(error, ValueError) else "it is incomplete"
            self._note(f"has a chunk at byte {span.offset} that is left out: {cause}")
            return
        offset = 0
        while offset + _RECORD.size <= len(view):
            code, size = _RECORD.unpack_from(view, offset)
            if code == 0 or offset + _RECORD.size + size > len(view):
                break
            offset += _RECORD.size + size
            yield code, view[offset - size : offset]
        if offset != len(view) and span.offset + span.size < self._end:
            self._note(f"is damaged after byte {span.offset}; reading what is there")

    def _learn(self, code: int, body: memoryview) -> None:
        # A damaged record of these kinds shows later, as a topic that is missing.
        with suppress(struct.error):
            if code == SCHEMA:
                name, encoding, text = _strings(body, 2, 3)
                definition = text if encoding == "ros2msg" else ""
                self._schemas.setdefault(struct.unpack_from("<H", body)[0], (name, definition))
            elif code == CHANNEL:
                key, schema = struct.unpack_from("<HH", body)
                if schema in self._schemas and key not in self._channels:
                    self._channels[key] = Topic(_strings(body, 4, 1)[0], *self._schemas[schema])
            elif code == CHUNK_INDEX:
                offset = struct.unpack_from("<Q", body, 16)[0]
                self._chunk_offsets += [offset] if offset < self._end else []
            elif code == STATISTICS:
                self._counts = dict(struct.iter_unpack("<HQ", body[46:]))
            elif code == METADATA and _strings(body, 0, 1) == ["rosbag2"]:
                label, text = _strings(body, 4 + len("rosbag2") + 4, 2)
                self.metadata = text if label == "serialized_metadata" else self.metadata


def _chunk_content(body: bytes) -> bytes:
    _, size, crc = _CHUNK.unpack_from(body)
    if size > MAX_CHUNK_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_CHUNK_BYTES >> 20} MiB")
    (compression,) = _strings(memoryview(body), _CHUNK.size, 1)
    start = _CHUNK.size + 4 + len(compression) + 8
    (packed_size,) = struct.unpack_from("<Q", body, start - 8)
    content = unpack(body[start : start + packed_size], compression, size)
    whole = start + packed_size <= len(body)
    if whole and (len(content) != size or crc not in (0, zlib.crc32(content))):
        raise ValueError("it fails its checksum")
    return content


def _strings(body: memoryview, offset: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (size,) = struct.unpack_from("<I", body, offset)
        strings.append(str(body[offset + 4 : offset + 4 + size], "utf-8", "replace"))
        offset += 4 + size
    return strings
