#!/usr/bin/env python3
"""Print the simulated figures of docs/tracking.md and docs/applications.md, from fixed seeds."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.site import Site
from delay_ranging.tracking.proximity import Crossing, ProximityDetector
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry, Pose

SCENARIOS = Path(__file__).parents[1] / "config" / "scenarios"
WARM_UP = 3.0  # s


def scenario_named(name: str) -> Scenario:
    """One of those that the package ships."""
    return load_scenario(SCENARIOS / f"{name}.yaml")


def site_of(scenario: Scenario) -> Site:
    """Without the network's rovers, which only observe, so that every N ranges the same pairs."""
    mobiles = scenario.site.mobiles.items()
    return replace(scenario.site, mobiles={n: m for n, m in mobiles if not n.startswith("rover")})


def ranges_and_odometry(scenario: Scenario) -> Iterator[Range | Odometry]:
    """What the tracking node would receive."""
    ranger = Ranger(RangerSettings(site=site_of(scenario), skip_distant=True))
    for event in simulate(scenario):
        if isinstance(event, Cir | Paths):
            yield from ranger.push(event)
        elif isinstance(event, Odometry):
            yield event
    yield from ranger.flush()


def poses_of(
    scenario: Scenario, items: Iterable[Range | Odometry], name: str, start: float = WARM_UP
) -> list[Pose]:
    """One mobile's poses from `start` seconds on."""
    tracker = Tracker(site_of(scenario))
    poses = [pose for item in items for pose in tracker.push(item)] + tracker.flush()
    return [pose for pose in poses if pose.mobile == name and pose.stamp >= start]


def true_place(scenario: Scenario, name: str, stamp: float) -> Floats:
    """Of an antenna, metres."""
    if name in scenario.site.beacons:
        return np.array(scenario.site.beacons[name])
    return np.asarray(scenario.mobiles[name].antennas(np.array([stamp]))[0, :3])


def true_distance(scenario: Scenario, a: str, b: str, stamp: float) -> float:
    """Between two antennas, metres."""
    return math.dist(true_place(scenario, a, stamp), true_place(scenario, b, stamp))


def position_figures(scenario: Scenario, poses: list[Pose]) -> tuple[float, float, float]:
    """RMSE and largest error in metres, and the share of 95 % ellipses that hold the truth."""
    gaps = np.array([(p.position - true_place(scenario, p.mobile, p.stamp))[:2] for p in poses])
    inverses = np.linalg.inv([pose.covariance[:2, :2] for pose in poses])
    inside = np.einsum("ni,nij,nj->n", gaps, inverses, gaps) < 5.991
    lengths = np.hypot(*gaps.T)
    return math.sqrt(np.mean(lengths**2)), float(lengths.max()), float(inside.mean())


def range_figures(scenario: Scenario, items: Iterable[Range | Odometry]) -> tuple[float, float]:
    """Of pairs within 2 m: RMSE in metres, and the share of intervals that hold the truth."""
    errors, covered = [], []
    for item in items:
        if isinstance(item, Range) and item.estimate.distance >= 0:
            truth = true_distance(scenario, item.a, item.b, item.stamp)
            if truth <= 2:
                errors.append(item.estimate.distance - truth)
                covered.append(item.estimate.lower <= truth <= item.estimate.upper)
    return math.sqrt(np.mean(np.square(errors))), float(np.mean(covered))


def crossings(scenario: Scenario, radius: float) -> list[tuple[Crossing, float]]:
    """Each proximity event, with the true distance at that moment in metres."""
    detector = ProximityDetector(radius)
    ranges = (item for item in ranges_and_odometry(scenario) if isinstance(item, Range))
    return [
        (verdict.crossing, true_distance(scenario, verdict.a, verdict.b, verdict.stamp))
        for verdict in map(detector.push, ranges)
        if verdict and verdict.crossing is not Crossing.NONE
    ]


def with_fewer_mobiles(scenario: Scenario, count: int) -> Scenario:
    """The first `count` of them."""
    return replace(scenario, mobiles=dict(list(scenario.mobiles.items())[:count]))


def _tracking() -> None:
    print("scenario, odometry: RMSE [m], largest error [m], in 95 % ellipse, CPU a pose [ms]")
    for name in ("default", "dwm1001"):
        runs = [replace(scenario_named(name), seed=seed) for seed in range(3)]
        inputs = [list(ranges_and_odometry(scenario)) for scenario in runs]
        for odometry in (False, True):
            rows = []
            for scenario, items in zip(runs, inputs, strict=True):
                used = [item for item in items if odometry or isinstance(item, Range)]
                start = time.process_time()
                poses = poses_of(scenario, used, "robot")
                cost = (time.process_time() - start) / scenario.duration / 10
                rows.append((*position_figures(scenario, poses), 1e3 * cost))
            rmse, _, inside, cost = np.mean(rows, axis=0)
            _row(f"{name}, {'yes' if odometry else 'no'}", rmse, np.max(rows, 0)[1], inside, cost)


def _proximity() -> None:
    print("event at a radius of 1 m: true distance [m]")
    for crossing, distance in crossings(scenario_named("proximity"), 1.0):
        _row(crossing.value, distance)


def _mobiles() -> None:
    scenario = scenario_named("mobiles")
    print("no beacon: range RMSE [m], in 90 % interval")
    _row("mobiles", *range_figures(scenario, ranges_and_odometry(scenario)))


def _network() -> None:
    base = replace(scenario_named("network"), duration=8.0)
    print("range RMSE [m], in 90 % interval; the scout's RMSE [m], largest error [m], in ellipse")
    variants = {f"N = {count}": with_fewer_mobiles(base, count) for count in (4, 5, 6, 8)}
    for label, scenario in variants.items():
        items = list(ranges_and_odometry(scenario))
        scout = position_figures(scenario, poses_of(scenario, items, "scout"))
        _row(label, *range_figures(scenario, items), *scout)


def _row(label: str, *values: float) -> None:
    print(f"  {label:<20}", *(f"{value:7.3f}" for value in values), flush=True)


def main() -> None:
    """Run one study."""
    studies = {f.__name__[1:]: f for f in (_tracking, _proximity, _mobiles, _network)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()


if __name__ == "__main__":
    main()
