"""Command lines for rosbag2, in the options that Humble, Jazzy and Kilted share.

On simulated time `ros2 bag record` subscribes only once /clock is above zero, so our sources hold
/clock at their start, or at a microsecond, while they wait for it. `ros2 bag play` is started
paused, resumed once its topics are discovered, and waits for its last messages to be acknowledged.
"""

from __future__ import annotations

import importlib.util
import shutil
from collections.abc import Mapping
from pathlib import Path

import yaml

from delay_ranging.nodes.launching.plan import scratch_folder

RECORDER_NODE = "/rosbag2_recorder"
PLAYER_NODE = "/rosbag2_player"
RESUME_COMMAND = (
    "ros2",
    "service",
    "call",
    f"{PLAYER_NODE}/resume",
    "rosbag2_interfaces/srv/Resume",
)
CLOCK_RATE = 50  # Hz
ACKNOWLEDGE_WITHIN = 30_000  # milliseconds for subscribers to confirm the last messages


def is_installed() -> bool:
    """Whether `ros2 bag` exists."""
    return bool(shutil.which("ros2") and importlib.util.find_spec("ros2bag"))


def record_command(bag: Path, topic_pattern: str, use_sim_time: bool) -> list[str]:
    """Record the topics that match a regular expression."""
    words = ["ros2", "bag", "record", "--output", str(bag), "--regex", topic_pattern]
    return [*words, "--use-sim-time"] if use_sim_time else words


def play_command(
    bag: Path, routes: Mapping[str, str], namespace: str, rate: float, loop: bool
) -> list[str]:
    """Play only the routed topics, reliably and in a namespace, from `RESUME_COMMAND` on."""
    targets = {source: f"{namespace.rstrip('/')}/{target}" for source, target in routes.items()}
    qos = {"reliability": "reliable", "history": "keep_last", "depth": 5_000}
    overrides = scratch_folder() / "qos.yaml"
    overrides.write_text(yaml.safe_dump({topic: dict(qos) for topic in routes}))
    words = ["ros2", "bag", "play", str(bag), "--clock", str(CLOCK_RATE), "--rate", f"{rate:g}"]
    # With --delay instead, /clock would run during the delay and then jump back.
    words += ["--start-paused", "--wait-for-all-acked", str(ACKNOWLEDGE_WITHIN)]
    words += ["--disable-keyboard-controls"]
    words += ["--qos-profile-overrides-path", str(overrides), "--topics", *routes]
    if remappings := [f"{old}:={new}" for old, new in targets.items() if old != new]:
        words += ["--remap", *remappings]
    return [*words, "--loop"] if loop else words
