"""`delay-ranging import`: radio logs in, one recording or bag out."""

from __future__ import annotations

import argparse
from pathlib import Path

from delay_ranging.cli.common import add_storage_argument, progress, warn
from delay_ranging.cli.radio_input import Heard, add_bandwidth_argument, checked_bandwidth, tally
from delay_ranging.errors import InputError
from delay_ranging.formats.output import check_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import write_events
from delay_ranging.radio import files
from delay_ranging.radio.decoder import PARSERS, describe
from delay_ranging.radio.merging import ObserverLog, merge
from delay_ranging.radio.records import Drop
from delay_ranging.radio.window_rule import WINDOW_RULES
from delay_ranging.site import Site

_TOLERATED_DROPS = 0.1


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
    names = files.observer_names(args.logs)
    logs = [_read(path) for path in args.logs]
    if not any(log.records for log in logs):
        raise InputError("; ".join(_trouble(log) for log in logs))

    observers: list[ObserverLog] = []
    notes = [_trouble(log) for log in logs if _drops_matter(log)]
    for log, name in zip(logs, names, strict=True):
        found, remarks = files.observers_in(log, name, site, args.window_rule, bandwidth)
        observers += found
        notes += remarks
    cirs, remarks = merge(observers)
    write_events(args.output, progress(cirs, len(cirs), "CIRs"), inputs, args.storage)

    for log in logs:
        print(f"{log.path}: {log.format}, {tally(len(log.records), log.dropped)}")
    heard = Heard()
    for cir in cirs:
        heard.add(cir)
    heard.summarise(args.output)
    for note in [*notes, *remarks, *heard.unnamed(site)]:
        warn(note)
    return 0


def _read(path: Path) -> files.LogFile:
    chunks = path.stat().st_size // files.CHUNK_BYTES + 1
    return files.read_log(path, progress(files.read_chunks(path), chunks, "blocks"))


def _drops_matter(log: files.LogFile) -> bool:
    """Banners and shell output are no reason to warn, if records come between them."""
    lost = log.dropped.total() - log.dropped[Drop.OTHER]
    return not log.records or lost > max(2, _TOLERATED_DROPS * len(log.records))


def _trouble(log: files.LogFile) -> str:
    what = "many records dropped" if log.records else "no usable CIR"
    if not log.dropped:
        return f"{log.path}: {what}: it holds no records"
    worst = max(log.dropped, key=lambda reason: (reason is not Drop.OTHER, log.dropped[reason]))
    first = f"line {log.first_dropped[worst]}: {worst.label}"
    return f"{log.path}: {what} ({describe(log.dropped)}); {first}: {worst.advice}"
