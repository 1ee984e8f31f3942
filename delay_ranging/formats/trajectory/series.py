"""The poses of one frame over time, as all readers of trajectories give them."""

from __future__ import annotations

import array
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.errors import InputError
from delay_ranging.formats.messages import yaw_of
from delay_ranging.formats.text import quoted
from delay_ranging.tracking.types import TruePose

TIME, X, Y, Z, YAW, STD = range(6)
POSITION, QUATERNION = slice(X, Z + 1), slice(6, 10)
WIDTH = 10
LARGEST = 1e12
"""Seconds, metres or square metres; larger values are damage, and would overflow when squared."""
TOO_LARGE = f"a value exceeds {LARGEST:g}; use seconds and metres"
UNKNOWN = (math.nan,) * 4
_Key = tuple[str, str, tuple[str, str] | None]


@dataclass(frozen=True, eq=False)
class PoseSeries:
    """Whatever is unknown is NaN; a row without a position is a gap."""

    rows: Floats
    """Seconds on the file's clock; x, y, z; yaw; metres of error along each axis; qx qy qz qw."""
    label: str = ""
    """What tells it from others in the same file or topic: a topic, a rigid body or an index."""
    mobile: str = ""
    """Whose it is, if known."""
    parent: str = ""
    """The frame that the poses are in, if known."""
    child: str = ""
    """The frame that they are of, if known."""
    is_link: bool = False
    """Whether it is one transform of a tree."""

    @property
    def is_gap(self) -> Flags:
        """For each row."""
        return np.asarray(np.isnan(self.rows[:, X]))

    def in_order(self) -> PoseSeries:
        """Sorted by time."""
        return replace(self, rows=self.rows[np.argsort(self.rows[:, TIME], kind="stable")])

    def true_poses(self) -> Iterator[TruePose]:
        """Every row, gaps included."""
        return (TruePose(self.mobile, *row.tolist()) for row in self.rows[:, :STD])


class Collector:
    """Gathers rows into one series for each label, mobile or link, in little memory."""

    def __init__(self) -> None:
        self._values: dict[_Key, array.array[float]] = {}
        self._frames: dict[_Key, tuple[str, str]] = {}

    def add(
        self,
        stamp: float,
        position: Sequence[float],
        quaternion: Sequence[float] = UNKNOWN,
        *,
        yaw: float = math.nan,
        std: float = math.nan,
        label: str = "",
        mobile: str = "",
        frames: tuple[str, str] = ("", ""),
        is_link: bool = False,
    ) -> None:
        """Add a pose. `yaw` counts only without a usable quaternion. Raises `InputError`."""
        if any(abs(value) > LARGEST for value in (*position, *quaternion, yaw)):
            raise InputError(TOO_LARGE)
        if math.isnan(position[0] + position[1]):
            position = UNKNOWN[:3]
        if math.hypot(*quaternion) > 0:
            yaw = yaw_of(*quaternion)
        frames = (frames[0].strip("/"), frames[1].strip("/"))
        key = (label, mobile, frames if is_link else None)
        if any(frames) and (first := self._frames.setdefault(key, frames)) != frames:
            now, before = (quoted(" -> ".join(filter(None, each))) for each in (frames, first))
            raise InputError(f"the pose is in {now}, but earlier ones are in {before}")
        self._values.setdefault(key, array.array("d")).extend(
            (stamp, *position, yaw, std, *quaternion)
        )

    def series(self) -> list[PoseSeries]:
        """Each with its rows in the order in which they came."""
        found = []
        for key, values in self._values.items():
            rows, frames = np.array(values).reshape(-1, WIDTH), self._frames.get(key, ("", ""))
            found.append(PoseSeries(rows, key[0], key[1], *frames, is_link=key[2] is not None))
        return found


def position_std(var_x: float, var_y: float) -> float:
    """Metres along each axis; NaN for the zeros, -1 or huge values that stand for unknown."""
    is_known = min(var_x, var_y) >= 0 and 0 < var_x + var_y < LARGEST
    return math.sqrt((var_x + var_y) / 2) if is_known else math.nan
