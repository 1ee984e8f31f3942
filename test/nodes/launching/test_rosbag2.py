"""What we ask of rosbag2. It has no wheel, so only where it is installed do tests run it."""

import os
from pathlib import Path

import pytest
import yaml
from office_runs import events

from delay_ranging.errors import InputError
from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.player_node import PlayerNode

RECORDED = {
    "/hall/cir": "delay_ranging/msg/Cir",
    "/hall/mpcs": "delay_ranging/msg/MpcArray",
    "/remote/mpcs": "delay_ranging/msg/MpcArray",
    "/hall/ranges": "delay_ranging/msg/RangeEstimate",
    "/hall/tag_1/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "/hall/tag_1/odometry": "nav_msgs/msg/Odometry",
    "/hall/tag_1/ground_truth": "geometry_msgs/msg/PoseStamped",
    "/goal_pose": "geometry_msgs/msg/PoseStamped",
    "/odom": "nav_msgs/msg/Odometry",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/clock": "rosgraph_msgs/msg/Clock",
}


@pytest.fixture
def bag(tmp_path):
    topics = [
        {"topic_metadata": {"name": name, "type": kind}, "message_count": 5}
        for name, kind in RECORDED.items()
    ]
    content = {"rosbag2_bagfile_information": {"topics_with_message_count": topics}}
    (tmp_path / "metadata.yaml").write_text(yaml.safe_dump(content))
    return tmp_path


def test_only_inputs_are_played(bag):
    assert rosbag2.input_routes(bag, (), ["tag-1"]) == {
        "/hall/cir": "cir",
        "/remote/mpcs": "mpcs",
        "/hall/tag_1/ground_truth": "tag_1/ground_truth",
        "/odom": "tag_1/odom",
    }


def test_chosen_topics_replace_those_of_their_kind(bag):
    routes = rosbag2.input_routes(
        bag, ["hall/mpcs", "cart=/hall/tag_1/odometry"], ["tag-1", "cart"]
    )
    assert routes == {
        "/hall/mpcs": "mpcs",
        "/hall/tag_1/odometry": "cart/odom",
        "/hall/tag_1/ground_truth": "tag_1/ground_truth",
    }
    with pytest.raises(InputError, match="/hall/cir"):
        rosbag2.input_routes(bag, ["/hall/cirs"], [])


def test_the_play_command(bag):
    words = rosbag2.play_command(bag, {"/east/cir": "cir", "/odom": "r/odom"}, "/east", 0.5, True)
    text = " ".join(words)
    assert text.startswith(f"ros2 bag play {bag} --clock 50 --rate 0.5 --delay ")
    assert text.endswith("--topics /east/cir /odom --remap /odom:=/east/r/odom --loop")
    overrides = Path(words[words.index("--qos-profile-overrides-path") + 1])
    assert yaml.safe_load(overrides.read_text())["/odom"]["reliability"] == "reliable"


def test_the_player_hands_bags_to_ros2_and_reports_its_failure(ros, tmp_path, monkeypatch):
    write_events(tmp_path / "bag", events()[:50])
    (tmp_path / "ros2").write_text('#!/bin/sh\necho "$@" > "$0.words"\nexit 1\n')
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(rosbag2, "is_installed", lambda: True)
    player = ros.host(PlayerNode, {"recording": str(tmp_path / "bag"), "use_sim_time": True})
    with pytest.raises(InputError, match="ros2 bag play has failed"):
        ros.wait_until(lambda: player.finished)
    topics = (tmp_path / "ros2.words").read_text().partition("--topics")[2].split()
    assert sorted(topics) == ["/cir", "/robot/ground_truth", "/robot/odom"]


def test_sources_wait_for_ros2_bag_record(monkeypatch, tmp_path):
    monkeypatch.setattr(rosbag2, "is_installed", lambda: True)
    simulator, *_, recorder = planned_processes("sim", {"record": str(tmp_path / "bag")})
    assert recorder.words[:5] == ["ros2", "bag", "record", "--output", str(tmp_path / "bag")]
    assert "--use-sim-time" in recorder.words
    assert "/rosbag2_recorder" in simulator.parameters["wait_for"]
