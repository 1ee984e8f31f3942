"""`delay-ranging map`: a floor's radio map from a survey, or its next version from other drives."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.cli import common, drive_input, map_summary
from delay_ranging.cores import using_cores
from delay_ranging.diagnostics.map_watch import displaced_beacons
from delay_ranging.errors import InputError
from delay_ranging.evaluation.map_picture import draw_map, error_layer
from delay_ranging.formats.floor_plan import read_floor_plan
from delay_ranging.formats.map_file import read_map, write_map
from delay_ranging.formats.output import atomic_path, check_writable
from delay_ranging.formats.site import read_site, write_site
from delay_ranging.mapping.builder import build_map
from delay_ranging.mapping.coverage import Coverage
from delay_ranging.mapping.drives import Drive
from delay_ranging.mapping.update import RefusalError, update_map
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.site import Site


@dataclass(frozen=True, eq=False)
class _Result:
    radio_map: RadioMap
    coverage: Coverage
    summary: list[str]
    warnings: list[str]
    failures: list[str] = field(default_factory=list)
    marks: Mapping[str, Floats] = field(default_factory=dict)
    fits_site: bool = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = (
        "With several drives, give --poses and --odometry once for each, in order. The status is 1 "
        "if the map fails its own test or an update is refused; nothing is written then."
    )
    drive_input.add_arguments(parser)
    parser.add_argument(
        "--update", type=Path, metavar="MAP", help="go on from this map; needs no poses"
    )
    parser.add_argument("--output", "-o", type=Path, required=True, metavar="MAP")
    parser.add_argument(
        "--picture", type=Path, metavar="MAP.png", help="default: the map's name plus .png"
    )
    parser.add_argument(
        "--floor-plan", type=Path, metavar="PLAN.yaml", help="a Nav2 occupancy map to draw over"
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="cores to use, for the same map (default: all)"
    )


def run(args: argparse.Namespace) -> int:
    """Make the map and its picture, and say whether to trust it."""
    if args.jobs is not None and args.jobs < 1:
        raise InputError("--jobs must be 1 or more")
    with using_cores(args.jobs):
        return _make_map(args)


def _make_map(args: argparse.Namespace) -> int:
    site = read_site(args.site, unplaced_beacons=bool(args.poses or args.update))
    if not site.beacons:
        raise InputError(f"{args.site}: a map needs at least one entry under `beacons`")
    mobiles = drive_input.driving_mobiles(site, args)
    inputs = [*drive_input.input_paths(args), args.floor_plan]
    picture = args.picture or args.output.with_name(f"{args.output.name}.png")
    check_writable(args.output, inputs)
    check_writable(picture, [*inputs, args.update])
    if picture.resolve() == args.output.resolve():
        raise InputError(f"{picture}: is the map itself; choose another --picture")
    plan = read_floor_plan(args.floor_plan) if args.floor_plan else None
    old = read_map(args.update) if args.update else None
    drives, pulse = drive_input.read_drives(args, site, mobiles, old)

    _say("fitting the route and the observers' mirror images")
    try:
        result = _updated(old, drives, site) if old else _surveyed(drives, site)
    except RefusalError as refusal:
        return _refuse([f"the update is refused: {refusal}"], args.output)
    for line in result.warnings:
        common.warn(line)
    if result.failures:
        print(*result.summary, "Verdict: fail", sep="\n")
        return _refuse([f"the map fails: {each}" for each in result.failures], args.output)
    written, radio_map = [args.output, picture], replace(result.radio_map, pulse=pulse)
    marks = {"drive again": np.array(result.coverage.weak_places), **result.marks}
    with atomic_path(args.output, inputs) as draft:  # the old map goes last, once all else is done
        write_map(draft, radio_map)
        draw_map(picture, radio_map, error_layer(result.coverage), marks, plan, inputs)
        if not result.fits_site or any(math.isnan(x) for x, _, _ in site.beacons.values()):
            written += _write_site(args.output, site, radio_map, args.site)
    print(*result.summary, "Verdict: pass", f"Wrote {', '.join(map(str, written))}", sep="\n")
    return 0


def _surveyed(drives: list[Drive], site: Site) -> _Result:
    radio_map, report = build_map(drives, site, drives[0].mobile, _progress)
    summary = list(map_summary.of_survey(radio_map, report, drives))
    fits_site = report.in_site_frame
    return _Result(
        radio_map, report.coverage, summary, report.warnings, report.failures, {}, fits_site
    )


def _updated(old: RadioMap, drives: list[Drive], site: Site) -> _Result:
    radio_map, report = update_map(old, drives, site, _progress)
    summary = list(map_summary.of_update(radio_map, report))
    marks = {"changed": report.changed_places, "new floor": report.new_places}
    fits_site = not displaced_beacons(radio_map, site.beacons)
    return _Result(radio_map, report.coverage, summary, report.warnings, [], marks, fits_site)


def _write_site(output: Path, site: Site, radio_map: RadioMap, given: Path) -> list[Path]:
    """With the radios where the map has them. The file that the user gave is never replaced."""
    path = output.with_name(f"{output.name}.site.yaml")
    if path.resolve() == given.resolve():
        path = output.with_name(f"{output.name}.new.site.yaml")
    for name in sorted(site.beacons.keys() - radio_map.beacon_positions.keys()):
        common.warn(f"beacon {name} was not found on the map, and {path} lacks it; add its place")
    places = radio_map.beacon_positions.items()
    beacons = {name: (round(x, 3), round(y, 3), round(z, 3)) for name, (x, y, z) in places}
    found = np.add(radio_map.observer_positions, (0, 0, radio_map.height)).round(1).tolist()
    observers = {
        name: (x, y, z)
        for name, (x, y, z) in zip(radio_map.observers, found, strict=True)
        if name in site.observer_positions
    }
    write_site(path, replace(site, beacons=beacons, observer_positions=observers))
    _say(f"use {path} as the site from now on: it has the beacons where the map does")
    return [path]


def _refuse(causes: list[str], output: Path) -> int:
    outcome = f"{output} stays as it was" if output.exists() else "nothing was written"
    _say(f"error: {'; and '.join(causes)}; {outcome}")
    return 1


def _progress(rounds: range) -> Iterable[int]:
    return common.progress(rounds, len(rounds), "rounds")


def _say(text: str) -> None:
    print("delay-ranging:", *text.split(), file=sys.stderr)
