"""Launch files, executables, parameter files and the nodes' own parameters agree."""

import os

import pytest
import yaml
from node_catalogue import NODE_NAMES, parameter_type
from rcl_interfaces.srv import GetParameters

from delay_ranging.errors import InputError
from delay_ranging.nodes.launching import command
from delay_ranging.nodes.launching.plan import PACKAGE, share
from delay_ranging.nodes.launching.supervisor import command_line
from delay_ranging.nodes.parameters import specifications

SITE = str(share("config", "sites", "example.yaml"))
EVERYTHING = {"extractor": "true", "method": "nearest", "namespace": "hall/east"}
CASES = {
    "sim": [{}, {**EVERYTHING, "record": "new", "duration": "3", "rate": "2", "scenario": "paper"}],
    "replay": [
        {"bag": SITE},
        {**EVERYTHING, "bag": SITE, "site": SITE, "pairs": SITE, "topics": "a,b", "loop": "true"},
    ],
    "real": [{"site": SITE, "record": "new", **EVERYTHING}, {"site": SITE, "ranging": "false"}],
    "navigation": [
        {"site": SITE, "initial_yaw": "1"},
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


@pytest.mark.parametrize("path", sorted(share("config").glob("*.yaml")), ids=lambda path: path.name)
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
