"""`delay-ranging import`: radio logs in, one recording or bag out."""

from __future__ import annotations

import argparse
from pathlib import Path

from delay_ranging.cli.common import add_storage_argument, progress, warn
from delay_ranging.cli.radio_input import (
    Heard,
    add_bandwidth_argument,
    checked_bandwidth,
    read_logs,
)
from delay_ranging.formats.output import check_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import write_events
from delay_ranging.radio.decoder import PARSERS
from delay_ranging.radio.window_rule import WINDOW_RULES
from delay_ranging.site import Site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = (
        f"The format is detected: {', '.join(p.name for p in PARSERS)}. Logs need no host time "
        "and may start at different moments: they are lined up by the frames that they share."
    )
    parser.add_argument(
        "logs", nargs="+", type=Path, metavar="LOG", help="one file per observer, named after it"
    )
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="RECORDING",
        help="a recording (.npz), or else a bag",
    )
    parser.add_argument(
        "--site",
        type=Path,
        metavar="SITE.yaml",
        help="gives transmitters' names by address, and observers' window rules",
    )
    parser.add_argument(
        "--window-rule",
        choices=WINDOW_RULES,
        help="how the listener firmware rounds the first-path index (default: as the site file "
        "says, else as the CIRs show, else ceil)",
    )
    add_bandwidth_argument(parser)
    add_storage_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Read all logs, line them up, write the result and report on each."""
    inputs = [*args.logs, args.site]
    check_output(args.output, inputs)
    bandwidth = checked_bandwidth(args)
    site = read_site(args.site) if args.site else Site()
    cirs, accounts, notes = read_logs(args.logs, site, args.window_rule, bandwidth)
    write_events(args.output, progress(cirs, len(cirs), "CIRs"), inputs, args.storage)
    print(*accounts, sep="\n")
    heard = Heard()
    for cir in cirs:
        heard.add(cir)
    heard.summarise(args.output)
    for note in [*notes, *heard.unnamed(site)]:
        warn(note)
    return 0
