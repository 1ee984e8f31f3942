"""Streams the events of a recording, with only a few blocks of taps in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from delay_ranging.arrays import Integers
from delay_ranging.channel.types import Cir, CirKind, ClockMode, Paths, Reception
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, Source, without_extracted_copies
from delay_ranging.formats.recording import layout
from delay_ranging.formats.recording.archive import Archive, Array
from delay_ranging.formats.recording.columns import (
    MAX_COLUMN_BYTES,
    Columns,
    converted,
    load_key,
    load_table,
    order_of_time,
)
from delay_ranging.formats.recording.taps import TapBlocks
from delay_ranging.formats.text import quoted, suggestion
from delay_ranging.limits import MAX_NAME_LENGTH, MAX_TAPS
from delay_ranging.tracking.types import Odometry, TruePose

BATCH = 512
_NOUNS = ("CIR", "MPC", "odometry", "truth")


class Recording(Source):
    """An `.npz` recording."""

    def __init__(self, path: Path, raw: bool = False) -> None:
        super().__init__(path)
        self._raw = raw
        try:
            self._archive = Archive(path)
            self._load()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        self.count = len(self._order)

    def __iter__(self) -> Iterator[Event]:
        self._problems.restart()
        both = 0 in self._tables and 1 in self._tables
        return without_extracted_copies(self._read()) if both and not self._raw else self._read()

    def _load(self) -> None:
        archive = self._archive
        if "version" in archive:
            version = converted(load_key(archive, "version"), int, "version")
            if version.size != 1 or version.item() > layout.VERSION:
                raise InputError(
                    f"its version is newer than {layout.VERSION}; update delay_ranging"
                )
        present = [i for i, table in enumerate(layout.TABLES) if f"{table.prefix}stamp" in archive]
        if 0 not in present and ("cir" in archive or not present):
            present.insert(0, 0)
        self._tables = {index: load_table(archive, layout.TABLES[index]) for index in present}
        if 0 in self._tables:
            self._load_cirs(self._tables[0])
        if 1 in self._tables:
            self._load_paths(self._tables[1])
        sizes = [len(self._tables[i]["stamp"]) if i in self._tables else 0 for i in range(4)]
        self._starts = np.cumsum([0, *sizes])
        if not sum(sizes):
            raise InputError("the recording has no rows")
        self._order = self._read_order(sizes)
        known = {table.prefix + column.name for table in layout.TABLES for column in table.columns}
        known.update(layout.PATH_KEYS, ("cir", "version", "order"))
        self.left_out = [key for key in archive if key not in known]
        if archive.cut_short:
            self._problems.note("the file is cut short; reading what is there")

    def _load_cirs(self, columns: Columns) -> None:
        if "cir" not in self._archive:
            load_key(self._archive, "cir")  # raises, with the likely cause
        rows = len(columns["stamp"])
        with self._archive.stream("cir") as stream:
            shape, dtype = stream.shape, stream.dtype
            if stream.by_column and self._archive.size("cir") > MAX_COLUMN_BYTES:
                raise InputError("key 'cir' is too large for Fortran order; save it row by row")
        if len(shape) != 2 or shape[0] != rows or dtype.kind not in "iufc":
            raise InputError(f"key 'cir' must be {rows} rows of numbers, not {dtype} {shape}")
        if rows and not 0 < shape[1] <= MAX_TAPS:
            raise InputError(f"key 'cir' has {shape[1]} taps a row; the limit is {MAX_TAPS}")
        natural = "complex" if dtype.kind == "c" else "real"
        columns["kind"] = _members(
            np.where(columns["kind"] == "", natural, columns["kind"]), CirKind
        )
        columns["clock"] = _members(columns["clock"], ClockMode)
        length = columns["cir_length"].astype(np.int64)
        columns["cir_length"] = np.where(length == -1, shape[1], length)
        self._width = shape[1]

    def _load_paths(self, columns: Columns) -> None:
        columns["clock"] = _members(columns["clock"], ClockMode)
        counts = np.broadcast_to(columns["count"], columns["stamp"].shape).astype(np.int64)
        self._path_ends = np.cumsum([0, *counts.tolist()], dtype=object)
        self._paths: list[Array] = []
        for key in layout.PATH_KEYS:
            identity = key == "mpc_identity"
            if identity and key not in self._archive:
                continue
            stored = load_key(self._archive, key, MAX_COLUMN_BYTES // 8)
            values = converted(stored, int if identity else float, key)
            if values.shape != (self._path_ends[-1],) or (counts < 0).any():
                raise InputError(f"key {key!r} must be as long as the sum of 'mpc_count'")
            self._paths.append(values.astype(np.int64) if identity else values)

    def _read_order(self, sizes: list[int]) -> Integers:
        if "order" in self._archive:
            kinds = load_key(self._archive, "order")
            plausible = kinds.dtype.kind in "iu" and kinds.shape == (sum(sizes),)
            if plausible and [(kinds == index).sum() for index in range(len(sizes))] == sizes:
                return np.argsort(np.argsort(kinds, kind="stable"))
            self._problems.note("key 'order' does not match the rows; reading by stamp")
        return default_order(list(self._tables.values()))

    def _read(self) -> Iterator[Event]:
        with ExitStack() as stack:
            if 0 in self._tables:
                taps = TapBlocks(stack.enter_context(self._archive.stream("cir")))
            accepted: set[tuple[Any, ...]] = set()
            delivered = 0
            for start in range(0, self.count, BATCH):
                batch = self._order[start : start + BATCH]
                kinds = np.searchsorted(self._starts, batch, "right") - 1
                streams: dict[int, Iterator[Event | None]] = {}
                for index in self._tables:
                    rows = batch[kinds == index] - self._starts[index]
                    if index == 0:
                        streams[index] = self._cirs(rows, taps, accepted)
                    else:
                        streams[index] = (
                            self._mpcs(rows) if index == 1 else self._poses(index, rows)
                        )
                for index in kinds.tolist():
                    if (event := next(streams[index])) is not None:
                        delivered += 1
                        yield event
            if 0 in self._tables and taps.corrupt:
                self._problems.note("key 'cir' fails its checksum: some taps are wrong")
        if not delivered:
            raise InputError(f"{self.warnings[-1]}; no usable row is left")

    def _cirs(
        self, rows: Integers, blocks: TapBlocks, accepted: set[tuple[Any, ...]]
    ) -> Iterator[Cir | None]:
        values = self._values(0, rows)
        if len(accepted) > 1 << 16:
            accepted.clear()
        # `validate` takes longer than all the rest of a row. It need not see a row with sound
        # numbers whose names and settings it has accepted before.
        settings = zip(*values[:2], *values[5:9], *values[12:], strict=True)
        receptions = map(Reception, *values[:12])
        for row, heard, setting in zip(rows.tolist(), receptions, settings, strict=True):
            period, kind, length = setting[-3:]
            taps, sound = blocks.row(row)
            if taps is None:
                self._refuse(0, row, heard, "its taps are cut off")
                yield None
                continue
            if length != self._width:
                if not 0 <= length <= self._width:
                    self._refuse(0, row, heard, "cir_length exceeds the row")
                    yield None
                    continue
                taps, sound = taps[:length], False
            if kind is not CirKind.COMPLEX and taps.dtype.kind == "c":
                taps, sound = (taps if taps.imag.any() else taps.real), False
            cir = Cir(heard, taps, period, kind)
            if sound and setting in accepted and math.isfinite(heard.stamp + heard.first_tap_time):
                yield cir
            elif self._accepts(0, row, cir):
                accepted.add(setting)
                yield cir
            else:
                yield None

    def _mpcs(self, rows: Integers) -> Iterator[Paths | None]:
        for row, *values in zip(rows.tolist(), *self._values(1, rows), strict=True):
            part = slice(self._path_ends[row], self._path_ends[row + 1])
            delay, std, amplitude, *labels = (column[part].copy() for column in self._paths)
            identity = labels[0] if labels and (labels[0] >= 0).any() else None
            paths = Paths(Reception(*values[:12]), delay, std, amplitude, identity, *values[12:15])
            yield paths if self._accepts(1, row, paths) else None

    def _poses(self, index: int, rows: Integers) -> Iterator[Odometry | TruePose | None]:
        for row, name, *numbers in zip(rows.tolist(), *self._values(index, rows), strict=True):
            if all(map(math.isfinite, numbers)) and len(name) <= MAX_NAME_LENGTH:
                yield Odometry(name, *numbers) if index == 2 else TruePose(name, *numbers)
            else:
                self.skip(
                    "the pose is not finite, or its name too long", f"{_NOUNS[index]} row {row}"
                )
                yield None

    def _values(self, index: int, rows: Integers) -> list[list[Any]]:
        """Some rows of a table as Python values, column by column."""
        return [
            column[rows].tolist() if column.ndim else list(repeat(column.item(), len(rows)))
            for column in self._tables[index].values()
        ]

    def _accepts(self, index: int, row: int, observation: Cir | Paths) -> bool:
        try:
            # Without a stamp, not even a raw row has a place in a bag.
            if not (self._raw and math.isfinite(observation.reception.stamp)):
                with np.errstate(all="ignore"):
                    validate(observation)
        except InputError as error:
            self._refuse(index, row, observation.reception, str(error))
            return False
        return True

    def _refuse(self, index: int, row: int, heard: Reception, cause: str) -> None:
        self.skip(cause, f"{_NOUNS[index]} row {row} (observer {quoted(heard.observer)})")


def default_order(tables: list[Columns]) -> Integers:
    """The order in which a recording without the key `order` is read."""
    links = [tables[0][name] for name in ("observer", "transmitter") if name in tables[0]]
    return order_of_time([table["stamp"] for table in tables], links or [np.array(0)])


def _members(names: Array, enumeration: type[ClockMode | CirKind]) -> Array:
    known = {member.value: member for member in enumeration}
    distinct, index = np.unique(names, return_inverse=True)
    members = np.empty(len(distinct), object)
    for place, name in enumerate(distinct.tolist()):
        if name.strip().lower() not in known:
            key = "clock" if enumeration is ClockMode else "kind"
            raise InputError(f"unknown {key} {quoted(name)}; {suggestion(name, known)}")
        members[place] = known[name.strip().lower()]
    return members[index.ravel()].reshape(names.shape)
