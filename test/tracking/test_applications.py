"""The shipped scenarios against their ground truth, from simulated paths to the answer."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from delay_ranging.tracking.proximity import Crossing

figures = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "tracking_figures.py"))
)


def scenario(name, duration):
    return replace(figures.scenario_named(name), duration=duration)


def test_a_badge_enters_and_leaves_a_single_beacons_metre_once():
    (first, entered), (second, left) = figures.crossings(scenario("proximity", 10), 1.0)
    assert (first, second) == (Crossing.ENTER, Crossing.LEAVE)
    assert 0.6 < entered < 1.1 < left < 1.7


def test_mobiles_learn_their_distance_without_any_beacon():
    mobiles = scenario("mobiles", 4)
    items = list(figures.ranges_and_odometry(mobiles))
    rmse, coverage = figures.range_figures(mobiles, items)
    assert not mobiles.site.beacons
    assert sum(hasattr(item, "estimate") for item in items) > 35
    assert rmse < 0.15
    assert coverage > 0.75


def test_mobile_observers_place_the_scout_and_more_of_them_range_better():
    network = scenario("network", 2.5)
    assert not network.observers
    items = list(figures.ranges_and_odometry(network))
    unaided = [i for i in items if not (getattr(i, "b", "") == "scout" and i.a in network.beacons)]
    for used in (items, unaided):
        poses = figures.poses_of(network, used, "scout", start=1.5)
        assert len(poses) >= 9
        assert figures.position_figures(network, poses)[0] < 0.3

    few = figures.with_fewer_mobiles(network, 4)
    worse = figures.range_figures(few, figures.ranges_and_odometry(few))[0]
    assert figures.range_figures(network, items)[0] < 0.7 * worse
