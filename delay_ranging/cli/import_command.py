"""`delay-ranging import`: radio logs in, one recording or bag out."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from delay_ranging.channel.types import Cir
from delay_ranging.cli.common import add_storage_argument, progress, warn
from delay_ranging.errors import InputError
from delay_ranging.formats.output import check_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import write_events
from delay_ranging.formats.text import listed
from delay_ranging.radio import files
from delay_ranging.radio.decoder import PARSERS, describe
from delay_ranging.radio.merging import ObserverLog, merge
from delay_ranging.radio.records import BANDWIDTHS, Drop
from delay_ranging.radio.window_rule import WINDOW_RULES
from delay_ranging.site import Site

_TOLERATED_DROPS = 0.1
_NAMES_SHOWN = 24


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
    parser.add_argument(
        "--bandwidth",
        type=float,
        metavar="HZ",
        help="900e6 on the DW1000's channels 4 and 7 (default: 499.2e6, unless the log says)",
    )
    add_storage_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Read all logs, line them up, write the result and report on each."""
    inputs = [*args.logs, args.site]
    check_output(args.output, inputs)
    if args.bandwidth is not None and not BANDWIDTHS[0] <= args.bandwidth <= BANDWIDTHS[1]:
        raise InputError(f"--bandwidth must be from {BANDWIDTHS[0]:g} to {BANDWIDTHS[1]:g} Hz")
    site = read_site(args.site) if args.site else Site()
    names = files.observer_names(args.logs)
    logs = [_read(path) for path in args.logs]
    if not any(log.records for log in logs):
        raise InputError("; ".join(_trouble(log) for log in logs))

    observers: list[ObserverLog] = []
    notes = [_trouble(log) for log in logs if _drops_matter(log)]
    for log, name in zip(logs, names, strict=True):
        found, remarks = files.observers_in(log, name, site, args.window_rule, args.bandwidth)
        observers += found
        notes += remarks
    cirs, remarks = merge(observers)
    write_events(args.output, progress(cirs, len(cirs), "CIRs"), inputs, args.storage)

    for log in logs:
        dropped = f"dropped {log.dropped.total()}"
        reasons = f" ({describe(log.dropped)})" if log.dropped else ""
        print(f"{log.path}: {log.format}, kept {len(log.records)}, {dropped}{reasons}")
    _summarise(args.output, cirs)
    for note in [*notes, *remarks, *_unnamed(cirs, site)]:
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


def _summarise(output: Path, cirs: Sequence[Cir]) -> None:
    span = cirs[-1].reception.stamp - cirs[0].reception.stamp
    print(f"{output}: {len(cirs)} CIRs over {span:.1f} s")
    for role in ("observer", "transmitter"):
        counts = Counter(getattr(cir.reception, role) for cir in cirs)
        names = (f"{name} ({n})" for name, n in sorted(counts.items()))
        print(f"  {role}s: {listed(names, _NAMES_SHOWN)}")


def _unnamed(cirs: Sequence[Cir], site: Site) -> list[str]:
    known = {*site.beacons, *site.mobiles, *site.addresses.values()}
    names = sorted({cir.reception.transmitter for cir in cirs} - known)
    if not (known and names):
        return []
    return [f"not in the site file: {listed(names, _NAMES_SHOWN)}; give them names under addresses"]
