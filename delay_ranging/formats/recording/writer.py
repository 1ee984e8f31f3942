"""Writes events as a recording, spooling the taps to disk."""

from __future__ import annotations

import array
import tempfile
import zipfile
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from typing import IO, Any

import numpy as np

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event
from delay_ranging.formats.output import Inputs, atomic_path
from delay_ranging.formats.recording import layout
from delay_ranging.formats.recording.archive import Array
from delay_ranging.formats.recording.columns import MAX_COLUMN_BYTES, MAX_ROWS
from delay_ranging.formats.recording.reader import default_order
from delay_ranging.limits import MAX_TAPS, MAX_UNPACKED_BYTES
from delay_ranging.tracking.types import Odometry

# Keys that other programs rely on, written even where they hold the default.
_ALWAYS = ("propagation_speed", "clock_wrap")


def write_recording(path: Path, events: Iterable[Event], inputs: Inputs = ()) -> int:
    """Write a recording that reads back as the same events in the same order."""
    with (
        atomic_path(path, inputs) as temporary,
        tempfile.TemporaryFile(dir=temporary.parent if not temporary.exists() else None) as spool,
    ):
        content = _Content(path, spool)
        for event in events:
            content.add(event)
        if not content.order:
            raise InputError(f"{path}: there is nothing to write")
        keys = content.keys()
        with zipfile.ZipFile(temporary, "w") as archive:
            for key, values in keys.items():
                # Noisy taps hardly shrink, but names and counters do.
                with _member(archive, key, zipfile.ZIP_DEFLATED) as stream:
                    np.lib.format.write_array(stream, values, allow_pickle=False)
            # Last, so that a file cut short loses only its later rows.
            if content.tap_types:
                with _member(archive, "cir", zipfile.ZIP_STORED) as stream:
                    content.write_taps(stream)
        return len(content.order)


def _member(archive: zipfile.ZipFile, key: str, method: int) -> IO[bytes]:
    info = zipfile.ZipInfo(f"{key}.npy")  # undated, so that equal events give equal files
    info.compress_type = method
    return archive.open(info, "w", force_zip64=True)


class _Content:
    """The columns of a recording, as they grow."""

    def __init__(self, path: Path, spool: IO[bytes]) -> None:
        self._path, self._spool = path, spool
        self.order = bytearray()
        self.tap_types: list[np.dtype[Any]] = []
        self._tables: list[dict[str, Any]] = [
            {c.name: array.array("d") if c.type is float else [] for c in table.columns}
            for table in layout.TABLES
        ]
        self._paths: list[array.array[Any]] = [array.array(code) for code in "dddq"]

    def add(self, event: Event) -> None:
        derived: dict[str, int] = {}
        if isinstance(event, Cir):
            index, derived = 0, {"cir_length": len(event.taps)}
            if len(event.taps) > MAX_TAPS:
                raise InputError(f"{self._path}: a CIR has more than {MAX_TAPS} taps")
            self.tap_types.append(event.taps.dtype)
            self._spool.write(event.taps.tobytes())
        elif isinstance(event, Paths):
            index, derived = 1, {"count": len(event.delay)}
            identity = np.full(len(event.delay), -1) if event.identity is None else event.identity
            columns = (event.delay, event.delay_std, event.amplitude, identity)
            for stored, column in zip(self._paths, columns, strict=True):
                stored.extend(column.tolist())
        else:
            index = 2 if isinstance(event, Odometry) else 3
        self.order.append(index)
        if len(self.order) > MAX_ROWS or self._spool.tell() > MAX_UNPACKED_BYTES:
            raise self._too_large()
        reception = getattr(event, "reception", None)
        for name, values in self._tables[index].items():
            holder = reception if hasattr(reception, name) else event
            value = derived[name] if name in derived else getattr(holder, name)
            values.append(value.value if isinstance(value, Enum) else value)

    def keys(self) -> dict[str, Array]:
        """Every key but `cir`."""
        keys: dict[str, Array] = {"version": np.array(layout.VERSION)}
        filled = []
        for table, lists in zip(layout.TABLES, self._tables, strict=True):
            if not lists["stamp"]:
                continue
            columns = {c.name: self._array(lists[c.name], c) for c in table.columns}
            filled.append(columns)
            for column in table.columns:
                values = columns[column.name]
                if column.per_row or (values != values[0]).any():
                    keys[table.prefix + column.name] = values
                elif column.name in _ALWAYS or values[0] != column.default:
                    keys[table.prefix + column.name] = np.array(values[0])
        if "cir_length" in keys and keys["cir_length"].ndim == 0 and keys["cir_length"]:
            del keys["cir_length"]
        if "mpc_stamp" in keys:
            keys.update(zip(layout.PATH_KEYS, map(np.array, self._paths), strict=True))
        order = np.frombuffer(self.order, np.uint8)
        if (default_order(filled)[np.argsort(order, kind="stable")] != np.arange(len(order))).any():
            keys["order"] = order
        sizes = [values.nbytes for values in keys.values()]
        width, dtype = self._tap_layout()
        total = sum(sizes) + len(self.tap_types) * width * dtype.itemsize
        if max(sizes) > MAX_COLUMN_BYTES * 0.99 or total > MAX_UNPACKED_BYTES * 0.99:
            raise self._too_large()
        return keys

    def write_taps(self, stream: IO[bytes]) -> None:
        """Write the key `cir`, with short rows padded to the longest."""
        width, dtype = self._tap_layout()
        header = {"descr": dtype.str, "fortran_order": False, "shape": (len(self.tap_types), width)}
        np.lib.format.write_array_header_1_0(stream, header)
        self._spool.seek(0)
        for stored, length in zip(self.tap_types, self._tables[0]["cir_length"], strict=True):
            row = np.zeros(width, dtype)
            row[:length] = np.frombuffer(self._spool.read(length * stored.itemsize), stored)
            stream.write(row.tobytes())

    def _tap_layout(self) -> tuple[int, np.dtype[Any]]:
        width = max(1, max(self._tables[0]["cir_length"], default=1))
        return width, np.result_type(np.float32, *set(self.tap_types))

    def _array(self, values: Any, column: layout.Column) -> Array:
        if column.type is not int:
            return np.array(values, column.type)
        low, high = min(values), max(values)
        if low < (0 if high >= 2**63 else -(2**63)) or high >= 2**64:
            raise InputError(f"{self._path}: {column.name} does not fit 64 bits")
        return np.array(values, np.uint64 if high >= 2**63 else np.int64)

    def _too_large(self) -> InputError:
        return InputError(f"{self._path}: too much for one recording; write a bag instead")
