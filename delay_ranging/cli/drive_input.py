"""Drives as the user gives them: recordings, with odometry, poses and a pulse."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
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
from delay_ranging.formats.events import Problems, Source, stamp_of
from delay_ranging.formats.sources import open_source
from delay_ranging.formats.tables import read_odometry, read_pulse
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.trajectory.survey_poses import names_file, read_survey_poses
from delay_ranging.mapping.drives import Drive, SurveyRoster
from delay_ranging.mapping.extraction import ExtractorAhead
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.site import Site
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.tracking.types import Odometry

Item = TypeVar("Item")
PULSE_CIRS = 2000  # from which the pulse is learned, before any path is kept


def add_arguments(parser: argparse.ArgumentParser, *, poses: bool = True) -> None:
    """Add the recordings, `--site` and all that the functions below read."""
    common.add_input_arguments(parser, several=True)
    parser.add_argument(
        "--site", type=Path, required=True, metavar="SITE.yaml", help="beacons and mobiles"
    )
    parser.add_argument(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="the mobile that drove, once or for each drive (default: the only)",
    )
    parser.set_defaults(poses=[], sensor_frame=[])
    if poses:
        parser.add_argument(
            "--poses",
            action="append",
            metavar="FILE|TOPIC[:PART]",
            help="the base in the map frame, from another localiser: columns time,x,y,yaw, another "
            "program's trajectory, or a topic of the bag such as /amcl_pose or /tf; PART picks one "
            "of several, as in /tf:map.robot2/base_link (default: none; odometry gives the route "
            "and beacons the frame)",
        )
        parser.add_argument(
            "--sensor-frame",
            action="append",
            metavar="FRAME",
            help="the poses are of this frame, and the bag's /tf_static brings them to the base "
            "(default: the frame that the poses name, or else the base)",
        )
    odometry = parser.add_mutually_exclusive_group()
    odometry.add_argument(
        "--odometry",
        action="append",
        default=[],
        type=Path,
        metavar="ODOM.csv",
        help="columns time,x,y,yaw, or another program's trajectory (default: the recording's own)",
    )
    odometry.add_argument(
        "--no-odometry", action="store_true", help="ignore the odometry in the recording"
    )
    parser.add_argument(
        "--pulse", type=Path, metavar="PULSE.csv", help="a measured pulse (default: learn it)"
    )


def input_paths(args: argparse.Namespace) -> list[Path | str | None]:
    """What no output may replace."""
    return [*args.recording, args.site, *args.odometry, *args.poses, args.pulse]


def driving_mobiles(site: Site, args: argparse.Namespace) -> list[str]:
    """For each drive, the mobile that `--node` names, or the only one."""
    names = args.node or (list(site.mobiles) if len(site.mobiles) == 1 else [""])
    for mobile in names:
        if mobile not in site.mobiles:
            known = ", ".join(site.mobiles) or "none"
            raise InputError(f"{args.site}: give --node, the mobile that drove; there are: {known}")
        if site.mobiles[mobile].height is None:
            raise InputError(f"{args.site}: a map is flat, so {mobile!r} needs a `height`")
    return [str(name) for name in _one_each(names, args.recording, "--node", shared=True)]


def read_drives(
    args: argparse.Namespace, site: Site, mobiles: list[str], radio_map: RadioMap | None = None
) -> tuple[list[Drive], Pulse | None]:
    """The drives, and the pulse of their paths: `--pulse`, else the map's, else a learned one.

    Poses have a fifth column if a covariance is given: metres of standard deviation along each
    axis, NaN where unknown. Prints progress and warnings. All tables are read first, so that a
    mistake in one shows before the slow part.
    """
    if args.sensor_frame and not args.poses:
        raise InputError("--sensor-frame says whose the --poses are, and none were given")
    sources = [open_source(path, args.topic) for path in args.recording]
    given = zip(
        sources,
        mobiles,
        _one_each(args.odometry, sources, "--odometry"),
        _one_each(args.poses, sources, "--poses", shared=not all(map(names_file, args.poses))),
        _one_each(args.sensor_frame, sources, "--sensor-frame", shared=True),
        strict=True,
    )
    tables = [
        (
            source,
            mobile,
            _odometry(odometry, mobile) if odometry else None,
            read_survey_poses(poses, source, mobile, common.warn, sensor or "") if poses else None,
        )
        for source, mobile, odometry, poses, sensor in given
    ]
    if args.pulse:
        pulse: Pulse | None = read_pulse(args.pulse)
    else:
        pulse = radio_map.pulse if radio_map else _learned_pulse(sources[0])
    drives = []
    for source, mobile, odometry_rows, pose_rows in tables:
        print(f"delay-ranging: reading {source.path}", file=sys.stderr)
        frames, recorded = _read(source, site, mobile, pulse)
        if odometry_rows is None and not args.no_odometry:
            odometry_rows = _own_rows(common.checking_odometry(recorded, source.path), mobile)
        drives.append(Drive(str(source.path), frames, odometry_rows, pose_rows, mobile))
    return drives, pulse


def _odometry(path: Path, mobile: str) -> Floats:
    samples = read_odometry(path, mobile, problems := Problems(path))
    for line in problems.lines():
        common.warn(line)
    rows = _own_rows(common.checking_odometry(samples, path), mobile)
    if rows is None:
        raise InputError(f"{path}: has fewer than two rows for {mobile!r}")
    return rows


def _own_rows(samples: Iterable[Odometry], mobile: str) -> Floats | None:
    """Time, x, y and yaw of the mobile's samples."""
    names = ("", mobile, topic_token(mobile))
    rows = [(each.stamp, each.x, each.y, each.yaw) for each in samples if each.mobile in names]
    finite = [row for row in rows if all(map(math.isfinite, row))]
    return np.array(finite) if len({row[0] for row in finite}) > 1 else None


def _one_each(
    values: list[Item], sources: Sequence[object], option: str, *, shared: bool = False
) -> Sequence[Item | None]:
    if len(values) == len(sources) or (shared and len(values) == 1):
        return values * (len(sources) // len(values))
    if values:
        raise InputError(f"give {option} once for each of the {len(sources)} drives, or not at all")
    return [None] * len(sources)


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
    extractor = ExtractorAhead(pulse, {mobile, *site.beacons})
    front_end = FrontEnd(SurveyRoster(site, mobile), extractor=extractor)
    frames: list[Frame] = []
    odometry = []
    for event in common.progress(extractor.reading(source), source.count, "records"):
        if isinstance(event, Odometry):
            odometry.append(event)
        elif isinstance(event, Observation):
            name = event.reception.transmitter
            try:
                frames += front_end.push(event) if name == mobile or name in site.beacons else ()
            except InputError as error:
                source.skip(str(error), f"{stamp_of(event):.3f} s")
    frames += front_end.flush()
    for line in source.warnings:
        common.warn(line)
    if front_end.statistics.time_jumps:
        raise InputError(
            f"{source.path}: its stamps jump back; give each drive as a file of its own"
        )
    for line in front_end.statistics.warnings():
        common.warn(f"{source.path}: {line}")
    return frames, odometry
