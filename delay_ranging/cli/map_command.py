"""`delay-ranging map`: a radio map of a floor, from one drive or several."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from delay_ranging.cli import common, drive_input
from delay_ranging.errors import InputError
from delay_ranging.evaluation.map_picture import draw_map
from delay_ranging.formats.map_file import write_map
from delay_ranging.formats.output import atomic_path, check_writable
from delay_ranging.formats.site import read_site
from delay_ranging.mapping.builder import build_map
from delay_ranging.mapping.radio_map import RadioMap
from delay_ranging.mapping.report import FitReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = "With several drives, give --poses and --odometry once for each, in order."
    drive_input.add_arguments(parser)
    parser.add_argument("--output", "-o", type=Path, required=True, metavar="MAP")
    parser.add_argument(
        "--picture", type=Path, metavar="MAP.png", help="default: the map's name plus .png"
    )


def run(args: argparse.Namespace) -> int:
    """Make the map and its picture, and say how well the drives fit."""
    site = read_site(args.site)
    if not site.beacons:
        raise InputError(f"{args.site}: a map needs at least one entry under `beacons`")
    mobile = drive_input.driving_mobile(site, args)
    inputs = drive_input.input_paths(args)
    check_writable(args.output, inputs)
    picture = args.picture or args.output.with_name(f"{args.output.name}.png")
    check_writable(picture, inputs)
    if picture.resolve() == args.output.resolve():
        raise InputError(f"{picture}: is the map itself; choose another --picture")
    drives, pulse = drive_input.read_drives(args, site, mobile)
    drives = [d if d.poses is None else replace(d, poses=d.poses[:, :4]) for d in drives]

    _say("fitting the route and the observers' mirror images")
    radio_map, report = build_map(
        drives, site, mobile, lambda rounds: common.progress(rounds, len(rounds), "rounds")
    )
    has_odometry = [drive.odometry is not None for drive in drives]
    summary = list(_summary(radio_map, report, has_odometry))
    with atomic_path(args.output, inputs) as draft:  # the old map goes last, once all else is done
        write_map(draft, replace(radio_map, pulse=pulse))
        draw_map(picture, radio_map, report, inputs)
    for line in report.warnings:
        common.warn(line)
    print(*summary, f"Wrote {args.output} and {picture}", sep="\n")
    return 0


def _summary(radio_map: RadioMap, report: FitReport, has_odometry: list[bool]) -> Iterator[str]:
    yield (
        f"Route: {report.route_length:.0f} m in {report.keyframes} keyframes, heard by "
        f"{len(radio_map.observers)} observers"
    )
    yield (
        f"Fit: mirror images explain {report.explained:.0%} of the paths, to a median of "
        f"{report.residual:.2f} m"
    )
    if report.pose_correction is not None:
        yield f"Poses: corrected by {report.pose_correction:.2f} m RMS"
    for (scale, drift), used in zip(report.odometry_error, has_odometry, strict=True):
        if used:
            yield f"Odometry: distances off by {1 / (1 + scale) - 1:+.1%}, drift {drift:+.4f} rad/s"
    misfits = ", ".join(f"{name} {metres:.2f} m" for name, metres in report.beacon_misfit.items())
    yield f"Beacons found, and how far from the site's place: {misfits or 'none'}"
    if unseen := sorted(radio_map.beacon_paths.keys() - report.beacon_misfit.keys()):
        yield f"Beacons whose place cannot be checked without driving nearer: {', '.join(unseen)}"
    if report.pose_correction is None:
        error = math.sqrt(2 * np.mean(radio_map.stops.position_std**2))
        yield f"Frame: the beacons lay the map on the site to about {error:.2f} m"
    yield f"Expected error of one frame within 1 m of the route: median {report.usual_error:.2f} m"
    for x, y, error in report.weak_places:
        yield f"Drive again near ({x:.1f}, {y:.1f}), on another lane: expect {error:.2f} m there"
    if not report.weak_places:
        yield "No place near the route needs another drive"


def _say(text: str) -> None:
    print(f"delay-ranging: {text}", file=sys.stderr)
