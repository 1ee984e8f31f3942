"""Each fault is put into sound odometry. It must be named with its size, and do little harm."""

import cmath
import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from synthetic_ranges import BEACONS, SITE, errors, frames, in_order, rms, share_in_ellipse, watch

from delay_ranging.simulation.driving import Route
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry

ROUTE = Route([(2.4, 0.6, 1.2), (4.3, 0.6, 1.2), (4.3, 2.8, 1.2), (0.8, 2.8, 1.2)], speed=0.7)


def drive(time):
    return ROUTE.poses(np.array([time]))[0]


def parked(_):
    return np.array([2.0, 1.0, 1.2, 0.7])


@cache
def ranges(path=drive, offset=(0.0, 0.0), seconds=13):
    """At 5 Hz, which halves the cost."""
    return frames(seconds, path, Site(BEACONS, {"robot": Mobile(1.2, offset)}), std=0.05)[::2]


def wheels(change=lambda time, step, turn: (step, turn), path=drive, seconds=13):
    """Odometry from zero, with each step ahead and each turn changed."""
    samples, place, yaw = [Odometry("robot", 0.0, 0.0, 0.0, 0.0)], 0j, 0.0
    for k in range(1, 20 * seconds):
        before, now = path((k - 1) / 20), path(k / 20)
        step = complex(*(now - before)[:2]) * cmath.exp(-0.5j * (now[3] + before[3]))
        step, turn = change(k / 20, step, now[3] - before[3])
        place, yaw = place + step * cmath.exp(1j * (yaw + turn / 2)), yaw + turn
        samples.append(Odometry("robot", k / 20, place.real, place.imag, yaw))
    return samples


def run(odometry, frames=None, until=math.inf, **settings):
    items = [item for item in in_order(frames or ranges(), odometry) if item.stamp < until]
    poses, said, lasting = watch(Tracker(SITE, TrackerSettings(**settings)), items)
    return [pose for pose in poses if round(10 * pose.stamp, 3) % 2 == 0], said, lasting


def yaw_error(pose, path=drive):
    return abs(math.remainder(pose.yaw - path(pose.stamp)[3], math.tau))


def figures(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def test_odometry_with_the_usual_errors_draws_no_word():
    poses, said, _ = run(wheels(lambda _, step, turn: (1.03 * step, 0.97 * turn + 5e-4)))
    assert said == {}
    assert yaw_error(poses[-1]) < 0.08


@pytest.mark.parametrize(
    ("scale", "turns", "key", "value"),
    [(0.5, 1, "scale", 0.5), (3.28, 1, "scale", 3.28), (1, 0.6, "turn_rate", 0.6)],
)
def test_a_wrong_scale_or_turn_rate_is_measured_and_allowed_for(scale, turns, key, value):
    poses, _, lasting = run(wheels(lambda _, step, turn: (scale * step, turns * turn)), until=10)
    assert figures(lasting[f"robot odometry {key}"])[0] == pytest.approx(value, rel=0.15)
    assert errors(poses[-10:], drive).max() < 0.15
    assert yaw_error(poses[-1]) < 0.15


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (lambda _, step, turn: (0, 0), "frozen"),
        (lambda _, step, turn: (step.conjugate(), -turn), "mirrored"),
        (lambda _, step, turn: (-step, turn), "reversed"),
        (lambda _, step, turn: (step, turn + 0.01), "drift"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_useless_odometry_is_named_and_gives_no_heading(change, key):
    poses, _, lasting = run(wheels(change), until=11 if key == "drift" else 8)
    assert list(lasting) == [f"robot odometry {key}"]
    assert poses[-1].yaw is None
    assert rms(errors(poses[-10:], drive)) < 0.1
    assert share_in_ellipse(poses, drive) > 0.85


@pytest.mark.parametrize("factor", [0, -1])
def test_a_yaw_that_does_not_follow_the_path_gives_no_heading(factor):
    poses, _, lasting = run([replace(s, yaw=factor * s.yaw) for s in wheels()], until=6)
    assert ("-1.0 times" if factor else "never changes") in lasting["robot odometry yaw"]
    assert poses[-1].yaw is None


def test_wheels_that_spin_do_not_carry_a_standing_robot_off():
    poses, _, lasting = run(wheels(), ranges(parked), until=5)
    assert list(lasting) == ["robot odometry spinning"]
    assert errors(poses[-5:], parked).max() < 0.15


@pytest.mark.parametrize("offset", [1.0, -1.0])
def test_a_clock_offset_is_measured(offset):
    poses, _, lasting = run([replace(s, stamp=s.stamp + offset) for s in wheels()], until=10)
    text = lasting["robot odometry clock"]
    assert figures(text)[0] == pytest.approx(1, abs=0.21)
    assert ("ahead" if offset > 0 else "behind") in text
    assert not poses[-1].odometry_trusted


def test_stamps_too_far_off_to_be_used_are_named():
    items = [
        replace(item, stamp=item.stamp - 37) if isinstance(item, Odometry) else item
        for item in in_order(ranges()[:20], wheels(seconds=4))
    ]
    text = watch(Tracker(SITE), items)[1]["robot odometry clock"]
    assert figures(text)[0] == pytest.approx(37, abs=0.3)
    assert "behind" in text


def test_odometry_that_stops_and_recovers_is_trusted_again():
    poses, said, lasting = run(wheels(lambda t, step, turn: (0, 0) if 4 < t < 8 else (step, turn)))
    assert (list(said), lasting) == (["robot odometry frozen"], {})
    assert yaw_error(poses[-1]) < 0.1


def test_a_forgotten_antenna_offset_is_measured_and_widens_the_covariance():
    poses, _, lasting = run(wheels(), ranges(offset=(0.35, 0.15)), until=10)
    assert figures(lasting["robot odometry antenna"]) == pytest.approx([0.35, 0.15], abs=0.1)
    assert errors(poses[-10:], drive).max() < 0.15
    assert poses[-1].covariance[0, 0] > 0.1**2


@pytest.mark.parametrize(("path", "silence"), [(parked, 3), (drive, 3), (drive, 0)])
def test_a_restarted_driver_gives_no_wrong_heading(path, silence):
    samples = [
        replace(s, x=s.x + 0.4, yaw=s.yaw + 0.9 * (path is parked)) for s in wheels(path=path)
    ]
    first = samples[20 * (4 + silence)]
    again = []
    for s in samples[20 * (4 + silence) :]:
        place = complex(s.x - first.x, s.y - first.y) * cmath.exp(-1j * first.yaw)
        again.append(replace(s, x=place.real, y=place.imag, yaw=s.yaw - first.yaw))
    poses, said, _ = run(samples[:80] + again, ranges(path), 10, initial_yaw=path(0)[3])
    assert list(said) == ["robot odometry restart"]
    assert poses[19].yaw is not None
    assert all(p.yaw is None or yaw_error(p, path) < 0.3 for p in poses)
    assert (poses[-1].yaw is None) == (path is parked)


@pytest.mark.parametrize(("jitter", "drift"), [(1e-6, 0.0), (2e-3, 0.008)])
def test_a_parked_robot_keeps_its_heading_whatever_its_gyro_does(jitter, drift):
    noise = jitter * np.random.default_rng(0).normal(size=(260, 3))
    samples = [
        Odometry("robot", k / 20, *(row * (0.2, 0.2, 1) + (0, 0, drift * k / 20)))
        for k, row in enumerate(noise)
    ]
    poses, said, _ = run(samples, ranges(parked), until=10, initial_yaw=0.7)
    assert said == {}
    assert poses[-1].yaw == pytest.approx(poses[20].yaw, abs=1e-9)
    assert poses[-1].yaw_variance == pytest.approx(poses[20].yaw_variance, rel=1e-3)
    assert yaw_error(poses[-1], parked) < 0.04


@pytest.mark.parametrize("error", [math.pi, 1.0])
def test_the_first_metre_overrules_the_initial_yaw(error):
    poses, _, _ = run(wheels(), until=3, initial_yaw=error)
    after_a_metre = [pose for pose in poses if pose.stamp > 1 / ROUTE.speed]
    assert all(yaw_error(p) < max(0.3, 3 * p.yaw_variance**0.5) for p in after_a_metre)
    assert yaw_error(poses[-1]) < 0.3


def test_the_initial_yaw_follows_a_turn_before_the_first_fix():
    poses, _, _ = run(wheels(), ranges()[14:], until=3.5, initial_yaw=0.0)
    assert drive(poses[0].stamp)[3] > 0.5
    assert yaw_error(poses[0]) < 0.05


@pytest.mark.parametrize("by_time_jump", [False, True])
def test_the_initial_yaw_is_not_applied_in_mid_drive(by_time_jump):
    items, tracker = in_order(ranges(), wheels()), Tracker(SITE, TrackerSettings(initial_yaw=0.0))
    if by_time_jump:
        watch(tracker, [item for item in items if item.stamp < 1])
        tracker.reset()
    poses = watch(tracker, [item for item in items if 7.05 < item.stamp < 10])[0]
    assert all(pose.yaw is None or yaw_error(pose) < 0.5 for pose in poses)
    assert yaw_error(poses[-1]) < 0.2


def test_a_fault_is_found_alike_in_whatever_order_the_data_come():
    items = in_order(ranges()[:25], wheels(lambda _, step, turn: (2 * step, turn), seconds=5))
    delays = np.random.default_rng(0).uniform(0, 0.7, len(items))
    arrivals = [
        i.stamp + d * (i.stamp < 3.5 and d > 0.6) for i, d in zip(items, delays, strict=True)
    ]
    results = []
    for order in (items, [items[k] for k in np.argsort(arrivals, kind="stable")]):
        tracker = Tracker(SITE)
        last = [pose for item in order for pose in tracker.push(item)][-1]
        results.append((last.position.tolist(), last.covariance.tolist(), tracker.problems()))
    assert results[0] == results[1]
    assert list(results[0][2]) == ["robot odometry scale"]
