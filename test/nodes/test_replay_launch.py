"""A bag gives the same answer offline and through the live nodes."""

import math
from pathlib import Path

import office_runs
import pytest
from delay_ranging.msg import RangeEstimate
from geometry_msgs.msg import PoseWithCovarianceStamped
from office_runs import assert_same, by_pair_and_time, offline, recorded, stamp

from delay_ranging.channel.types import Cir
from delay_ranging.formats.events import stamp_of
from delay_ranging.formats.messages import fill_range
from delay_ranging.formats.sources import open_source, write_events
from delay_ranging.ranging.pipeline import Ranger, RangerSettings

APARTMENT = Path(__file__).parents[3] / "shared/data/apartment_dw1000"


def offline_ranges(*words, folder):
    return {
        (row["a"], row["b"], round(float(row["time"]), 6)): tuple(
            float(row[column] or math.nan) for column in ("distance", "lower", "upper")
        )
        for row in offline("range", *words, folder=folder)
    }


def ranges_behind_track(bag):
    """`range` gives every pair, whereas `track` and the node skip distant beacons."""
    ranger = Ranger(RangerSettings(site=office_runs.OFFICE.site, skip_distant=True))
    ranges = [r for event in open_source(bag) if isinstance(event, Cir) for r in ranger.push(event)]
    return by_pair_and_time([fill_range(RangeEstimate(), r) for r in ranges + ranger.flush()])


def positions(poses, until):
    """After the last frame the node goes on predicting, while the command knows of the end."""
    places = {round(stamp(pose), 6): pose.pose.pose.position for pose in poses}
    return {time: (place.x, place.y) for time, place in places.items() if time <= until}


def test_same_answer_offline_and_live_at_two_rates(ros, tmp_path):
    """The second run plays the recording of the first, whose ranges and poses must stay out."""
    site, bags = office_runs.site_file(tmp_path), [tmp_path / "simulated", tmp_path / "recorded"]
    write_events(bags[0], office_runs.events())
    ranges = ros.listen(RangeEstimate, "ranges")
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    expected_ranges = ranges_behind_track(bags[0])
    expected_poses = {
        round(float(row["time"]), 6): (float(row["x"]), float(row["y"]))
        for row in offline("track", bags[0], "--site", site, folder=tmp_path)
    }
    assert len(expected_ranges) > 200
    assert len(expected_poses) > 25
    for bag, rate, more in ((bags[0], 2, {"record": bags[1]}), (bags[1], 20, {})):
        ranges.clear()
        poses.clear()
        launch = ros.launch("replay", bag=bag, site=site, rate=rate, wait_for="probe", **more)
        assert launch.wait() == 0
        assert_same(by_pair_and_time(ranges), expected_ranges, 1e-9)
        assert_same(positions(poses, until=max(expected_poses)), expected_poses, 1e-3)
    assert len(recorded(bags[1], "/robot/pose")) >= len(expected_poses)
    for topic in ("/cir", "/robot/odom", "/robot/ground_truth"):
        assert len(recorded(bags[1], topic)) == len(recorded(bags[0], topic))


@pytest.mark.skipif(not APARTMENT.exists(), reason="needs the measured DW1000 data")
def test_measured_cirs_give_the_ranges_of_the_command(ros, tmp_path):
    recording, pairs = APARTMENT / "recording.npz", tmp_path / "pairs.csv"
    pairs.write_text("\n".join((APARTMENT / "pairs.csv").read_text().splitlines()[::5]))
    ranges = ros.listen(RangeEstimate, "ranges")
    expected = offline_ranges(recording, "--pairs", pairs, folder=tmp_path)
    launch = ros.launch("replay", bag=recording, pairs=pairs, rate=20, wait_for="gate")
    ros.open_gate("/ranging")  # the player may discover the probe seconds before ranging does
    assert launch.wait() == 0
    assert len(expected) > 100
    assert_same(by_pair_and_time(ranges), expected, 1e-4)


def test_each_lap_of_a_loop_starts_afresh(ros, tmp_path):
    write_events(tmp_path / "run.npz", [e for e in office_runs.events() if stamp_of(e) < 3])
    ranges = ros.listen(RangeEstimate, "ranges")
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    site = office_runs.site_file(tmp_path)
    launch = ros.launch(
        "replay", bag=tmp_path / "run.npz", site=site, rate=20, loop=True, wait_for="probe"
    )
    ros.wait_until(lambda: len(lap_starts(ranges)) > 2, "a third lap")
    assert launch.stop() == 0
    _, second, third = lap_starts(ranges)[:3]
    assert second > 100
    assert_same(by_pair_and_time(ranges[second:third]), by_pair_and_time(ranges[:second]), 0)
    office_runs.assert_poses_are_true(poses[lap_starts(poses)[1] :], at_least=9)
    assert launch.log.count("[ranging]: the clock jumped back") == len(lap_starts(ranges)) - 1


def lap_starts(messages):
    stamps = [math.inf, *map(stamp, messages)]
    return [index for index in range(len(messages)) if stamps[index + 1] < stamps[index] - 1]
