#!/usr/bin/env python3
"""How soon a parked robot takes its last pose, and how often it takes one that is stale."""

from __future__ import annotations

import argparse
import cmath
import math
from dataclasses import replace

import numpy as np

from delay_ranging import Localiser
from delay_ranging.formats.map_file import read_map
from delay_ranging.navigation.last_pose import LastPose
from delay_ranging.navigation.planar import Planar
from delay_ranging.navigation.resuming import Resumer
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.scenario import scenario_path
from delay_ranging.site import Mobile
from delay_ranging.tracking.types import Pose

SECONDS = 12.0  # from the first CIR, with nothing known of the observers' clocks
MOVES = (0.0, 0.3, 0.5, 0.75, 1.0, 2.0)  # m while off
DIRECTIONS = 8
NOTED_STD = 0.05  # m on each axis by which the last pose was wrong


def taken_after(poses: list[Pose], mobile: Mobile, noted: Planar) -> float:
    """Seconds; infinite if never."""
    resumer = Resumer(mobile, {}, LastPose(noted, Planar(50 + 0j, 0.0)))
    return next((pose.stamp for pose in poses if resumer.take(pose)), math.inf)


def main() -> None:
    """Parks the scenario's first mobile at random places of its route."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--radio-map")
    parser.add_argument("--starts", type=int, default=30)
    args = parser.parse_args()
    scenario, rng = load_scenario(scenario_path(args.scenario)), np.random.default_rng(0)
    radio_map = read_map(args.radio_map) if args.radio_map else None
    name, mobile = next(iter(scenario.mobiles.items()))
    times: dict[float, list[float]] = {move: [] for move in MOVES}
    stops = mobile.route.poses(rng.uniform(0, mobile.route.period, args.starts)).tolist()
    for seed, (x, y, z, yaw) in enumerate(stops):
        parked = replace(mobile, route=Route([(x, y, z)], yaw=yaw))
        start = replace(scenario, mobiles={name: parked}, duration=SECONDS, seed=100 + seed)
        localiser = Localiser(start.site, radio_map=radio_map)
        poses = [pose for event in simulate(start) for pose in localiser.push(event)]
        for move in MOVES:
            for turn in np.arange(DIRECTIONS) * math.tau / DIRECTIONS:
                place = (
                    complex(x, y) + cmath.rect(move, turn) + complex(*rng.normal(0, NOTED_STD, 2))
                )
                times[move].append(taken_after(poses, start.site.mobiles[name], Planar(place, yaw)))
    for move, seconds in times.items():
        print(
            f"moved {move:g} m: taken in {np.mean(np.isfinite(seconds)):.1%}, within 5 s in "
            f"{np.mean(np.less(seconds, 5)):.1%}, median {np.median(seconds):.1f} s"
        )


if __name__ == "__main__":
    main()
