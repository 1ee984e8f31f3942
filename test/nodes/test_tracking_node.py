"""The tracking node on DDS: topics, time, faults and lifecycle."""

import math
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from delay_ranging.msg import Proximity, RangeEstimate
from nav_msgs.msg import Odometry
from ros_harness import seconds
from synthetic_ranges import SITE, frames, in_order, oval, range_of, track, wheel_odometry
from tracking_bench import PATIENT, Bench, miss, planar, site_file
from visualization_msgs.msg import MarkerArray

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import fill_range
from delay_ranging.nodes.tracking_node import TrackingNode
from delay_ranging.tracking.tracker import Tracker

CONFIG = Path(__file__).parents[2] / "config"


@pytest.fixture
def parameters(tmp_path):
    return {"site": site_file(tmp_path), **PATIENT}


def assert_sound(covariance):
    matrix = np.reshape(covariance, (6, 6))
    np.testing.assert_array_equal(matrix, matrix.T)
    assert 1e-6 < np.linalg.eigvalsh(matrix).min() <= matrix.max() < 1e6


def test_gives_the_offline_poses_with_sound_covariances_and_no_yaw_before_it_is_known(
    ros, parameters
):
    items = in_order(frames(4, start=50.0), wheel_odometry(4, start=50.0))
    bench = Bench(ros, parameters)
    odometry = bench.listen(Odometry, "/robot/odometry")
    bench.frames = ("wheels", "chassis")
    bench.play(items)
    ros.wait_until(lambda: len(odometry) == 40)

    for message, pose in zip(bench.poses, track(Tracker(SITE), items), strict=True):
        assert seconds(message.header.stamp) == pytest.approx(pose.stamp)
        assert miss(message, pose.position) < 1e-5
    for message in odometry:
        assert_sound(message.pose.covariance)
        assert_sound(message.twist.covariance)
    first, last = odometry[0], odometry[-1]
    assert first.pose.pose.orientation.w == 1
    assert min(first.pose.covariance[35], first.twist.covariance[0]) > 100
    assert (last.header.frame_id, last.child_frame_id) == ("map", "chassis")
    yaw = planar(last.pose.pose.position, last.pose.pose.orientation)[2]
    assert (
        abs(math.remainder(yaw - oval(3.9)[3], math.tau))
        < 3 * last.pose.covariance[35] ** 0.5
        < 0.6
    )
    speed = math.dist(oval(3.8)[:2], oval(3.9)[:2]) / 0.1
    assert (last.twist.twist.linear.x, last.twist.twist.linear.y) == pytest.approx(
        (speed, 0), abs=0.07
    )
    assert ros.node.count_publishers("/tf") == 0


def test_takes_best_effort_input_from_mid_frame_and_coasts_when_it_stops(ros, tmp_path):
    bench = Bench(ros, {"site": site_file(tmp_path)}, reliable=False)
    bench.send(in_order(frames(1))[5:])
    ros.wait_until(lambda: bench.poses and seconds(bench.poses[-1].header.stamp) > 1.4, "coasting")
    assert (np.diff([seconds(pose.header.stamp) for pose in bench.poses]) > 0).all()
    assert (np.diff([pose.pose.covariance[0] for pose in bench.poses[-5:]]) > 0).all()
    assert miss(bench.poses[-1], oval(1.0)) < 0.7
    ros.status("/tracking", lambda status: status.values["robot: state"] == "coasting")


def test_starts_afresh_when_stamps_loop_but_not_for_one_late_message(ros, parameters):
    items = in_order(frames(3))
    bench = Bench(ros, parameters)
    bench.play([*items[:-12], items[0], items[170], *items[-12:]])
    bench.play(items)
    assert len(bench.poses) == 60
    assert bench.poses[:30] == bench.poses[30:]
    status = ros.status("/tracking", lambda status: status.count("poses") == 60)
    assert [status.count(name) for name in ("time_jumps", "late", "stray_stamps")] == [1, 1, 1]
    assert "use_sim_time" in status.message  # these stamps are far from the wall clock


def test_starts_afresh_when_the_simulated_clock_jumps_back(ros, parameters):
    bench = Bench(ros, {**parameters, "use_sim_time": True})
    for start in (100.0, 10.0):
        ros.set_clock(start)
        ros.wait_until(lambda start=start: bench.node.now() == start)
        bench.play(in_order(frames(0.2, start=start)))
    assert [seconds(pose.header.stamp) for pose in bench.poses] == [100.0, 100.1, 10.0, 10.1]


def test_survives_bad_messages_and_endless_names_without_flooding_the_log(ros, parameters):
    child = ros.start("tracking", {**parameters, "proximity_radius": 1})
    ros.listen(Proximity, "/proximity")
    bench, start = Bench(ros, None), time.time()
    changes = [
        {"log_likelihood": [math.nan] * 75},
        {"log_likelihood": [0.0]},
        {"likelihood_distance": [-1.0] * 75},
        {"likelihood_distance": [], "log_likelihood": [], "distance": math.inf},
        {"reference_age": math.nan},
        {"status": 77},
        {"a": ""},
        {"b": "x" * 10_000},
    ]
    for change in changes * 10:
        message = fill_range(RangeEstimate(), range_of("b0", "robot", start, 1.0))
        for field, value in change.items():
            setattr(message, field, value)
        bench.ranges.publish(message)
    corrupt = Odometry()
    corrupt.pose.pose.position.x = math.nan
    bench.odometry.publish(corrupt)
    bench.send(range_of(f"new{k}", f"newer{k}", start, 0.1) for k in range(400))
    bench.send(range_of("b0", "robot", stamp, 0.1) for stamp in (0.0, 2e9))
    items = in_order(frames(1, start=start))
    bench.play(items + items[-3:])

    assert miss(bench.poses[-1], oval(0.9)) < 0.25
    status = ros.status("/tracking", lambda status: status.count("duplicates") == 3)
    counts = [status.count(name) for name in ("refused", "unknown_names", "stray_stamps")]
    assert counts == [81, 400, 2]
    assert child.stop(signal.SIGTERM) == 0
    assert len(child.log.splitlines()) < 25


def test_two_namespaces_run_side_by_side_from_the_shipped_parameters(ros, parameters):
    shipped = yaml.safe_load((CONFIG / "tracking.yaml").read_text())["/**"]["ros__parameters"]
    phases = {"/left": 0.0, "/right": 3.0}
    benches = {space: Bench(ros, shipped | parameters, space) for space in phases}
    for space, phase in phases.items():
        benches[space].play(in_order(frames(0.5, lambda t, phase=phase: oval(t, phase))))
    for space, phase in phases.items():
        assert len(benches[space].poses) == 5
        assert miss(benches[space].poses[-1], oval(0.4, phase)) < 0.3


def test_publishes_only_while_active(ros, parameters):
    ros.host(TrackingNode, {**parameters, "autostart": False})
    assert ros.state("/tracking") == "unconfigured"
    assert ros.transition("/tracking", "configure")
    assert ros.node.count_publishers("/robot/pose") == 0
    for start in (0.0, 1.0):
        assert ros.transition("/tracking", "activate")
        Bench(ros, None).play(in_order(frames(0.3, start=start)))
        assert ros.transition("/tracking", "deactivate")
        ros.wait_until(lambda: ros.node.count_publishers("/robot/pose") == 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mobiles": ["rover"]}, "no mobile 'rover'"),
        ({"late_window": 99}, "late_window must be a number from 0 to 10"),
    ],
)
def test_bad_parameters_are_named(ros, parameters, change, cause):
    with pytest.raises(InputError, match=cause):
        ros.host(TrackingNode, parameters | change)


def test_markers_show_beacons_ranges_path_and_uncertainty_where_rviz_looks(ros, parameters):
    view = yaml.safe_load((CONFIG / "delay_ranging.rviz").read_text())["Visualization Manager"]
    (display,) = (item for item in view["Displays"] if item["Name"].startswith("Beacons, ranges"))
    bench = Bench(ros, parameters)
    bench.play(in_order(frames(1.5)))
    arrays = bench.listen(MarkerArray, "/" + display["Topic"]["Value"])
    ros.wait_until(lambda: arrays and any(m.ns == "beacons" for m in arrays[-1].markers))

    markers = {marker.ns: marker for marker in arrays[-1].markers}
    assert {m.header.frame_id for m in markers.values()} == {view["Global Options"]["Fixed Frame"]}
    assert [(p.x, p.y, p.z) for p in markers["beacons"].points] == list(SITE.beacons.values())
    truth, centre = oval(1.4)[:2], markers["uncertainty"].pose.position
    assert math.dist((centre.x, centre.y), truth) < markers["uncertainty"].scale.y < 1
    for name in ("path", "ranges"):
        assert min(math.dist((p.x, p.y), truth) for p in markers[name].points) < 0.3


def test_tells_proximity_without_a_site(ros):
    # The simulated clock stands still, so a slow test is not taken for a silent badge.
    ros.host(TrackingNode, {"use_sim_time": True, **PATIENT})
    events, verdicts = (ros.listen(Proximity, f"/proximity{end}") for end in ("_events", ""))
    publisher = ros.publisher(RangeEstimate, "/ranges")
    for k in range(60):
        passing = range_of("door", "badge", k / 10, math.hypot(0.3, 0.07 * (k - 30)))
        publisher.publish(fill_range(RangeEstimate(), passing))
    ros.wait_until(lambda: len(verdicts) == 60 and len(events) == 2)
    assert [(e.a, e.b, e.event) for e in events] == [
        ("door", "badge", Proximity.EVENT_ENTER),
        ("door", "badge", Proximity.EVENT_LEAVE),
    ]
    assert [round(verdicts[k].probability) for k in (5, 30, 55)] == [0, 1, 0]
