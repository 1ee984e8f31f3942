"""`record:=` keeps what mapping needs."""

import re

import pytest
from geometry_msgs.msg import TransformStamped
from office_runs import recorded
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.recorder_node import RecorderNode


@pytest.mark.parametrize("namespace", ["", "/east"])
def test_the_other_localisers_topics_are_recorded(tmp_path, namespace):
    arguments = {"record": str(tmp_path / "bag"), "namespace": namespace}
    processes = {process.name: process for process in planned_processes("sim", arguments)}
    if rosbag2.is_installed():
        words = processes[rosbag2.RECORDER_NODE].words
        pattern = words[words.index("--regex") + 1]
    else:
        pattern = processes["recorder"].parameters["topics"]
    own = ("cir", "amcl_pose", "pose", "initialpose", "tf", "rtabmap/localization_pose")
    for topic in ("/tf", "/tf_static", *(f"{namespace}/{name}" for name in own)):
        assert re.search(pattern, topic)
    assert not re.search(pattern, f"{namespace}/scan")
    assert bool(re.search(pattern, "/west/amcl_pose")) == (not namespace)


def test_static_transforms_from_before_the_start_are_recorded(ros, tmp_path):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    for frame in ("laser", "camera"):
        publisher = ros.node.create_publisher(TFMessage, "/tf_static", latched)
        publisher.publish(TFMessage(transforms=[TransformStamped(child_frame_id=frame)]))
    recorder = ros.host(RecorderNode, {"bag": str(tmp_path / "bag")})
    ros.wait_until(lambda: recorder.health.counts["recorded"] == 2, "both transforms")
    ros.end(recorder)
    frames = {m.transforms[0].child_frame_id for m in recorded(tmp_path / "bag", "/tf_static")}
    assert frames == {"laser", "camera"}
