#!/usr/bin/env python3
"""Print the simulated figures of docs/mapping.md: random floors, through `map` and `track`."""

from __future__ import annotations

import argparse
import io
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from delay_ranging.cli.main import main as command
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import simulate
from delay_ranging.simulation.people import People
from delay_ranging.simulation.random_floors import KINDS, random_floor
from delay_ranging.simulation.scenario import Scenario

WARM_UP = 5.0  # s
POSE_ERROR = 0.03  # m, slowly turning, in the poses that are given to `map`


def run(*words: object) -> float:
    """Seconds of processor time."""
    start = time.process_time()
    with redirect_stdout(io.StringIO()):
        if status := command([str(word) for word in words]):
            raise SystemExit(status)
    return time.process_time() - start


def write_poses(path: Path, survey: Scenario) -> None:
    """As another localiser would give them."""
    times = np.arange(0, survey.duration, 0.1)
    x, y, _, yaw = survey.mobiles["robot"].route.poses(times).T
    x, y = x + POSE_ERROR * np.cos(0.6 * times), y + POSE_ERROR * np.sin(0.9 * times)
    np.savetxt(path, np.c_[times, x, y, yaw], delimiter=",", header="time,x,y,yaw", comments="")


def figures(track: Path, visit: Scenario) -> str:
    """RMSE, and the share of poses whose 95 % ellipse holds the truth."""
    rows = np.loadtxt(track, delimiter=",", skiprows=1, usecols=range(6))
    rows = rows[rows[:, 0] >= WARM_UP]
    error = rows[:, 1:3] - visit.mobiles["robot"].route.poses(rows[:, 0])[:, :2]
    inverse = np.linalg.inv(rows[:, [3, 4, 4, 5]].reshape(-1, 2, 2))
    inside = np.einsum("ni,nij,nj->n", error, inverse, error) < 5.991
    return f"{np.sqrt((error**2).sum(axis=1).mean()):.2f} m, {100 * inside.mean():.0f} %"


def row(seed: int, bays: int, ideal_paths: bool, folder: Path) -> str:
    """One floor's line of the table."""
    survey, visit = random_floor(seed, bays)
    if ideal_paths:
        survey, visit = (replace(each, output="mpcs", people=People()) for each in (survey, visit))
    write_site(folder / "site.yaml", survey.site)
    write_events(folder / "survey.npz", simulate(survey))
    write_events(folder / "visit.npz", simulate(visit))
    write_poses(folder / "poses.csv", survey)
    site, track = ("--site", folder / "site.yaml"), folder / "track.csv"
    mapping = ("map", folder / "survey.npz", *site, "--output")
    seconds = max(
        run(*mapping, folder / "poses.map", "--poses", folder / "poses.csv"),
        run(*mapping, folder / "odometry.map"),
    )
    cells = []
    for name, *more in (["poses.map"], ["odometry.map"], ["poses.map", "--no-odometry"]):
        run("track", folder / "visit.npz", *site, "--map", folder / name, *more, "--output", track)
        cells.append(figures(track, visit))
    cost = f"{seconds / survey.duration:.2f}"
    return f"| {' | '.join([f'{seed}: {KINDS[seed % len(KINDS)]}', *cells, cost])} |"


def main() -> None:
    """Each floor takes a few minutes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--bays", type=int, default=1, help="floors laid end to end")
    parser.add_argument("--ideal-paths", action="store_true", help="and no people: far quicker")
    args = parser.parse_args()
    print("| Floor | Poses | Odometry alone | Poses; no odometry later | Mapping time / drive |")
    for seed in args.seeds:
        with tempfile.TemporaryDirectory() as folder:
            print(row(seed, args.bays, args.ideal_paths, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
