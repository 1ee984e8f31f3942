"""The tracker finds, follows and finds again a robot whose true path is known."""

import math

import numpy as np
import pytest
from synthetic_ranges import (
    BEACONS,
    SITE,
    errors,
    frames,
    in_order,
    oval,
    range_of,
    rms,
    share_in_ellipse,
    track,
    wheel_odometry,
)

from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import InitialPose, Odometry, TrackState


def yaw_errors(poses, path=oval):
    return np.array([abs(math.remainder(p.yaw - path(p.stamp)[3], math.tau)) for p in poses])


def standing(_):
    return np.array([2.0, 1.0, 1.2, 0.7])


@pytest.mark.parametrize("phase", [0.0, 1.5, 3.0, 4.5])
def test_finds_the_robot_anywhere_in_a_map_far_from_the_origin(phase):
    shift = np.array([4e5, 5e6, 0.0, 0.0])
    site = Site({n: tuple(shift[:3] + p) for n, p in BEACONS.items()}, SITE.mobiles)

    def path(time):
        return oval(time, phase) + shift

    poses = track(Tracker(site), in_order(frames(2, path, site)))
    assert len(poses) == 20
    assert errors(poses, path).max() < 0.3


def test_follows_with_an_honest_covariance_and_no_claim_of_heading():
    poses = [p for seed in range(2) for p in track(Tracker(SITE), in_order(frames(15, seed=seed)))]
    assert rms(errors(poses)) < 0.09  # a single range is good to 0.1 m
    assert share_in_ellipse(poses) > 0.88
    assert np.median([np.trace(p.covariance[:2, :2]) for p in poses]) < 0.13**2
    assert all(pose.yaw is None and pose.state is TrackState.TRACKING for pose in poses)


def test_odometry_lowers_the_error_and_gives_the_heading():
    ranges = frames(20)
    alone = track(Tracker(SITE), in_order(ranges))[40:]
    fused = track(Tracker(SITE), in_order(ranges, wheel_odometry(20)))
    assert fused[0].yaw is None
    assert rms(errors(fused[40:])) < 0.85 * rms(errors(alone))
    assert yaw_errors(fused[40:]).max() < 0.15
    assert all(yaw_errors([p]) < 3.5 * math.sqrt(p.yaw_variance) for p in fused if p.yaw)


def test_a_standing_robot_gets_no_heading_and_no_false_certainty():
    poses = track(Tracker(SITE), in_order(frames(15, standing), wheel_odometry(15, standing)))
    assert all(pose.yaw is None for pose in poses)
    assert np.trace(poses[-1].covariance[:2, :2]) > 0.025**2


def test_gives_the_base_frame_of_a_robot_whose_antenna_is_off_centre():
    site = Site(BEACONS, {"robot": Mobile(1.2, antenna_offset=(0.4, -0.2))})
    ranges = frames(12, site=site)
    assert rms(errors(track(Tracker(site), in_order(ranges, wheel_odometry(12)))[40:])) < 0.09
    assert share_in_ellipse(track(Tracker(site), in_order(ranges))) > 0.95


def test_tracks_in_three_dimensions():
    beacons = {
        n: (x, y, 0.4 + 1.6 * (k % 3 == 0)) for k, (n, (x, y, _)) in enumerate(BEACONS.items())
    }
    site = Site(beacons, {"robot": Mobile(height=None)})

    def flight(time):
        return oval(time) + np.array([0, 0, 0.6 * math.sin(0.7 * time), 0])

    poses = track(Tracker(site), in_order(frames(8, flight, site)))[10:]
    assert rms([np.linalg.norm(p.position - flight(p.stamp)[:3]) for p in poses]) < 0.16


@pytest.mark.parametrize("with_odometry", [False, True])
def test_notices_being_carried_away_and_recovers_within_three_seconds(with_odometry):
    def path(time):
        return oval(time, 0.0 if time < 6 else math.pi)  # where the oval's wheel motion is the same

    odometry = wheel_odometry(15) if with_odometry else []
    poses = track(Tracker(SITE), in_order(frames(15, path), odometry))
    assert any(pose.state is TrackState.LOST for pose in poses[60:90])
    assert errors(poses[90:], path).max() < 0.3
    assert poses[-1].state is TrackState.TRACKING
    if with_odometry:
        assert yaw_errors(poses[-5:], path).max() < 0.2


def test_admits_being_carried_out_of_reach_of_all_beacons():
    def path(time):
        return standing(time) + np.array([20.0 * (time >= 4), 0, 0, 0])

    poses = track(Tracker(SITE), in_order(frames(7, path), wheel_odometry(7, standing)))
    assert poses[-1].state is not TrackState.TRACKING
    assert np.trace(poses[-1].covariance) > 2.0**2


def test_a_burst_of_ranges_from_elsewhere_does_not_move_the_track():
    def claimed(time):
        return oval(time, 3.0 if 6 <= time < 6.6 else 0.0)

    poses = track(Tracker(SITE), in_order(frames(9, claimed), wheel_odometry(9)))
    assert errors(poses[40:]).max() < 0.25


def test_one_beacon_that_always_lies_is_outvoted():
    ranges = [[range_of("b0", "robot", f[0].stamp, 0.3, count=12), *f[1:]] for f in frames(10)]
    assert rms(errors(track(Tracker(SITE), in_order(ranges))[10:])) < 0.11


def test_uses_the_whole_likelihood_and_not_the_point_estimate():
    def two_peaked(item):
        decoy = range_of(item.a, item.b, item.stamp, item.estimate.distance / 2, count=12)
        curve = decoy.estimate.likelihood.log_value
        curve[:] = np.maximum(curve, item.estimate.likelihood.log_value - 0.5)
        return decoy

    ranges = [[two_peaked(item) for item in frame] for frame in frames(8)]
    assert rms(errors(track(Tracker(SITE), in_order(ranges))[20:])) < 0.15


@pytest.mark.parametrize("names", [["b5"], ["b5", "b6"]])
def test_too_few_beacons_give_a_wide_covariance_that_holds_the_truth(names):
    site = Site({name: BEACONS[name] for name in names}, SITE.mobiles)
    poses = track(Tracker(site), in_order(frames(12, site=site)))
    assert poses[0].stamp < 4  # from when a beacon is within 2 m
    assert share_in_ellipse(poses) > 0.85


@pytest.mark.parametrize("with_odometry", [False, True])
def test_coasts_through_a_gap_with_growing_covariance(with_odometry):
    ranges = [frame for frame in frames(11) if not 6 < frame[0].stamp < 9]
    poses = track(Tracker(SITE), in_order(ranges, wheel_odometry(11) if with_odometry else []))
    coasted = [pose for pose in poses if pose.state is TrackState.COASTING]
    assert len(coasted) >= 27
    assert (np.diff([np.trace(pose.covariance) for pose in coasted]) > 0).all()
    assert share_in_ellipse(coasted) > 0.9
    assert np.diff([pose.stamp for pose in poses]).max() < 0.16
    assert errors(poses[-10:]).max() < 0.25
    if with_odometry:
        assert errors(coasted).max() < 0.25


def test_stops_coasting_after_a_while():
    tracker = Tracker(SITE, TrackerSettings(max_coast=2.0))
    track(tracker, in_order(frames(1)))
    assert tracker.advance(1000.0)[-1].stamp == pytest.approx(2.9, abs=0.11)
    assert tracker.advance(2000.0) == []


def test_an_initial_pose_gives_position_and_heading_before_any_range():
    tracker = Tracker(SITE)
    tracker.push(Odometry("robot", 0.0, 9.0, 9.0, 2.0))
    (pose,) = tracker.place(InitialPose("robot", 2.0, 1.0, 0.7, 0.3, 0.1), now=0.0)
    assert (*pose.position, pose.yaw) == pytest.approx((2.0, 1.0, 1.2, 0.7))
    assert pose.covariance[0, 0] == pytest.approx(0.09, abs=0.001)


def test_a_wrong_initial_pose_is_overruled_within_three_seconds():
    tracker = Tracker(SITE)
    tracker.place(InitialPose("robot", 0.5, 0.5, 0.0, 0.1, 0.1), now=0.0)
    poses = track(tracker, in_order(frames(4), wheel_odometry(4)))
    assert errors(poses[:3]).min() > 2
    assert errors([pose for pose in poses if pose.stamp >= 3]).max() < 0.3


def test_the_initial_yaw_setting_gives_a_heading_without_driving():
    tracker = Tracker(SITE, TrackerSettings(initial_yaw=0.7))
    poses = track(tracker, in_order(frames(1, standing), wheel_odometry(1, standing)))
    assert yaw_errors(poses, standing).max() < 0.01


def test_the_initial_yaw_is_not_assumed_again_after_a_long_absence():
    tracker = Tracker(SITE, TrackerSettings(initial_yaw=0.7, max_coast=1.0))
    ranges = [frame for frame in frames(4, standing) if not 0.5 < frame[0].stamp < 3]
    poses = track(tracker, in_order(ranges, wheel_odometry(4, standing)))
    assert poses[0].yaw is not None
    assert poses[-1].yaw is None


def test_a_wrong_initial_yaw_is_overruled_by_driving():
    tracker = Tracker(SITE, TrackerSettings(initial_yaw=oval(0)[3] + 3))
    poses = track(tracker, in_order(frames(9), wheel_odometry(9)))
    assert errors(poses[60:]).max() < 0.3
    assert yaw_errors(poses[-10:]).max() < 0.2


def test_odometry_that_restarts_or_pauses_costs_neither_position_nor_heading():
    restarted = [
        Odometry("robot", s.stamp, s.x + 40, s.y, s.yaw) if s.stamp > 6 else s
        for s in wheel_odometry(13)
        if not 8 < s.stamp < 10
    ]
    poses = track(Tracker(SITE), in_order(frames(13), restarted))
    assert errors(poses[40:]).max() < 0.3
    assert poses[95].yaw is None
    assert yaw_errors(poses[105:]).max() < 0.2
