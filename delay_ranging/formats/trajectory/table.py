"""Trajectories in named columns: our own, TUM's, EuRoC's, RTAB-Map's and PlotJuggler's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import Row, rows_under
from delay_ranging.formats.trajectory.headings import NAME_COLUMNS, QUATERNION_COLUMNS, Header
from delay_ranging.formats.trajectory.series import (
    TIME,
    UNKNOWN,
    Collector,
    PoseSeries,
    position_std,
)
from delay_ranging.formats.trajectory.stamps import PER_SECOND, guess_unit


def table_series(path: Path, header: Header, *, complete: bool) -> list[PoseSeries]:
    """The trajectories under a header. With `complete`, a row may lack no position or yaw."""
    places = {f"{t}:{c}": place for t, group in header.groups.items() for c, place in group.items()}
    rows = rows_under(path, header.line, header.delimiter, header.cells, places)
    found = collect(_by_topic(rows, header.groups), complete=complete)
    stamped = {topic for topic, group in header.groups.items() if "stamp" in group}
    unstamped = stamped - {series.label for series in found if series.rows[:, TIME].any()}
    if unstamped := {topic for topic in unstamped if "time" in header.groups[topic]}:
        # Their publisher left the stamps at zero, so the time of reception must do.
        groups = {
            topic: {c: at for c, at in group.items() if c != "stamp" or topic not in unstamped}
            for topic, group in header.groups.items()
        }
        return table_series(path, replace(header, groups=groups), complete=complete)
    return [in_seconds(path, s, "" if s.label in stamped else header.time_unit) for s in found]


def collect(rows: Iterable[tuple[str, Row]], *, complete: bool) -> list[PoseSeries]:
    """Gather rows, each with its topic. Times stay in the file's unit."""
    collector = Collector()
    for topic, row in rows:
        # RTAB-Map lists its landmarks after the poses, with negative numbers.
        if not (row.cells.get("id", "").startswith("-") and row.has("qw")):
            _add(collector, topic, row, complete and not topic)  # a topic may not be the chosen one
    return collector.series()


def in_seconds(path: Path, series: PoseSeries, unit: str) -> PoseSeries:
    """With its times converted from `unit`, or from the one that they show if that is empty."""
    rows = series.rows.copy()
    try:
        rows[:, TIME] /= PER_SECOND[unit or guess_unit(rows)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(series, rows=rows)


def name_in(row: Row, default: str) -> str:
    """Whose row this is."""
    return next((row.name(column) for column in NAME_COLUMNS if row.cells.get(column)), default)


def _by_topic(
    rows: Iterable[Row], groups: Mapping[str, Mapping[str, int]]
) -> Iterator[tuple[str, Row]]:
    for row in rows:
        for topic, columns in groups.items():
            # Among topics, an empty cell only means that the row is another's.
            if not topic or (row.cells[f"{topic}:x"] and row.cells[f"{topic}:y"]):
                cells = {column: row.cells[f"{topic}:{column}"] for column in columns}
                yield topic, Row(row.path, row.line, cells)


def _add(collector: Collector, topic: str, row: Row, complete: bool) -> None:
    is_gap = not (complete or row.has("x") or row.has("y"))
    if is_gap and not (row.has("time") or row.has("stamp")):
        return
    stamp, position, quaternion, yaw = _stamp(row), UNKNOWN[:3], UNKNOWN, math.nan
    if not is_gap:
        position = (row.number("x"), row.number("y"), row.number("z", math.nan))
        qx, qy, qz, qw = (row.number(column, math.nan) for column in QUATERNION_COLUMNS)
        quaternion = (qx, qy, qz, qw)
        yaw = row.number("yaw", math.radians(row.number("degrees", math.nan)))
        if complete and math.isnan(yaw) and not math.hypot(*quaternion) > 0:
            raise row.error("has no heading: neither a yaw nor a quaternion other than zeros")
    frames = _link_frames(topic)
    std = position_std(_optional(row, "var_x"), _optional(row, "var_y"))
    mobile = name_in(row, "")
    try:
        collector.add(
            stamp,
            position,
            quaternion,
            yaw=yaw,
            std=std,
            label=topic,
            mobile=mobile,
            frames=frames or (_frame(row, "parent"), _frame(row, "child")),
            is_link=frames is not None,
        )
    except InputError as error:
        raise row.error(str(error)) from None


def _frame(row: Row, column: str) -> str:
    """To a camera or motion capture, `frame_id` is a counter."""
    text = row.cells.get(column, "")
    return text if text.lstrip("/")[:1].isalpha() else ""


def _optional(row: Row, column: str) -> float:
    """An error estimate that cannot be read is unknown; the pose is still good."""
    try:
        return row.number(column, math.nan)
    except InputError:
        return math.nan


def _stamp(row: Row) -> float:
    """The message's own stamp if there is one, since `time` is then that of its reception."""
    whole = row.number("stamp" if "stamp" in row.cells else "time")
    return whole + row.number("nanosec", 0.0) / 1e9


def _link_frames(topic: str) -> tuple[str, str] | None:
    """PlotJuggler calls a transform `/tf/PARENT/CHILD`. A prefix is the child's, or on both."""
    levels = topic.split("/")
    start = next((n for n, level in enumerate(levels, 1) if level in ("tf", "tf_static")), 0)
    frames = [level for level in levels[start:] if level]
    if not start or len(frames) < 2:
        return None
    return "/".join(frames[: len(frames) // 2]), "/".join(frames[len(frames) // 2 :])
