"""Recording and playing through rosbag2: the real one if it is installed, else a stand-in."""

from dataclasses import replace
from pathlib import Path

import office_runs
import pytest
import rosbag2_stand_in
import yaml
from nav_msgs.msg import Odometry as OdometryMessage
from office_runs import events, recorded

from delay_ranging import msg
from delay_ranging.channel.types import Cir
from delay_ranging.errors import InputError
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.files import Bag
from delay_ranging.formats.bag.writer import BagWriter
from delay_ranging.formats.events import Problems, stamp_of
from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.player_node import PlayerNode
from delay_ranging.tracking.types import Odometry


@pytest.fixture
def launch(ros, tmp_path, monkeypatch):
    """Starts a launch file where `ros2 bag` exists."""
    if rosbag2.is_installed():
        return ros.launch
    rosbag2_stand_in.install(tmp_path / "stand_in", monkeypatch)
    return lambda name, **arguments: ros.run(
        ["delay-ranging-launch", name, *(f"{key}:={value}" for key, value in arguments.items())]
    )


def test_a_simulation_is_recorded_from_its_first_message(launch, tmp_path):
    assert launch("sim", duration=1, record=tmp_path / "bag").wait() == 0
    sent = [event for event in events() if stamp_of(event) < 1]
    assert len(recorded(tmp_path / "bag", "/cir")) == sum(isinstance(e, Cir) for e in sent)
    assert len(recorded(tmp_path / "bag", "/robot/odom")) == 10


def robots_bag(path, sent):
    """With the topics of a robot that has a wheel driver, and ground truth from a simulator."""
    plain = path.with_name("plain")
    truth = [replace(e, mobile="truth", x=99.0) for e in sent if isinstance(e, Odometry)]
    write_events(plain, sorted([*sent, *truth], key=stamp_of))
    names = {"/cir": "/uwb/cir", "/robot/odom": "/wheel/odometry"}
    names["/truth/odom"] = "/ground_truth/odom"
    bag, writer = Bag(plain, Problems(plain)), BagWriter(path)
    topics = [bag.topics[name] for name in names]
    for topic, message in bag.read(topics, lambda *both: both):
        data = codec.typestore().serialize_cdr(message, topic.type)
        writer.add(names[topic.name], topic.type, round(office_runs.stamp(message) * 1e9), data)
    writer.close()
    return path


def test_a_bag_is_played_whole_to_the_right_topics_and_without_a_clock_jump(ros, launch, tmp_path):
    sent = [event for event in events() if stamp_of(event) < 1]
    bag, site = robots_bag(tmp_path / "bag", sent), office_runs.site_file(tmp_path)
    cirs, odometry = ros.listen(msg.Cir, "cir"), ros.listen(OdometryMessage, "robot/odom")
    replay = launch("replay", bag=bag, site=site, use_rosbag2=True, wait_for="probe")
    assert replay.wait() == 0
    assert "ros2 bag play" in replay.log
    assert "jumped" not in replay.log
    assert len(cirs) == sum(isinstance(event, Cir) for event in sent)
    wheels = [event.x for event in sent if isinstance(event, Odometry)]
    assert [message.pose.pose.position.x for message in odometry] == wheels


def test_our_own_player_is_the_default(tmp_path):
    player, *_ = planned_processes("replay", {"bag": str(tmp_path)})
    assert player.parameters["use_rosbag2"] is False


def test_the_play_command(tmp_path):
    routes = {"/east/cir": "cir", "/odom": "r/odom"}
    words = rosbag2.play_command(tmp_path, routes, "/east", 0.5, True)
    text = " ".join(words)
    assert text.startswith(f"ros2 bag play {tmp_path} --clock 50 --rate 0.5 ")
    assert text.endswith("--topics /east/cir /odom --remap /odom:=/east/r/odom --loop")
    overrides = Path(words[words.index("--qos-profile-overrides-path") + 1])
    assert yaml.safe_load(overrides.read_text())["/odom"]["reliability"] == "reliable"


@pytest.mark.parametrize(
    ("script", "timeout", "words"),
    [
        ("exit 1", 100, "ros2 bag play has failed"),
        ("exec sleep 100", 1, "waited 1 s .* for /rosbag2_player to start"),
    ],
)
def test_a_player_that_fails_or_hangs_is_reported(
    ros, tmp_path, monkeypatch, script, timeout, words
):
    write_events(tmp_path / "bag", events()[:50])
    (tmp_path / "ros2").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(rosbag2, "is_installed", lambda: True)
    parameters = {"recording": str(tmp_path / "bag"), "use_sim_time": True, "use_rosbag2": True}
    player = ros.host(PlayerNode, {**parameters, "wait_timeout": timeout})
    with pytest.raises(InputError, match=words):
        ros.wait_until(lambda: player.finished)
