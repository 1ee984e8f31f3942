"""Skipping distant pairs on a large site."""

import math
from collections import Counter, defaultdict

import numpy as np
from mirror_world import Run, World, rms

from delay_ranging.channel.types import ClockMode
from delay_ranging.site import Mobile, Site

GRID = {f"beacon{k}": (1.7 * (k % 12), 1.7 * (k // 12), 1.0) for k in range(120)}


def partners_by_frame(run, b):
    frames = defaultdict(set)
    for each in run.ranges:
        if each.b == b:
            frames[each.stamp].add(each.a)
    return frames


def test_a_robot_is_found_among_120_beacons_and_again_after_being_carried_away():
    def robot(time):
        return (15.0 + 0.4 * time, 3.0, 1.0) if time < 4 else (2.0, 16.0 - 0.4 * time, 1.0)

    world = World({**GRID, "robot": robot}, beacon_period=1.0)
    site = Site(GRID, {"robot": Mobile(1.0)})
    run = Run(world, world.events(7), site=site, skip_distant=True)
    frames = partners_by_frame(run, "robot")
    settled = [stamp for stamp in frames if 2.5 < stamp < 4 or stamp > 5.5]
    assert len(settled) == 30
    for stamp in settled:
        nearest = sorted(GRID, key=lambda name: math.dist(GRID[name], robot(stamp)))
        assert set(nearest[:3]) <= frames[stamp]
        assert len(frames[stamp]) in (5, 6)
    assert max(map(len, frames.values())) <= 13
    assert {each.b for each in run.ranges} == {"robot"}
    error, std = run.errors(5.5)
    assert np.all(np.abs(error) < 5 * std)
    assert rms(error) < 0.018
    assert run.timed_share(5.5) == 1


def test_a_mobile_keeps_its_near_peers_and_tries_the_others_in_turn():
    places = {f"m{k:02}": (10.0 * k, 0.0, 1.0) for k in range(20)} | {"z": (71.0, 0.0, 1.0)}
    world = World(places, ClockMode.SHARED_OFFSET)
    site = Site({}, dict.fromkeys(places, Mobile(1.0)))
    run = Run(world, world.events(1), site=site, skip_distant=True, mobiles=["z"])
    frames = list(partners_by_frame(run, "z").values())
    assert all("m07" in partners and len(partners) <= 9 for partners in frames[3:])
    assert set().union(*frames) == places.keys() - {"z"}
    assert run.statistics.skipped_pairs > 0


def test_surplus_frames_of_beacons_are_skipped_only_when_allowed():
    world = World(beacon_period=0.1)
    site = Site({name: place for name, place in world.places.items() if name != "robot"})
    events = world.events(3)
    assert Run(world, events, site=site, skip_distant=True).statistics.skipped_frames > 80
    assert Run(world, events, site=site, mobiles=["robot"]).statistics.skipped_frames == 0


def test_on_a_map_distant_partners_are_ranged_once_a_second_and_near_ones_always():
    beacons = {"near": (1.0, 1.0, 1.0), "fringe": (3.6, 1.0, 1.0), "far": (9.0, 1.0, 1.0)}
    world = World({**beacons, "peer": (6.0, 6.0, 1.0), "robot": (1.5, 1.0, 1.0)})
    site = Site(beacons, dict.fromkeys(("peer", "robot"), Mobile(1.0)))
    run = Run(world, world.events(5), True, lambda f: f.stamp < 4, site=site, skip_distant=True)
    ranged = Counter(each.a for each in run.between(2, 4) if each.b == "robot")
    assert ranged == {"near": 20, "fringe": 8, "far": 2, "peer": 2}
    off_the_map = [c for stamp, c in partners_by_frame(run, "robot").items() if stamp > 4.15]
    assert off_the_map == [{*beacons, "peer"}] * 8


def test_under_overload_the_nearest_beacons_are_kept_and_the_rest_counted():
    beacons, place = dict(list(GRID.items())[:36]), (5.0, 1.9, 1.0)
    world = World({**beacons, "robot": place}, ClockMode.SHARED_OFFSET, beacon_period=1.0)
    site = Site(beacons, {"robot": Mobile(1.0)})
    run = Run(world, world.events(3), overload=1.0, site=site, skip_distant=True)
    settled = [c for stamp, c in partners_by_frame(run, "robot").items() if stamp > 2]
    assert {len(chosen) for chosen in settled} == {4, 5}
    assert all("beacon15" in chosen for chosen in settled)
    assert run.statistics.shed_pairs > 2 * len(settled)


def test_the_fifth_and_sixth_nearest_beacons_take_turns():
    beacons, place = dict(list(GRID.items())[:36]), (5.0, 1.9, 1.0)
    world = World({**beacons, "robot": place}, ClockMode.SHARED_OFFSET, beacon_period=1.0)
    run = Run(world, world.events(4), site=Site(beacons, {"robot": Mobile(1.0)}), skip_distant=True)
    ranged = Counter(each.a for each in run.between(1.99, 3.99))
    counts = [count for _, count in ranged.most_common(6)]
    assert counts[:4] == [20] * 4
    assert all(10 <= count <= 12 for count in counts[4:])


def test_on_a_map_full_overload_leaves_only_the_close_partners_between_rounds():
    beacons = {"close": (1.0, 1.0, 1.0), "near": (2.8, 1.0, 1.0)}
    world = World({**beacons, "robot": (1.5, 1.0, 1.0)})
    site = Site(beacons, {"robot": Mobile(1.0)})
    run = Run(world, world.events(4), True, lambda _: True, 1.0, site=site, skip_distant=True)
    assert Counter(each.a for each in run.between(2, 4)) == {"close": 20, "near": 2}
