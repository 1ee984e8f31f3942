"""docs/ros.md lists what the nodes and launch files really have."""

import math
import re
from dataclasses import replace
from pathlib import Path

import office_runs
import pytest
from node_catalogue import NODE_NAMES, node_type, parameter_type

from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.launching import command
from delay_ranging.nodes.parameters import specifications
from delay_ranging.simulation.simulator import simulate

MANUAL = Path(__file__).parents[2] / "docs/ros.md"
EVERY_NODE_HAS = {"rosout", "parameter_events", "diagnostics", "transition_event"}


def table(first_column):
    """The rows under a header row, as lists of cells."""
    text = MANUAL.read_text(encoding="utf-8")
    rows = re.search(rf"^\| {first_column} \|.*\n.*\n((?:\|.*\n)*)", text, re.M)[1].splitlines()
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in rows]


def rows_of(name, first_column):
    """The rows whose second column names a node or launch file, without that column."""
    rows = table(first_column)
    return sorted([key, *rest] for key, who, *rest in rows if {name, "all"} & {*who.split(", ")})


def shown(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value or '""'
    return ".nan" if math.isnan(value) else f"{value:.10g}"


def parameter_rows(name):
    rows = []
    for item in specifications(parameter_type(name)).values():
        limits = " to ".join(f"{limit:.4g}" for limit in item.limits or ())
        allowed = limits or ", ".join(f"`{shown(choice)}`" for choice in item.choices)
        default = shown(item.default).replace("|", r"\|")
        rows.append([f"`{item.name}`", f"`{default}`", allowed, item.description])
    return sorted(rows)


def argument_rows(name):
    words = {None: "required", "": ""}
    return sorted(
        [f"`{item.name}`", words.get(item.default, f"`{item.default}`"), item.description]
        for item in command.load(name)[0]
    )


@pytest.mark.parametrize("name", NODE_NAMES)
def test_parameters(name):
    assert rows_of(name, "Parameter") == parameter_rows(name)
    for item in specifications(parameter_type(name)).values():
        assert item.description.endswith(".")
        assert item.limits or item.kind not in (int, float)


@pytest.mark.parametrize("name", command.shipped_launch_files())
def test_launch_arguments(name):
    assert rows_of(name, "Argument") == argument_rows(name)


def with_every_topic(name, folder):
    """Sets of parameters that between them turn on all of a node's topics."""
    site, sim_time = office_runs.site_file(folder), {"use_sim_time": True}
    on_map = {"site": site, "radio_map": str(MANUAL.parents[1] / "test/formats/data/map_v1.map")}
    if name == "simulator":
        (folder / "mpcs.yaml").write_text("output: mpcs")
        return [sim_time, {"scenario": str(folder / "mpcs.yaml"), "drive": True}]
    if name == "tracking":
        return [{**on_map, "tf_broadcast": True}, {"site": site, "watch_amcl": True}]
    if name == "player":
        paths = simulate(replace(office_runs.OFFICE, duration=0.1, output="mpcs"))
        write_events(folder / "cirs.npz", office_runs.events()[:20])
        write_events(folder / "paths.npz", paths)
        return [{"recording": str(file), **sim_time} for file in folder.glob("*.npz")]
    return [
        {
            "ranging": {**on_map, "tags": ["crate"]},
            "view": on_map,
            "mapping": {**on_map, "map_folder": str(folder / "maps")},
            "observer": {"port": str(folder / "unplugged")},
            "recorder": {"bag": str(folder / "bag"), "topics": "none"},
        }.get(name, {})
    ]


@pytest.mark.parametrize("name", NODE_NAMES)
def test_topics(ros, tmp_path, name):
    found = set()
    for parameters in with_every_topic(name, tmp_path):
        node = ros.host(node_type(name), parameters, namespace="/site")
        if name in ("simulator", "player"):
            ros.wait_until(lambda node=node: node.health.counts["published"])
        for direction, ends in (("out", node.publishers), ("in", node.subscriptions)):
            for end in ends:
                topic = end.topic_name.removeprefix("/site/").replace("robot/", "<mobile>/")
                kind = f"{end.msg_type.__module__.partition('.')[0]}/{end.msg_type.__name__}"
                topic = topic.replace("crate/", "<tag>/")
                is_own = topic.rpartition("/")[2] not in EVERY_NODE_HAS and topic[0] != "_"
                if is_own and (topic, direction) != ("/clock", "in"):
                    found.add((f"`{topic}`", direction, f"`{kind}`"))
    assert found == {
        (topic, direction, kind)
        for topic, kind, sources, readers, _ in table("Topic")
        for direction, nodes in (("out", sources), ("in", readers))
        if name in nodes.split(", ")
    }
