"""A recording's keys as checked columns, and the order in which to read its rows."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.errors import InputError
from delay_ranging.formats.recording.archive import Archive, Array
from delay_ranging.formats.recording.layout import Column, Table

MAX_ROWS = 10_000_000
MAX_COLUMN_BYTES = 512 << 20
"""Unlike the taps, the other keys are held in memory."""
JITTER_SECONDS = 0.02
RESTART_SECONDS = 1.0

Columns = dict[str, Array]
"""By name without prefix; of no dimension where one value serves all rows."""


def load_key(archive: Archive, key: str, most: int = MAX_ROWS) -> Array:
    """An array that must be there and fit in memory."""
    if key not in archive:
        if archive.cut_short:
            raise InputError(f"cut short before the key {key!r}, so no row can be read")
        close = difflib.get_close_matches(key, [k for k in archive if len(k) < 100], 1, 0.8)
        raise InputError(
            f"the key {key!r} is missing" + (f"; is it {close[0]!r}?" if close else "")
        )
    with archive.stream(key) as stream:
        count, dtype = math.prod(stream.shape), stream.dtype
    if count > most:
        raise InputError(f"key {key!r} has more than {most} entries")
    # Bytes take four times the room once they are text.
    if count * dtype.itemsize * (4 if dtype.kind == "S" else 1) > MAX_COLUMN_BYTES:
        raise InputError(f"key {key!r} unpacks to more than {MAX_COLUMN_BYTES >> 20} MiB")
    return archive.load(key)


def load_table(archive: Archive, table: Table) -> Columns:
    """The columns of a table. `stamp` has one entry per row."""
    stamps = table.prefix + "stamp"
    columns = {}
    for column in table.columns:
        key = table.prefix + column.name
        absent = key not in archive and column.default is not None
        values = np.array(column.default) if absent else load_key(archive, key)
        columns[column.name] = converted(values, column.type, key)
    columns["stamp"] = columns["stamp"].ravel()
    rows = len(columns["stamp"])
    for column in table.columns:
        columns[column.name] = _shaped(columns[column.name], column, table.prefix, rows, stamps)
    return columns


def converted(values: Array, wanted: type, key: str) -> Array:
    """An array as text, whole numbers, floats or flags."""
    kind = values.dtype.kind
    if wanted is str and kind in "USiu":
        if kind == "S":
            return np.asarray(np.char.decode(values, "utf-8", "replace"))
        if kind == "U":
            points = np.ascontiguousarray(values).ravel().view(np.uint32)
            if ((points > 0x10FFFF) | (points >> 11 == 0xD800 >> 11)).any():
                raise InputError(f"key {key!r} is not valid text")
        return values.astype(str, copy=False)
    with np.errstate(invalid="ignore", over="ignore"):
        if wanted is float and kind in "fiu":
            return values.astype(float, copy=False)
        if wanted is bool and kind in "biu":
            return values.astype(bool)
        if wanted is int and kind in "iu":
            return values
        if wanted is int and kind == "f" and (values.astype(np.int64) == values).all():
            return values.astype(np.int64)
    if not values.size:
        return np.empty(0, wanted)
    noun = {str: "text", int: "whole numbers", float: "real numbers", bool: "true or false"}[wanted]
    raise InputError(f"key {key!r} must hold {noun}, not {values.dtype}")


def order_of_time(stamps: Sequence[Floats], links: Sequence[Array]) -> Integers:
    """The order in which to read the rows of all tables, numbered end to end.

    Rows are sorted by stamp. But a table keeps its order of arrival if that is nearly the same,
    or if the host's clock was set back, where sorting would mix two runs. `links` are the columns
    that tell the first table's links apart.
    """
    if len(stamps) == 1 and _restarts(stamps[0], links):
        return np.arange(len(stamps[0]))
    return np.argsort(np.concatenate([_without_jitter(stamp) for stamp in stamps]), kind="stable")


def _without_jitter(stamp: Floats) -> Floats:
    newest = np.fmax.accumulate(stamp)
    return stamp if (stamp < newest - JITTER_SECONDS).any() else newest


def _restarts(stamp: Floats, links: Sequence[Array]) -> bool:
    """Rows that are merely grouped by link fall back too, but never within a link."""
    falls = _falls(stamp).sum()
    if not 0 < falls <= max(1, len(stamp) // 20):
        return False
    by_link = np.lexsort([np.broadcast_to(column, stamp.shape) for column in links])
    same_link = np.ones(len(stamp) - 1, bool)
    for column in links:
        ordered = np.broadcast_to(column, stamp.shape)[by_link]
        same_link &= ordered[1:] == ordered[:-1]
    return bool((same_link & _falls(stamp[by_link])).any())


def _falls(stamp: Floats) -> Flags:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.diff(stamp) < -RESTART_SECONDS


def _shaped(values: Array, column: Column, prefix: str, rows: int, stamps: str) -> Array:
    if values.shape in ((rows,), (rows, 1), (1, rows)):
        return values.reshape(rows)
    if values.size == 1 and (not column.per_row or not values.ndim):
        return values.reshape(())
    raise InputError(
        f"key {prefix + column.name!r} has shape {values.shape}, but {stamps!r} has {rows} rows"
    )
