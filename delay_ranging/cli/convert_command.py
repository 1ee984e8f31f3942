"""`delay-ranging convert`: recordings to bags and back."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from delay_ranging.cli import common
from delay_ranging.formats.sources import write_events


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_input_arguments(parser, "INPUT")
    parser.add_argument(
        "output",
        type=Path,
        metavar="OUTPUT",
        help="a recording if it ends in .npz, a bag's single file if in .mcap or .db3, "
        "otherwise a bag's folder",
    )
    common.add_storage_argument(parser)
    parser.epilog = (
        "CIRs, MPCs, odometry and ground truth are carried over, faulty CIRs included, in their "
        "order. A bag's other topics are not."
    )


def run(args: argparse.Namespace) -> int:
    source = common.open_input(args, raw=True)
    events = common.read_with_progress(source)
    count = write_events(args.output, events, [args.recording], args.storage)
    if source.left_out:
        common.warn(f"{args.recording}: not carried over: {', '.join(source.left_out)}")
    print(f"Wrote {count} records to {args.output}", file=sys.stderr)
    return 0
