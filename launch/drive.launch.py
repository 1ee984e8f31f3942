"""A simulated robot that Nav2, or anything else on cmd_vel, drives on our localisation."""

import math

from delay_ranging.errors import InputError
from delay_ranging.formats.site import write_site
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, Process, Values, scratch_folder, share
from delay_ranging.simulation.live import chosen_mobile, start_pose
from delay_ranging.simulation.scenario import load_scenario, scenario_path

FOR_NAVIGATION = [
    Argument("setup", "direct", "Who broadcasts map -> odom: direct (tracking), ekf or amcl."),
    Argument("reseed", "", "With setup:=amcl, give a lost AMCL our pose again; by default false."),
    Argument("pose_file", "", "File that keeps the last pose across restarts and power cuts."),
    Argument("odom_topic", "odom", "The robot's wheel odometry."),
    Argument("rviz", "false", "Open RViz."),
    *common.ESTIMATION_ARGUMENTS,
    *common.common_arguments(use_sim_time=True),
]
ARGUMENTS = [
    Argument("scenario", "default", "A scenario file, or the name of one in config/scenarios."),
    Argument("mobile", "", "The mobile that is driven; by default the scenario's first."),
    Argument("nav2", "true", "Start Nav2, unless another simulator is followed."),
    Argument("nav2_params_file", "", "Parameter file laid over config/nav2.yaml."),
    Argument("follow", "", "TOPIC[:PART] of a robot's true pose in another simulator, as Gazebo."),
    Argument("initial_yaw", "", "Heading at the start in radians; by default our robot's own."),
    Argument("duration", "", "Simulated seconds after which everything stops; by default never."),
    *FOR_NAVIGATION,
]

NAV2_SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}


def plan(values: Values) -> list[Process]:
    """The processes that these arguments ask for."""
    path = scenario_path(values.text("scenario")).absolute()
    scenario = load_scenario(path)
    mobile, follows = chosen_mobile(scenario, values.text("mobile")), bool(values.text("follow"))
    site = scratch_folder() / "site.yaml"
    write_site(site, scenario.site)

    given = {argument.name: values.text(argument.name) for argument in FOR_NAVIGATION}
    yaw = math.remainder(start_pose(scenario.mobiles[mobile].route)[2], math.tau)
    # Without it, AMCL or a remembered pose can be seen to find the heading.
    is_known = not (follows or values.text("setup") == "amcl" or values.text("pose_file"))
    given["initial_yaw"] = values.text("initial_yaw") or (str(yaw) if is_known else "")
    localisation = planned_processes("navigation", {**given, "site": str(site), "mobile": mobile})

    parameters = {
        "scenario": path,
        "mobile": mobile,
        "drive": not follows,
        "follow": values.text("follow") or None,
        "duration": values.number("duration"),
        "wait_for": ["ranging", "tracking"],
    }
    odometry = {f"{topic_token(mobile)}/odom": values.text("odom_topic")}
    simulator = values.node("simulator", parameters, remappings=odometry, ends_launch=True)
    nav2 = _nav2(values) if values.flag("nav2") and not follows else []
    amcl = _amcl(values) if values.text("setup") == "amcl" and not follows else []
    return [simulator, *localisation, *amcl, *nav2]


def _amcl(values: Values) -> list[Process]:
    """With Nav2's defaults, and a manager of its own, as the costmaps wait for its transform."""
    files = [file for file in [values.path("nav2_params_file")] if file]
    manager = {"autostart": True, "node_names": ["amcl"]}
    return [
        values.other_node(
            "nav2_amcl", "amcl", {"base_frame_id": "base_link"}, parameter_files=files
        ),
        values.other_node("nav2_lifecycle_manager", "lifecycle_manager", manager, "amcl_manager"),
    ]


def _nav2(values: Values) -> list[Process]:
    if values.text("namespace").strip("/"):
        raise InputError("config/nav2.yaml is for the root namespace; give nav2:=false")
    files = [
        file for file in (share("config", "nav2.yaml"), values.path("nav2_params_file")) if file
    ]
    odometry = {"odom": values.text("odom_topic")}
    manager = {"autostart": True, "node_names": list(NAV2_SERVERS)}
    return [
        *(
            values.other_node(package, name, parameter_files=files, remappings=odometry)
            for name, package in NAV2_SERVERS.items()
        ),
        values.other_node("nav2_lifecycle_manager", "lifecycle_manager", manager, "nav2_manager"),
    ]


def generate_launch_description() -> object:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
