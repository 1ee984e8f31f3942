"""`delay-ranging track`: the poses of a site's mobiles, from a recording or bag."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TextIO

from delay_ranging.cli import common
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, Source, stamp_of
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.output import open_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import TableWriter, read_pulse, tum_line
from delay_ranging.localiser import Localiser
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.site import Site
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.types import Odometry, Pose

COLUMNS = ("time", "x", "y", "var_x", "cov_xy", "var_y", "z", "var_z", "yaw", "var_yaw")
CHECK_PERIOD = 0.5  # s between looks at whether odometry, site and map still fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = (
        f"CSV columns, in seconds, metres and radians: {', '.join(COLUMNS)}, state, name."
    )
    common.add_input_arguments(parser)
    parser.add_argument(
        "--site", type=Path, required=True, metavar="SITE.yaml", help="beacons and mobiles"
    )
    parser.add_argument(
        "--map", type=Path, metavar="MAP", help="a radio map from `delay-ranging map` to track on"
    )
    parser.add_argument("--node", metavar="NAME", help="write only this mobile (default: all)")
    parser.add_argument(
        "--tag",
        action="append",
        default=[],
        metavar="NAME",
        help="with --map: also write the position of a transmitter that the site does not list",
    )
    odometry = parser.add_mutually_exclusive_group()
    odometry.add_argument(
        "--odometry",
        type=Path,
        metavar="ODOM.csv",
        help="columns time,x,y,yaw, and name for several mobiles (default: the recording's own)",
    )
    odometry.add_argument(
        "--no-odometry", action="store_true", help="ignore the odometry in the recording"
    )
    common.add_output_argument(parser)
    parser.add_argument(
        "--format", choices=("csv", "tum"), help="default: tum if the output ends in .tum, else csv"
    )
    tuning = parser.add_argument_group("settings, as the nodes' parameters of the same names")
    tuning.add_argument(
        "--method", choices=METHODS, default=DEFAULT_METHOD, help="default: %(default)s"
    )
    tuning.add_argument(
        "--pulse", type=Path, metavar="PULSE.csv", help="a measured pulse (default: learn it)"
    )
    for name, metavar, text in (
        ("acceleration_noise", "M/S", "change of velocity in a second, without odometry"),
        ("odometry_noise", "M", "random error of the odometry over a metre"),
        ("initial_yaw", "RAD", "heading at the start"),
    ):
        tuning.add_argument(
            f"--{name.replace('_', '-')}",
            type=float,
            default=getattr(TrackerSettings, name),
            metavar=metavar,
            help=f"{text} (default: %(default)s)",
        )


def run(args: argparse.Namespace) -> int:
    """Track, and write each pose as it comes."""
    site = read_site(args.site)
    mobiles = _wanted_mobiles(site, args)
    wanted = [*mobiles, *args.tag]
    as_tum = args.format == "tum" if args.format else Path(args.output or "").suffix == ".tum"
    if as_tum and len(wanted) > 1:
        raise InputError(f"a TUM file holds one mobile; give --node, one of: {', '.join(wanted)}")
    settings = TrackerSettings(
        acceleration_noise=args.acceleration_noise,
        odometry_noise=args.odometry_noise,
        initial_yaw=args.initial_yaw,
    )
    pulse = read_pulse(args.pulse) if args.pulse else None
    radio_map = read_map(args.map) if args.map else None
    localiser = Localiser(
        site, settings, method=args.method, pulse=pulse, radio_map=radio_map, tags=args.tag
    )
    source = common.open_input(args)
    records = common.read_with_progress(source, quiet=common.prints_to_terminal(args))
    if args.no_odometry:
        records = (event for event in records if not isinstance(event, Odometry))
    events = common.with_odometry(records, site, mobiles, args.recording, args.odometry)

    unplaced, used_odometry = set(wanted), False
    inputs = (args.recording, args.site, args.odometry, args.pulse, args.map)
    with open_output(args.output, inputs) as stream:
        write = _tum_writer(stream) if as_tum else _csv_writer(stream)
        for pose in _poses(localiser, events, source):
            if pose.mobile in wanted:
                write(pose)
                unplaced.discard(pose.mobile)
                used_odometry |= pose.odometry is not None
        for line in localiser.statistics.warnings():
            common.warn(f"{args.recording}: {line}")
        if unplaced:
            ranged = localiser.statistics.ranges
            cause = "no beacon was ever near" if ranged else "there are no ranges"
            cause = f"its paths fit nowhere on {args.map}" if radio_map and ranged else cause
            text = (
                f"{args.recording}: no position for {', '.join(sorted(unplaced))}: {cause}; do "
                f"the names in {args.site} match those that `delay-ranging doctor` lists?"
            )
            if len(unplaced) == len(wanted):
                raise InputError(text)
            common.warn(text)
    if args.odometry and not used_odometry:
        common.warn(f"{args.odometry}: not used, as its times or names are not the recording's")
    return 0


def _wanted_mobiles(site: Site, args: argparse.Namespace) -> list[str]:
    for section, entries in (("beacons", site.beacons), ("mobiles", site.mobiles)):
        if not entries:
            raise InputError(f"{args.site}: tracking needs at least one entry under `{section}`")
    if args.node is not None and args.node not in site.mobiles:
        known = ", ".join(site.mobiles)
        raise InputError(f"{args.site}: no mobile is named {args.node!r}; there are: {known}")
    return list(site.mobiles) if args.node is None else [args.node]


def _poses(localiser: Localiser, events: Iterable[Event], source: Source) -> Iterator[Pose]:
    reported: set[str] = set()
    checked = -math.inf
    for event in events:
        try:
            yield from localiser.push(event)
        except InputError as error:
            source.skip(str(error), f"{stamp_of(event):.3f} s")
        # By the radios' clock, since the odometry's may be the very problem.
        if not isinstance(event, Odometry) and abs(stamp_of(event) - checked) >= CHECK_PERIOD:
            checked = stamp_of(event)
            for key, problem in localiser.problems().items():
                if key not in reported:
                    reported.add(key)
                    common.warn(f"{source.path}: at {checked:.1f} s, {problem}")
    yield from localiser.flush()


def _csv_writer(stream: TextIO) -> Callable[[Pose], object]:
    table = TableWriter(stream, (*COLUMNS, "state", "name"))

    def write(pose: Pose) -> None:
        x, y, z = (round(value, 5) for value in pose.position.tolist())
        (var_x, cov_xy, _), (_, var_y, _), (_, _, var_z) = pose.covariance.round(8).tolist()
        yaw = (math.nan,) * 2 if pose.yaw is None else (pose.yaw, pose.yaw_variance)
        numbers = (x, y, var_x, cov_xy, var_y, z, var_z, round(yaw[0], 5), round(yaw[1], 8))
        table.write(round(pose.stamp, 9), *numbers, pose.state.value, pose.mobile)

    return write


def _tum_writer(stream: TextIO) -> Callable[[Pose], object]:
    def write(pose: Pose) -> None:
        x, y, z = pose.position.tolist()
        stream.write(tum_line(pose.stamp, x, y, z, pose.yaw))

    return write
