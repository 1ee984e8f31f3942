"""`delay-ranging range`: distances between the transmitters of a recording or bag."""

from __future__ import annotations

import argparse
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.cli import common
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Source
from delay_ranging.formats.output import open_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import TableWriter, read_pairs, read_pulse
from delay_ranging.formats.text import listed
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.stream.timeline import is_jump

COLUMNS = ("a", "b", "time", "distance", "lower", "upper", "status")
REORDERING = 1.5  # seconds by which a range can come after one with a later stamp
NAMES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        f"Writes {','.join(COLUMNS)}: one row per pair and frame of b, in order of time. Lengths "
        "are metres; lower and upper bound the central 90 % interval. Where the data allow no "
        "answer they are empty, and status says why."
    )
    common.add_input_arguments(parser)
    parser.add_argument(
        "--pairs",
        type=Path,
        metavar="PAIRS.csv",
        help="a table with the columns a,b (default: all pairs that share an observer)",
    )
    parser.add_argument(
        "--site",
        type=Path,
        metavar="SITE.yaml",
        help="says which transmitters are static (default: those whose CIRs do not change)",
    )
    parser.add_argument(
        "--method",
        default=DEFAULT_METHOD,
        metavar="NAME",
        help=f"one of {', '.join(METHODS)} (default: %(default)s)",
    )
    parser.add_argument(
        "--pulse",
        type=Path,
        metavar="PULSE.csv",
        help="the radios' measured pulse, with the columns time,real,imag (default: learn it)",
    )
    common.add_output_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Range the recording and write the table."""
    settings = RangerSettings(
        pairs=read_pairs(args.pairs) if args.pairs else None,
        site=read_site(args.site) if args.site else None,
        method=args.method,
        pulse=read_pulse(args.pulse) if args.pulse else None,
    )
    source = common.open_input(args)
    ranger = Ranger(settings)
    unheard = dict.fromkeys(name for pair in settings.pairs or () for name in pair)
    with open_output(args.output, (args.recording, args.pairs, args.site, args.pulse)) as stream:
        table = TableWriter(stream, COLUMNS)
        quiet = common.prints_to_terminal(args)
        ranges = stream_ranges(source, ranger, lambda name: unheard.pop(name, None), quiet=quiet)
        for each in _in_order(ranges):
            estimate = each.estimate
            lengths = (round(x, 4) for x in (estimate.distance, estimate.lower, estimate.upper))
            table.write(each.a, each.b, round(each.stamp, 9), *lengths, estimate.status.value)
        if not ranger.statistics.observations:
            raise InputError(f"{args.recording}: holds no usable CIRs or paths")

    for line in ranger.statistics.warnings():
        common.warn(line)
    if unheard:
        names = listed(unheard, NAMES_SHOWN)
        common.warn(f"{args.pairs}: {args.recording} has no transmitter named {names}")
    elif not ranger.statistics.ranges:
        common.warn(f"{args.recording}: no two transmitters share an observer")
    return 0


def stream_ranges(
    source: Source, ranger: Ranger, hear: Callable[[str], object], *, quiet: bool = False
) -> Iterator[Range]:
    """Range a whole source, telling `hear` the transmitter of each observation."""
    for event in common.read_with_progress(source, quiet=quiet):
        if isinstance(event, Cir | Paths):
            hear(event.reception.transmitter)
            try:
                yield from ranger.push(event)
            except InputError as error:
                source.skip(str(error))
    yield from ranger.flush()


def _in_order(ranges: Iterable[Range]) -> Iterator[Range]:
    """Sort by stamp while streaming. After a jump back in time, the order starts anew."""
    heap: list[tuple[float, int, Range]] = []
    for each, arrival in zip(ranges, itertools.count()):
        jumped = bool(heap) and is_jump(each.stamp - heap[0][0], REORDERING)
        while heap and (jumped or heap[0][0] < each.stamp - REORDERING):
            yield heapq.heappop(heap)[2]
        heapq.heappush(heap, (each.stamp, arrival, each))
    yield from (each for *_, each in sorted(heap))
