"""Arguments and nodes that the launch files share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.plan import Argument, Command, Process, Values, share

# With the other localiser's poses, which `delay-ranging map --poses` needs.
RECORDED_TOPICS = (
    "(.*/)?(cir|mpcs|ranges|clock_offsets|proximity|odom|odometry|ground_truth|tf|tf_static"
    "|[^/]*pose)"
)

ESTIMATION_ARGUMENTS = (
    Argument("radio_map", "", "A radio map from `delay-ranging map` to track on."),
    Argument("method", "", "Ranging method; by default that of the parameter files."),
    Argument("extractor", "false", "Extract paths in a node of their own, and range from MPCs."),
)
PLAYBACK_ARGUMENTS = (
    Argument("rate", "", "Seconds played in a second; by default 1."),
    Argument("wait_for", "", "Further nodes that must listen before the start, as a,b."),
    Argument("rviz", "false", "Open RViz."),
)
SHARE_ARGUMENT = Argument(
    "mobiles",
    "",
    "This computer's share of the mobiles, as a,b; its nodes are named after the first.",
)
MAPPING_ARGUMENT = Argument(
    "map_folder", "", "Keep the radio map current, and its numbered versions in this folder."
)
RECORD_ARGUMENT = Argument("record", "", "Record inputs and results in a new bag at this path.")


def common_arguments(*, use_sim_time: bool) -> list[Argument]:
    """The arguments that `Values.node` needs."""
    return [
        Argument("namespace", "", "Namespace of all nodes and topics."),
        Argument("params_file", "", "Parameter file laid over those in the package's config/."),
        Argument("use_sim_time", str(use_sim_time).lower(), "Take the time from /clock."),
    ]


def estimation(
    values: Values,
    site: Path | None,
    *,
    mobiles: Sequence[str] | None = None,
    ranging: Mapping[str, Any] | None = None,
    tracking: Mapping[str, Any] | None = None,
    extractor: Mapping[str, Any] | None = None,
) -> list[Process]:
    """Ranging, an extractor if asked for, and tracking if there is a site.

    Needs `ESTIMATION_ARGUMENTS`. `mobiles` is the value of `SHARE_ARGUMENT`, and the mappings
    are further parameters of each node.
    """
    suffix = f"_{topic_token(mobiles[0])}" if mobiles else ""
    shared = {"site": site, "mobiles": mobiles, "radio_map": values.path("radio_map")}
    ranging = {**shared, "method": values.text("method") or None, **(ranging or {})}
    processes: list[Process] = []
    if values.flag("extractor"):
        processes.append(values.node("extractor", extractor))
        ranging = {**ranging, "cir_topics": []}
    processes.append(values.node("ranging", ranging, name=f"ranging{suffix}"))
    if site is not None:
        tracking = {**shared, **(tracking or {})}
        processes.append(values.node("tracking", tracking, name=f"tracking{suffix}"))
    return processes


def mapping(values: Values, site: Path | None) -> list[Process]:
    """What `MAPPING_ARGUMENT` asks for."""
    folder, radio_map = values.path("map_folder", exists=False), values.path("radio_map")
    if folder is None:
        return []
    if site is None or radio_map is None:
        raise InputError("map_folder:= needs a site and radio_map:= too")
    return [values.node("mapping", {"site": site, "radio_map": radio_map, "map_folder": folder})]


def recording(values: Values) -> list[Process]:
    """What `RECORD_ARGUMENT` asks for: `ros2 bag record` where it exists, else our recorder."""
    bag = values.path("record", exists=False)
    if bag is None:
        return []
    if bag.exists():
        raise InputError(f"record:= names {bag}, which exists; a bag needs a new path")
    namespace = values.text("namespace").strip("/")
    prefix = re.escape(f"{namespace}/") if namespace else ""
    topics = f"^/(tf|tf_static|{prefix}{RECORDED_TOPICS})$"  # robots in a namespace may share /tf
    if rosbag2.is_installed():
        words = rosbag2.record_command(bag, topics, values.flag("use_sim_time"))
        return [Command(rosbag2.RECORDER_NODE, words)]
    # A second start would find the bag taken, and end the launch.
    return [replace(values.node("recorder", {"bag": bag, "topics": topics}), restarts=False)]


def playback(
    values: Values,
    executable: str,
    parameters: Mapping[str, Any],
    followers: Sequence[Process],
    site: Path | None,
) -> list[Process]:
    """A source that waits for its followers and ends the launch. Needs `PLAYBACK_ARGUMENTS`."""
    wait_for = [*(process.name for process in followers), *(values.names("wait_for") or ())]
    parameters = {**parameters, "rate": values.number("rate"), "wait_for": wait_for}
    source = values.node(executable, parameters, ends_launch=True)
    return [source, *followers, *viewer(values, site)]


def viewer(values: Values, site: Path | None, frame: str = "", **fields: Any) -> list[Process]:
    """RViz and the node that draws for it, if the argument `rviz` asks for them."""
    if not values.flag("rviz"):
        return []
    words = ("-d", str(share("config", "delay_ranging.rviz")), *(("-f", frame) if frame else ()))
    shown = {"site": site, "radio_map": values.path("radio_map"), "map_frame": frame or None}
    rviz = values.other_node("rviz2", "rviz2", arguments=words, ends_launch=True, **fields)
    return [rviz, values.node("view", shown)]
