"""`delay-ranging inspect`: a picture of why one pair got its range."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from delay_ranging.channel.pulse import PulseInUse
from delay_ranging.channel.types import Cir
from delay_ranging.cli import common
from delay_ranging.cli.range_command import stream_ranges
from delay_ranging.errors import InputError
from delay_ranging.evaluation.fonts import font_for
from delay_ranging.evaluation.inspection import FORMATS, describe, draw_pair
from delay_ranging.evaluation.pulse_summary import describe_pulse
from delay_ranging.formats.events import Source
from delay_ranging.formats.output import atomic_path, check_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import read_pulse
from delay_ranging.ranging.association.method import soft_association
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Estimate, Pair, Range

NAMES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        "Draws both CIRs at each observer with their paths and the likely matches, the shifts "
        "of those matches, and the likelihood over distance, as the default method sees them, "
        "and the pulse in use."
    )
    common.add_input_arguments(parser)
    parser.add_argument("--pair", nargs=2, required=True, metavar=("A", "B"), help="transmitters")
    parser.add_argument(
        "--time",
        type=float,
        metavar="SECONDS",
        help="show the range nearest to this time, as `range` writes it (default: the last)",
    )
    parser.add_argument("--site", type=Path, metavar="SITE.yaml", help="as for `range`")
    parser.add_argument("--pulse", type=Path, metavar="PULSE.csv", help="as for `range`")
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        default=Path("inspect.png"),
        metavar="PICTURE",
        help=f"ends in {', '.join(FORMATS)} (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    """Range the pair, and draw the chosen frame."""
    inputs = (args.recording, args.site, args.pulse)
    if args.output.suffix.lower() not in FORMATS:
        raise InputError(f"{args.output}: the picture's name must end in {', '.join(FORMATS)}")
    if args.time is not None and not math.isfinite(args.time):
        raise InputError("--time must be a finite number of seconds")
    check_output(args.output, inputs)
    source = common.open_input(args)
    answers = _answers(args, source)
    if args.time is None:
        chosen, pair, pulse = max(answers, key=lambda answer: answer[0].stamp)
    else:
        chosen, pair, pulse = min(answers, key=lambda answer: abs(answer[0].stamp - args.time))

    wanted = {side.reception for link in pair.links for side in (link.a, link.b)}
    cirs = {e.reception: e for e in source if isinstance(e, Cir) and e.reception in wanted}
    names = "".join(each.observer + each.transmitter for each in wanted)
    with atomic_path(args.output, inputs) as temporary, font_for(names):
        draw_pair(chosen, pair, cirs, pulse).savefig(temporary, dpi=110)
    print(describe(chosen))
    if pulse:
        print(describe_pulse(pulse))
    print(f"Wrote {args.output}")
    return 0


def _answers(
    args: argparse.Namespace, source: Source
) -> Iterator[tuple[Range, Pair, PulseInUse | None]]:
    """The pair's ranges that have a distance, each with what the method saw and the pulse then."""
    seen: list[Pair] = []

    def watched(pairs: Sequence[Pair]) -> list[Estimate]:
        estimates = soft_association(pairs)
        seen.extend(p for p, e in zip(pairs, estimates, strict=True) if e.likelihood)
        return estimates

    a, b = args.pair
    site = read_site(args.site) if args.site else None
    pulse = read_pulse(args.pulse) if args.pulse else None
    ranger = Ranger(RangerSettings(pairs=[(a, b)], site=site, method=watched, pulse=pulse))
    heard: set[str] = set()
    answered, cause = False, "no frame of the second was ranged"
    for each in stream_ranges(source, ranger, heard.add):
        if each.estimate.likelihood:
            answered = True
            yield each, seen.pop(0), ranger.pulse_in_use()
        cause = each.estimate.status.value
    if missing := [name for name in (a, b) if name not in heard]:
        names = ", ".join(sorted(heard)[:NAMES_SHOWN]) + (
            ", ..." if len(heard) > NAMES_SHOWN else ""
        )
        raise InputError(f"{args.recording}: no transmitter named {missing[0]!r}; it has {names}")
    if not answered:
        raise InputError(f"{args.recording}: {a} and {b} never got a range: {cause}")
