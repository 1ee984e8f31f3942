"""The arrays in an `.npz` file, read piece by piece.

`numpy.load` would unpack whole arrays of any size, and gives nothing from a file that is cut short.
"""

from __future__ import annotations

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_UNPACKED_BYTES

Array = NDArray[Any]

MAX_KEYS = 1024
MAX_HEADER_BYTES = 10_000
_LOCAL_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class _Member:
    offset: int
    """Of its local header."""
    size: int
    """Bytes when unpacked."""
    crc: int


class ArrayStream:
    """One array, from its first element on."""

    def __init__(self, file: BinaryIO, member: _Member) -> None:
        file.seek(member.offset)
        signature, flags, method, *_, name, extra = _LOCAL_HEADER.unpack(
            file.read(_LOCAL_HEADER.size)
        )
        if signature != _SIGNATURE or flags & 1 or method not in (0, zipfile.ZIP_DEFLATED):
            raise ValueError("not stored as numpy.savez does")
        file.seek(name + extra, 1)
        self._file, self._member = file, member
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS) if method else None
        self._left, self._crc = member.size, 0
        major, _ = np.lib.format.read_magic(self)
        formats = np.lib.format
        read_header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.shape, self.by_column, self.dtype = read_header(self)
        if self.dtype.hasobject:
            raise ValueError("holds Python objects, which are never loaded; use a plain array")
        if self.dtype.kind not in "biufcSU" or not self.dtype.itemsize or len(self.shape) > 2:
            raise ValueError("is not a plain array of up to two dimensions")
        size = math.prod(self.shape) * self.dtype.itemsize
        if not all(0 <= n <= MAX_UNPACKED_BYTES for n in self.shape) or size != self._left:
            raise ValueError("its shape does not match its size")

    @property
    def intact(self) -> bool:
        """Whether all of it has been read, and matches its checksum."""
        return self._left == 0 and self._crc == self._member.crc

    def read(self, size: int = 0, /) -> bytes:
        """Bytes for NumPy's header parser."""
        if size > MAX_HEADER_BYTES:
            raise ValueError("its header is too long")
        return bytes(self._unpack(size))

    def take(self, count: int) -> Array:
        """The next `count` elements, or as many as are there."""
        data = self._unpack(count * self.dtype.itemsize)
        values = np.frombuffer(data, self.dtype, len(data) // self.dtype.itemsize)
        return values.astype(self.dtype.newbyteorder("="), copy=False)

    def _unpack(self, size: int) -> bytearray:
        size = min(size, self._left)
        data = bytearray()
        while len(data) < size and (piece := self._piece(min(size - len(data), 1 << 22))):
            data += piece
        self._left -= len(data)
        self._crc = zlib.crc32(data, self._crc)
        return data

    def _piece(self, most: int) -> bytes:
        if self._inflater is None:
            return self._file.read(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            try:
                piece = self._inflater.decompress(packed, most)
            except zlib.error:
                self._left = -1
                break
            if piece or not packed:
                return piece
        return b""


class Archive:
    """The keys of an `.npz` file. Errors name the key, but not the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.cut_short = False
        """Whether the directory at the file's end is missing."""
        try:
            with zipfile.ZipFile(path) as archive:
                members = {
                    info.filename: _Member(info.header_offset, info.file_size, info.CRC)
                    for info in archive.infolist()
                }
        except (zipfile.BadZipFile, ValueError, NotImplementedError, struct.error):
            members = dict(self._scan())
            self.cut_short = True
            if not members:
                raise InputError("not a NumPy .npz file, or cut short at its start") from None
        if len(members) > MAX_KEYS:
            raise InputError(f"more than {MAX_KEYS} keys")
        if sum(member.size for member in members.values()) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
        self._members = {name.removesuffix(".npy"): member for name, member in members.items()}

    def __contains__(self, key: str) -> bool:
        return key in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def size(self, key: str) -> int:
        """Bytes that a key unpacks to."""
        return self._members[key].size

    @contextmanager
    def stream(self, key: str) -> Iterator[ArrayStream]:
        """Open an array without reading its elements."""
        with self._path.open("rb") as file:
            try:
                stream = ArrayStream(file, self._members[key])
            except ValueError as error:
                raise InputError(f"key {key!r}: {str(error).splitlines()[0][:100]}") from None
            except (struct.error, SyntaxError, TokenError, TypeError, OSError, RecursionError):
                raise InputError(f"key {key!r} is damaged") from None
            yield stream

    def load(self, key: str) -> Array:
        """A whole array."""
        with self.stream(key) as stream:
            values = stream.take(math.prod(stream.shape))
            if not stream.intact:
                raise InputError(f"key {key!r} is damaged or cut short")
            return values.reshape(stream.shape, order="F" if stream.by_column else "C")

    def _scan(self) -> Iterator[tuple[str, _Member]]:
        """Find the members by the header that stands before each."""
        end = self._path.stat().st_size
        with self._path.open("rb") as file:
            offset = 0
            for _ in range(MAX_KEYS + 1):
                if offset + _LOCAL_HEADER.size > end:
                    return
                file.seek(offset)
                signature, _, _, crc, packed, size, name_size, extra_size = _LOCAL_HEADER.unpack(
                    file.read(_LOCAL_HEADER.size)
                )
                name, extra = file.read(name_size), file.read(extra_size)
                if signature != _SIGNATURE or len(extra) < extra_size:
                    return
                if extra[:4] == b"\x01\x00\x10\x00" and len(extra) >= 20:  # 64-bit sizes
                    size, packed = struct.unpack_from("<QQ", extra, 4)
                yield name.decode(errors="replace"), _Member(offset, size, crc)
                offset = file.tell() + packed
