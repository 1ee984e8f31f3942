"""Order, time and bad input."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from synthetic_ranges import (
    BEACONS,
    GRID,
    SITE,
    errors,
    frames,
    in_order,
    oval,
    range_of,
    track,
    wheel_odometry,
)

from delay_ranging.errors import InputError
from delay_ranging.ranging.types import Estimate, Likelihood, Status
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import InitialPose, Odometry

RANGES, ODOMETRY = frames(4), wheel_odometry(4)
ITEMS = in_order(RANGES, ODOMETRY)


def table(poses):
    return np.array([[p.stamp, *p.position, *p.covariance.ravel()] for p in poses])


def pushed(tracker, items):
    return [pose for item in items for pose in tracker.push(item)]


def with_estimate(item, **changes):
    return dataclasses.replace(item, estimate=dataclasses.replace(item.estimate, **changes))


@pytest.fixture(scope="module")
def reference():
    return table(track(Tracker(SITE), ITEMS))


def test_a_pose_comes_with_the_last_range_of_its_frame():
    tracker = Tracker(SITE)
    assert [len(tracker.push(item)) for item in RANGES[0]] == [0] * 11 + [1]


def test_a_frame_of_unknown_size_ends_with_the_next_or_after_the_wait():
    tracker = Tracker(SITE)
    first, second = ([dataclasses.replace(r, ranges_in_frame=0) for r in f] for f in RANGES[:2])
    assert [pose.stamp for pose in pushed(tracker, first + second)] == [0.0]
    assert tracker.advance(0.24) == []
    assert [pose.stamp for pose in tracker.advance(0.26)] == [0.1]


def test_cutting_the_input_short_leaves_earlier_poses_unchanged(reference):
    cut = table(track(Tracker(SITE), [item for item in ITEMS if item.stamp < 2.02]))
    assert len(cut) == 21
    np.testing.assert_array_equal(cut, reference[:21])


@pytest.mark.parametrize("odometry_lead", [-0.09, 2.5])
def test_poses_do_not_depend_on_how_the_two_topics_interleave(reference, odometry_lead):
    items = sorted(ITEMS[2:], key=lambda i: i.stamp - odometry_lead * isinstance(i, Odometry))
    tracker = Tracker(SITE)
    poses = pushed(tracker, ITEMS[:2] + items) + tracker.flush()
    np.testing.assert_array_equal(table(poses)[2:], reference[2:])


def test_a_unix_epoch_changes_nothing_but_rounding(reference):
    epoch = 1.8e9
    poses = track(Tracker(SITE), in_order(frames(4, start=epoch), wheel_odometry(4, start=epoch)))
    np.testing.assert_allclose(table(poses)[:, 1:], reference[:, 1:], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_late_data_within_the_window_lead_to_the_same_belief(reference, seed):
    rng = np.random.default_rng(seed)
    arrivals = [
        i.stamp + rng.uniform(0, 0.7) * (i.stamp < 2.5) * (rng.random() < 0.2) for i in ITEMS
    ]
    tracker = Tracker(SITE)
    poses = table(pushed(tracker, [ITEMS[k] for k in np.argsort(arrivals, kind="stable")]))
    assert (np.diff(poses[:, 0]) > 0).all()
    assert tracker.statistics.late == 0
    np.testing.assert_array_equal(poses[-4:], reference[-4:])


def test_old_duplicate_and_stray_messages_are_counted_and_change_nothing(reference):
    tracker = Tracker(SITE)
    nuisances = [
        RANGES[29][0],
        range_of("b0", "robot", 1.55, 0.2),
        range_of("b0", "robot", 0.0, 0.2),
        range_of("b0", "robot", 1e9, 0.2),
        Odometry("robot", 1e9, 0.0, 0.0, 0.0),
    ]
    split = ITEMS.index(RANGES[30][0])
    poses = pushed(tracker, ITEMS[:split] + nuisances + ITEMS[split:]) + tracker.flush()
    np.testing.assert_array_equal(table(poses), reference)
    counts = tracker.statistics
    assert (counts.duplicates, counts.late, counts.stray_stamps, counts.time_jumps) == (1, 1, 3, 0)


def test_a_loop_starts_afresh_and_gives_the_same_poses(reference):
    tracker = Tracker(SITE)
    pushed(tracker, ITEMS)
    np.testing.assert_array_equal(table(track(tracker, ITEMS)), reference)
    assert tracker.statistics.time_jumps == 1


def test_recovers_from_a_first_stamp_far_in_the_future():
    poses = pushed(Tracker(SITE), [range_of("b0", "robot", 1e9, 0.2), *ITEMS])
    assert len(poses) == 40
    assert errors(poses).max() < 0.3


def test_carries_on_after_an_hour_of_silence():
    tracker = Tracker(SITE)
    pushed(tracker, ITEMS)
    poses = [p for p in pushed(tracker, in_order(frames(1, start=3600.0))) if p.stamp >= 3600]
    assert len(poses) == 10
    assert errors(poses, start=3600.0).max() < 0.3


GOOD = range_of("b0", "robot", 1.0, 1.0)
BAD_INPUT = [
    dataclasses.replace(GOOD, stamp=math.nan),
    dataclasses.replace(GOOD, reference_age=math.inf),
    with_estimate(GOOD, likelihood=Likelihood(GRID, GRID * math.nan)),
    with_estimate(GOOD, likelihood=Likelihood(GRID, GRID * 0 - math.inf)),
    with_estimate(GOOD, likelihood=Likelihood(GRID[::-1], GRID * 0)),
    with_estimate(GOOD, likelihood=Likelihood(GRID * 1e60, GRID * 0)),
    with_estimate(GOOD, likelihood=Likelihood(GRID, GRID[1:])),
    with_estimate(GOOD, likelihood=Likelihood(GRID[:0], GRID[:0])),
    with_estimate(GOOD, likelihood=None, distance=-1.0),
    with_estimate(GOOD, likelihood=None, std=math.nan, upper=math.nan),
    Odometry("robot", 1.0, math.nan, 0.0, 0.0),
    Odometry("robot", 1.0, 0.0, 0.0, math.inf),
    Odometry("robot", 1.0, 1e300, 0.0, 0.0),
]


def test_bad_input_is_refused_before_it_reaches_the_state(reference):
    tracker = Tracker(SITE)
    poses = pushed(tracker, ITEMS[:140])
    for item in BAD_INPUT:
        with pytest.raises(InputError):
            tracker.push(item)
    for initial in (InitialPose("robot", math.nan, 0.0), InitialPose("nobody", 0.0, 0.0)):
        with pytest.raises(InputError):
            tracker.place(initial, 1.0)
    np.testing.assert_array_equal(table(poses + track(tracker, ITEMS[140:])), reference)


def test_settings_out_of_range_are_named():
    with pytest.raises(InputError, match="odometry_noise must be from"):
        TrackerSettings(odometry_noise=math.nan)


@pytest.mark.parametrize("seed", range(6))
def test_any_valid_input_gives_rising_stamps_and_sound_covariances(seed):
    rng = np.random.default_rng(seed)
    site = Site(BEACONS, {"robot": Mobile(1.2, (0.3, 0.1)), "drone": Mobile()})
    tracker, stamp, poses = Tracker(site), 0.0, []
    for _ in range(250):
        stamp += rng.choice([0, 0, 0, 1e-7, 0.01, 0.1, 0.7])
        when, name = stamp - rng.choice([0, 0, 0.3]), rng.choice(list(site.mobiles))
        item = range_of(rng.choice([*BEACONS, *site.mobiles]), name, when, rng.uniform(0, 4))
        wild = Likelihood(GRID * 10 ** rng.uniform(-3, 2), rng.normal(0, 30, len(GRID)))
        choice = rng.random()
        if choice < 0.3:
            item = Odometry(name, when, *rng.normal(0, 10 ** rng.uniform(-3, 1), 3))
        elif choice < 0.5:
            item = with_estimate(item, likelihood=wild)
        elif choice < 0.55:
            item = dataclasses.replace(item, estimate=Estimate(Status.TOO_FEW_PATHS))
        elif choice < 0.57:
            poses += tracker.place(InitialPose(name, *rng.normal(0, 5, 3), 0.0, 0.0), stamp)
        poses += tracker.push(item) + tracker.advance(stamp)
    assert len(poses) > 100
    for name in site.mobiles:
        assert (np.diff([pose.stamp for pose in poses if pose.mobile == name]) > 0).all()
    for pose in poses:
        assert np.isfinite(pose.position).all()
        assert pose.yaw_variance > 0
        for covariance in (pose.covariance, pose.velocity_covariance):
            np.testing.assert_allclose(covariance, covariance.T, atol=1e-9)
            assert np.linalg.eigvalsh(covariance).min() > 0.9e-4


def test_memory_stays_flat_over_time_and_under_endless_names():
    tracker, sizes = Tracker(SITE), []
    for index, item in enumerate(in_order(frames(9), wheel_odometry(9))):
        tracker.push(item)
        tracker.push(range_of(f"x{index}", f"y{index}", item.stamp, 1.0))
        tracker.push(range_of(f"x{index}", "robot", round(item.stamp, 1), 1.0, count=12))
        tracker.push(Odometry(f"z{index}", item.stamp, 0.0, 0.0, 0.0))
        if index in (500, 1200):
            sizes.append(len(pickle.dumps(tracker)))
    assert tracker.statistics.unknown_names == 3 * (index + 1)
    assert sizes[1] < 1.2 * sizes[0]


def test_ranges_without_a_likelihood_and_with_the_beacon_named_second_are_used():
    items = [
        with_estimate(dataclasses.replace(item, a=item.b, b=item.a), likelihood=None)
        for item in in_order(RANGES)
    ]
    poses = track(Tracker(SITE), items)
    assert len(poses) == 40
    assert errors(poses).max() < 0.25


def test_several_mobiles_are_tracked_as_each_would_be_alone(reference):
    site = Site(BEACONS, {"robot": Mobile(1.2), "cart": Mobile(1.2)})

    def opposite(time):
        return oval(time, math.pi)

    cart = frames(4, opposite, site, "cart", seed=1, start=0.002)
    poses = track(Tracker(site), in_order(RANGES + cart, ODOMETRY))
    np.testing.assert_array_equal(table(p for p in poses if p.mobile == "robot"), reference)
    assert errors([p for p in poses if p.mobile == "cart"], opposite).max() < 0.3
