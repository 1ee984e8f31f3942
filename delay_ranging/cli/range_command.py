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
from delay_ranging.formats.events import Event, Source
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.output import open_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import TableWriter, read_pairs, read_pulse
from delay_ranging.formats.text import listed
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.stream.timeline import is_jump
from delay_ranging.tracking.types import Odometry

COLUMNS = ("a", "b", "time", "distance", "lower", "upper", "status")
REORDERING = 1.5  # seconds by which a range can come after one with a later stamp
NAMES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        f"Writes {','.join(COLUMNS)}: one row per pair and frame of b, in order of time. Lengths "
        "are metres; lower and upper bound the central 90 % interval. Where the data allow no "
        "answer they are empty, and status says why. With --map, a further column `source` "
        "says `map` or `paths`."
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
        "--map",
        type=Path,
        metavar="MAP",
        help="a radio map: distances come from it where it places both ends; needs --site",
    )
    parser.add_argument(
        "--odometry",
        type=Path,
        metavar="ODOM.csv",
        help="with --map: columns time,x,y,yaw, and name for several mobiles (default: the "
        "recording's own)",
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
    if (args.map and not args.site) or (args.odometry and not args.map):
        raise InputError("--map needs --site, and --odometry needs --map")
    source = common.open_input(args)
    ranger = Ranger(settings, radio_map=read_map(args.map) if args.map else None)
    unheard = dict.fromkeys(name for pair in settings.pairs or () for name in pair)
    inputs = (args.recording, args.pairs, args.site, args.pulse, args.map, args.odometry)
    with open_output(args.output, inputs) as stream:
        table = TableWriter(stream, (*COLUMNS, "source") if args.map else COLUMNS)
        events: Iterable[Event] = common.read_with_progress(
            source, quiet=common.prints_to_terminal(args)
        )
        if args.map and settings.site:
            mobiles = list(settings.site.mobiles)
            events = common.with_odometry(
                events, settings.site, mobiles, args.recording, args.odometry
            )
        ranges = stream_ranges(source, ranger, lambda name: unheard.pop(name, None), events)
        for each in _in_order(ranges):
            estimate = each.estimate
            lengths = (round(x, 4) for x in (estimate.distance, estimate.lower, estimate.upper))
            words = [estimate.status.value, *["map" if each.on_map else "paths"] * bool(args.map)]
            table.write(each.a, each.b, round(each.stamp, 9), *lengths, *words)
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
    source: Source,
    ranger: Ranger,
    hear: Callable[[str], object],
    events: Iterable[Event] | None = None,
) -> Iterator[Range]:
    """Range a source, or these `events` of it, telling `hear` each observation's transmitter."""
    for event in common.read_with_progress(source) if events is None else events:
        try:
            if isinstance(event, Odometry):
                ranger.push_odometry(event)
            elif isinstance(event, Cir | Paths):
                hear(event.reception.transmitter)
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
