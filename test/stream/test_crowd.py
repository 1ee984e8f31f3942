"""Sound clocks stay in use while people disturb the beacons' paths, and faulty ones do not."""

from dataclasses import replace

import numpy as np
import pytest
from mirror_world import SITE, WRAP, Run, World, altered, rms

from delay_ranging.channel.types import ClockMode

NAVIGATION = {"site": SITE, "skip_distant": True}
MODES = [ClockMode.FREE_RUNNING, ClockMode.SHARED_OFFSET]


def in_a_crowd(world, duration):
    """People shadow paths, pull them about, and put an echo of their own in the place of some."""
    rng, events = np.random.default_rng(0), []
    for event in world.events(duration):
        replaced = rng.uniform(size=8) < 0.1
        delay = event.delay + rng.normal(0, 1e-10, 8) + replaced * rng.uniform(0, 4e-9, 8)
        amplitude = event.amplitude * rng.uniform(0.1, 1, 8)
        events.append(replace(event, delay=delay, amplitude=amplitude))
    return events


@pytest.mark.parametrize("clock", MODES)
def test_disturbed_paths_do_not_condemn_a_clock(clock):
    world = World(clock=clock, loss=0.05)
    run = Run(world, in_a_crowd(world, 15), **NAVIGATION)
    untimed = [any(link.timing_std == np.inf for link in pair.links) for pair in run.pairs(2)]
    assert np.mean(untimed) < 0.02
    error, std = run.errors(2)
    assert rms(error) < 0.1
    assert np.mean(np.abs(error) < 3 * std + 0.02) > 0.97
    assert not any(each.clock_restarts for each in run.statistics.observers.values())


@pytest.mark.parametrize("clock", MODES)
@pytest.mark.parametrize("fault", ["jump", "scatter"])
def test_wrong_timestamps_are_caught_all_the_same(clock, fault):
    world, rng = World(clock=clock), np.random.default_rng(1)
    events = altered(
        in_a_crowd(world, 7),
        lambda r: r.observer == "o2" and r.stamp > 3.03,
        first_tap_time=lambda r: (
            (r.first_tap_time + (1e-8 if fault == "jump" else rng.normal(0, 1e-8))) % WRAP
        ),
    )
    run = Run(world, events, **NAVIGATION)
    assert np.abs(run.errors(3.8)[0]).max() < 0.6  # against a fault of 3 m
    assert run.timed_share(3.8) > 0.7
    health = run.statistics.observers["o2"]
    assert health.clock_restarts == 1 if fault == "jump" else "timestamps" in health.problem
