"""The simulated system, as separate processes over DDS."""

import os
import signal
import time
from pathlib import Path

import pytest
from delay_ranging.msg import ClockOffsetArray, RangeEstimate
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from office_runs import (
    OFFICE,
    assert_poses_are_true,
    assert_ranges_are_true,
    recorded,
    stamp,
    true_position,
)
from rosgraph_msgs.msg import Clock

from delay_ranging.formats.site import read_site
from delay_ranging.nodes.launching import rosbag2


def test_cir_and_mpc_input_side_by_side_in_two_namespaces(ros, tmp_path):
    heard = {
        namespace: (
            ros.listen(RangeEstimate, f"/{namespace}/ranges"),
            ros.listen(PoseWithCovarianceStamped, f"/{namespace}/robot/pose"),
            ros.listen(PoseStamped, f"/{namespace}/robot/ground_truth"),
        )
        for namespace in ("cirs", "paths")
    }
    (tmp_path / "patient.yaml").write_text("/**: {ros__parameters: {max_backlog: 0, max_wait: 60}}")
    shared = {"duration": 5, "use_sim_time": False, "params_file": tmp_path / "patient.yaml"}
    shared["wait_for"] = "/probe"
    launches = [
        ros.launch("sim", namespace="cirs", **shared),
        ros.launch("sim", namespace="paths", extractor=True, record=tmp_path / "bag", **shared),
    ]
    ros.status("/paths/extractor", lambda status: status.count("extracted") > 0)
    topics = ros.node.get_subscriber_names_and_types_by_node("ranging", "/paths")
    assert [topic for topic, _ in topics] == ["/paths/mpcs"]
    assert [launch.wait() for launch in launches] == [0, 0]
    for ranges, poses, truths in heard.values():
        shift = stamp(truths[0])
        assert truths[-1].pose.position.x == pytest.approx(
            true_position(stamp(truths[-1]) - shift)[0], abs=1e-3
        )
        assert_ranges_are_true(ranges, at_least=60, shift=shift)
        assert_poses_are_true(poses, at_least=20, shift=shift)
    ranges = heard["paths"][0]
    assert len(recorded(tmp_path / "bag", "/paths/ranges")) == len(ranges)
    assert len(recorded(tmp_path / "bag", "/paths/robot/ground_truth")) == 50
    assert len(recorded(tmp_path / "bag", "/paths/cir")) > 400
    assert read_site(tmp_path / "bag.site.yaml") == OFFICE.site


def descendant(launch, executable):
    """The process id of one of a launch's nodes, or None. The recorder may be rosbag2's."""
    is_rosbag2 = executable == "recorder" and rosbag2.is_installed()
    words = "\0bag\0record\0" if is_rosbag2 else f"/delay_ranging/{executable}\0"
    tasks = Path(f"/proc/{launch.process.pid}/task").glob("*/children")
    for child in (pid for task in tasks for pid in task.read_text().split()):
        try:
            if words in Path(f"/proc/{child}/cmdline").read_text():
                return int(child)
        except OSError:
            continue
    return None


def test_killed_nodes_are_restarted_and_right_again(ros, tmp_path):
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    ranges = ros.listen(RangeEstimate, "ranges")
    offsets = ros.listen(ClockOffsetArray, "clock_offsets")
    launch = ros.launch("sim", extractor=True, rate=20, record=tmp_path / "bag")
    ros.wait_until(lambda: poses and offsets, "the first pose")
    assert {item.observer for item in offsets[-1].offsets} <= set(OFFICE.observers)
    os.kill(descendant(launch, "recorder"), signal.SIGKILL)
    for executable in ("tracking", "ranging", "extractor"):
        victim = descendant(launch, executable)
        os.kill(victim, signal.SIGKILL)
        ros.wait_until(
            lambda name=executable, old=victim: descendant(launch, name) not in (None, old),
            f"a new {executable}",
        )
        ranges.clear()
        ros.wait_until(lambda: ranges and stamp(ranges[-1]) - stamp(ranges[0]) > 2.5, "ranges")
        ranges.clear()
        poses.clear()
        ros.wait_until(lambda: len(poses) >= 10 and len(ranges) >= 100, "poses")
        assert_ranges_are_true(ranges, at_least=10)
        assert_poses_are_true(poses[-10:], at_least=10)
    assert launch.stop() == 0


def test_the_clock_is_published_at_no_more_than_100_hz(ros):
    ticks = ros.listen(Clock, "/clock")
    simulator = ros.start("simulator", {"use_sim_time": True})
    ros.wait_until(lambda: ticks, "/clock")
    started = time.monotonic()
    ros.wait_until(lambda: len(ticks) > 200, "more of /clock")
    assert len(ticks) < 100 * (time.monotonic() - started)
    assert simulator.stop() == 0
