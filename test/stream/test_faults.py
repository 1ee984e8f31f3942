"""Bad observers and bad stamps: the ranger says what happened, and is right afterwards."""

import contextlib
import gc
import math
from dataclasses import replace

import numpy as np
import pytest
from mirror_world import SITE, Run, World, altered, rms, summary

from delay_ranging.channel.types import ClockMode
from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_OBSERVERS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Status
from delay_ranging.stream import frames, roster
from delay_ranging.stream.transmitter import Transmitter

NAVIGATION = {"site": SITE, "skip_distant": True}
WORLD = World()
EVENTS = WORLD.events(7, start=100)
CLEAN = Run(WORLD, EVENTS, **NAVIGATION)


def observers_used(run, start, stop=math.inf):
    return {"".join(k.b.reception.observer for k in p.links) for p in run.pairs(start, stop)}


def assert_right_after(run, start):
    assert len(run.between(start, 107)) == len(CLEAN.between(start)) > 0
    assert run.timed_share(start) == 1
    assert rms(run.errors(start)[0]) < 0.02


def test_a_silent_observer_is_named_and_no_longer_waited_for():
    events = [e for e in EVENTS if e.reception.observer != "o0" or e.reception.stamp < 101.5]
    run = Run(WORLD, events, **NAVIGATION)
    assert observers_used(run, 101.6) == {"o1o2o3"}
    assert_right_after(run, 102)
    assert "silent" in run.statistics.observers["o0"].problem
    assert run.statistics.incomplete_frames == 3 * len(WORLD.places)


def test_duplicates_change_nothing():
    doubled = [e for k, event in enumerate(EVENTS) for e in (event, EVENTS[max(k - 9, 0)])]
    run = Run(WORLD, doubled, **NAVIGATION)
    assert summary(run.ranges) == summary(CLEAN.ranges)
    assert run.statistics.duplicates == len(EVENTS)


def test_an_observer_that_repeats_one_cir_is_left_out_while_it_does():
    stuck = next(e for e in EVENTS if e.reception.observer == "o2")
    events = [
        replace(stuck, reception=e.reception)
        if e.reception.observer == "o2" and 102.05 < e.reception.stamp < 104
        else e
        for e in EVENTS
    ]
    during = Run(WORLD, [e for e in events if e.reception.stamp < 103.95], **NAVIGATION)
    assert "repeats" in during.statistics.observers["o2"].problem
    assert observers_used(during, 102.2) == {"o0o1o3"}
    after = Run(WORLD, events, **NAVIGATION)
    assert not after.statistics.observers["o2"].problem
    assert observers_used(after, 106) == {"o0o1o2o3"}


def test_noise_free_data_is_not_taken_for_a_stuck_radio():
    world = World({"a": (0, 0, 1), "b": (1, 0, 1)}, ClockMode.SYNCHRONOUS)
    once = world.events(0.1)
    events = [
        each
        for k in range(5)
        for each in altered(once, lambda r: True, sequence=k, stamp=lambda r, k=k: r.stamp + k / 10)
    ]
    run = Run(world, events)
    assert (run.statistics.repeated, len(run.pairs())) == (0, 5)


def test_an_observer_that_sends_noise_is_left_out_while_it_does():
    rng = np.random.default_rng(0)
    events = [
        replace(e, delay=rng.uniform(0, 1e-7, 8), amplitude=rng.rayleigh(size=8))
        if e.reception.observer == "o0" and 101.5 < e.reception.stamp < 104
        else e
        for e in EVENTS
    ]
    during = Run(WORLD, [e for e in events if e.reception.stamp < 104], **NAVIGATION)
    assert "noise" in during.statistics.observers["o0"].problem
    assert observers_used(during, 103.5) == {"o1o2o3"}
    assert rms(during.errors(103.5)[0]) < 0.02
    assert observers_used(Run(WORLD, events, **NAVIGATION), 106.3) == {"o0o1o2o3"}


@pytest.mark.parametrize("observer", ["o0", "o3"])
@pytest.mark.parametrize("offset", [-1e2, -0.5, 0.5, 3.0, 1e9])
def test_one_observers_wrong_stamps_do_not_disturb_the_others(observer, offset):
    events = altered(EVENTS, lambda r: r.observer == observer, stamp=lambda r: r.stamp + offset)
    run = Run(WORLD, events, **NAVIGATION)
    assert_right_after(run, 104)
    assert min(len(pair.links) for pair in run.pairs(104, 107)) >= 3


@pytest.mark.parametrize("offset", [-0.5, 0.5])
def test_nor_do_they_once_the_rows_have_been_sorted_by_stamp(offset):
    events = altered(EVENTS, lambda r: r.observer == "o1", stamp=lambda r: r.stamp + offset)
    run = Run(WORLD, sorted(events, key=lambda e: e.reception.stamp), **NAVIGATION)
    assert observers_used(run, 103, 106) == {"o0o2o3"}
    assert len(run.between(103, 106)) == len(CLEAN.between(103, 106))
    assert run.statistics.warnings()


@pytest.mark.parametrize("stamp", [0.0, 97.0, 4e9])
def test_a_whole_frame_with_a_stray_stamp_is_no_jump(stamp):
    events = altered(EVENTS, lambda r: r.transmitter == "robot" and r.sequence == 6, stamp=stamp)
    run = Run(WORLD, events, **NAVIGATION)
    assert (run.statistics.stray_stamps, run.statistics.time_jumps) == (4, 0)
    assert_right_after(run, 103.1)


def test_when_a_bag_loops_the_second_pass_equals_the_first():
    run = Run(WORLD, EVENTS + EVENTS, **NAVIGATION)
    assert run.statistics.time_jumps == 1
    assert summary(run.ranges) == 2 * summary(CLEAN.ranges)


def test_a_transmitter_that_restarts_its_counter_goes_on():
    events = altered(
        EVENTS,
        lambda r: r.transmitter == "robot" and r.stamp > 103,
        sequence=lambda r: round((r.stamp - 103) * 10),
    )
    assert_right_after(Run(WORLD, events, **NAVIGATION), 104)


def test_refused_input_leaves_no_trace():
    def ranged(spoil):
        ranger, ranges = Ranger(RangerSettings(method="first_arrival", **NAVIGATION)), []
        for event in EVENTS[:150]:
            if spoil:
                with pytest.raises(InputError, match="NaN"):
                    ranger.push(replace(event, delay=event.delay * math.nan))
            ranges += ranger.push(event)
        return summary(ranges), ranger.statistics.refused

    assert ranged(True) == (ranged(False)[0], 150)


def test_too_many_observers_are_refused_until_some_fall_silent():
    ranger = Ranger()

    def push(name, stamp):
        ranger.push(altered(EVENTS[:1], lambda r: True, observer=name, stamp=stamp)[0])

    for k in range(MAX_OBSERVERS):
        push(f"o{k}", 0.0)
    with pytest.raises(InputError, match=f"more than {MAX_OBSERVERS} observers"):
        push("one more", 0.0)
    push("one more", 6.0)
    assert "one more" in ranger.statistics.observers
    assert len(ranger.statistics.observers) == MAX_OBSERVERS


def test_endless_new_names_take_bounded_memory_and_displace_no_beacon(monkeypatch):
    for module in (frames, roster):
        monkeypatch.setattr(module, "MAX_TRANSMITTERS", 50)
    events = [
        each
        for k, event in enumerate(EVENTS)
        for each in (event, *altered([event], lambda r: True, transmitter=f"stranger{k}"))
    ]
    events[1::2] = [replace(each, delay=each.delay + 1e-12) for each in events[1::2]]
    assert_right_after(Run(WORLD, events, **NAVIGATION), 103)
    run = Run(WORLD, events, pairs=[("beacon0", "robot")])
    names = [each.name for each in gc.get_objects() if isinstance(each, Transmitter)]
    assert sum(name.startswith("stranger") for name in names) <= 50
    assert Status.OK in run.statuses(106)


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_odd_fields_gives_sound_ranges_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    oddities = {
        "stamp": [0.0, -1e300, 1e300, 99.0, 101.0, 108.0],
        "first_tap_time": [0.0, 1e300, -1e11, 3.0],
        "sequence": [0, 1, 2**63],
        "clock": list(ClockMode),
        "clock_wrap": [0.0, 1e-300, 0.067, 1e300],
        "clock_epoch": [1, 2],
        "observer": ["o0", "new"],
        "transmitter": ["beacon0", "robot", "new"],
        "observer_moves": [True],
        "bandwidth": [1e7, 1e12],
    }
    ranger = Ranger(RangerSettings(**(NAVIGATION if seed % 2 else {})))
    ranges = []
    for event in EVENTS[:300]:
        changes = {k: v[rng.integers(len(v))] for k, v in oddities.items() if rng.uniform() < 0.015}
        with contextlib.suppress(InputError), np.errstate(all="raise", under="ignore"):
            ranges += ranger.push(altered([event], lambda r: True, **changes)[0])
            assert all(math.isfinite(each.offset + each.rate) for each in ranger.clock_estimates())
    answers = [r.estimate for r in ranges + ranger.flush() if not math.isnan(r.estimate.distance)]
    assert len(answers) > 20
    assert all(0 <= each.lower <= each.distance <= each.upper for each in answers)
