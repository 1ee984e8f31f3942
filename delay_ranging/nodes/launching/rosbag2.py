"""Command lines for rosbag2, in the options that Humble, Jazzy and Kilted share."""

from __future__ import annotations

import importlib.util
import shutil
from pathlib import Path

RECORDER_NODE = "rosbag2_recorder"


def is_installed() -> bool:
    """Whether `ros2 bag` exists."""
    return bool(shutil.which("ros2") and importlib.util.find_spec("ros2bag"))


def record_command(bag: Path, topic_pattern: str, use_sim_time: bool) -> list[str]:
    """Record the topics that match a regular expression."""
    words = ["ros2", "bag", "record", "--output", str(bag), "--regex", topic_pattern]
    return [*words, "--use-sim-time"] if use_sim_time else words
