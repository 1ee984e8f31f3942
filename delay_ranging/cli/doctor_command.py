"""`delay-ranging doctor`: is this site ready, and if not, what should change?"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from delay_ranging import __version__
from delay_ranging.channel.pulse import Pulse
from delay_ranging.cli.common import add_input_arguments, open_input, read_with_progress
from delay_ranging.errors import InputError
from delay_ranging.evaluation.doctor.advice import advise, window_verdict
from delay_ranging.evaluation.doctor.checkup import Checkup, Figures, examine
from delay_ranging.evaluation.doctor.site_fit import NEAR
from delay_ranging.evaluation.pulse_summary import TRUSTED_CHANNELS, describe_pulse
from delay_ranging.formats.output import check_output, open_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import read_pulse, write_pulse

_COLUMNS = ("CIRs", "rate Hz", "loss %", "SNR dB", "paths", "window m", "window")
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_input_arguments(parser)
    parser.add_argument(
        "--site",
        type=Path,
        metavar="SITE.yaml",
        help="also test the site and the odometry against the ranges, and look for missing "
        "radios, slow rates, lone beacons and full serial links",
    )
    parser.add_argument(
        "--links", action="store_true", help="also list every observer with every transmitter"
    )
    parser.add_argument("--pulse", type=Path, metavar="PULSE.csv", help="as for `range`")
    parser.add_argument(
        "--save-pulse", type=Path, metavar="PULSE.csv", help="write the pulse in use, for --pulse"
    )


def run(args: argparse.Namespace) -> int:
    """Print the figures and the advice. The status is 0 whenever the input could be read."""
    site = read_site(args.site) if args.site else None
    pulse = read_pulse(args.pulse) if args.pulse else None
    inputs = (args.recording, args.site, args.pulse)
    if args.save_pulse:
        check_output(args.save_pulse, inputs)
    source = open_input(args, raw=True)
    checkup = examine(read_with_progress(source), source.count, site, pulse)
    if not checkup.observers:
        raise InputError(f"{source.path}: holds no CIRs or paths")
    print(
        f"{source.path}: {checkup.duration:.1f} s, {len(checkup.observers)} observer(s), "
        f"{len(checkup.transmitters)} transmitter(s); delay-ranging {__version__}"
    )
    _print_table(
        ("observer", *_COLUMNS),
        [(name, *_cells(each.figures)) for name, each in checkup.observers.items()],
    )
    _print_table(
        ("clock of", "mode", "drift ppm", "timing cm", "unsynchronised %"), _clock_rows(checkup)
    )
    _print_table(
        ("transmitter", *_COLUMNS, "observers"),
        [(name, *_cells(each), str(each.links)) for name, each in checkup.transmitters.items()],
    )
    if args.links:
        rows = [(f"{t} at {o}", *_cells(each)) for (o, t), each in checkup.links.items()]
        _print_table(("link", *_COLUMNS), rows)
    if checkup.site_fit and checkup.site_fit.pairs:
        fit = checkup.site_fit
        figures = (
            _number(fit.rmse, ".2f"),
            _number(fit.bias, "+.2f"),
            _number(100 * fit.coverage, ".0f"),
        )
        _print_table(
            ("ranges between beacons", "pairs", "RMSE m", "bias m", "coverage %"),
            [(f"up to {NEAR:g} m apart in the site", str(fit.near_pairs), *figures)],
        )
    if checkup.pulse:
        print("\n" + textwrap.fill(describe_pulse(checkup.pulse), _WIDTH))
    advice = advise(checkup, site)
    print("\nWhat to change:" if advice else "\nNothing to change.")
    for sentence in advice:
        print(
            textwrap.fill(
                _printable(sentence),
                _WIDTH,
                initial_indent="- ",
                subsequent_indent="  ",
                break_on_hyphens=False,
            )
        )
    if args.save_pulse:
        learned = _pulse_to_save(checkup, source.path)
        with open_output(args.save_pulse, inputs) as stream:
            write_pulse(stream, learned)
        print(f"Wrote {args.save_pulse}", file=sys.stderr)
    return 0


def _pulse_to_save(checkup: Checkup, recording: Path) -> Pulse:
    """A saved pulse ends all learning, so it must rest on enough."""
    found = checkup.pulse
    if found is None:
        raise InputError(f"{recording}: has no usable CIRs, so there is no pulse to save")
    if found.source != "given" and found.channels < TRUSTED_CHANNELS:
        raise InputError(
            f"{recording}: no pulse saved: that takes {TRUSTED_CHANNELS} different channels with "
            f"phases, and it has {found.channels}. Record while a transmitter moves about."
        )
    return found.pulse


def _clock_rows(checkup: Checkup) -> Sequence[tuple[str, ...]]:
    rows = []
    for name, each in checkup.observers.items():
        is_reference = name == checkup.reference and not math.isnan(each.timing.drift)
        drift = "reference" if is_reference else _number(each.timing.drift, "+.2f")
        timing = _number(100 * statistics.median(each.ranging.stds or [math.nan]), ".1f")
        share = _number(100 * each.ranging.unsynchronised, ".1f")
        rows.append((name, each.clock.value if each.clock else "-", drift, timing, share))
    return rows


def _cells(figures: Figures) -> tuple[str, ...]:
    quality = figures.quality
    return (
        str(figures.received),
        _number(figures.rate, ".1f"),
        _number(100 * figures.loss, ".1f"),
        _number(quality.snr, ".0f"),
        _number(quality.paths, ".0f"),
        _number(quality.reach, ".1f"),
        window_verdict(quality) or "-",
    )


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"


def _printable(text: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print()
    for name, *cells in (header, *rows):
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print(_printable(name).ljust(widths[0]), *numbers, sep="  ")
