"""`delay-ranging map`: a radio map of a floor, from one drive or several."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Cir, Observation
from delay_ranging.cli import common
from delay_ranging.errors import InputError
from delay_ranging.evaluation.map_picture import draw_map
from delay_ranging.formats.events import Source, stamp_of
from delay_ranging.formats.map_file import write_map
from delay_ranging.formats.output import check_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import is_recording, open_source
from delay_ranging.formats.tables import read_odometry, read_pulse, read_truth
from delay_ranging.formats.topics import topic_token
from delay_ranging.mapping.builder import build_map
from delay_ranging.mapping.drives import Drive, SurveyRoster
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.mapping.report import FitReport
from delay_ranging.site import Site
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.tracking.types import Odometry, TruePose

Item = TypeVar("Item")
PULSE_CIRS = 2000  # from which the pulse is learned, before any path is kept


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = "With several drives, give --poses and --odometry once for each, in order."
    common.add_input_arguments(parser, several=True)
    parser.add_argument(
        "--site", type=Path, required=True, metavar="SITE.yaml", help="beacons and mobiles"
    )
    parser.add_argument("--node", metavar="NAME", help="the mobile that drove (default: the only)")
    parser.add_argument(
        "--poses",
        action="append",
        default=[],
        metavar="POSES.csv|TOPIC",
        help="the base in the map frame, from another localiser: columns time,x,y,yaw, a TUM file, "
        "or a topic of the bag (default: none; odometry gives the route and beacons the frame)",
    )
    odometry = parser.add_mutually_exclusive_group()
    odometry.add_argument(
        "--odometry",
        action="append",
        default=[],
        type=Path,
        metavar="ODOM.csv",
        help="columns time,x,y,yaw (default: the recording's own)",
    )
    odometry.add_argument(
        "--no-odometry", action="store_true", help="ignore the odometry in the recording"
    )
    parser.add_argument(
        "--pulse", type=Path, metavar="PULSE.csv", help="a measured pulse (default: learn it)"
    )
    parser.add_argument("--output", "-o", type=Path, required=True, metavar="MAP")
    parser.add_argument(
        "--picture", type=Path, metavar="MAP.png", help="default: the map's name plus .png"
    )


def run(args: argparse.Namespace) -> int:
    """Make the map and its picture, and say how well the drives fit."""
    site = read_site(args.site)
    mobile = _surveying_mobile(site, args)
    picture = args.picture or args.output.with_name(f"{args.output.name}.png")
    inputs = (*args.recording, args.site, *args.odometry, *args.poses, args.pulse)
    for output in (args.output, picture):
        check_output(output, inputs)
    if picture.resolve() == args.output.resolve():
        raise InputError(f"{picture}: is the map itself; choose another --picture")
    sources = [open_source(path, args.topic) for path in args.recording]
    given = zip(
        sources,
        _one_each(args.odometry, sources, "--odometry"),
        _one_each(args.poses, sources, "--poses", shared=not all(map(_is_file, args.poses))),
        strict=True,
    )
    tables = [
        (
            source,
            _odometry(odometry, mobile) if odometry else None,
            _poses(poses, source, mobile) if poses else None,
        )
        for source, odometry, poses in given
    ]
    pulse = read_pulse(args.pulse) if args.pulse else _learned_pulse(sources[0])
    drives = []
    for source, odometry_rows, pose_rows in tables:
        _say(f"reading {source.path}")
        frames, recorded = _read(source, site, mobile, pulse)
        if odometry_rows is None and not args.no_odometry:
            odometry_rows = _own_rows(common.checking_odometry(recorded, source.path), mobile)
        drives.append(Drive(str(source.path), frames, odometry_rows, pose_rows))

    _say("fitting the route and the observers' mirror images")
    radio_map, report = build_map(
        drives, site, mobile, lambda rounds: common.progress(rounds, len(rounds), "rounds")
    )
    write_map(args.output, replace(radio_map, pulse=pulse), inputs)
    draw_map(picture, radio_map, report, inputs)
    for line in report.warnings:
        common.warn(line)
    has_odometry = [drive.odometry is not None for drive in drives]
    print(*_summary(radio_map, report, has_odometry), sep="\n")
    print(f"Wrote {args.output} and {picture}")
    return 0


def _surveying_mobile(site: Site, args: argparse.Namespace) -> str:
    if not site.beacons:
        raise InputError(f"{args.site}: a map needs at least one entry under `beacons`")
    mobile: str = args.node or (next(iter(site.mobiles)) if len(site.mobiles) == 1 else "")
    if mobile not in site.mobiles:
        known = ", ".join(site.mobiles) or "none"
        raise InputError(f"{args.site}: give --node, the mobile that drove; there are: {known}")
    if site.mobiles[mobile].height is None:
        raise InputError(f"{args.site}: a map is flat, so {mobile!r} needs a `height`")
    return mobile


def _is_file(poses: str) -> bool:
    """No topic has a dot in its name."""
    return Path(poses).is_file() or "." in poses


def _one_each(
    values: list[Item], sources: Sequence[Source], option: str, *, shared: bool = False
) -> Sequence[Item | None]:
    if len(values) == len(sources) or (shared and len(values) == 1):
        return values * (len(sources) // len(values))
    if values:
        raise InputError(f"give {option} once for each of the {len(sources)} drives, or not at all")
    return [None] * len(sources)


def _odometry(path: Path, mobile: str) -> Floats:
    return _rows(common.checking_odometry(read_odometry(path, mobile), path), mobile, path)


def _poses(poses: str, source: Source, mobile: str) -> Floats:
    if _is_file(poses) or is_recording(source.path):
        return _rows(read_truth(poses, mobile), mobile, poses)
    from delay_ranging.formats.bag.source import read_poses

    return _rows(read_poses(source.path, poses, mobile), mobile, f"{source.path}: {poses}")


def _rows(samples: Iterable[Odometry | TruePose], mobile: str, origin: object) -> Floats:
    """Time, x, y and yaw of the mobile's samples."""
    rows = _own_rows(samples, mobile)
    if rows is None:
        raise InputError(f"{origin}: has fewer than two rows for {mobile!r}")
    return rows


def _own_rows(samples: Iterable[Odometry | TruePose], mobile: str) -> Floats | None:
    rows = [
        (each.stamp, each.x, each.y, each.yaw)
        for each in samples
        if (each.mobile if isinstance(each, Odometry) else each.name)
        in ("", mobile, topic_token(mobile))
    ]
    finite = [row for row in rows if all(map(math.isfinite, row))]
    return np.array(finite) if len({row[0] for row in finite}) > 1 else None


def _learned_pulse(source: Source) -> Pulse | None:
    """One pulse for all paths of the map, and later for tracking on it."""
    extractor = Extractor()
    with suppress(InputError):  # reading the drive will report it
        cirs = (event for event in islice(source, 10 * PULSE_CIRS) if isinstance(event, Cir))
        extractor.extract(list(islice(cirs, PULSE_CIRS)))
    in_use = extractor.pulse_in_use()
    return in_use.pulse if in_use else None


def _read(
    source: Source, site: Site, mobile: str, pulse: Pulse | None
) -> tuple[list[Frame], list[Odometry]]:
    """The frames of the mobile and the beacons, and all odometry."""
    front_end = FrontEnd(SurveyRoster(site, mobile), pulse)
    frames: list[Frame] = []
    odometry = []
    for event in common.read_with_progress(source):
        if isinstance(event, Odometry):
            odometry.append(event)
        elif isinstance(event, Observation):
            name = event.reception.transmitter
            try:
                frames += front_end.push(event) if name == mobile or name in site.beacons else ()
            except InputError as error:
                source.skip(str(error), f"{stamp_of(event):.3f} s")
    frames += front_end.flush()
    if front_end.statistics.time_jumps:
        raise InputError(
            f"{source.path}: its stamps jump back; give each drive as a file of its own"
        )
    for line in front_end.statistics.warnings():
        common.warn(f"{source.path}: {line}")
    return frames, odometry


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
