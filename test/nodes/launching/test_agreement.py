"""Launch files, executables, parameter files and the nodes' own parameters agree."""

import os

import pytest
import yaml
from ament_index_python.packages import get_packages_with_prefixes
from node_catalogue import NODE_NAMES, parameter_type
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_harness import HAS_ROS2_LAUNCH

from delay_ranging.errors import InputError
from delay_ranging.nodes.launching import command
from delay_ranging.nodes.launching.plan import PACKAGE, share
from delay_ranging.nodes.launching.supervisor import command_line
from delay_ranging.nodes.parameters import specifications

SITE = str(share("config", "sites", "example.yaml"))
EVERYTHING = {"extractor": "true", "method": "nearest", "namespace": "hall/east"}
CASES = {
    "drive": [{}, {**EVERYTHING, "follow": "truth", "duration": "3", "setup": "ekf"}],
    "sim": [{}, {**EVERYTHING, "record": "new", "duration": "3", "rate": "2", "scenario": "paper"}],
    "replay": [
        {"bag": SITE},
        {"bag": SITE, "site": SITE, "radio_map": SITE, "map_folder": "maps"},
        {**EVERYTHING, "bag": SITE, "site": SITE, "pairs": SITE, "topics": "a,b", "loop": "true"},
    ],
    "real": [{"site": SITE, "record": "new", **EVERYTHING}, {"site": SITE, "ranging": "false"}],
    "navigation": [
        {"site": SITE, "initial_yaw": "1"},
        {"site": SITE, "setup": "amcl", "reseed": "true", "pose_file": "last", "rviz": "true"},
        {"site": SITE, "setup": "ekf", **EVERYTHING},
    ],
}


def assert_accepted(executable, parameters):
    known = specifications(parameter_type(executable))
    for name, value in parameters.items():
        if name != "use_sim_time":
            assert name in known, f"{executable} has no parameter {name}"
            known[name].convert(value)


def test_every_launch_file_has_cases_and_described_arguments():
    assert CASES.keys() == command.shipped_launch_files().keys()
    for name in CASES:
        arguments, _ = command.load(name)
        assert len({argument.name for argument in arguments}) == len(arguments)
        assert all(argument.description.endswith(".") for argument in arguments)


def test_launch_files_start_every_executable_with_parameters_that_it_takes(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("delay_ranging.nodes.launching.rosbag2.is_installed", lambda: False)
    started = set()
    for name, given in ((name, given) for name, cases in CASES.items() for given in cases):
        processes = command.planned_processes(name, given)
        assert len({process.name for process in processes}) == len(processes)
        for process in (process for process in processes if process.package == PACKAGE):
            assert os.access(command_line(process)[0], os.X_OK)
            assert process.namespace == given.get("namespace", "")
            assert_accepted(process.executable, process.parameters)
            started.add(process.executable)
    assert started == set(NODE_NAMES)


OWN_FILES = sorted(set(share("config").glob("*.yaml")) - {share("config", "nav2.yaml")})


@pytest.mark.parametrize("path", OWN_FILES, ids=lambda path: path.name)
def test_parameter_files_fit_any_name_and_namespace_and_repeat_the_defaults(path):
    content = yaml.safe_load(path.read_text())
    assert all(key.startswith("/**") for key in content)
    (parameters,) = (section["ros__parameters"] for section in content.values())
    lists = [value for value in parameters.values() if isinstance(value, list)]
    assert all(len(set(map(type, items))) == 1 for items in lists)
    if path.stem != "ekf":
        known = specifications(parameter_type(path.stem))
        converted = {name: known[name].convert(value) for name, value in parameters.items()}
        assert converted == {name: known[name].default for name in parameters}


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("simm", {}, "no launch file simm"),
        ("sim", {"duraton": "3"}, "did you mean duration"),
        ("sim", {"rate": "fast"}, "rate:= must be a number"),
        ("sim", {"extractor": "maybe"}, "must be true or false"),
        ("sim", {"scenario": "moon"}, "nor one of .*default"),
        ("sim", {"record": SITE}, "a bag needs a new path"),
        ("replay", {}, "bag:= is required"),
        ("replay", {"bag": "nowhere"}, "does not exist"),
    ],
)
def test_bad_arguments_are_named(name, given, words):
    with pytest.raises(InputError, match=words):
        command.planned_processes(name, given)


def test_a_node_that_cannot_start_ends_the_launch(ros, tmp_path):
    (tmp_path / "empty.npz").touch()
    launch = ros.run(["delay-ranging-launch", "replay", f"bag:={tmp_path / 'empty.npz'}"])
    assert launch.wait() == 2
    assert launch.log.count("\n") == 1
    assert "empty.npz" in launch.log


def test_names_that_look_like_numbers_or_flags_stay_text(ros):
    names = ["on", "1e3", "007", "y", "ü: x"]
    ros.start("extractor", {"observers": names})
    request = GetParameters.Request(names=["observers"])
    ros.status("/extractor")
    answer = ros.call(GetParameters, "/extractor/get_parameters", request)
    assert list(answer.values[0].string_array_value) == names


def parameters_of(ros, node, *names):
    ros.status(node)
    answer = ros.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names))
    return [parameter_value_to_python(value) for value in answer.values]


def test_arguments_win_over_any_section_and_sections_reach_nodes_named_after_a_mobile(
    ros, tmp_path
):
    (tmp_path / "mine.yaml").write_text(
        "/**/ranging:\n  ros__parameters:\n    method: umvue\n    frame_wait: 1e-1\n"
        "    mpc_topics: ['on', a]\n"
        "/**/ranging_robot: {ros__parameters: {method: mle}}\n"
        "tracking: {ros__parameters: {max_coast: 7, use_sim_time: true}}\n"
    )
    given = {"observers": "none", "mobiles": "robot", "params_file": tmp_path / "mine.yaml"}
    ros.launch("real", site=SITE, method="nearest", **given)
    ranging = parameters_of(ros, "/ranging_robot", "method", "frame_wait", "mpc_topics")
    assert ranging == ["nearest", 0.1, ["on", "a"]]
    assert parameters_of(ros, "/tracking_robot", "max_coast", "use_sim_time") == [7, True]


def test_a_misspelt_argument_starts_nothing(ros):
    launch = ros.launch("sim", metod="mle")
    assert launch.wait() != 0
    assert "did you mean method?" in launch.log
    assert "process started" not in launch.log


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="needs RViz to be missing")
def test_a_missing_package_starts_nothing(ros):
    launch = ros.launch("sim", rviz=True)
    assert launch.wait() != 0
    assert "rviz2 is not installed" in launch.log
    assert "process started" not in launch.log


@pytest.mark.skipif(not HAS_ROS2_LAUNCH, reason="only `ros2 launch` includes launch files")
def test_an_including_launch_file_keeps_its_own_arguments(ros, tmp_path):
    (tmp_path / "sim.launch.py").write_text(
        "from launch import LaunchDescription, actions\n"
        "def generate_launch_description():\n"
        f"    ours = actions.IncludeLaunchDescription('{share('launch', 'sim.launch.py')}')\n"
        "    return LaunchDescription([ours])\n"
    )
    ros.run(["ros2", "launch", tmp_path / "sim.launch.py", "lidar:=on"])
    ros.status("/simulator")
