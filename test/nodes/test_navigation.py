"""map -> odom, and the two set-ups of navigation.launch.py."""

import cmath
import math
import signal

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_harness import seconds
from synthetic_ranges import BEACONS, frames, in_order, oval, wheel_odometry
from tf2_msgs.msg import TFMessage
from tracking_bench import PATIENT, Bench, planar, site_file

from delay_ranging.errors import InputError
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.quaternions import from_yaw
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.belief import INITIAL_YAW_STD

OFF_CENTRE = Site(BEACONS, {"robot": Mobile(1.2, antenna_offset=(0.3, 0.1))})


def standing(_):
    return np.array([2.0, 1.0, 1.2, 0.7])


def chain_error(message, odometry, truth):
    """Metres and radians between map -> odom -> base and the true pose."""
    (stamped,) = message.transforms
    x, y, turn = planar(stamped.transform.translation, stamped.transform.rotation)
    place = complex(x, y) + complex(odometry.x, odometry.y) * cmath.exp(1j * turn)
    yaw_error = math.remainder(turn + odometry.yaw - truth[3], math.tau)
    return abs(place - complex(*truth[:2])), abs(yaw_error)


def next_transform(ros, transforms):
    count = len(transforms)
    ros.wait_until(lambda: len(transforms) > count + 2, "transforms")
    return transforms[-1]


def test_the_launched_chain_composes_to_the_true_pose_after_a_short_drive(ros, tmp_path):
    (tmp_path / "patient.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": PATIENT}}))
    site = site_file(tmp_path, OFF_CENTRE)
    launch = ros.launch(
        "navigation", site=site, ranging=False, params_file=tmp_path / "patient.yaml"
    )
    bench = Bench(ros, None, odom_topic="odom")
    transforms = bench.listen(TFMessage, "/tf")
    ranges, odometry = frames(6, site=OFF_CENTRE), wheel_odometry(6)

    bench.play(in_order(ranges[:2], odometry[:4]))
    ros.status("/tracking", lambda status: "waiting for a heading" in status.message)
    assert transforms == []

    bench.play(in_order(ranges[2:], odometry[4:]))
    message = next_transform(ros, transforms)
    distance, angle = chain_error(message, odometry[-1], oval(odometry[-1].stamp))
    assert distance < 0.2
    assert angle < 0.15
    (stamped,) = message.transforms
    assert (stamped.header.frame_id, stamped.child_frame_id) == ("map", "odom")
    assert ros.node.count_publishers("/tf") == 1
    assert launch.stop() == 0


def test_transforms_are_steady_and_post_dated_even_while_odometry_is_silent(ros, tmp_path):
    parameters = {
        "tf_broadcast": True,
        "transform_tolerance": 0.5,
        "tf_rate": 10,
        "map_frame": "/hall",
        "initial_yaw": 0.7,
    }
    bench = Bench(ros, {"site": site_file(tmp_path), "use_sim_time": True, **parameters, **PATIENT})
    bench.frames = ("/left/odom", "/left/base_link")  # tf2 refuses the leading slashes of ROS 1
    transforms, odometry = bench.listen(TFMessage, "/tf"), wheel_odometry(0.5, standing)
    bench.play(in_order(frames(2, standing), odometry))
    for step in range(1, 6):
        ros.set_clock(2 + step / 10)
        ros.wait_until(lambda step=step: len(transforms) == step, "a transform for each period")
    stamps = [seconds(message.transforms[0].header.stamp) for message in transforms]
    assert stamps == pytest.approx([2.6, 2.7, 2.8, 2.9, 3.0])
    assert transforms[-1].transforms[0].child_frame_id == "left/odom"
    assert transforms[-1].transforms[0].header.frame_id == "hall"
    assert max(chain_error(transforms[-1], odometry[-1], standing(0))) < 0.2


def test_initialpose_starts_the_transform_and_diagnostics_say_what_is_missing(ros, tmp_path):
    # The simulated clock stands still, so the odometry does not go stale while the test waits.
    parameters = {"tf_broadcast": True, "use_sim_time": True, **PATIENT}
    bench = Bench(ros, {"site": site_file(tmp_path), **parameters})
    transforms = bench.listen(TFMessage, "/tf")
    ranges, odometry = frames(1, standing), wheel_odometry(1, standing)
    bench.play(in_order(ranges[:3]))
    ros.status("/tracking", lambda status: "for odometry on /robot/odom" in status.message)
    bench.play(in_order(ranges[3:], odometry[6:]))

    publisher = ros.publisher(PoseWithCovarianceStamped, "/initialpose")
    initial = PoseWithCovarianceStamped()
    initial.pose.pose.position.x, initial.pose.pose.position.y = 2.0, 1.0
    initial.pose.pose.orientation = from_yaw(0.7)
    initial.header.frame_id = "odom"
    publisher.publish(initial)
    ros.status("/tracking", lambda status: "'odom', not 'map'" in status.message)
    initial.header.frame_id = "map"
    publisher.publish(initial)
    ros.wait_until(lambda: len(bench.poses) == 11, "the pose that was given")
    ros.set_clock(1.0)
    ros.wait_until(lambda: transforms, "a transform")
    assert max(chain_error(transforms[0], odometry[-2], standing(0))) < 1e-6


def test_faulty_odometry_is_named_and_withdraws_the_transform(ros, tmp_path):
    parameters = {"tf_broadcast": True, "use_sim_time": True, "initial_yaw": 1.57, **PATIENT}
    bench = Bench(ros, {"site": site_file(tmp_path), **parameters})
    transforms = bench.listen(TFMessage, "/tf")
    items = in_order(frames(5), wheel_odometry(5, lambda _: oval(0)))
    bench.play([item for item in items if item.stamp < 0.55])
    ros.set_clock(1.0)
    ros.wait_until(lambda: transforms, "a transform")
    bench.play([item for item in items if item.stamp >= 0.55])
    status = ros.status("/tracking", lambda status: "stands still while" in status.message)
    assert status.values["robot: odometry"] == "distrusted"
    count = len(transforms)
    ros.set_clock(2.0)
    ros.wait_until(lambda: bench.node.now() == 2.0)
    ros.status("/tracking")
    assert len(transforms) == count


def test_a_node_restarted_after_the_robot_has_moved_ignores_initial_yaw(ros, tmp_path):
    parameters = {"site": site_file(tmp_path), "initial_yaw": 0.7, **PATIENT}
    for path in (oval, standing):
        child = ros.start("tracking", parameters)
        bench = Bench(ros, None)
        bench.play(in_order(frames(1, path), wheel_odometry(1, path)))
        child.stop(signal.SIGTERM)
        ros.wait_until(lambda: ros.node.count_publishers("/robot/pose") == 0)
    assert bench.poses[-1].pose.covariance[35] > 100
    assert "ignoring initial_yaw" in child.log


def effective_parameters(process):
    files = (yaml.safe_load(path.read_text())["/**"] for path in process.parameter_files)
    return {k: v for file in files for k, v in file["ros__parameters"].items()} | process.parameters


def owners_of_the_transform(name, arguments):
    owners = []
    for process in planned_processes(name, arguments):
        given = effective_parameters(process)
        if given.get("tf_broadcast") or (given.get("publish_tf") and given["world_frame"] == "map"):
            owners.append(process.executable)
    return owners


def test_each_set_up_has_one_owner_of_the_transform_and_other_launch_files_none(tmp_path):
    site = {"site": site_file(tmp_path)}
    assert owners_of_the_transform("navigation", site) == ["tracking"]
    assert owners_of_the_transform("navigation", {**site, "setup": "ekf"}) == ["ekf_node"]
    assert owners_of_the_transform("real", {**site, "observers": "none"}) == []
    assert owners_of_the_transform("sim", {}) == []


def test_the_ekf_fuses_our_absolute_pose_and_nothing_else_of_ours(tmp_path):
    site = Site(BEACONS, {"tag-1": Mobile(1.2), "tag-2": Mobile(1.2)})
    arguments = {"site": site_file(tmp_path, site), "setup": "ekf", "initial_yaw": "1"}
    with pytest.raises(InputError, match="tag-1, tag-2"):
        planned_processes("navigation", arguments)
    processes = planned_processes("navigation", {**arguments, "mobile": "tag-2"})
    (ekf,) = (effective_parameters(p) for p in processes if p.executable == "ekf_node")
    assert ekf["pose0"] == "tag_2/pose"
    assert ekf["pose0_config"] == [True, True, False, False, False, True] + [False] * 9
    assert ekf["pose0_differential"] is ekf["pose0_relative"] is False
    lists = {name: value for name, value in ekf.items() if isinstance(value, list)}
    assert all(len({type(item) for item in value}) == 1 for value in lists.values())
    assert sorted(map(len, lists.values())) == [15, 15, 15, 225]
    assert ekf["initial_state"][5] == 1.0
    variances = np.diag(np.reshape(ekf["initial_estimate_covariance"], (15, 15)))
    assert (variances[0], variances[5]) == (9.0, INITIAL_YAW_STD**2)


def test_a_users_initial_covariance_keeps_all_but_its_yaw(tmp_path):
    mine = {"ekf_map": {"ros__parameters": {"initial_estimate_covariance": [2.0] * 15}}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(mine))
    arguments = {"site": site_file(tmp_path), "setup": "ekf", "initial_yaw": "1"}
    arguments |= {"ekf_params_file": str(tmp_path / "mine.yaml"), "map_frame": "/hall"}
    ekf = planned_processes("navigation", arguments)[-1].parameters
    assert ekf["initial_estimate_covariance"] == [2.0] * 5 + [INITIAL_YAW_STD**2] + [2.0] * 9
    assert ekf["world_frame"] == "hall"
