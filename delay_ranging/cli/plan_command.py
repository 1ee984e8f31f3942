"""`delay-ranging plan`: a floor plan in; radios, routes, scenarios and a forecast out."""

from __future__ import annotations

import argparse
import sys
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from delay_ranging.cli.common import warn
from delay_ranging.errors import InputError
from delay_ranging.formats.floor_plan import read_floor_plan
from delay_ranging.formats.output import atomic_path, check_output, open_output
from delay_ranging.formats.places import read_places
from delay_ranging.formats.text import parse_number
from delay_ranging.planning.files import PLACES, plan_files
from delay_ranging.planning.picture import plan_picture
from delay_ranging.planning.report import report_text, shortfalls
from delay_ranging.planning.site_plan import Wishes, plan_site
from delay_ranging.radio.link_budget import RECORD_BYTES, LinkBudget

CHECKSUMS = ".checksums"
LENGTHS = {
    "target": (0.06, 1.0, "the error to stay under on 95 %% of the floor"),
    "ceiling": (2.0, 30.0, "the ceiling's height"),
    "antenna_height": (0.05, 10.0, "of the robots' antennas and the beacons"),
    "robot_radius": (0.2, 3.0, "what routes keep from all obstacles"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "floor_plan", type=Path, metavar="FLOOR_PLAN.yaml", help="a Nav2 occupancy map"
    )
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="gets site.yaml, the scenarios survey.yaml and work.yaml, waypoints and a picture",
    )
    parser.add_argument(
        "--places",
        type=Path,
        metavar="FILE",
        help="your own observers, beacons or both, to be judged: YAML like the places.yaml that "
        "is written, or CSV with name,role,x,y,z",
    )
    for name, (_, _, text) in LENGTHS.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            default=str(getattr(Wishes, name)),
            metavar="METRES",
            help=f"{text} (default: %(default)s)",
        )
    links = parser.add_argument_group("the links' loads")
    links.add_argument("--robots", type=int, default=1, help="how many (default: 1)")
    links.add_argument("--baud", type=int, default=LinkBudget.baud, help="default: %(default)s")
    links.add_argument(
        "--records",
        choices=RECORD_BYTES,
        default=LinkBudget.format,
        help="what the observers' firmware prints (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    """Plan, write the folder, and print the report."""
    wishes, link = _wishes(args), LinkBudget(args.baud, format=args.records)
    if not (1 <= args.robots <= 10_000 and 300 <= args.baud <= 10**8):
        raise InputError("--robots must be from 1 to 10000, and --baud from 300 to 100000000")
    if args.output.exists() and not args.output.is_dir():
        raise InputError(f"{args.output}: is not a folder; choose another output")
    floor_plan = read_floor_plan(args.floor_plan)
    given = read_places(args.places) if args.places else None
    plan = plan_site(floor_plan, wishes, given)

    warnings = [*(given.warnings if given else ()), *plan.warnings]
    warnings += shortfalls(plan, args.robots, link)
    report = report_text(plan, args.robots, link)
    saved = report + "".join(f"\nWarning: {line}\n" for line in warnings)
    files = plan_files(plan) | {"report.txt": saved.encode(), "plan.png": plan_picture(plan)}
    if given and (args.output / PLACES).exists() and args.places.samefile(args.output / PLACES):
        del files[PLACES]
    _write(args.output, files, [*floor_plan.files, args.places])
    with open_output(None) as stream:
        stream.write(report)
    for line in warnings:
        warn(line)
    print(f"Wrote {args.output}: {', '.join(files)}", file=sys.stderr)
    return 0


def _wishes(args: argparse.Namespace) -> Wishes:
    lengths = {}
    for name, (low, high, _) in LENGTHS.items():
        option = f"--{name.replace('_', '-')}"
        try:
            lengths[name] = parse_number(getattr(args, name))
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
        if not low <= lengths[name] <= high:
            raise InputError(f"{option} must be from {low:g} to {high:g} metres")
    if lengths["antenna_height"] >= lengths["ceiling"]:
        raise InputError("--antenna-height must be below --ceiling")
    return Wishes(**lengths)


def _write(folder: Path, files: Mapping[str, bytes], inputs: list[Path | None]) -> None:
    """The user did not name these files, so only what an earlier plan left may be replaced."""
    record = folder / CHECKSUMS
    known = record.read_text("utf-8", "replace").splitlines() if record.is_file() else []
    for name, content in files.items():
        check_output(path := folder / name, inputs)
        ours = [*known, _checksum(name, content)]
        if path.exists() and not (path.is_file() and _checksum(name, path.read_bytes()) in ours):
            raise InputError(
                f"{path}: would be overwritten, and is not as `plan` left it; move it, or choose "
                "another --output"
            )
    lines = [line for line in known if line.partition(" ")[2] not in files]
    lines += [_checksum(*file) for file in files.items()]
    with ExitStack() as stack:
        for name, content in {**files, CHECKSUMS: "\n".join([*lines, ""]).encode()}.items():
            stack.enter_context(atomic_path(folder / name, inputs)).write_bytes(content)


def _checksum(name: str, content: bytes) -> str:
    return f"{zlib.crc32(content):08x} {name}"
