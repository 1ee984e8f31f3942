"""The tables that users bring: pairs, odometry, ground truth and pulses."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from delay_ranging.channel.pulse import Pulse
from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import (
    MAX_TITLE_LINES,
    Row,
    TableWriter,
    has_columns,
    read_rows,
)
from delay_ranging.formats.messages import yaw_of
from delay_ranging.formats.text import quoted, read_lines
from delay_ranging.formats.tum import TUM_COLUMNS, tum_rows
from delay_ranging.formats.tum import is_tum as is_tum
from delay_ranging.limits import MAX_TAPS
from delay_ranging.tracking.types import Odometry, TruePose

__all__ = [
    "TableWriter",
    "read_odometry",
    "read_pairs",
    "read_pulse",
    "read_truth",
    "tum_line",
    "write_pulse",
    "write_truth",
]

NAME_COLUMNS = ("name", "node", "mobile")


def read_pairs(path: Path | str) -> list[tuple[str, str]]:
    """The columns `a,b`, each pair once."""
    pairs: dict[tuple[str, str], None] = {}
    for row in read_rows(path, ("a", "b")):
        pair = (row.name("a"), row.name("b"))
        if pair[0] == pair[1]:
            raise row.error(f"a and b are both {quoted(pair[0])}")
        pairs[pair] = None
    if not pairs:
        raise InputError(f"{path}: lists no pair")
    return list(pairs)


def read_odometry(path: Path | str, mobile: str = "") -> list[Odometry]:
    """The columns `time,x,y,yaw` in order of time. Rows without a name column are `mobile`'s."""
    columns = ("time", "x", "y", "yaw")
    samples = [
        Odometry(name_in(row, mobile), *map(row.number, columns))
        for row in read_rows(path, columns, NAME_COLUMNS)
    ]
    if not samples:
        raise InputError(f"{path}: has no rows")
    return sorted(samples, key=lambda sample: sample.stamp)


def read_truth(path: Path | str, name: str = "", missing_yaw: float = 0.0) -> list[TruePose]:
    """A TUM file, or the columns `time,x,y` and optionally `z,yaw,name`, in order of time.

    Rows without a name are `name`'s. A missing `z` is NaN. Rows without a position,
    as motion capture writes while it sees nothing, are left out.
    """
    poses = [
        TruePose(
            name_in(row, name),
            row.number("time"),
            row.number("x"),
            row.number("y"),
            row.number("z", math.nan),
            _yaw(row, missing_yaw),
        )
        for row in pose_rows(path, ("z", "yaw"))
        if row.has("x") or row.has("y")
    ]
    if not poses:
        raise InputError(f"{path}: has no rows")
    return sorted(poses, key=lambda pose: pose.stamp)


def pose_rows(path: Path | str, optional: Iterable[str]) -> Iterator[Row]:
    """The rows of a TUM file, or of a table with `time,x,y`."""
    if _has_plain_header(path) or not is_tum(path):
        yield from read_rows(path, TUM_COLUMNS[:3], (*optional, *NAME_COLUMNS, *TUM_COLUMNS[4:]))
        return
    yield from tum_rows(path)


def name_in(row: Row, default: str) -> str:
    """Whose row this is."""
    return next((row.name(column) for column in NAME_COLUMNS if row.cells.get(column)), default)


def read_pulse(path: Path | str) -> Pulse:
    """The columns `time,real` and optionally `imag`: evenly spaced taps, with time in seconds."""
    rows = list(islice(read_rows(path, ("time", "real"), ("imag",)), MAX_TAPS + 1))
    if not 3 <= len(rows) <= MAX_TAPS:
        raise InputError(f"{path}: a pulse must have 3 to {MAX_TAPS} rows")
    times = [row.number("time") for row in rows]
    period = (times[-1] - times[0]) / (len(times) - 1)
    for row, before, time in zip(rows[1:], times, times[1:], strict=False):
        if not abs(time - before - period) < 0.02 * period:
            raise row.error("time must rise in even steps")
    taps = np.array([complex(row.number("real"), row.number("imag", 0.0)) for row in rows])
    try:
        return Pulse(taps if "imag" in rows[0].cells else taps.real, period)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_pulse(stream: TextIO, pulse: Pulse) -> None:
    """Write a pulse that `read_pulse` reads, with time counted from its strongest tap."""
    parts = [pulse.taps.real, pulse.taps.imag] if np.iscomplexobj(pulse.taps) else [pulse.taps]
    table = TableWriter(stream, ("time", "real", "imag")[: 1 + len(parts)])
    for row in zip(pulse.time, *parts, strict=True):
        table.write(*(float(f"{value:.9g}") for value in row))


def write_truth(stream: TextIO, poses: Iterable[TruePose]) -> None:
    """Write ground truth that `read_truth` reads."""
    table = TableWriter(stream, ("time", "x", "y", "z", "yaw", "name"))
    for pose in poses:
        lengths = (round(float(value), 6) for value in (pose.x, pose.y, pose.z, pose.yaw))
        table.write(round(float(pose.stamp), 9), *lengths, pose.name)


def tum_line(stamp: float, x: float, y: float, z: float, yaw: float | None) -> str:
    """One line of a TUM trajectory, with its line end. An unknown yaw is written as 0."""
    half = 0.0 if yaw is None or math.isnan(yaw) else yaw / 2
    return f"{stamp:.9f} {x:.6f} {y:.6f} {z:.6f} 0 0 {math.sin(half):.9f} {math.cos(half):.9f}\n"


def _yaw(row: Row, default: float) -> float:
    quaternion = [row.number(column) for column in TUM_COLUMNS[4:] if row.has(column)]
    is_given = len(quaternion) == 4 and any(quaternion)
    return yaw_of(*quaternion) if is_given else row.number("yaw", default)


def _has_plain_header(path: Path | str) -> bool:
    """Whether a header names the columns, other than as the comment that TUM files often have."""
    first = (line for _, line in islice(read_lines(path), MAX_TITLE_LINES))
    in_tum_order = any(re.findall(r"\w+", line.lower()) == list(TUM_COLUMNS) for line in first)
    return has_columns(path, TUM_COLUMNS[:3]) and not in_tum_order
