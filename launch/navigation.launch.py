"""Ranging and tracking in AMCL's place, with exactly one owner of map -> odom."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.site import read_site
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, NodeProcess, Process, Values, share

ARGUMENTS = [
    Argument("site", None, "Site file with the beacons, in the map frame, and the mobiles."),
    Argument("mobile", "", "The mobile that navigates; needed if the site has several."),
    Argument("setup", "direct", "Who broadcasts map -> odom: direct (tracking) or ekf."),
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
    if values.text("setup") not in ("direct", "ekf"):
        raise InputError(f"setup:= must be direct or ekf, not {values.text('setup')!r}")
    direct = values.text("setup") == "direct"
    tracking = {
        "site": site,
        "mobiles": [mobile],
        "tf_broadcast": direct,
        "initial_yaw": values.number("initial_yaw"),
        **{name: values.text(name) or None for name in ("map_frame", "odom_frame", "base_frame")},
    }
    topics = {f"{topic_token(mobile)}/odom": values.text("odom_topic"), **_tf_topics(values)}
    ours: list[Process] = [values.node("tracking", tracking, remappings=topics)]
    if values.flag("ranging"):
        ours += common.estimation(values, None, ranging={"site": site, "mobiles": [mobile]})
    processes: list[Process] = []
    if not direct:
        processes.append(_ekf(values, mobile))
    if map_file := values.path("map"):
        server = {"yaml_filename": str(map_file), "frame_id": values.text("map_frame")}
        manager = {"autostart": True, "node_names": ["map_server"]}
        processes += [
            _foreign(values, "nav2_map_server", "map_server", server),
            _foreign(values, "nav2_lifecycle_manager", "lifecycle_manager", manager, "map_manager"),
        ]
    if values.flag("rviz"):
        view = ["-d", str(share("config", "delay_ranging.rviz")), "-f", values.text("map_frame")]
        processes.append(_foreign(values, "rviz2", "rviz2", {}, arguments=view, ends_launch=True))
    # Ours come last: when a package is missing, launch gives up but leaves earlier nodes running.
    return [*processes, *ours]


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
        "map_frame": values.text("map_frame"),
        "world_frame": values.text("map_frame"),
        "publish_tf": True,
    }
    for ours, theirs in (("odom_frame", "odom_frame"), ("base_frame", "base_link_frame")):
        if values.text(ours):
            parameters[theirs] = values.text(ours)
    if (yaw := values.number("initial_yaw")) is not None:
        parameters["initial_state"] = [0.0] * 5 + [yaw] + [0.0] * 9
    files = [file for file in (share("config", "ekf.yaml"), values.path("ekf_params_file")) if file]
    # A robot often has an EKF of its own for odom -> base_link, with the default name and topics.
    topics = {"odometry/filtered": "odometry/global", "set_pose": "initialpose"}
    return _foreign(
        values,
        "robot_localization",
        "ekf_node",
        parameters,
        "ekf_map",
        topics,
        parameter_files=files,
    )


def _foreign(
    values: Values,
    package: str,
    executable: str,
    parameters: dict[str, Any],
    name: str = "",
    topics: dict[str, str] | None = None,
    **fields: Any,
) -> NodeProcess:
    return NodeProcess(
        executable,
        name or executable,
        package=package,
        namespace=values.text("namespace").strip("/"),
        parameters={"use_sim_time": values.flag("use_sim_time"), **parameters},
        remappings={**(topics or {}), **_tf_topics(values)},
        **fields,
    )


def _tf_topics(values: Values) -> dict[str, str]:
    return {"/tf": values.text("tf_topic"), "/tf_static": f"{values.text('tf_topic')}_static"}


def generate_launch_description() -> Any:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
