#!/usr/bin/env python3
"""Measure what a robot's own nodes cost over DDS, as the site around it grows.

    scripts/run python3 scripts/shared_site.py --buildings 1 17

The site is so many copies of the benchmark's building, each with its own radios and robot, on one
`cir` topic. One ranging and one tracking node serve the first robot, and a second pair three more.
"""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import rclpy
from latency import WARM_UP, Probe, cpu_seconds, peak_megabytes, start

from delay_ranging.channel.types import Cir
from delay_ranging.evaluation.benchmark import maps
from delay_ranging.evaluation.benchmark.measures import BUILDING
from delay_ranging.formats.events import Event
from delay_ranging.formats.map_file import read_map, write_map
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import open_source, write_events
from delay_ranging.nodes.launching.plan import scratch_folder
from delay_ranging.nodes.launching.supervisor import stop
from delay_ranging.simulation.people import People
from delay_ranging.simulation.random_buildings import random_building
from delay_ranging.simulation.simulator import simulate
from delay_ranging.site import Site
from delay_ranging.tracking.types import Odometry

DURATION = 20.0  # seconds
OTHERS = 3  # robots of the second pair of nodes; two cores cannot serve them all


def copies(event: Event, count: int) -> Iterator[Event]:
    for number in range(count):
        if isinstance(event, Cir):
            heard = event.reception
            observer, sender = (
                maps.name_in(number, n) for n in (heard.observer, heard.transmitter)
            )
            yield replace(event, reception=replace(heard, observer=observer, transmitter=sender))
        elif isinstance(event, Odometry) and number <= OTHERS:
            yield replace(event, mobile=maps.name_in(number, event.mobile))
        elif not number and event.stamp == 0:  # it tells the probe when the recording starts
            yield event


def prepare(folder: Path, count: int) -> Path:
    """A recording, with its site and map beside it."""
    building, recording = random_building(BUILDING), folder / f"{count}.npz"
    errands = building.errands(duration=DURATION)
    if not (folder / "one.npz").exists():
        write_map(folder / "one.map", maps.surveyed(replace(building.survey(), people=People())))
        write_events(folder / "one.npz", simulate(errands))
    if not recording.exists():
        radio_map = maps.with_own_radios(read_map(folder / "one.map"), count)
        robots = {maps.name_in(n, "robot"): errands.site.mobiles["robot"] for n in range(count)}
        write_map(recording.with_suffix(".map"), radio_map)
        write_site(recording.with_suffix(".yaml"), Site(radio_map.beacon_positions, robots))
        events = open_source(folder / "one.npz")
        write_events(recording, (each for event in events for each in copies(event, count)))
    return recording


def measure(recording: Path, count: int) -> None:
    given = {"site": recording.with_suffix(".yaml"), "radio_map": recording.with_suffix(".map")}
    given = {name: str(path) for name, path in given.items()}
    own = {kind: start(kind, **given, mobiles=["robot"]) for kind in ("ranging", "tracking")}
    others = [maps.name_in(number, "robot") for number in range(1, count)][:OTHERS]
    rest = {f"{k}_b": start(k, f"{k}_b", **given, mobiles=others) for k in own if others}
    probe = Probe(["robot"])
    player = start("player", recording=str(recording), wait_for=[*own, *rest, "probe"])

    def play_until(seconds: float) -> dict[str, float]:
        while not (probe.shift and time.time() > probe.shift + seconds):
            if player.poll() is not None:
                raise SystemExit("the player has ended")
            probe.spin()
        return {name: cpu_seconds(node) for name, node in own.items()}

    try:
        before, after = play_until(WARM_UP), play_until(DURATION)
        cells = [
            f"{name} {100 * (after[name] - before[name]) / (DURATION - WARM_UP):.0f} % of a core, "
            f"{peak_megabytes(node):.0f} MB"
            for name, node in own.items()
        ]
        rate, poses = probe.reports["/ranging"]["/cir [Hz]"], len(probe.arrivals["robot"])
        print(f"{count} buildings, {rate} CIRs a second: {'; '.join(cells)}; {poses} poses")
    finally:
        stop([player, *own.values(), *rest.values()])
        probe.node.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--buildings", type=int, nargs="+", default=[1, 17], metavar="N")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep and reuse the inputs")
    args = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.update({"ROS_LOCALHOST_ONLY": "1"} if os.environ["ROS_DISTRO"] == "humble" else {})
    folder = (args.keep or scratch_folder()).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    recordings = {count: prepare(folder, count) for count in args.buildings}
    rclpy.init(args=[])
    for count, recording in recordings.items():
        measure(recording, count)


if __name__ == "__main__":
    main()
