"""Command lines for rosbag2, in the options that Humble, Jazzy and Kilted share."""

from __future__ import annotations

import importlib.util
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from delay_ranging.errors import InputError
from delay_ranging.formats.text import suggestion
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.yaml_file import load_yaml
from delay_ranging.nodes.launching.plan import scratch_folder

RECORDER_NODE = "rosbag2_recorder"
METADATA = "metadata.yaml"
OUR_TOPICS = {
    "delay_ranging/msg/Cir": "cir",
    "delay_ranging/msg/MpcArray": "mpcs",
    "nav_msgs/msg/Odometry": "odom",
    "geometry_msgs/msg/PoseStamped": "ground_truth",
}
CLOCK_RATE = 50  # Hz
DISCOVERY_DELAY = 2  # seconds between advertising and the first message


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
    """Play only the topics of `input_routes`, reliably, under their names in a namespace."""
    targets = {source: f"{namespace.rstrip('/')}/{target}" for source, target in routes.items()}
    qos = {"reliability": "reliable", "history": "keep_last", "depth": 5_000}
    overrides = scratch_folder() / "qos.yaml"
    overrides.write_text(yaml.safe_dump({topic: dict(qos) for topic in routes}))
    words = ["ros2", "bag", "play", str(bag), "--clock", str(CLOCK_RATE), "--rate", f"{rate:g}"]
    words += ["--delay", str(DISCOVERY_DELAY), "--disable-keyboard-controls"]
    words += ["--qos-profile-overrides-path", str(overrides), "--topics", *routes]
    if remappings := [f"{old}:={new}" for old, new in targets.items() if old != new]:
        words += ["--remap", *remappings]
    return [*words, "--loop"] if loop else words


def input_routes(bag: Path, chosen: Sequence[str], mobiles: Sequence[str]) -> dict[str, str]:
    """Our relative topic for each of a bag's input topics.

    Only the metadata are read, since `rosbags` need not be installed where rosbag2 is.
    """
    kinds = _input_kinds(bag)
    owners = {}
    for text in chosen:
        owner, _, name = text.rpartition("=")
        if (topic := f"/{name.lstrip('/')}") not in kinds:
            raise InputError(f"{bag}: has no input topic {name}; {suggestion(topic, kinds)}")
        owners[topic] = owner
    settled = {kinds[topic] for topic in owners}
    if settled & {"cir", "mpcs"}:
        settled |= {"cir", "mpcs"}
    routes = {}
    for topic, kind in kinds.items():
        if topic in owners or (kind not in settled and _is_input(topic, kinds)):
            owner = owners.get(topic) or _owner(topic, mobiles)
            is_pose = owner and kind in ("odom", "ground_truth")
            routes[topic] = f"{topic_token(owner)}/{kind}" if is_pose else kind
    if not {"cir", "mpcs"} & {*routes.values()}:
        raise InputError(f"{bag}: has no CIR or MPC messages")
    return routes


def _input_kinds(bag: Path) -> dict[str, str]:
    kinds = {}
    try:
        content = load_yaml(bag / METADATA).named()["rosbag2_bagfile_information"].named()
        for entry in (item.named() for item in content["topics_with_message_count"].items()):
            topic = entry["topic_metadata"].named()
            if entry["message_count"].integer(0) and topic["type"].text() in OUR_TOPICS:
                kinds[topic["name"].text()] = OUR_TOPICS[topic["type"].text()]
    except KeyError as error:
        raise InputError(f"{bag / METADATA}: {error} is missing") from None
    return kinds


def _is_input(topic: str, kinds: Mapping[str, str]) -> bool:
    """Paths beside CIRs are an extractor's output, and `odometry` is a filter's."""
    parent, _, last = topic.rpartition("/")
    if kinds[topic] == "mpcs":
        return kinds.get(f"{parent}/cir") != "cir"
    return kinds[topic] in ("cir", last)


def _owner(topic: str, mobiles: Sequence[str]) -> str:
    levels = topic.split("/")
    named = [mobile for mobile in mobiles if topic_token(mobile) in levels]
    return named[0] if named else mobiles[0] if len(mobiles) == 1 else levels[-2]
