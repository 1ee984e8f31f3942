#!/usr/bin/env python3
"""Print the figures of docs/mapping.md for random buildings: survey, work, refit and update."""

from __future__ import annotations

import argparse
import csv
import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from mapping_figures import WARM_UP, write_poses

from delay_ranging.cli.main import main as command
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import simulate
from delay_ranging.simulation.people import People
from delay_ranging.simulation.random_buildings import Building, random_building, refit
from delay_ranging.simulation.scenario import Scenario

REFIT_EVERY = 5  # updates


class Site:
    """One building's files, and the commands on them."""

    def __init__(self, folder: Path, ideal_paths: bool) -> None:
        self.folder, self.map, self._ideal_paths = folder, folder / "site.map", ideal_paths

    def record(self, scenario: Scenario) -> Scenario:
        """Make it the drive that the commands read."""
        if self._ideal_paths:
            scenario = replace(scenario, output="mpcs", people=People())
        write_site(self.folder / "site.yaml", scenario.site)
        write_events(self.folder / "drive.npz", simulate(scenario))
        return scenario

    def run(self, name: str, *words: object) -> tuple[int, str]:
        """The status, and all that was printed."""
        words = (name, self.folder / "drive.npz", "--site", self.folder / "site.yaml", *words)
        with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
            return command([str(word) for word in words]), printed.getvalue()

    def survey(self, building: Building) -> float:
        """Map it from another localiser's poses; the metres of error that the report states."""
        write_poses(poses := self.folder / "poses.csv", self.record(building.survey()))
        status, printed = self.run("map", "--poses", poses, "--output", self.map)
        if status:
            raise SystemExit(printed)
        return float(re.findall(r"of the route: ([\d.]+) m", printed)[0])

    def track(self, scenario: Scenario) -> str:
        """RMSE, the share within the 95 % ellipse, the mean error's length, and the warnings."""
        self.record(scenario)
        printed = self.run("track", "--map", self.map, "--output", self.folder / "track.csv")[1]
        rows = np.loadtxt(self.folder / "track.csv", delimiter=",", skiprows=1, usecols=range(6))
        rows = rows[rows[:, 0] >= WARM_UP]
        error = rows[:, 1:3] - scenario.mobiles["robot"].route.poses(rows[:, 0])[:, :2]
        inverse = np.linalg.inv(rows[:, [3, 4, 4, 5]].reshape(-1, 2, 2))
        inside = np.einsum("ni,nij,nj->n", error, inverse, error) < 5.991
        return (
            f"{np.sqrt((error**2).sum(axis=1).mean()):.3f} m, {100 * inside.mean():.0f} %, "
            f"{np.hypot(*error.mean(axis=0)):.3f} m, {printed.count('warning:')}"
        )

    def between_robots(self, building: Building) -> str:
        """Between two robots on errands: RMSE, coverage, and the share that the map gave."""
        one, other = (building.errands(k, duration=30, name=n) for k, n in enumerate("ab"))
        mobiles = self.record(replace(one, mobiles={**one.mobiles, **other.mobiles})).mobiles
        (pairs := self.folder / "pairs.csv").write_text("a,b\na,b\n")
        table = self.folder / "ranges.csv"
        self.run("range", "--map", self.map, "--pairs", pairs, "--output", table)
        rows = list(csv.DictReader(table.read_text().splitlines()))
        rows = [row for row in rows if float(row["time"]) >= WARM_UP and row["distance"]]
        time, distance, lower, upper = np.transpose(
            [[float(row[key]) for key in ("time", "distance", "lower", "upper")] for row in rows]
        )
        gaps = mobiles["a"].antennas(time) - mobiles["b"].antennas(time)
        true = np.linalg.norm(gaps[:, :3], axis=1)
        return (
            f"{np.sqrt(np.mean((distance - true) ** 2)):.3f} m, "
            f"{np.mean((lower <= true) & (true <= upper)):.0%} within the 90 % interval, "
            f"{np.mean([row['source'] == 'map' for row in rows]):.0%} from the map"
        )

    def update(self) -> str:
        """With the last drive; the file's size, or why not."""
        status, printed = self.run("map", "--update", self.map, "--output", self.map)
        return printed.splitlines()[-1] if status else f"{self.map.stat().st_size / 1e6:.2f} MB"


def main() -> None:
    """A building takes a few minutes, and each further update about one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[0, 1, 2, 3])
    parser.add_argument("--updates", type=int, default=1, help="with a refit before every fifth")
    parser.add_argument("--ideal-paths", action="store_true", help="and no people: far quicker")
    args = parser.parse_args()
    print("Cells: RMSE, share within the 95 % ellipse, length of the mean error, warnings")
    for seed in args.seeds:
        with tempfile.TemporaryDirectory() as folder:
            site, building = Site(Path(folder), args.ideal_paths), random_building(seed)
            stated, size = site.survey(building), site.map.stat().st_size / 1e6
            print(f"{seed}, {building.kind}: {size:.2f} MB, stated error {stated:.2f} m")
            print(f"  errands: {site.track(building.errands())}", flush=True)
            print(f"  between two robots: {site.between_robots(building)}", flush=True)
            for number in range(args.updates):
                if number % REFIT_EVERY == 0:
                    building = refit(building, number, remount=number == 0)[0]
                before = site.track(building.errands(number + 1))
                print(f"  before update {number + 1}: {before}; then {site.update()}", flush=True)
            if args.updates:
                print(f"  at last: {site.track(building.errands(args.updates + 1))}", flush=True)


if __name__ == "__main__":
    main()
