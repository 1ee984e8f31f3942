"""Arguments, progress bars and warnings that the subcommands share."""

from __future__ import annotations

import argparse
import heapq
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from delay_ranging.diagnostics.odometry_units import UnitCheck
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, Problems, Source, stamp_of
from delay_ranging.formats.output import is_standard_output
from delay_ranging.formats.sources import STORAGES, open_source
from delay_ranging.formats.tables import read_odometry
from delay_ranging.formats.topics import topic_token
from delay_ranging.site import Site
from delay_ranging.tracking.types import Odometry

Item = TypeVar("Item")


def add_input_arguments(
    parser: argparse.ArgumentParser, metavar: str = "RECORDING", *, several: bool = False
) -> None:
    """Add `recording` and `--topic`, which `open_input` reads; with `several`, a list."""
    parser.add_argument(
        "recording",
        type=Path,
        nargs="+" if several else None,
        metavar=metavar,
        help="a recording (.npz), or a bag: its folder, or its .mcap or .db3 file",
    )
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        metavar="[NAME=]TOPIC",
        help="a bag's topic to read instead of the others of its type; NAME says whose odometry "
        "or ground truth it is; may be repeated (default: topics are found by type)",
    )


def add_output_argument(parser: argparse.ArgumentParser, metavar: str = "OUT.csv") -> None:
    """Add `--output`, which is None for standard output."""
    parser.add_argument(
        "--output", "-o", type=Path, metavar=metavar, help="default: standard output"
    )


def add_storage_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--storage`, for `write_events`."""
    parser.add_argument(
        "--storage",
        choices=STORAGES,
        help="how a bag is stored (default: mcap; sqlite3 if the output ends in .db3)",
    )


def open_input(args: argparse.Namespace, raw: bool = False) -> Source:
    """Open what `add_input_arguments` asked for."""
    return open_source(args.recording, args.topic, raw=raw)


def prints_to_terminal(args: argparse.Namespace) -> bool:
    """Whether the rows of `--output` go to a terminal, where a progress bar would run into them."""
    return is_standard_output(args.output) and sys.stdout.isatty()


def read_with_progress(source: Source, *, quiet: bool = False) -> Iterator[Event]:
    """Stream a source, under a progress bar unless `quiet`, then print its warnings."""
    yield from source if quiet else progress(source, source.count, "records")
    for line in source.warnings:
        warn(line)


def with_odometry(
    events: Iterable[Event], site: Site, wanted: list[str], recording: Path, odometry: Path | None
) -> Iterable[Event]:
    """The events with the chosen odometry among them, each sample under its mobile's name."""
    if odometry:
        events = (event for event in events if not isinstance(event, Odometry))
        samples = read_odometry(odometry, problems=(problems := Problems(odometry)))
        events = heapq.merge(samples, events, key=stamp_of)
        for line in problems.lines():
            warn(line)
    names = {topic_token(name): name for name in site.mobiles} | {n: n for n in site.mobiles}
    if len(wanted) == 1:
        names[""] = wanted[0]

    def named(event: Event) -> Event:
        if not isinstance(event, Odometry):
            return event
        if event.mobile == "" and "" not in names:
            raise InputError(
                f"{odometry or recording}: whose odometry is this? Give --node, "
                + ("or add a column `name`" if odometry else "--topic NAME=TOPIC or --no-odometry")
            )
        return replace(event, mobile=names.get(event.mobile, event.mobile))

    return checking_odometry(map(named, events), odometry or recording)


def checking_odometry(events: Iterable[Item], origin: Path) -> Iterator[Item]:
    """Pass events on, then warn if the odometry among them seems to have the wrong units."""
    check = UnitCheck()
    for event in events:
        if isinstance(event, Odometry):
            check.add(event.mobile, (event.stamp, event.x, event.y, event.yaw))
        yield event
    for line in check.warnings():
        warn(f"{origin}: {line}")


def progress(items: Iterable[Item], total: int | None = None, unit: str = "it") -> Iterable[Item]:
    """Show a bar on standard error, if that is a terminal and the work takes a while."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, unit=f" {unit}", delay=0.5, leave=False, dynamic_ncols=True)


def warn(text: str) -> None:
    """Print one line on standard error, in place of any progress bar."""
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear_line}delay-ranging: warning:", *text.split(), file=sys.stderr)
