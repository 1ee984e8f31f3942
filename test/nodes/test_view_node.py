"""What the view node gives RViz, from a real ranging node's diagnostics."""

from pathlib import Path

import floor_runs
import numpy as np
import pytest
import yaml
from delay_ranging.msg import Mpc, MpcArray
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import MarkerArray

from delay_ranging.channel.types import Paths
from delay_ranging.formats.messages import fill_paths
from delay_ranging.navigation.radio_health import Condition, RadioHealth
from delay_ranging.nodes import drawing
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.ranging_node import RangingNode
from delay_ranging.nodes.view_node import ViewNode

RVIZ = yaml.safe_load((Path(__file__).parents[2] / "config/delay_ranging.rviz").read_text())
TOPICS = {each["Name"]: each.get("Topic") for each in RVIZ["Visualization Manager"]["Displays"]}


def test_it_shows_the_error_and_which_radios_are_missing(ros):
    files = {"site": str(floor_runs.survey_files()[1]), "radio_map": str(floor_runs.mapped()[0])}
    ros.host(ViewNode, files)
    grids = ros.listen(OccupancyGrid, TOPICS["Expected error"]["Value"], latched=True)
    topic = TOPICS["Health of observers and beacons"]["Value"]
    arrays = ros.listen(MarkerArray, topic, latched=True)
    ros.host(RangingNode, {**files, "reliable": True, "max_backlog": 0})
    publisher = ros.publisher(MpcArray, "mpcs")
    for event in floor_runs.survey_events():
        if isinstance(event, Paths) and event.reception.stamp < 14:
            ends = {event.reception.transmitter, event.reception.observer}
            if not ends & {"robot", "west", "north_east"}:  # without the robot it is quick
                publisher.publish(fill_paths(MpcArray(), event, Mpc))

    def colours():
        markers = arrays[-1].markers if arrays else []
        return {
            b.text.partition(":")[0]: a.color for a, b in zip(*[iter(markers)] * 2, strict=True)
        }

    ros.wait_until(lambda: np.isclose(colours().get("west", drawing.GREY).r, drawing.RED.r), "red")
    for colour, names in ((drawing.RED, "west north_east"), (drawing.GREEN, "east south_west")):
        assert [colours()[name].g for name in names.split()] == pytest.approx([colour.g] * 2)
    cube = next(m for m in arrays[-1].markers if m.text.startswith("south_east")).pose.position
    assert np.allclose((cube.x, cube.y, cube.z), floor_runs.SURVEY.observers["south_east"], atol=1)

    info = grids[0].info
    cells = np.reshape(grids[0].data, (info.height, info.width))
    x, y, _ = floor_runs.SURVEY.mobiles["robot"].route.waypoints[1]
    row, column = (y - info.origin.position.y, x - info.origin.position.x) // np.array(
        info.resolution
    )
    assert 0.03 < 0.005 * cells[int(row), int(column)] < 0.25
    assert cells[0, 0] == -1


def test_health_is_the_worst_current_word_and_unknown_if_nobody_could_tell():
    radios, heard = RadioHealth(["door"]), {"state": "active", "observer north": "ok"}
    radios.note("/ranging", 0.0, heard, [])
    assert [radios.of("beacon", name, 1.0)[1] for name in ("door", "desk")] == ["ok", "unknown"]
    radios.note("/tracking", 0.0, {}, ["moved observer north", "site beacons desk door"])
    assert radios.of("observer", "north", 1.0) == (Condition.SUSPECT, "moved?")
    assert radios.of("beacon", "desk", 1.0) == (Condition.SUSPECT, "swapped?")
    radios.note("/ranging", 9.0, heard, ["silence"])
    assert radios.of("observer", "north", 9.0)[0] is Condition.UNKNOWN


def test_it_is_started_with_rviz():
    planned = {each.name: each for each in planned_processes("drive", {"rviz": "true"})}
    assert planned["view"].parameters["site"] == planned["tracking"].parameters["site"]
