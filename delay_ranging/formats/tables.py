"""The tables that users bring: pairs, odometry, ground truth and pulses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from delay_ranging.channel.pulse import Pulse
from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import TableWriter, read_rows
from delay_ranging.formats.events import Problems
from delay_ranging.formats.text import quoted
from delay_ranging.formats.trajectory.files import read_trajectories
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


def read_odometry(
    path: Path | str, mobile: str = "", problems: Problems | None = None
) -> list[Odometry]:
    """The columns `time,x,y,yaw`, or another program's trajectory, in order of time.

    Rows without a name are `mobile`'s. `problems` collects what was left out.
    """
    samples = [
        Odometry(pose.name or mobile, pose.stamp, pose.x, pose.y, pose.yaw)
        for series in read_trajectories(path, [mobile], problems, of_odometry=True)
        for pose in series.true_poses()
    ]
    return sorted(samples, key=lambda sample: sample.stamp)


def read_truth(path: Path | str, name: str = "", missing_yaw: float = 0.0) -> list[TruePose]:
    """The columns `time,x,y` [`z,yaw,name`], or another program's trajectory, in order of time.

    Rows without a name are `name`'s. A missing `z` is NaN. Rows of zeros or without a position,
    as motion capture writes while it sees nothing, are left out.
    """
    poses = [
        replace(pose, name=pose.name or name, yaw=missing_yaw if math.isnan(pose.yaw) else pose.yaw)
        for series in read_trajectories(path, [name])
        for pose in series.true_poses()
        if not math.isnan(pose.x)
    ]
    if not poses:
        raise InputError(f"{path}: has no rows")
    return sorted(poses, key=lambda pose: pose.stamp)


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
