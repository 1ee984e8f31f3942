"""The tracking node beside AMCL and on its charger, over DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_harness import set_stamp
from std_msgs.msg import Bool
from std_srvs.srv import Empty
from synthetic_ranges import SITE, frames, in_order, oval, wheel_odometry
from tf2_msgs.msg import TFMessage
from tracking_bench import PATIENT, Bench, miss, planar, site_file

from delay_ranging.errors import InputError
from delay_ranging.formats.pose_file import read_last_poses
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.tracking_node import TrackingNode, amcl_link
from delay_ranging.tracking.tracker import Tracker


class Amcl:
    """nav2_amcl's amcl_node.cpp on a parked robot.

    It is silent until it has a pose in its frame, answers that and each request for an update
    with one latched pose at the next scan, and has a new publisher after a restart.
    """

    def __init__(self, ros):
        self._node, self.seeds, self.now, self.updates = ros.node, [], 0.0, 0
        self._publisher = self._pose = None
        self.restart()
        ros.node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_seed, 1)
        ros.node.create_service(Empty, "request_nomotion_update", self._on_request)

    def restart(self):
        if self._publisher:
            self._node.destroy_publisher(self._publisher)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = self._node.create_publisher(
            PoseWithCovarianceStamped, "amcl_pose", latched
        )

    def report(self, shift=0.0):
        self._pose.pose.pose.position.x += shift
        set_stamp(self._pose.header.stamp, self.now)
        self._publisher.publish(self._pose)

    def _on_seed(self, message):
        if message.header.frame_id == "map":
            self.seeds.append(miss(message, parked(0)))
            self._pose = message
            self.report()

    def _on_request(self, _, response):
        self.updates += 1
        self.report()
        return response


def parked(_):
    return oval(1.0)


def test_amcl_is_started_watched_and_seeded_again_but_no_seed_comes_back(
    ros, tmp_path, monkeypatch
):
    monkeypatch.setattr(amcl_link, "LATCH_WAIT", 0.1)
    monkeypatch.setattr(amcl_link, "LOOK_PERIOD", 0.05)
    placed, place = [], Tracker.place
    monkeypatch.setattr(Tracker, "place", lambda *given: placed.append(1) or place(*given))
    parameters = {"site": site_file(tmp_path), "watch_amcl": True, "reseed_amcl": True}
    amcl, bench = Amcl(ros), Bench(ros, parameters | PATIENT)
    alarms = ros.listen(Bool, "amcl_lost", latched=True)
    ranges, wheels = frames(60, parked), wheel_odometry(60, parked, rate=10)
    steps = iter(zip(ranges, wheels, strict=True))

    def stand_until(condition):
        while not condition():
            frame, odometry = next(steps)
            amcl.now = odometry.stamp + 0.1
            bench.play([odometry, *frame])

    stand_until(lambda: alarms and amcl.updates == amcl_link.UPDATES_FOR_HEADING)
    assert len(amcl.seeds) == 1
    amcl.report(shift=1.0)
    stand_until(lambda: len(alarms) == 3)
    assert [alarm.data for alarm in alarms] == [False, True, False]
    status = ros.status("/tracking")
    assert (status.level, status.count("amcl_seeds")) == (2, 2)
    assert "AMCL is lost, 1." in status.message or "AMCL is lost, 0.9" in status.message
    ros.spin(2 * amcl_link.LOOK_PERIOD)
    amcl.restart()
    stand_until(lambda: len(amcl.seeds) == 3)
    assert max(amcl.seeds) < 0.25
    ros.drain()
    assert not placed
    assert ros.node.count_publishers("/tf") == 0
    ros.publisher(PoseWithCovarianceStamped, "initialpose", subscribers=2).publish(
        PoseWithCovarianceStamped()
    )
    ros.wait_until(lambda: placed, "a user's pose to be taken")


def test_a_dock_gives_the_transform_and_so_does_the_pose_that_was_kept(ros, tmp_path):
    x, y, _, yaw = parked(0).tolist()
    path, transforms = tmp_path / "poses.yaml", ros.listen(TFMessage, "/tf")
    parameters = {"pose_file": str(path), "tf_broadcast": True, **PATIENT}
    for index, docks in enumerate([{"charger": (x, y, yaw)}, {}]):
        site = site_file(tmp_path, replace(SITE, docks=docks))
        bench = Bench(ros, {"site": site, **parameters}, namespace=f"/boot{index}")
        transforms.clear()
        bench.play(in_order(frames(2.5, parked), wheel_odometry(2.5, parked)))
        ros.wait_until(lambda: transforms, "the transform")
        each = transforms[-1].transforms[0].transform
        assert planar(each.translation, each.rotation)[2] == pytest.approx(-2.0, abs=0.1)
        # Read before the node ends, as a power cut leaves no time to write.
        kept = ros.wait_until(lambda: read_last_poses(path), "the file")["robot"].pose
        assert np.allclose((kept.place.real, kept.place.imag, kept.yaw), (x, y, yaw), atol=0.2)
        ros.end(bench.node)
        ros.drain()


def test_another_file_given_as_pose_file_is_reported_and_left_alone(ros, tmp_path):
    site = site_file(tmp_path)
    before = (tmp_path / "site.yaml").read_text()
    bench = Bench(ros, {"site": site, "pose_file": site, "initial_yaw": math.pi / 2, **PATIENT})
    bench.play(in_order(frames(0.8, parked), wheel_odometry(0.8, parked)))
    ros.status("/tracking", lambda status: "poses are not remembered" in status.message)
    ros.end(bench.node)
    assert (tmp_path / "site.yaml").read_text() == before


def test_the_transform_has_one_owner(ros):
    planned = {each.name: each for each in planned_processes("drive", {"setup": "amcl"})}
    given = planned["tracking"].parameters
    assert (given["watch_amcl"], given["tf_broadcast"], "initial_yaw" in given) == (
        True,
        False,
        False,
    )
    assert planned["amcl_manager"].parameters["node_names"] == [planned["amcl"].name]
    with pytest.raises(InputError, match="needs setup:=amcl"):
        planned_processes("drive", {"reseed": "true"})
    with pytest.raises(InputError, match="tf_broadcast must be false"):
        ros.host(TrackingNode, {"watch_amcl": True, "tf_broadcast": True})
