"""The time base that methods are given, against the truth."""

import math
from functools import partial

import numpy as np
import pytest
from mirror_world import BEACONS, SITE, WRAP, Run, World, altered, circling, rms

from delay_ranging.channel.types import ClockMode
from delay_ranging.ranging.types import Status

NAVIGATION = {"site": SITE, "skip_distant": True}
PAIRS = {"pairs": [("beacon0", "robot")]}
# Two timestamps of 30 ps make 1.3 cm, whatever the clocks do.
JITTER_ONLY = 0.018


def assert_honest(run, start=-math.inf, stop=math.inf):
    error, std = run.errors(start, stop)
    assert np.all(np.abs(error) < 5 * std + 0.03)


@pytest.mark.parametrize("clock", [ClockMode.SYNCHRONOUS, ClockMode.SHARED_OFFSET])
def test_a_static_nodes_paths_survive_lost_frames(clock):
    world = World(clock=clock, loss=0.2)
    run = Run(world, world.events(5), **NAVIGATION)
    links = [link for pair in run.pairs(2) for link in pair.links]
    assert len(links) > 0.7 * 4 * len(run.between(2))
    assert rms(run.errors()[0]) < 0.005
    assert run.timed_share(2) > 0.97
    assert {pair.synchronous for pair in run.pairs()} == {clock is ClockMode.SYNCHRONOUS}


def test_without_timestamps_no_link_is_timed_and_the_status_is_the_methods():
    world = World(clock=ClockMode.PER_OBSERVER)
    run = Run(world, world.events(1), **NAVIGATION)
    assert run.timed_share() == 0
    assert Status.UNSYNCHRONISED not in run.statuses()
    assert {each.clock for each in run.ranges} == {ClockMode.PER_OBSERVER}


@pytest.mark.parametrize("settings", [NAVIGATION, PAIRS], ids=["site", "no site"])
def test_drift_is_cancelled_through_wraps_of_clock_and_sequence(settings):
    world = World(beacon_period=1.0, loss=0.05)
    run = Run(world, world.events(12, start=20), **settings)
    error, std = run.errors(24)
    assert rms(error) < JITTER_ONLY
    assert 0.5 < rms(error / std) < 1.3
    assert run.timed_share(24) > 0.98
    assert_honest(run)
    assert run.statistics.duplicates == 0
    assert all(each.clock_restarts == 0 for each in run.statistics.observers.values())


def test_the_stated_error_follows_the_radios_jitter():
    world = World(jitter=200e-12)
    error, std = Run(world, world.events(8), **NAVIGATION).errors(4)
    assert rms(error) > 0.05
    assert 0.6 < rms(error / std) < 1.3


def test_ranges_say_unsynchronised_until_the_clocks_are_known():
    world = World(beacon_period=1.0)
    run = Run(world, world.events(3), **NAVIGATION)
    first = run.ranges[0]
    assert (first.estimate.status, first.clock) == (Status.UNSYNCHRONISED, ClockMode.PER_OBSERVER)
    assert {each.clock for each in run.between(2)} == {ClockMode.FREE_RUNNING}
    assert Status.UNSYNCHRONISED not in run.statuses(2)


def test_a_pause_of_many_wraps_is_no_restart():
    world = World(ramp=1e-10)
    run = Run(world, world.events(2) + world.events(3, start=100), **NAVIGATION)
    assert run.statistics.stray_stamps == 0
    assert all(each.clock_restarts == 0 for each in run.statistics.observers.values())
    assert rms(run.errors(101.5)[0]) < JITTER_ONLY
    assert_honest(run)


@pytest.mark.parametrize("observer", ["o0", "o2"])
@pytest.mark.parametrize("step", [5.0, 1e-3, 2e-8])
def test_a_clock_that_restarts_is_left_out_and_learned_again(observer, step):
    world = World()
    events = altered(
        world.events(8),
        lambda r: r.observer == observer and r.stamp > 3.03,
        first_tap_time=lambda r: (r.first_tap_time + step) % WRAP,
    )
    run = Run(world, events, **NAVIGATION)
    restarts = {name: each.clock_restarts for name, each in run.statistics.observers.items()}
    assert restarts == {name: name == observer for name in world.observers}
    assert Status.UNSYNCHRONISED in run.statuses(3, 4)
    assert run.timed_share(3, 6) >= 0.75
    assert run.timed_share(6.5) == 1
    # A step of a few metres can show only in the next frame of a beacon that is used.
    assert_honest(run, 3.03 if step > 1e-6 else 3.6)
    assert rms(run.errors(6.5)[0]) < JITTER_ONLY


def test_a_new_clock_epoch_is_believed_at_once():
    world = World()
    events = altered(
        world.events(6),
        lambda r: r.observer == "o1" and r.stamp > 3.03,
        first_tap_time=lambda r: r.first_tap_time + 3e-9,
        clock_epoch=1,
    )
    run = Run(world, events, **NAVIGATION)
    assert_honest(run)
    assert run.timed_share(5.5) == 1


def test_an_observer_can_join_late():
    world = World()
    events = [e for e in world.events(7) if e.reception.observer != "o0" or e.reception.stamp > 3]
    run = Run(world, events, **NAVIGATION)
    assert {len(pair.links) for pair in run.pairs(5.5)} == {4}
    assert run.timed_share(5.5) == 1
    assert_honest(run)


@pytest.mark.parametrize("clock", [ClockMode.FREE_RUNNING, ClockMode.SHARED_OFFSET])
@pytest.mark.parametrize("spread", [0.7e-9, 5e-9, 1e-3, 8.0])
def test_wrong_timestamps_spoil_only_their_own_link(clock, spread):
    world, rng = World(clock=clock), np.random.default_rng(1)
    events = altered(
        world.events(9),
        lambda r: r.observer == "o0",
        first_tap_time=lambda r: r.first_tap_time + rng.normal(0, spread),
    )
    run = Run(world, events, **NAVIGATION)
    error, std = run.errors(5)
    assert np.mean(np.abs(error) < 3 * std + 0.02) > 0.97
    assert run.timed_share(5) >= 0.75
    assert np.quantile(np.abs(error), 0.6) < 0.03
    if spread > 1e-9:
        assert "timestamps" in run.statistics.observers["o0"].problem


def test_one_wrong_timestamp_is_no_restart():
    world = World()
    events = altered(
        world.events(6),
        lambda r: (r.observer, r.transmitter) == ("o1", "beacon1") and 3 < r.stamp < 3.5,
        first_tap_time=lambda r: r.first_tap_time + 1e-8,
    )
    run = Run(world, events, site=SITE, mobiles=["robot"])
    assert run.timed_share(3, 4) < 1
    assert run.statistics.observers["o1"].clock_restarts == 0
    assert_honest(run)


def test_wander_that_sets_in_while_the_noise_is_being_learned_is_no_fault():
    world = World({"beacon0": BEACONS["beacon0"], "robot": circling}, beacon_period=1.0)
    events = altered(
        world.events(6),
        lambda r: r.observer == "o2" and r.stamp > 3.3,
        first_tap_time=lambda r: r.first_tap_time + 1.5e-8 * (r.stamp - 3.3) ** 2,
    )
    health = Run(world, events, site=SITE, mobiles=["robot"]).statistics.observers["o2"]
    assert (health.problem, health.clock_restarts) == ("", 0)


@pytest.mark.parametrize("speed", [0.05, 0.15, 0.5])
def test_without_a_site_a_creeping_transmitter_does_not_bend_the_clocks(speed):
    places = {"beacon0": BEACONS["beacon0"], "robot": partial(circling, speed=speed)}
    world = World(places, beacon_period=1.0)
    run = Run(world, world.events(9), **PAIRS)
    assert rms(run.errors(4)[0]) < 0.03
    assert run.timed_share(4) == 1


def test_a_beacon_that_is_carried_elsewhere_does_not_upset_the_clocks():
    world = World()
    world.places["beacon1"] = lambda time: (1.7, 0.0, 1.0) if time < 3 else (-1.0, 2.0, 1.0)
    run = Run(world, world.events(6), **NAVIGATION)
    assert run.timed_share(2) == 1
    assert rms(run.errors(2)[0]) < JITTER_ONLY


@pytest.mark.parametrize("observer_moves", [False, True])
def test_mobiles_need_no_beacon_if_their_frames_are_close_in_time(observer_moves):
    world = World({"first": circling, "second": lambda time: circling(time + 2)})
    run = Run(world, altered(world.events(3), lambda r: True, observer_moves=observer_moves))
    assert run.statuses(0.5) == {Status.OK}
    assert rms(run.errors(0.5)[0]) < JITTER_ONLY
    assert rms(np.divide(*run.errors(0.5))) < 1.3
    assert max(abs(each.reference_age) for each in run.ranges) < 0.01


def test_a_moving_observer_compares_only_frames_close_in_time():
    world = World({"beacon0": BEACONS["beacon0"], "robot": circling}, ClockMode.SHARED_OFFSET)
    events = altered(world.events(2), lambda r: r.observer == "o3", observer_moves=True)
    run = Run(world, events, **PAIRS)
    ages = {3: [], 4: []}
    for pair in run.pairs():
        last = pair.links[-1]
        ages[len(pair.links)].append(abs(last.b.reception.stamp - last.a.reception.stamp))
    assert max(ages[4]) < 0.17 < min(ages[3]) + 0.02


def test_clock_estimates_give_rate_and_offset():
    world = World()
    run = Run(world, world.events(6), **NAVIGATION)
    estimates = run.ranger.clock_estimates()
    assert [(each.observer, each.reference) for each in estimates] == [
        (name, "o0") for name in ("o1", "o2", "o3")
    ]
    for each in estimates:
        before, now, after = (
            world.clock_error(each.observer, time) - world.clock_error("o0", time)
            for time in each.stamp + np.array([-0.5, 0, 0.5])
        )
        assert abs(each.rate - (after - before)) < 3 * each.rate_std + 1e-9 < 3e-9
        # Flight times to the two observers differ by a constant, and stamps are 2 ms off.
        assert each.offset == pytest.approx(math.remainder(now, WRAP), abs=1.5e-7)
        assert 0 < each.offset_std < 3e-10
