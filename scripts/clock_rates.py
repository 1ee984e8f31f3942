#!/usr/bin/env python3
"""Print the table of docs/clocks.md: timing error against how often beacons send.

The boards are those of the scenario `fleet`. Nothing moves and paths are ideal, so that all of the
error is the clocks'.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.channel.types import SPEED_OF_LIGHT, Paths
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Estimate, Pair, Status
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.radio import Antenna
from delay_ranging.simulation.scenario import Scenario, SimulatedMobile

LAYOUTS = ((1, 1), (1, 2), (1, 4), (2, 2), (4, 1), (4, 2), (4, 4), (8, 2))  # beacons, Hz
ROBOT = (9.0, 6.0, 0.9)
OBSERVERS = 4
WARM_UP = 5.0  # s


def scenario(beacons: int, rate: float, seed: int, duration: float) -> Scenario:
    """The fleet's hall, emptied, with one parked robot. Its first observer is warming up."""
    fleet = load_scenario("fleet")
    return replace(
        fleet,
        seed=seed,
        duration=duration,
        output="mpcs",
        room=replace(fleet.room, obstacles=(), scatterers=0, bounces=1),
        radio=replace(fleet.radio, snr_db=80, antenna=Antenna(), false_edges=0),
        observers=dict(itertools.islice(fleet.observers.items(), OBSERVERS)),
        beacons=dict(itertools.islice(fleet.beacons.items(), beacons)),
        mobiles={"robot": SimulatedMobile(Route([ROBOT]), rate=3, odometry=None)},
        traffic=replace(fleet.traffic, beacon_rate=rate),
    )


def errors(site: Scenario, heard: Sequence[Paths], *, as_tracker: bool) -> list[tuple[bool, float]]:
    """For each range and two observers: whether one warms up, and metres between their clocks."""
    found: list[tuple[bool, float]] = []
    warming = next(iter(site.observers))

    def note(pairs: Sequence[Pair]) -> list[Estimate]:
        for pair in pairs:
            offsets = {}
            for link in (link for link in pair.links if link.b.reception.stamp > WARM_UP):
                about = link.a.reception
                place, beacon = site.observers[about.observer], site.beacons[about.transmitter]
                seen = (link.b.delay[0] - link.a.delay[0] + link.origin_gap) * SPEED_OF_LIGHT
                error = seen - math.dist(ROBOT, place) + math.dist(beacon, place)
                offsets[about.observer] = error if math.isfinite(link.timing_std) else math.nan
            for a, b in itertools.combinations(offsets, 2):
                found.append((warming in (a, b), offsets[a] - offsets[b]))
        return [Estimate(Status.TOO_FEW_PATHS)] * len(pairs)

    pair = (next(iter(site.beacons)), "robot")
    ranger = Ranger(RangerSettings([pair], site.site, note, skip_distant=as_tracker))
    for paths in heard:
        ranger.push(paths)
    return found


def cell(rows: Sequence[tuple[bool, float]]) -> str:
    """RMS error of settled boards and with the one that warms up; the share with no clock."""
    warms, error = np.array(rows).T
    settled, warming = (100 * np.sqrt(np.nanmean(error[warms == w] ** 2)) for w in (0, 1))
    return f"{settled:.0f} / {warming:.0f} cm, {100 * np.isnan(error).mean():.0f} %"


def main() -> None:
    """Takes about a minute."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--duration", type=float, default=30, help="seconds for each seed")
    args = parser.parse_args()
    print("| Beacons | Hz | `range` | `track` |")
    for beacons, rate in LAYOUTS:
        sites = [scenario(beacons, rate, seed, args.duration) for seed in range(args.seeds)]
        runs = [(site, [e for e in simulate(site) if isinstance(e, Paths)]) for site in sites]
        cells = [
            cell([row for run in runs for row in errors(*run, as_tracker=as_tracker)])
            for as_tracker in (False, True)
        ]
        print(f"| {beacons} | {rate} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
