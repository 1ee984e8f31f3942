"""The rigid bodies in the CSV export of OptiTrack's Motive."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import DELIMITERS, Row, rows_under, split_cells
from delay_ranging.formats.events import Problems
from delay_ranging.formats.trajectory.series import (
    POSITION,
    QUATERNION,
    TIME,
    UNKNOWN,
    Collector,
    PoseSeries,
    X,
    Y,
    Z,
)
from delay_ranging.formats.trajectory.stamps import DATES
from delay_ranging.formats.trajectory.transforms import with_yaw

METRES = {"meters": 1.0, "centimeters": 0.01, "millimeters": 0.001}
LEVEL = 0.1  # m by which a robot's height may vary
HOUR = 3600.0
MOST_HOURS = 26  # between two time zones


@dataclass(frozen=True)
class Take:
    """What the rows above the data say."""

    line: int
    """Of the last of them."""
    delimiter: str
    width: int
    settings: dict[str, str]
    bodies: dict[str, dict[str, int]]
    """The place of each column, such as `position x`."""


def find_take(head: Sequence[tuple[int, str]]) -> Take | None:
    """The header, if these lines have Motive's."""
    for delimiter in DELIMITERS[:3]:
        rows = [(number, split_cells(line, delimiter) or []) for number, line in head]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        lower = [[cell.casefold() for cell in cells] for _, cells in rows]
        first = next((n for n, cells in enumerate(lower) if cells[0] == "format version"), None)
        last = next((n for n, cells in enumerate(lower) if cells[0] == "frame"), None)
        if first is None or last is None or last < first + 4:
            continue
        bodies: dict[str, dict[str, int]] = {}
        columns = zip(
            lower[first + 1], rows[first + 2][1], *lower[last - 1 : last + 1], strict=False
        )
        for place, (kind, name, quantity, axis) in enumerate(columns):
            if kind == "rigid body" and quantity in ("position", "rotation"):
                bodies.setdefault(name, {})[f"{quantity} {axis}"] = place
        settings = dict(zip(lower[first][::2], lower[first][1::2], strict=False))
        width = max(map(len, lower[first + 1 : last + 1]))
        return Take(rows[last][0], delimiter, width, settings, bodies)
    return None


def motive_series(path: Path, take: Take, problems: Problems, near: float) -> list[PoseSeries]:
    """Each rigid body, with z up. `near` is a time on the clock that the poses should be on."""
    if not take.bodies:
        raise InputError(f"{path}: has no rigid body; export it from Motive with Rigid Bodies on")
    if (metres := METRES.get(take.settings.get("length units", ""))) is None:
        raise InputError(f"{path}: its Length Units must be Meters, Centimeters or Millimeters")
    places = {f"{b} {c}": place for b, body in take.bodies.items() for c, place in body.items()}
    order = take.settings.get("rotation type", "")
    collector = Collector()
    header = ["heading"] * take.width  # some of Motive's own are empty
    for row in rows_under(path, take.line, take.delimiter, header, {"time": 1, **places}):
        for body in take.bodies:
            position = [metres * row.number(f"{body} position {a}", math.nan) for a in "xyz"]
            stamp, turn = row.number("time"), _quaternion(row, body, order)
            try:
                collector.add(stamp, position, turn, label=body)
            except InputError as error:
                raise row.error(str(error)) from None
    bodies = collector.series()
    if not bodies:
        return []
    shift = _start(take, near - bodies[0].rows[0, TIME], problems) if near > DATES[0] else 0.0
    for series in bodies:
        series.rows[:, TIME] += shift
    return bodies if _has_z_up(bodies) else [_with_z_up(body) for body in bodies]


def _quaternion(row: Row, body: str, order: str) -> Sequence[float]:
    turn = {axis: row.number(f"{body} rotation {axis}", math.nan) for axis in "xyzw"}
    if sorted(order) != ["x", "y", "z"]:
        return list(turn.values())
    if not all(abs(turn[axis]) < 1e6 for axis in order):
        return UNKNOWN
    angles = [turn[axis] for axis in order]
    return list(Rotation.from_euler(order.upper(), angles, degrees=True).as_quat())


def _has_z_up(bodies: Sequence[PoseSeries]) -> bool:
    """The file does not say. Y is up by default; an export may have chosen z."""
    seen = [body.rows[np.nan_to_num(body.rows[:, POSITION]).any(axis=1)] for body in bodies]
    spreads = [np.nan_to_num(rows[:, [Y, Z]]).std(axis=0) for rows in seen if len(rows)]
    along_y, along_z = np.max(spreads or [[0, 0]], axis=0)
    return bool(along_y > LEVEL and along_z < along_y / 3)


def _with_z_up(body: PoseSeries) -> PoseSeries:
    """Turn the world's axes and the body's alike: x stays, and y becomes z."""
    rows = body.rows.copy()
    for x in (X, QUATERNION.start):
        rows[:, x + 1], rows[:, x + 2] = -body.rows[:, x + 2], body.rows[:, x + 1]
    return with_yaw(replace(body, rows=rows))


def _start(take: Take, near: float, problems: Problems) -> float:
    """Seconds since 1970 at the take's time 0, which Motive gives in an unnamed time zone."""
    text = take.settings.get("capture start time", "")
    match = re.match(r"(\d{4})-(\d\d)-(\d\d) (\d\d)\.(\d\d)\.(\d\d(?:\.\d+)?)", text)
    if not match:
        return 0.0
    try:
        year, month, day, hours, minutes = map(int, match.groups()[:5])
        time = timedelta(hours=hours, minutes=minutes, seconds=float(match[6]))
        start = (datetime(year, month, day) + time).timestamp()
    except (ValueError, OverflowError):
        return 0.0
    # The nearest whole hour also settles AM and PM, which some languages leave out.
    hours = round((near - start) / HOUR)
    if abs(hours) > MOST_HOURS:
        return 0.0
    problems.note(
        f"its times count from the Capture Start Time, taken as {start + hours * HOUR:.3f} s; "
        "that holds only if Motive's computer and the robot have their clocks in step"
    )
    return start + hours * HOUR
