"""A heading from the last pose or a dock, and never from one that no longer holds."""

import cmath

import numpy as np
import pytest
from made_poses import circle, made_pose
from synthetic_ranges import SITE, frames, in_order, wheel_odometry

from delay_ranging.errors import InputError
from delay_ranging.formats.pose_file import read_last_poses, write_last_poses
from delay_ranging.navigation.last_pose import LastPose, PoseKeeper
from delay_ranging.navigation.planar import Planar, angle_between, place_of
from delay_ranging.navigation.resuming import Resumer
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import TrackState

HERE, NEW = 2 + 1j, (0j, 0.0)
PARKED = LastPose(Planar(HERE, 2.0), Planar(30 + 8j, -1.0))


def start(resumer, place=HERE, odometry=NEW, seconds=3, since=0, **fields):
    """The first that comes while the robot stands."""
    resumer.note_odometry(Planar(*odometry))
    for step in range(10 * since, 10 * (since + seconds)):
        if found := resumer.take(made_pose(step / 10, place, None, odometry, **fields)):
            return found
    return None


def kept(poses):
    keeper, notes = PoseKeeper(), []
    for pose in poses:
        keeper.take(pose)
        notes.append(keeper.note)
    return notes


def test_the_heading_is_the_last_poses_and_the_place_the_radios():
    initial = start(Resumer(Mobile(1.0), {}, PARKED), HERE + 0.1).initial
    assert (initial.x, initial.y, initial.yaw) == pytest.approx((2.1, 1.0, 2.0))


@pytest.mark.parametrize(
    "fix", [{"place": HERE + 0.4}, {"std": 0.5}, {"state": TrackState.LOST}, {"seconds": 1}]
)
def test_nothing_is_taken_unless_the_radio_bears_it_out(fix):
    assert start(Resumer(Mobile(1.0), {"a": (2.0, 1.0, 2.0)}, PARKED), **fix) is None


def test_a_refused_pose_is_not_used_when_the_robot_is_carried_back():
    resumer = Resumer(Mobile(1.0), {}, PARKED)
    assert start(resumer, HERE + 2, seconds=8) is None
    assert (resumer.last, resumer.refusal) == (None, "it is 2.0 m from its last pose")
    assert start(resumer, since=8) is None


def test_a_dock_serves_a_robot_that_stands_on_it_unless_its_last_pose_says_otherwise():
    docks = {"far": (5.0, 1.0, 0.0), "near": (2.0, 1.1, -1.0)}
    moved = LastPose(Planar(7j, 0.0), Planar(*NEW))
    found = start(Resumer(Mobile(1.0), docks, moved))
    assert (found.source, found.initial.yaw) == ("dock near", -1.0)
    resumer = Resumer(Mobile(1.0), docks, PARKED)
    assert start(resumer) is None
    assert "differ in heading" in resumer.refusal
    passing = Resumer(Mobile(1.0), docks, None)
    ways = [(step / 10, 0.01 * step) for step in range(30)]
    assert not any(passing.take(made_pose(t, HERE + x, None, (x + 0j, 0.0))) for t, x in ways)


@pytest.mark.parametrize("speed", [0.2, 1.0, 4.0])
def test_a_cut_at_any_moment_gives_the_true_heading_or_none(speed):
    def drive(time):  # straight, round a bend, and parked
        truth, wheels = circle(speed * min(max(time - 3, 0), 3))
        back = 0.5 * max(3 - time, 0)
        return [Planar(p.place - cmath.rect(back, p.yaw), p.yaw) for p in (truth, wheels)]

    times, served = np.arange(90) / 10, []
    notes = kept(made_pose(time, *drive(time)[0], drive(time)[1]) for time in times)
    for time, note in zip(times, notes, strict=True):
        truth, wheels = drive(time)
        rebooted, restarted = (
            start(Resumer(Mobile(1.0), {}, note), truth.place, each, 2) for each in (NEW, wheels)
        )
        assert angle_between(restarted.initial.yaw, truth.yaw) < 1e-6
        assert not rebooted or angle_between(rebooted.initial.yaw, truth.yaw) <= 0.11
        served.append(bool(rebooted))
    assert all(served[10:30] + served[75:])
    assert len({*notes[75:]}) == 1  # a parked robot wears out no disk


def test_the_note_goes_with_the_heading_and_ignores_poses_that_are_unsure():
    poses = [made_pose(0, HERE, 1.0), made_pose(2, HERE + 1, 1.0, std=0.8), made_pose(4, HERE + 3)]
    assert [note and note.pose for note in kept(poses)] == [(HERE, 1.0), (HERE, 1.0), None]


@pytest.mark.parametrize(("saved_yaw", "serves"), [(2.0, True), (-1.0, False)])
def test_on_the_real_tracker_an_antenna_off_the_centre_even_shows_a_turn(saved_yaw, serves):
    def parked(_):
        return np.array([2.0, 1.0, 1.2, 2.0])

    site = Site(SITE.beacons, {"robot": Mobile(1.2, (0.3, 0.0))})
    tracker, poses = Tracker(site), []
    resumer = Resumer(site.mobiles["robot"], {}, LastPose(Planar(HERE, saved_yaw), PARKED.odometry))
    for item in in_order(frames(2.5, parked, site), wheel_odometry(2.5, parked)):
        for pose in tracker.push(item):
            found = resumer.take(pose)
            poses += [pose, *(tracker.place(found.initial, item.stamp) if found else ())]
    assert (poses[-1].yaw is not None) == serves
    if serves:
        assert abs(place_of(poses[-1]) - HERE) + abs(poses[-1].yaw - 2.0) < 0.2


def test_the_file_gives_back_what_was_written_and_is_never_half_read(tmp_path):
    path = tmp_path / "new" / "poses.yaml"
    assert read_last_poses(path) == {}
    poses = {"007": PARKED, "车": LastPose(Planar(-1j, -3.0), Planar(*NEW), 0.5j, True)}
    write_last_poses(path, poses)
    assert read_last_poses(path) == poses
    assert [file.name for file in path.parent.iterdir()] == ["poses.yaml"]
    text = path.read_text(encoding="utf-8")
    for damaged, cause in ((text[:-20], "line"), (text.replace(": 1", ": 2", 1), "newer than 1")):
        path.write_text(damaged, encoding="utf-8")
        with pytest.raises(InputError, match=cause):
            read_last_poses(path)
