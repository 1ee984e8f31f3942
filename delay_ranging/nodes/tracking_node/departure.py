"""A note that the robot has left its start, for the process that replaces this one.

A launch file restarts a node with the same parameters, among them `initial_yaw`. No message tells
the new process that the robot, which has probably stopped meanwhile, now faces another way.
"""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from pathlib import Path

from delay_ranging.tracking.odometry import wrap_angle
from delay_ranging.tracking.types import Odometry

MOVED = 0.2  # m or rad
RENEWED_EVERY, VALID_FOR = 10.0, 60.0  # s


class Departure:
    """The note holds only under the same parent process, so a new launch is a new start."""

    def __init__(self, node_name: str, initial_yaw: float) -> None:
        home = Path(os.environ.get("ROS_HOME") or Path(os.environ.get("HOME", "/"), ".ros"))
        domain = os.environ.get("ROS_DOMAIN_ID", "0")
        self._path = home / "delay_ranging" / f"departed{node_name}.{domain}".replace("/", ".")
        self._text = f"{os.getppid()} {initial_yaw!r}\n"
        self._first: dict[str, Odometry] = {}
        self._written = -math.inf
        self.has_left = False
        with suppress(OSError, ValueError):
            is_recent = abs(time.time() - self._path.stat().st_mtime) < VALID_FOR
            self.has_left = is_recent and self._path.read_text() == self._text

    def note_odometry(self, sample: Odometry) -> None:
        """Take each odometry sample. Without a writable ROS home, there is no note."""
        first = self._first.setdefault(sample.mobile, sample)
        change = (sample.x - first.x, sample.y - first.y, wrap_angle(sample.yaw - first.yaw))
        self.has_left |= math.hypot(*change) > MOVED
        if self.has_left and time.monotonic() - self._written > RENEWED_EVERY:
            self._written = time.monotonic()
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(self._text)
