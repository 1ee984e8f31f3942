"""The ranges and poses that a run produced, from tables or from a bag that recorded them."""

from __future__ import annotations

import array
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.formats import messages
from delay_ranging.formats.csv_file import Row, has_columns, read_rows
from delay_ranging.formats.events import Problems
from delay_ranging.formats.trajectory.files import is_trajectory, read_trajectories
from delay_ranging.formats.trajectory.headings import NAME_COLUMNS
from delay_ranging.formats.trajectory.series import LARGEST, TOO_LARGE
from delay_ranging.formats.trajectory.table import name_in

if TYPE_CHECKING:
    from delay_ranging.formats.bag.files import Bag
    from delay_ranging.formats.bag.storage import Topic

RANGE_COLUMNS = ("a", "b", "time", "distance", "lower", "upper")
_TWICE = "another file has this mobile's poses too; score one at a time"


class Series:
    """Rows of numbers that start with a time, in little memory."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._values = array.array("d")

    def add(self, *row: float) -> None:
        """Append a row, in which NaN stands for unknown."""
        if any(abs(value) > LARGEST for value in row):
            raise InputError(TOO_LARGE)
        self._values.extend(row)

    def rows(self) -> Floats:
        """All rows, in order of time."""
        rows = np.array(self._values).reshape(-1, self._width)
        return rows[np.argsort(rows[:, 0], kind="stable")]


@dataclass
class Run:
    """What is to be scored."""

    poses: dict[str, Series] = field(default_factory=dict)
    """By mobile, which may be nameless: time, x, y, z, var_x, cov_xy, var_y."""
    ranges: dict[tuple[str, str], Series] = field(default_factory=dict)
    """By pair: time, distance, lower, upper."""

    def add_pose(self, mobile: str, *row: float) -> None:
        self.poses.setdefault(mobile, Series(7)).add(*row)

    def add_range(self, a: str, b: str, *row: float) -> None:
        self.ranges.setdefault((a, b), Series(4)).add(*row)


def add_table(run: Run, path: Path, problems: Problems) -> None:
    """Add the output of `range` or `track`, or another program's trajectory."""
    if has_columns(path, ("a", "b")):
        rows = _add_ranges(run, path)
    elif has_columns(path, ("time", "x", "y")):
        rows = _add_poses(run, path)
    elif is_trajectory(path):
        _add_trajectories(run, path, problems)
        return
    else:
        raise InputError(
            f"{path}: is neither poses (columns time,x,y, or TUM) nor ranges (a,b,time,distance)"
        )
    if not sum(1 for _ in rows):
        raise InputError(f"{path}: has no rows")


def _add_ranges(run: Run, path: Path) -> Iterator[Row]:
    for row in read_rows(path, RANGE_COLUMNS[:4], RANGE_COLUMNS[4:]):
        lengths = (row.number(column, math.nan) for column in RANGE_COLUMNS[3:])
        run.add_range(row.name("a"), row.name("b"), *_sane(row, row.number("time"), *lengths))
        yield row


def _add_poses(run: Run, path: Path) -> Iterator[Row]:
    optional = ("z", "var_x", "cov_xy", "var_y")
    earlier = set(run.poses)
    for row in read_rows(path, ("time", "x", "y"), (*optional, *NAME_COLUMNS)):
        if (name := name_in(row, "")) in earlier:
            raise row.error(_TWICE)
        place = map(row.number, ("time", "x", "y"))
        run.add_pose(name, *_sane(row, *place, *(row.number(c, math.nan) for c in optional)))
        yield row


def _add_trajectories(run: Run, path: Path, problems: Problems) -> None:
    earlier = set(run.poses)
    for series in read_trajectories(path, (), problems, keep_zeros=True):
        if series.mobile in earlier:
            raise InputError(f"{path}: {_TWICE}")
        for row in series.rows[~series.is_gap]:
            run.add_pose(series.mobile, *row[:4].tolist(), math.nan, math.nan, math.nan)


def _sane(row: Row, *values: float) -> tuple[float, ...]:
    if any(abs(value) > LARGEST for value in values):
        raise row.error(TOO_LARGE)
    return values


def add_bag(run: Run, bag: Bag, chosen: Sequence[tuple[str, Topic]]) -> None:
    """Add the `chosen` topics, each with its mobile's name if known, or else our nodes' outputs."""
    from delay_ranging.formats.bag import codec
    from delay_ranging.formats.bag.source import owner_of

    ranges = [topic for _, topic in chosen if topic.type == codec.RANGE] or bag.of_type(codec.RANGE)
    carriers: dict[tuple[str, str], str] = {}

    def add_range(topic: Topic, message: Any) -> tuple[tuple[str, str], str]:
        time = messages.seconds_from(message.header.stamp)
        run.add_range(message.a, message.b, time, message.distance, message.lower, message.upper)
        return (message.a, message.b), topic.name

    for pair, name in bag.read(ranges, add_range):
        if carriers.setdefault(pair, name) != name:
            raise InputError(
                f"{bag.path}: {carriers[pair]} and {name} range the same pair; choose with --topic"
            )
    poses = [(name, topic) for name, topic in chosen if topic.type != codec.RANGE]
    poses = poses or [("", t) for t in bag.of_type(codec.POSE_WITH_COVARIANCE) if _is_pose(t)]
    known = {name for pair in run.ranges for name in pair}
    owners = {topic.name: name or owner_of(topic, bag, known) for name, topic in poses}
    if len(set(owners.values())) < len(owners):
        raise InputError(
            f"{bag.path}: cannot tell the mobiles of {', '.join(owners)} apart; "
            "choose with --topic NAME=TOPIC"
        )

    def add_pose(topic: Topic, message: Any) -> None:
        pose = messages.true_pose_from(message, owners[topic.name])
        run.add_pose(pose.name, pose.stamp, pose.x, pose.y, pose.z, *_covariance(message))

    for _ in bag.read([topic for _, topic in poses], add_pose):
        pass


def _is_pose(topic: Topic) -> bool:
    """`initialpose` and `amcl_pose` have the same type."""
    return topic.name.rpartition("/")[2] == "pose" and "ground_truth" not in topic.name


def _covariance(message: Any) -> Iterator[float]:
    covariance = getattr(message.pose, "covariance", None)
    return (math.nan if covariance is None else float(covariance[i]) for i in (0, 1, 7))
