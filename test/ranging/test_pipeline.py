"""Which rows come out, and when."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mirror_world import BEACONS, SITE, Run, World, altered, circling, summary

from delay_ranging.channel.types import ClockMode
from delay_ranging.errors import InputError
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Status
from delay_ranging.site import Mobile, Site

STATIC = {"a": (0, 0, 1), "b": (1, 0, 1), "c": (0, 1, 1)}


def still_world():
    return World(dict(STATIC), ClockMode.SHARED_OFFSET)


def rows(run):
    return [(each.a, each.b, round(each.stamp, 1)) for each in run.ranges]


def test_all_pairs_come_once_per_frame_with_the_first_heard_as_a():
    world = still_world()
    frames = [("c", 0, 0.0), ("a", 0, 0.2), ("b", 0, 0.4), ("a", 1, 0.6), ("c", 1, 0.8)]
    run = Run(world, [each for frame in frames for each in world.frame(*frame)])
    assert rows(run) == [("c", "a", 0.2), ("c", "b", 0.4), ("a", "b", 0.4), ("c", "a", 0.6)]
    assert [each.ranges_in_frame for each in run.ranges] == [1, 2, 2, 1]


@pytest.mark.parametrize(
    ("lag", "status"),
    [(0.001, Status.OK), (0.05, Status.OK), (0.11, Status.OK), (0.15, Status.NO_COMMON_OBSERVER)],
)
def test_b_waits_a_bounded_time_for_a(lag, status):
    world = still_world()
    events = world.frame("b", 0, 0.0) + world.frame("a", 0, lag) + world.frame("c", 0, 0.16)
    run = Run(world, events, flush=False, pairs=[("a", "b")])
    assert [each.estimate.status for each in run.ranges] == [status]


def test_a_pair_with_no_common_observer_gets_a_row_only_if_asked_for():
    world = still_world()
    events = world.frame("a", 0, 0.0)[:2] + world.frame("b", 0, 0.2)[2:]
    assert not Run(world, events).ranges
    (row,) = Run(world, events, pairs=[("a", "b")]).ranges
    assert row.estimate.status is Status.NO_COMMON_OBSERVER
    assert math.isnan(row.estimate.distance)


def test_a_frame_without_paths_says_so():
    world, none = still_world(), np.zeros(0)
    empty = [replace(e, delay=none, delay_std=none, amplitude=none) for e in world.frame("b", 0, 1)]
    assert Run(world, world.frame("a", 0, 0.0) + empty).statuses() == {Status.TOO_FEW_PATHS}


def test_equal_stamps_and_any_order_of_rows_give_the_same_pairs():
    world = still_world()
    events = altered(world.events(0.1), lambda r: True, stamp=0.0)
    by_observer = sorted(events, key=lambda event: event.reception.observer, reverse=True)
    run = Run(world, by_observer)
    assert summary(run.ranges) == summary(Run(world, events).ranges)
    assert [len(pair.links) for pair in run.pairs()] == [4, 4, 4]


def test_a_survey_with_long_pauses_loses_nothing():
    world = World(dict(STATIC), ClockMode.SYNCHRONOUS, observers=("o0",))
    events = [world.frame(name, 0, 600.0 * k)[0] for k, name in enumerate("abc")]
    assert rows(Run(world, events)) == [("a", "b", 600), ("a", "c", 1200), ("b", "c", 1200)]


def test_a_static_a_lasts_and_a_moving_one_goes_out_of_date():
    world = World({"a": STATIC["a"], "mover": circling, "b": STATIC["b"]}, ClockMode.SHARED_OFFSET)
    events = [e for e in world.events(3) if e.reception.transmitter == "b" or e.reception.stamp < 1]
    late = Run(world, events).between(1.5)
    assert {(each.a, each.estimate.status) for each in late} == {
        ("a", Status.OK),
        ("mover", Status.NO_COMMON_OBSERVER),
    }


def test_a_moving_a_is_taken_from_its_nearest_frame_even_if_that_comes_later():
    world = World({"b": circling, "a": lambda time: circling(time + 1)}, ClockMode.SHARED_OFFSET)
    ages = [each.reference_age for each in Run(world, world.events(2), pairs=[("a", "b")]).ranges]
    assert len(ages) == 20
    assert all(-0.011 < age < 0 for age in ages[3:])


def test_a_complete_frame_is_ranged_at_once_and_an_incomplete_one_on_advance():
    world = still_world()
    ranger = Ranger(RangerSettings(pairs=[("a", "b")], method="first_arrival"))
    for event in world.events(0.5):
        ranger.push(event)
    assert [len(ranger.push(event)) for event in world.frame("b", 5, 0.5)] == [0, 0, 0, 1]
    assert not any(ranger.push(event) for event in world.frame("b", 6, 0.6)[:3])
    assert not ranger.advance(0.65)
    assert [round(each.stamp, 1) for each in ranger.advance(0.69)] == [0.6]


def test_results_are_causal_and_do_not_depend_on_idle_calls_or_the_origin_of_time():
    world = World(loss=0.1)
    events = sorted(world.events(3), key=lambda event: event.reception.stamp)

    def ranged(events, idle=False):
        ranger = Ranger(RangerSettings(site=SITE, skip_distant=True, method="first_arrival"))
        ranges = []
        for event in events:
            if idle:
                ranges += ranger.advance(event.reception.stamp - 1e-6)
                ranger.clock_estimates()
            ranges += ranger.push(event)
        return ranges + ranger.flush()

    whole = ranged(events)
    assert len(whole) > 100
    assert summary(ranged(events, idle=True)) == summary(whole)
    for cut in (0.71, 1.38, 2.26):
        early = ranged([event for event in events if event.reception.stamp <= cut + 0.15])
        assert summary(r for r in early if r.stamp <= cut) == summary(
            r for r in whole if r.stamp <= cut
        )
    shifted = ranged(altered(events, lambda r: True, stamp=lambda r: r.stamp + 1.7e9))
    assert [(r.a, r.estimate.distance) for r in shifted] == [
        (r.a, r.estimate.distance) for r in whole
    ]


@pytest.mark.parametrize("skip_distant", [False, True])
def test_instances_that_share_the_mobiles_give_the_ranges_of_one(skip_distant):
    robots = {f"robot{k}": (lambda time, k=k: circling(time + k)) for k in range(3)}
    world = World({**BEACONS, **robots}, loss=0.1)
    site = Site(BEACONS, dict.fromkeys(robots, Mobile(1.0)))
    events = world.events(4)

    def ranged(*mobiles):
        ranger = Ranger(
            RangerSettings(None, site, "first_arrival", None, mobiles, skip_distant=skip_distant)
        )
        return summary([r for event in events for r in ranger.push(event)] + ranger.flush())

    shared = ranged("robot0", "robot2") + ranged("robot1")
    assert {row[:2] for row in shared} >= {("robot0", "robot1"), ("robot1", "robot2")}
    assert len({row[:3] for row in shared}) == len(shared)
    assert sorted(shared) == sorted(ranged(*robots))


def test_reset_forgets_the_transmitters_and_keeps_the_counts():
    world = still_world()
    ranger = Ranger(RangerSettings(method="first_arrival"))
    for event in world.frame("a", 0, 0.0):
        ranger.push(event)
    ranger.reset()
    assert not [r for event in world.frame("b", 0, 0.2) for r in ranger.push(event)]
    assert not ranger.flush()
    assert ranger.statistics.observations == 8


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "best"}, "unknown method"),
        ({"frame_wait": math.nan}, "frame_wait"),
        ({"nearest_beacons": 0}, "nearest_beacons"),
        ({"mobiles": "robot"}, "list of names"),
        ({"pairs": [("a", "a")]}, "two transmitters"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        RangerSettings(**settings)
