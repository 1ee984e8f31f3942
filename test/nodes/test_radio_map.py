"""A floor is surveyed, mapped and then tracked by the real nodes."""

import math
import re

import numpy as np
import pytest
from delay_ranging.msg import Proximity, RangeEstimate
from floor_runs import VISIT, mapped, survey_files, visit
from geometry_msgs.msg import PoseWithCovarianceStamped
from office_runs import offline, stamp

from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import simulate


def test_the_demo_tells_the_whole_story_with_real_pulses(ros, tmp_path):
    (tmp_path / "patient.yaml").write_text("/**: {ros__parameters: {max_backlog: 0}}")
    words = ["--duration", 12, "rate:=5", "params_file:=patient.yaml"]
    demo = ros.run(["python3", "-m", "delay_ranging.nodes.demo", *words], cwd=tmp_path)
    assert demo.wait(timeout=600) == 0
    found = re.search(r"Poses of robot: (\d+), found at ([\d.]+) s. RMSE ([\d.]+) m", demo.log)
    count, start, rmse = map(float, found.groups())
    assert count >= 70
    assert start < 5
    assert rmse < 0.2
    assert float(re.search(r"from the map, at any distance: RMSE ([\d.]+) m", demo.log)[1]) < 0.2
    assert (tmp_path / "output/demo_floor.map.png").exists()


def test_same_poses_offline_and_live_and_a_new_observer_is_named(ros, tmp_path):
    bag, site, radio_map = tmp_path / "bag", survey_files()[1], mapped()[0]
    write_events(bag, simulate(visit(6, observers={**VISIT.observers, "late": (5, 0.5, 2.2)})))
    rows = offline("track", bag, "--site", site, "--map", radio_map, folder=tmp_path)
    expected = {round(float(row["time"]), 6): (float(row["x"]), float(row["y"])) for row in rows}
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    ranges = ros.listen(RangeEstimate, "ranges")
    (tmp_path / "patient.yaml").write_text("/**: {ros__parameters: {max_wait: 60}}")
    arguments = {"site": site, "radio_map": radio_map, "params_file": tmp_path / "patient.yaml"}
    launch = ros.launch("replay", bag=bag, rate=2, wait_for="probe", **arguments)
    assert launch.wait() == 0
    live = {round(stamp(pose), 6): pose.pose.pose.position for pose in poses}
    assert len(expected) > 35
    for time, place in expected.items():
        assert (live[time].x, live[time].y) == pytest.approx(place, abs=1e-3)
    # Even the distant ones, once a second.
    assert {each.a for each in ranges if stamp(each) > 4.5} == set(VISIT.beacons)
    assert "observer late is new" in launch.log


def test_proximity_at_three_metres_and_the_place_of_a_tag(ros, tmp_path):
    tag = (8.2, 6.8, 1.0)
    scenario = visit(20, beacons={**VISIT.beacons, "crate": tag})
    write_events(tmp_path / "drive.npz", simulate(scenario))
    (tmp_path / "wide.yaml").write_text(
        "/**/tracking: {ros__parameters: {proximity_radius: 3, max_wait: 60}}\n"
        "/**/ranging: {ros__parameters: {tags: [crate]}}"
    )
    events = ros.listen(Proximity, "proximity_events")
    ranges = ros.listen(RangeEstimate, "ranges")
    places = ros.listen(PoseWithCovarianceStamped, "crate/pose")
    files = {"site": survey_files()[1], "radio_map": mapped()[0], "bag": tmp_path / "drive.npz"}
    launch = ros.launch(
        "replay", rate=3, wait_for="probe", params_file=tmp_path / "wide.yaml", **files
    )
    assert launch.wait() == 0

    def true_distance(message):
        robot = scenario.mobiles["robot"].antennas(np.array([stamp(message)]))[0, :3]
        (other,) = {message.a, message.b} - {"robot"}
        return math.dist(robot, scenario.beacons[other])

    late = [each for each in events if stamp(each) > 5 and each.a in VISIT.beacons]
    entries = [true_distance(each) for each in late if each.event == Proximity.EVENT_ENTER]
    exits = [true_distance(each) for each in late if each.event == Proximity.EVENT_LEAVE]
    assert entries
    assert exits
    assert all(2 < distance < 3 for distance in entries)
    assert all(3.5 < distance < 4.8 for distance in exits)
    on_map = [r for r in ranges if r.header.frame_id == "radio_map" and "robot" in (r.a, r.b)]
    misses = [each.distance - true_distance(each) for each in on_map]
    assert "crate" in {each.b for each in on_map}
    assert len(misses) > 50
    assert np.median(np.abs(misses)) < 0.1
    place = places[-1].pose.pose.position
    assert places[-1].header.frame_id == "map"
    assert math.dist((place.x, place.y), tag[:2]) < 0.4
