"""What `ros2 topic echo --csv` prints: a message's values in order, without a header."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import DELIMITERS, check_length, split_cells
from delay_ranging.formats.events import Problems
from delay_ranging.formats.text import parse_number, read_lines
from delay_ranging.formats.trajectory.series import UNKNOWN, Collector, PoseSeries, position_std

POINT, POSE, COVARIANCE, TWIST = 3, 7, 36, 6  # numbers in each
TRANSFORM = 4 + POSE  # cells: sec, nanosec, two frames and a pose
_NUMBER = re.compile(r"[-+\u2212]?(?:[0-9][0-9.,e+ \u00a0\u202f-]*|nan|inf)", re.IGNORECASE)


def echo_delimiter(head: Iterable[tuple[int, str]]) -> str | None:
    """The delimiter, if one of these lines starts with a message's header and has a pose."""
    rows = ((d, _cells(line, d)) for _, line in head for d in DELIMITERS if d != " ")
    return next((delimiter for delimiter, cells in rows if _is_message(cells)), None)


def echo_series(path: Path, delimiter: str, problems: Problems) -> list[PoseSeries]:
    """The poses in each message. The tool's remarks, as on lost messages, are passed over."""
    check_length(path)
    collector = Collector()
    damaged: tuple[int, str] | None = None
    width = 0
    for number, line in read_lines(path):
        cells = _cells(line, delimiter)
        if not any(_NUMBER.fullmatch(cell) for cell in cells[:2]):
            continue
        if damaged:
            raise InputError(f"{path}: line {damaged[0]}: {damaged[1]}")
        try:
            if len(cells) < width:
                raise InputError(f"has {len(cells)} values, but earlier messages have {width}")
            width = _add_message(collector, cells)
        except InputError as error:
            damaged = (number, str(error))
    series = collector.series()
    if damaged and not series:
        raise InputError(f"{path}: line {damaged[0]}: {damaged[1]}")
    if damaged:  # Ctrl-C may cut the last line short
        problems.skip(damaged[1], f"line {damaged[0]}")
    return series


def _cells(line: str, delimiter: str) -> list[str]:
    cells = split_cells(line.rstrip(f"{delimiter} "), delimiter) or []
    return cells[:-1] if cells[-1:] == ["..."] else cells  # a long array's end


def _is_message(cells: Sequence[str]) -> bool:
    if len(cells) < 3 + POINT or _NUMBER.fullmatch(cells[2]):
        return False
    try:
        is_stamp = all(parse_number(cell).is_integer() for cell in cells[:2])
    except InputError:
        return False
    return is_stamp and all(map(_NUMBER.fullmatch, cells[4:6]))


def _add_message(collector: Collector, cells: list[str]) -> int:
    """Returns the fewest cells that a later message of this type can have."""
    if len(cells) < 3 + POINT:
        raise InputError("has too few values for a pose")
    has_child = not _NUMBER.fullmatch(cells[3])
    if has_child and len(cells) % TRANSFORM == 0:
        for index in range(len(cells) // TRANSFORM):
            _add_transform(collector, cells[index * TRANSFORM :][:TRANSFORM], index)
        return TRANSFORM
    stamp, frames = _stamp(cells), (cells[2], cells[3] if has_child else "")
    values = cells[3 + has_child :]
    # With --no-arr, a covariance is one cell that describes it.
    covariance = 1 if values[POSE:] and values[POSE].startswith("<") else COVARIANCE
    if len(values) == POSE + covariance + has_child * (TWIST + covariance):
        variances = _numbers(values[POSE : POSE + 8 : 7]) if covariance > 1 else UNKNOWN[:2]
        pose = _numbers(values[:POSE])
        collector.add(stamp, pose[:3], pose[3:], std=position_std(*variances), frames=frames)
    elif len(values) == POINT and not has_child:
        collector.add(stamp, _numbers(values), frames=frames)
    elif len(values) % POSE == 0 and not has_child:
        for index in range(len(values) // POSE):
            pose = _numbers(values[index * POSE :][:POSE])
            collector.add(stamp, pose[:3], pose[3:], label=str(index), frames=frames)
        return 3 + POSE
    else:
        raise InputError(
            f"its {len(cells)} values are no PoseStamped, PoseWithCovarianceStamped, Odometry, "
            "TransformStamped, TFMessage, PoseArray or PointStamped"
        )
    return len(cells)


def _add_transform(collector: Collector, cells: list[str], index: int) -> None:
    pose, is_named = _numbers(cells[4:]), bool(cells[3])
    collector.add(
        _stamp(cells),
        pose[:3],
        pose[3:],
        label="" if is_named else str(index),
        frames=(cells[2], cells[3]),
        is_link=is_named,
    )


def _stamp(cells: Sequence[str]) -> float:
    seconds, nanoseconds = map(parse_number, cells[:2])
    if seconds % 1 or nanoseconds % 1:
        raise InputError("the stamp's seconds and nanoseconds must be whole, and not grouped")
    return seconds + nanoseconds / 1e9


def _numbers(cells: Sequence[str]) -> list[float]:
    unknown = ("nan", "inf", "-inf")
    return [math.nan if cell.lower() in unknown else parse_number(cell) for cell in cells]
