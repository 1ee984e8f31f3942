#!/usr/bin/env python3
"""Print the fleet's figures of docs/hardware.md: ten robots at once, against each of them alone.

One robot maps the scenario `fleet`. All drives go through its model of air, boards and links.
The status is 1 if the fleet's error is more than 1.2 times that of the lone robots.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from mapping_figures import WARM_UP, run, write_poses

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.localiser import Localiser
from delay_ranging.radio.link_budget import ROBOT_RATE
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.scenario import Scenario, SimulatedMobile

MAX_RATIO = 1.2
SURVEY_X = (12.5, 12.5, 17.5, 17.5, 2, 2, 12.5, 12.5, 2)
SURVEY_Y = (2, 10, 10, 2, 2, 10, 10, 6, 6)
SURVEY_SECONDS = 76.0


def make_map(fleet: Scenario, output: Path, folder: Path) -> None:
    """From one drive along every aisle, with the poses of another localiser."""
    route = Route(
        [(x, y, 0.9) for x, y in zip(SURVEY_X, SURVEY_Y, strict=True)], speed=1.0, wait=2.0
    )
    mobiles = {"robot": SimulatedMobile(route)}
    survey = replace(fleet, seed=fleet.seed + 1000, duration=SURVEY_SECONDS, mobiles=mobiles)
    drive, site, poses = (folder / name for name in ("survey.npz", "site.yaml", "poses.csv"))
    write_events(drive, simulate(survey))
    write_site(site, survey.site)
    write_poses(poses, survey)
    run("map", drive, "--site", site, "--poses", poses, "--output", output)


def track(scenario: Scenario, radio_map: Path) -> tuple[dict[str, Floats], int]:
    """Each robot's errors in metres, and how many of the robots' CIRs arrived."""
    localiser = Localiser(scenario.site, radio_map=read_map(radio_map))
    rows, arrived = defaultdict(list), 0
    for event in simulate(scenario):
        if isinstance(event, Cir | Paths):
            arrived += event.reception.transmitter in scenario.mobiles
        for pose in localiser.push(event):
            if pose.stamp >= WARM_UP:
                rows[pose.mobile].append((pose.stamp, *pose.position[:2]))
    errors = {}
    for name, mobile in scenario.mobiles.items():
        if not rows[name]:
            raise SystemExit(f"{name} was never found among {len(scenario.mobiles)} robot(s)")
        found = np.array(rows[name])
        errors[name] = np.hypot(*(found[:, 1:] - mobile.route.poses(found[:, 0])[:, :2]).T)
    return errors, arrived


def report(title: str, errors: dict[str, Floats], arrived: int, fleet: Scenario) -> float:
    """Print one row, and return its RMSE in metres."""
    every = np.concatenate(list(errors.values()))
    rmse = float(np.sqrt(np.mean(every**2)))
    lost = 1 - arrived / (len(errors) * len(fleet.observers) * ROBOT_RATE * fleet.duration)
    rate = len(every) / len(errors) / (fleet.duration - WARM_UP)
    each = " ".join(f"{np.sqrt(np.mean(own**2)):.2f}" for own in errors.values())
    print(f"| {title} | {rmse:.3f} m | {lost:.0%} | {rate:.1f} | {each} |", flush=True)
    return rmse


def main() -> int:
    """Takes a few minutes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--duration", type=float, default=15, help="seconds of each drive")
    parser.add_argument("--ideal-paths", action="store_true", help="quicker; links still apply")
    parser.add_argument("--map", type=Path, help="keep the map here, or use the one that is there")
    args = parser.parse_args()
    fleet = replace(load_scenario("fleet"), seed=args.seed, duration=args.duration)
    fleet = replace(fleet, output="mpcs") if args.ideal_paths else fleet
    with tempfile.TemporaryDirectory() as folder:
        radio_map = args.map or Path(folder, "fleet.map")
        if not radio_map.exists():
            make_map(fleet, radio_map, Path(folder))
        print("| Robots | RMSE | CIRs lost | Poses a second | RMSE of each |")
        together = report("All at once", *track(fleet, radio_map), fleet)
        runs = [track(replace(fleet, mobiles={n: m}), radio_map) for n, m in fleet.mobiles.items()]
    errors = {name: own for found, _ in runs for name, own in found.items()}
    ratio = together / report("Each alone", errors, sum(count for _, count in runs), fleet)
    print(f"Ratio {ratio:.2f}")
    return int(ratio > MAX_RATIO)


if __name__ == "__main__":
    raise SystemExit(main())
