"""Ranging and tracking in AMCL's place or beside it, with exactly one owner of map -> odom."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.site import read_site
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.yaml_file import load_yaml
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, NodeProcess, Process, Values, share
from delay_ranging.tracking.belief import INITIAL_YAW_STD

EKF_STATES, EKF_YAW = 15, 5  # the size of robot_localization's state, and the index of its yaw

ARGUMENTS = [
    Argument("site", None, "Site file with the beacons, in the map frame, and the mobiles."),
    Argument("mobile", "", "The mobile that navigates; needed if the site has several."),
    Argument("setup", "direct", "Who broadcasts map -> odom: direct (tracking), ekf or amcl."),
    Argument("reseed", "", "With setup:=amcl, give a lost AMCL our pose again; by default false."),
    Argument("pose_file", "", "File that keeps the last pose across restarts and power cuts."),
    Argument("odom_topic", "odom", "The robot's wheel odometry."),
    Argument("initial_yaw", "", "Heading at the start in radians; else it is found by driving."),
    Argument("map_frame", "map", "The frame of the site and the map."),
    Argument("odom_frame", "", "By default that of the odometry messages; odom for the EKF."),
    Argument("base_frame", "", "By default that of the odometry messages; base_link for the EKF."),
    Argument("tf_topic", "/tf", "Give tf for a Nav2 in a namespace, which has its own."),
    Argument("ekf_params_file", "", "Parameter file laid over config/ekf.yaml."),
    Argument("map", "", "A map's YAML file to serve with Nav2's map server."),
    Argument("ranging", "true", "If false, the ranges come from a node that is already running."),
    Argument("rviz", "false", "Open RViz."),
    *common.ESTIMATION_ARGUMENTS,
    *common.common_arguments(use_sim_time=False),
]


def plan(values: Values) -> list[Process]:
    """The processes that these arguments ask for."""
    site = values.path("site")
    assert site is not None
    mobile = _mobile(values, site)
    if (setup := values.text("setup")) not in ("direct", "ekf", "amcl"):
        raise InputError(f"setup:= must be direct, ekf or amcl, not {setup!r}")
    reseeds = values.flag("reseed") if values.text("reseed") else None
    if reseeds and setup != "amcl":
        raise InputError("reseed:= needs setup:=amcl")
    tracking = {
        "site": site,
        "mobiles": [mobile],
        "radio_map": values.path("radio_map"),
        "tf_broadcast": setup == "direct",
        "watch_amcl": setup == "amcl",
        "reseed_amcl": reseeds,
        "pose_file": values.path("pose_file", exists=False),
        "initial_yaw": values.number("initial_yaw"),
        **{name: values.text(name) or None for name in ("map_frame", "odom_frame", "base_frame")},
    }
    topics = {f"{topic_token(mobile)}/odom": values.text("odom_topic"), **_tf_topics(values)}
    processes: list[Process] = [values.node("tracking", tracking, remappings=topics)]
    if values.flag("ranging"):
        processes += common.estimation(values, None, ranging={"site": site, "mobiles": [mobile]})
    if setup == "ekf":
        processes.append(_ekf(values, mobile))
    if map_file := values.path("map"):
        server = {"yaml_filename": str(map_file), "frame_id": _frame(values, "map_frame")}
        manager = {"autostart": True, "node_names": ["map_server"]}
        processes += [
            values.other_node("nav2_map_server", "map_server", server),
            values.other_node(
                "nav2_lifecycle_manager", "lifecycle_manager", manager, "map_manager"
            ),
        ]
    frame = _frame(values, "map_frame")
    return [*processes, *common.viewer(values, site, frame, remappings=_tf_topics(values))]


def _mobile(values: Values, site: Path) -> str:
    mobiles = list(read_site(site).mobiles)
    name = values.text("mobile") or (mobiles[0] if len(mobiles) == 1 else "")
    if name not in mobiles:
        raise InputError(f"mobile:= must name a mobile of {site}: {', '.join(mobiles) or 'none'}")
    return name


def _ekf(values: Values, mobile: str) -> NodeProcess:
    parameters: dict[str, Any] = {
        "pose0": f"{topic_token(mobile)}/pose",
        "odom0": values.text("odom_topic"),
        "map_frame": _frame(values, "map_frame"),
        "world_frame": _frame(values, "map_frame"),
        "publish_tf": True,
    }
    for ours, theirs in (("odom_frame", "odom_frame"), ("base_frame", "base_link_frame")):
        if values.text(ours):
            parameters[theirs] = _frame(values, ours)
    files = [file for file in (share("config", "ekf.yaml"), values.path("ekf_params_file")) if file]
    if (yaw := values.number("initial_yaw")) is not None:
        parameters["initial_state"] = [yaw if n == EKF_YAW else 0.0 for n in range(EKF_STATES)]
        parameters["initial_estimate_covariance"] = _covariance_with_known_yaw(files)
    # A robot often has an EKF of its own for odom -> base_link, with the default name and topics.
    topics = {"odometry/filtered": "odometry/global", "set_pose": "initialpose"}
    return values.other_node(
        "robot_localization",
        "ekf_node",
        parameters,
        "ekf_map",
        remappings={**topics, **_tf_topics(values)},
        parameter_files=files,
    )


def _covariance_with_known_yaw(files: list[Path]) -> list[float]:
    """The initial covariance of the last file that has one, as a full matrix or a diagonal."""
    key = "initial_estimate_covariance"
    sections = (section.named() for file in files for section in load_yaml(file).named().values())
    given = [each["ros__parameters"].named() for each in sections if "ros__parameters" in each]
    value = [each[key] for each in given if key in each][-1]
    covariance = list(value.numbers())
    if len(covariance) not in (EKF_STATES, EKF_STATES**2):
        raise value.error(f"expected {EKF_STATES} or {EKF_STATES**2} numbers")
    is_diagonal = len(covariance) == EKF_STATES
    covariance[EKF_YAW if is_diagonal else EKF_YAW * (EKF_STATES + 1)] = INITIAL_YAW_STD**2
    return covariance


def _frame(values: Values, argument: str) -> str:
    return values.text(argument).lstrip("/")


def _tf_topics(values: Values) -> dict[str, str]:
    return {"/tf": values.text("tf_topic"), "/tf_static": f"{values.text('tf_topic')}_static"}


def generate_launch_description() -> Any:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
