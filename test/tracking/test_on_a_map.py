"""Tracking on a radio map, and what is said when the floor is no longer as it was mapped."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from floor_runs import SURVEY, VISIT, assert_accurate_and_honest, errors, mapped, track, visit

from delay_ranging import InputError, Localiser, Odometry, TrackerSettings
from delay_ranging.channel.types import Paths
from delay_ranging.formats.events import stamp_of
from delay_ranging.formats.map_file import read_map
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.model import rows_of
from delay_ranging.ranging import Ranger, RangerSettings
from delay_ranging.simulation import simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.room import Room
from delay_ranging.tracking import map_sensor
from delay_ranging.tracking.tracker import Tracker

ROBOT = VISIT.mobiles["robot"]


def driving(*corners, height=0.9):
    return replace(ROBOT, route=Route([(x, y, height) for x, y in corners], speed=0.6))


@pytest.mark.parametrize(("with_odometry", "rmse"), [(True, 0.15), (False, 0.2)])
def test_another_route_is_tracked_with_no_first_pose_and_no_warning(with_odometry, rmse):
    scenario = visit(15)
    events = [e for e in simulate(scenario) if with_odometry or not isinstance(e, Odometry)]
    poses, problems = track(events)
    assert_accurate_and_honest(poses, scenario, rmse=rmse)
    assert (poses[-1].yaw is not None) == with_odometry
    assert problems == {}


def test_a_robot_on_the_surveys_own_lane_is_not_pushed_off_it():
    lane = [point[:2] for point in SURVEY.mobiles["robot"].route.waypoints[:2]]
    scenario = visit(12, mobiles={"robot": driving(*lane[::-1])})
    assert_accurate_and_honest(track(simulate(scenario))[0], scenario, rmse=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_parked_by_a_bend_of_the_survey_keeps_its_initial_yaw(seed):
    """Its mirror image across the lane stands at the same place, and must not face elsewhere."""
    parked = replace(ROBOT, route=Route(ROBOT.route.waypoints, speed=0.5, wait=10.0))
    scenario = visit(6, mobiles={"robot": parked}, seed=seed, output="cir")
    yaw = parked.route.poses(np.zeros(1))[0, 3]
    localiser = Localiser(
        VISIT.site, settings=TrackerSettings(initial_yaw=yaw), radio_map=read_map(mapped()[0])
    )
    poses = [pose for event in simulate(scenario) for pose in localiser.push(event)]
    assert [pose.yaw for pose in poses[-30:]] == pytest.approx([yaw] * 30, abs=0.1)


def test_a_hurried_start_searches_less_and_for_longer_but_finds_the_robot(monkeypatch):
    scenario, search, tries = visit(12), map_sensor.best_place_near, []
    monkeypatch.setattr(map_sensor, "best_place_near", lambda *a: tries.append(1) or search(*a))
    radio_map, frames = read_map(mapped()[0]), []
    ranger = Ranger(
        RangerSettings(site=VISIT.site, skip_distant=True),
        radio_map=radio_map,
        track=lambda frame: frames.append(replace(frame, ranges_in_frame=0)) or [],
    )
    for event in simulate(scenario):
        ranger.push(event) if isinstance(event, Paths) else frames.append(event)
    items = [each for each in frames if isinstance(each, MapFrame | Odometry)]
    counts = []
    for is_hurried in (False, True):
        tracker, poses = Tracker(VISIT.site, radio_map=radio_map), []
        tracker.hurry(is_hurried)
        for start, end in ((-1, 2), (2, 99)):
            tries.clear()
            poses += [p for each in items if start <= each.stamp < end for p in tracker.push(each)]
            counts.append(len(tries))
        assert_accurate_and_honest(poses, scenario)
    assert counts[2] < counts[0] / 4
    assert counts[3] > counts[1]


def test_it_is_causal():
    events = list(simulate(visit(7)))
    whole, part = track(events)[0], track([e for e in events if stamp_of(e) < 5])[0]
    part = [pose for pose in part if pose.stamp < 4.8]
    assert len(part) > 20
    assert all((a.position == b.position).all() for a, b in zip(part, whole, strict=False))


def test_ranges_that_overtake_a_frames_paths_change_no_pose():
    """Live, the two come on topics of their own."""
    radio_map, items = read_map(mapped()[0]), []
    ranger = Ranger(
        RangerSettings(site=VISIT.site, skip_distant=True),
        radio_map=radio_map,
        track=lambda paths: items.append(paths) or [],
    )
    for event in simulate(visit(6)):
        items.extend(ranger.push(event) if isinstance(event, Paths) else [])

    def positions(order):
        tracker = Tracker(VISIT.site, TrackerSettings(max_wait=60), radio_map)
        return [pose.position for item in order for pose in tracker.push(item)]

    late = sorted(items, key=lambda item: item.stamp + 0.25 * isinstance(item, MapFrame))
    assert len(positions(items)) > 50
    np.testing.assert_array_equal(positions(late), positions(items))


def test_two_robots_one_with_its_antenna_offset_and_higher():
    other = replace(driving((9, 6), (3, 6.2), (3, 4), height=1.1), antenna_offset=(0.3, 0.0))
    scenario = visit(10, mobiles={"robot": ROBOT, "other": other})
    poses, _ = track(simulate(scenario), scenario.site)
    assert_accurate_and_honest(poses, scenario)
    assert_accurate_and_honest(poses, scenario, name="other", rmse=0.2)


def test_a_robot_that_is_carried_away_is_found_again():
    before, after = visit(7), visit(16, mobiles={"robot": driving((9.2, 6.2), (2, 6.2))})
    wheels = [e for e in simulate(visit(16)) if isinstance(e, Odometry) and e.stamp < 7]
    events = [e for e in simulate(before) if isinstance(e, Paths)] + wheels
    events += [e for e in simulate(after) if isinstance(e, Paths) and stamp_of(e) >= 7]
    poses, _ = track(sorted(events, key=stamp_of))
    assert_accurate_and_honest(poses, after, start=12, rmse=0.2)


@cache
def sound_events():
    return list(simulate(visit(17)))


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        (lambda o: replace(o, x=o.x / 2, y=o.y / 2), "scale", "gives 0.[45]"),
        (lambda o: replace(o, y=-o.y, yaw=-o.yaw), "mirrored", "turns left where"),
        (lambda o: replace(o, stamp=o.stamp + 1), "clock", "about (0.8|1|1.2) s ahead"),
        (lambda o: replace(o, x=0.0, y=0.0, yaw=0.0), "frozen", "stands still"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isalpha() else "",
)
def test_faulty_odometry_is_named_and_not_believed(change, key, words):
    events = [change(e) if isinstance(e, Odometry) else e for e in sound_events()]
    poses, problems = track(sorted(events, key=stamp_of))
    assert re.search(words, problems[f"robot odometry {key}"])
    distance, score = errors(poses, visit(17))
    assert np.mean((distance > 0.5) & (score > 13.8)) <= 0.02
    assert distance[-10:].max() < 0.3


def test_a_false_start_off_the_map_is_soon_given_up():
    """For its first second the robot is heard from a place far from the route."""
    outside = replace(ROBOT, route=Route([(0.3, 4.0, 0.9)]))
    scenario = visit(8)
    events = [e for e in simulate(visit(1, mobiles={"robot": outside})) if isinstance(e, Paths)]
    events += [e for e in simulate(scenario) if stamp_of(e) >= 1]
    assert_accurate_and_honest(track(events)[0], scenario, start=3, rmse=0.2)


@pytest.mark.parametrize("jump", [5.0, 1e-3])
def test_an_observers_clock_restarts(jump):
    def restarted(event):
        if not isinstance(event, Paths) or event.reception.observer != "north_east":
            return event
        heard = event.reception
        time = (heard.first_tap_time + jump * (heard.stamp > 6)) % heard.clock_wrap
        return replace(event, reception=replace(heard, first_tap_time=time))

    scenario = visit(14)
    poses, problems = track(map(restarted, simulate(scenario)))
    assert_accurate_and_honest(poses, scenario)
    assert problems == {}


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (
            {"observers": {**VISIT.observers, "south_east": (9.2, 1.3, 2.5)}},
            "moved observer south_east",
        ),
        ({"observers": {**VISIT.observers, "late": (5, 0.5, 2.2)}}, "new observer late"),
        ({"observers": dict(list(VISIT.observers.items())[1:])}, "missing observer south_west"),
        ({"beacons": {**VISIT.beacons, "south": (3.0, 0.15, 0.9)}}, "moved beacon south"),
    ],
)
def test_a_changed_radio_is_named_and_tracking_goes_on(change, key):
    scenario = visit(16, **change)
    poses, problems = track(simulate(scenario))
    assert key in problems
    assert key.split()[-1] in problems[key]
    assert_accurate_and_honest(poses, scenario, start=10, rmse=0.25)


def test_swapped_ports_are_named_as_a_swap_and_allowed_for():
    places = VISIT.observers
    swap = {"south_west": places["north_east"], "north_east": places["south_west"]}
    scenario = visit(12, observers={**places, **swap})
    poses, problems = track(simulate(scenario))
    assert list(problems) == ["swapped observers north_east south_west"]
    assert_accurate_and_honest(poses, scenario, start=8, rmse=0.2)


def test_a_parked_robot_grows_no_surer_and_draws_no_warning():
    scenario = visit(14, mobiles={"robot": replace(ROBOT, route=Route([(3.0, 2.2, 0.9)]))})
    poses, problems = track(simulate(scenario))
    early, late = (poses[row].covariance[:2, :2].trace() for row in (len(poses) // 3, -1))
    assert late > 0.7 * early
    assert errors(poses, scenario)[1].max() < 13.8
    assert problems == {}


def test_a_map_of_version_1_keeps_tracking():
    stored = read_map(Path(__file__).parents[1] / "formats/data/map_v1.map")
    scenario = replace(visit(9), output="cir")
    assert_accurate_and_honest(track(simulate(scenario), radio_map=stored)[0], scenario, rmse=0.25)


def test_the_map_of_another_floor_is_named_and_not_believed():
    room = Room([(0, 0), (15, -2), (14, 11), (-3, 9)], 4.5)
    places = [(13, -1, 3), (-2, 8, 1.5), (6, 9, 4), (1, 0.5, 1.2)]
    scenario = visit(14, room=room, observers=dict(zip(VISIT.observers, places, strict=True)))
    poses, problems = track(simulate(scenario))
    assert any("room has changed" in text for text in problems.values())
    distance, score = errors(poses, scenario, start=9) if poses else (np.zeros(1), np.zeros(1))
    assert np.mean((distance > 0.5) & (score > 13.8)) < 0.05


def test_leaving_the_mapped_area_is_named_and_the_covariance_grows():
    radio_map = read_map(mapped()[0])
    stops, seen = radio_map.stops, radio_map.visibility
    west = stops.position[:, 0] < 3.5
    kept = west[seen.stop]
    part = replace(
        radio_map,
        stops=rows_of(stops, west),
        visibility=replace(rows_of(seen, kept), stop=(np.cumsum(west) - 1)[seen.stop[kept]]),
    )
    scenario = visit(21, mobiles={"robot": driving((2, 6), (2, 2.2), (10, 2.2))})
    poses, problems = track(simulate(scenario), radio_map=part)
    assert "robot outside" in problems
    inside = min(pose.covariance[:2, :2].trace() for pose in poses)
    assert max(pose.covariance[:2, :2].trace() for pose in poses if pose.stamp > 14) > 3 * inside
    assert_accurate_and_honest(poses, scenario, rmse=0.5)


@pytest.mark.parametrize("length", [[], [np.nan], [1.0, 2.0]])
def test_bad_paths_are_refused(length):
    tracker = Tracker(VISIT.site, radio_map=read_map(mapped()[0]))
    arrivals = Arrivals(np.array(length), np.ones(1), np.zeros(1), 0.05)
    with pytest.raises(InputError, match="south_west"):
        tracker.push(MapFrame("robot", 1.0, {"south_west": arrivals}))
