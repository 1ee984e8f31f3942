"""`delay-ranging doctor`: is this site ready, and if not, what should change?"""

from __future__ import annotations

import argparse
import platform
import sys
from collections.abc import Iterable
from pathlib import Path

from delay_ranging import __version__
from delay_ranging.channel.pulse import Pulse
from delay_ranging.cli.common import add_input_arguments, progress, read_with_progress, warn
from delay_ranging.cli.radio_input import read_logs
from delay_ranging.errors import InputError
from delay_ranging.evaluation.doctor.checkup import Checkup, examine
from delay_ranging.evaluation.doctor.report import report
from delay_ranging.evaluation.doctor.tape import TapeCheck, read_tape
from delay_ranging.evaluation.pulse_summary import TRUSTED_CHANNELS
from delay_ranging.formats.events import Event
from delay_ranging.formats.output import check_output, open_output
from delay_ranging.formats.site import read_site, site_text
from delay_ranging.formats.sources import is_recording, open_source
from delay_ranging.formats.tables import read_pulse, write_pulse
from delay_ranging.radio.files import is_log
from delay_ranging.site import Site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "In place of a recording it takes radio logs, as `import` does."
    add_input_arguments(parser, several=True)
    parser.add_argument(
        "--site",
        type=Path,
        metavar="SITE.yaml",
        help="also test the site and the odometry against the ranges, and look for missing "
        "radios, slow rates and lone beacons, and say how many robots the serial links carry",
    )
    parser.add_argument(
        "--links", action="store_true", help="also list every observer with every transmitter"
    )
    parser.add_argument("--pulse", type=Path, metavar="PULSE.csv", help="as for `range`")
    parser.add_argument(
        "--save-pulse", type=Path, metavar="PULSE.csv", help="write the pulse in use, for --pulse"
    )
    parser.add_argument(
        "--tape",
        type=Path,
        metavar="TAPE.csv",
        help="compare ranges with taped distances: columns a,b,distance, and optionally start,end "
        "in seconds of the recording",
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="REPORT.txt",
        help="also write all figures there, with every link, the site and the version, to send on",
    )


def run(args: argparse.Namespace) -> int:
    """Print the figures and the advice. The status is 0 whenever the input could be read."""
    site = read_site(args.site) if args.site else None
    pulse = read_pulse(args.pulse) if args.pulse else None
    tape = TapeCheck(read_tape(args.tape), site, pulse) if args.tape else None
    inputs = (*args.recording, args.site, args.pulse, args.tape)
    for output in filter(None, (args.save_pulse, args.report)):
        check_output(output, inputs)
    if args.report and args.save_pulse and args.report.resolve() == args.save_pulse.resolve():
        raise InputError(f"{args.report}: is given for both --report and --save-pulse")
    origin = ", ".join(map(str, args.recording))
    events, count, heading = _open(args, site)
    checkup = examine(tape.watch(events) if tape else events, count, site, pulse)
    if not checkup.observers:
        raise InputError(f"{origin}: holds no CIRs or paths")
    heading.append(
        f"{origin}: {checkup.duration:.1f} s, {len(checkup.observers)} observer(s), "
        f"{len(checkup.transmitters)} transmitter(s)"
    )
    results = list(tape.results()) if tape else []
    print(*heading, report(checkup, site, results, links=args.links), sep="\n")
    if args.report:
        system = f"Python {platform.python_version()}, {platform.system()} {platform.machine()}"
        with open_output(args.report, inputs) as stream:
            print(f"delay-ranging {__version__}, {system}", *heading, sep="\n", file=stream)
            print(report(checkup, site, results, links=True), file=stream)
            stream.write(f"\nThe site:\n{site_text(site)}" if site else "")
        print(f"Wrote {args.report}", file=sys.stderr)
    if args.save_pulse:
        learned = _pulse_to_save(checkup, origin)
        with open_output(args.save_pulse, inputs) as stream:
            write_pulse(stream, learned)
        print(f"Wrote {args.save_pulse}", file=sys.stderr)
    return 0


def _open(args: argparse.Namespace, site: Site | None) -> tuple[Iterable[Event], int, list[str]]:
    """The events, about how many they are, and a line about each log."""
    first, *others = args.recording
    if not others and not is_log(first):
        source = open_source(first, args.topic, raw=True)
        return read_with_progress(source), source.count, []
    for path in args.recording:
        if is_recording(path) or path.is_dir():
            raise InputError(f"{path}: give one recording or bag, or else only radio logs")
    if args.topic:
        raise InputError(f"{first}: a log has no topics; --topic is for bags")
    cirs, accounts, notes = read_logs(args.recording, site or Site())
    for note in notes:
        warn(note)
    return progress(cirs, len(cirs), "CIRs"), len(cirs), accounts


def _pulse_to_save(checkup: Checkup, recording: str) -> Pulse:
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
