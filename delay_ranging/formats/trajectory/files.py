"""Tells a trajectory file's format from its first lines, and reads it."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import MAX_TITLE_LINES, check_length, read_rows
from delay_ranging.formats.events import Problems
from delay_ranging.formats.text import read_lines, split_part
from delay_ranging.formats.trajectory.choice import choose
from delay_ranging.formats.trajectory.echo import echo_delimiter, echo_series
from delay_ranging.formats.trajectory.gaps import report_gaps, with_gaps
from delay_ranging.formats.trajectory.headings import Header, find_header
from delay_ranging.formats.trajectory.motive import find_take, motive_series
from delay_ranging.formats.trajectory.series import LARGEST, TIME, TOO_LARGE, YAW, PoseSeries, Z
from delay_ranging.formats.trajectory.table import collect, in_seconds, table_series
from delay_ranging.formats.trajectory.transforms import chained, fixed, is_optical
from delay_ranging.formats.trajectory.tum import TUM_COLUMNS, row_width, tum_rows

Head = Sequence[tuple[int, str]]
MATRIX = 12  # numbers in a row of KITTI's format
ON_THE_FLOOR = 0.03  # m
_RTAB_MAP_HEADER = ["timestamp", *TUM_COLUMNS[1:]]
_QUARTER_TURN = fixed((0, 0, math.sqrt(0.5), math.sqrt(0.5)))
_OPTICAL = fixed((-0.5, 0.5, -0.5, 0.5))


def read_trajectories(
    path: Path | str,
    mobiles: Collection[str] = (),
    problems: Problems | None = None,
    *,
    near: float = 0.0,
    of_odometry: bool = False,
    keep_zeros: bool = False,
) -> list[PoseSeries]:
    """The trajectories in `FILE[:PART]`, in order of time: one, or one for each of some mobiles.

    `near` is a time on the clock that they should be on, for files that count from their own
    start. Odometry must have a heading, and has no gaps: its zeros are a start or a reset.
    `keep_zeros` is for an estimate, whose zeros are errors to be scored.
    """
    file, part = split_part(path)
    problems = problems or Problems(file)
    found = _read(file, problems, near, of_odometry)
    if any(abs(series.rows[:, TIME]).max() > LARGEST for series in found):
        raise InputError(f"{file}: {TOO_LARGE}")
    if not found:
        raise InputError(f"{file}: has no rows")
    try:
        chosen = choose(found, str(file), part, mobiles, of_odometry=of_odometry)
        if keep_zeros:
            return [series.in_order() for series in chosen]
        return [_complete(s) if of_odometry else finished(s, problems) for s in chosen]
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def finished(series: PoseSeries, problems: Problems) -> PoseSeries:
    """In order, with its gaps marked and reported. Raises `InputError` without naming the file."""
    if len(series.rows) > 2 and not series.rows[:, TIME].any():
        raise InputError(
            "all its stamps are zero; if it is from Gazebo, bridge dynamic_pose/info as "
            "PoseArray, and a PosePublisher's poses as TFMessage"
        )
    series = with_gaps(series)
    report_gaps(series, problems)
    return series


def is_trajectory(path: Path) -> bool:
    """Whether a file starts as one of the formats that are read."""
    head = _head(path)
    return bool(
        find_take(head) or find_header(path, head) or echo_delimiter(head) or _tum_columns(head)
    )


def _head(path: Path) -> Head:
    return list(islice(read_lines(path), MAX_TITLE_LINES))


def _read(path: Path, problems: Problems, near: float, complete: bool) -> list[PoseSeries]:
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe can be read only once
        rows = read_rows(path, TUM_COLUMNS[:3], ("z", "yaw", "name", "node", "mobile"))
        return [
            in_seconds(path, s, "") for s in collect((("", r) for r in rows), complete=complete)
        ]
    check_length(path)
    head = _head(path)
    if take := find_take(head):
        return motive_series(path, take, problems, near)
    header = find_header(path, head)
    columns = _tum_columns(head, header)
    if header and not columns:
        if complete and not any({"yaw", "qw", "degrees"} & {*g} for g in header.groups.values()):
            raise InputError(
                f"{path}: line {header.line}: the header has no column 'yaw'; needs time,x,y,yaw"
            )
        return table_series(path, header, complete=complete)
    if not header and (delimiter := echo_delimiter(head)):
        return echo_series(path, delimiter, problems)
    if not columns:
        _refuse_unstamped(path, head)
        next(read_rows(path, (*TUM_COLUMNS[:3], *["yaw"] * complete)), None)  # names what it lacks
        return []
    rows = tum_rows(path, columns, named=header is not None)
    found = collect((("", row) for row in rows), complete=complete)
    found = [in_seconds(path, series, header.time_unit if header else "") for series in found]
    if header and [cell.lower() for cell in header.cells] == _RTAB_MAP_HEADER:
        return [_in_ros_axes(series, problems) for series in found]
    return found


def _tum_columns(head: Head, header: Header | None = None) -> list[str]:
    """The columns of a file of bare numbers; its header may be spaced unlike its rows."""
    widths = [row_width(line) for _, line in head]
    if header:
        places = header.groups.get("", {})
        columns = sorted(places, key=places.__getitem__)
        is_tum = {*places} - {"id"} == {*TUM_COLUMNS} and len(places) == len(header.cells)
        return columns if is_tum and len(columns) in widths else []
    width = max((8, 9), key=widths.count)
    return [*TUM_COLUMNS, "id"][:width] if width in widths else []


def _refuse_unstamped(path: Path, head: Head) -> None:
    for number, line in head:
        if row_width(line) == MATRIX or re.match(r"VERTEX(2|3|_SE)", line):
            raise InputError(
                f"{path}: line {number}: KITTI, raw, TORO and g2o poses have no times; export "
                "with stamps, as `rtabmap-export --poses --poses_format 11` does"
            )


def _in_ros_axes(series: PoseSeries, problems: Problems) -> PoseSeries:
    """Undo RTAB-Map's format 1, which has the header of its format 10.

    Only that one gives a frame on the floor the axes of a camera.
    """
    if not (is_optical(series) and np.nanmedian(abs(series.rows[:, Z])) < ON_THE_FLOOR):
        if is_optical(series):
            problems.note(
                "has a camera's axes; if it is RTAB-Map's format 1, its map is turned by 90 "
                "degrees too, so export with --poses_format 11"
            )
        return series
    problems.note("read as RTAB-Map's format 1 (motion capture), and turned back to ROS's axes")
    steps = [(_QUARTER_TURN, False), (series, False), (_OPTICAL, True)]
    return replace(series, rows=chained(steps)) if len(series.rows) > 1 else series


def _complete(series: PoseSeries) -> PoseSeries:
    known = ~np.isnan(series.rows[:, [1, 2, YAW]]).any(axis=1)
    if not known.any():
        raise InputError("has no heading: neither a yaw nor a quaternion other than zeros")
    return replace(series, rows=series.rows[known]).in_order()
