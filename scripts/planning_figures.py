#!/usr/bin/env python3
"""Print a row of docs/planning.md: a floor plan through `plan`, `simulate`, `map` and `track`."""

from __future__ import annotations

import argparse
import resource
from pathlib import Path

from mapping_figures import figures, run, write_poses

from delay_ranging.simulation import load_scenario


def main() -> None:
    """Takes a few times as long as the survey that is proposed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("floor_plan", type=Path)
    parser.add_argument("folder", type=Path, help="keeps all files; its recordings are used again")
    parser.add_argument("--odometry", action="store_true", help="also map without poses")
    args = parser.parse_args()
    folder = args.folder
    seconds = run("plan", args.floor_plan, "--output", folder)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    for drive in ("survey", "work"):
        if not (folder / f"{drive}.npz").exists():
            run("simulate", folder / f"{drive}.yaml", "--output", folder / f"{drive}.npz")
    write_poses(folder / "poses.csv", load_scenario(folder / "survey.yaml"))
    site, track = ("--site", folder / "site.yaml"), folder / "track.csv"
    cells = [args.floor_plan.stem, f"{seconds:.0f} s, {megabytes:.0f} MB"]
    maps = {"poses.map": ["--poses", folder / "poses.csv"]}
    for name, more in (maps | {"odometry.map": []} if args.odometry else maps).items():
        run("map", folder / "survey.npz", *site, *more, "--output", folder / name)
        run("track", folder / "work.npz", *site, "--map", folder / name, "--output", track)
        cells.append(figures(track, load_scenario(folder / "work.yaml")))
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
