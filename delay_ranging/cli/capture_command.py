"""`delay-ranging capture`: a site's serial ports in, one recording or bag out, without ROS."""

from __future__ import annotations

import argparse
import math
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from delay_ranging.channel.types import Cir
from delay_ranging.cli.common import add_storage_argument, warn
from delay_ranging.cli.radio_input import Heard, add_bandwidth_argument, checked_bandwidth, tally
from delay_ranging.errors import InputError
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import is_recording, write_events
from delay_ranging.limits import MAX_UNPACKED_BYTES
from delay_ranging.radio.capture import Capture
from delay_ranging.site import Site

# The writer refuses the whole of a recording that outgrows its format, so we stop well before.
MAX_CIRS, MAX_TAP_BYTES = 1_000_000, MAX_UNPACKED_BYTES // 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--site",
        type=Path,
        required=True,
        metavar="SITE.yaml",
        help="gives the observers' ports, and the transmitters' names by address",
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
        "--duration",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="default: until Ctrl-C, which keeps what has arrived",
    )
    parser.add_argument(
        "--logs",
        type=Path,
        metavar="FOLDER",
        help="also save each port's bytes there, as OBSERVER.log, which `import` reads",
    )
    add_bandwidth_argument(parser)
    add_storage_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Record until the time is up or a signal comes, then report on each port."""
    bandwidth, site = checked_bandwidth(args), read_site(args.site)
    if not args.duration > 0:
        raise InputError("--duration must be more than 0 seconds")
    if not site.observers:
        raise InputError(
            f"{args.site}: lists no ports; add them as in `observers: {{north: /dev/ttyACM0}}`"
        )
    heard = Heard()
    with ExitStack() as stack:
        logs = _open_logs(args.logs, site, stack) if args.logs else {}
        capture = Capture(site, bandwidth, _warn, logs)
        # A measurement cannot be made again, so these end it instead of discarding it.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                before = signal.signal(number, lambda *_: setattr(capture, "is_over", True))
                stack.callback(signal.signal, number, before)
        cirs = capture.cirs(args.duration)
        stack.callback(cirs.close)
        watched = _watched(cirs, heard, capture, is_limited=is_recording(args.output))
        write_events(args.output, watched, [args.site], args.storage)
    for name, observer in capture.observers.items():
        decoder = observer.decoder
        print(f"{name}: {decoder.format or 'no format'}, {tally(decoder.kept, decoder.dropped)}")
    heard.summarise(args.output)
    for note in heard.unnamed(site):
        warn(note)
    return 0


def _open_logs(folder: Path, site: Site, stack: ExitStack) -> dict[str, BinaryIO]:
    paths = {name: folder / f"{name.replace('/', '_')}.log" for name in site.observers}
    for path in paths.values():
        if path.exists() and path.stat().st_size:
            raise InputError(f"{path}: would be overwritten; choose another folder for --logs")
    folder.mkdir(parents=True, exist_ok=True)
    return {name: stack.enter_context(path.open("wb", buffering=0)) for name, path in paths.items()}


def _warn(text: str) -> None:
    with suppress(OSError):  # a terminal that has gone must not cost the recording
        warn(text)


def _show(text: str) -> None:
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)


def _watched(
    cirs: Iterable[Cir], heard: Heard, capture: Capture, *, is_limited: bool
) -> Iterator[Cir]:
    """Pass CIRs on. A terminal shows the recording's seconds, to note where a tag stood when."""
    shown, widest, is_terminal = -1, 0, sys.stderr.isatty()
    for cir in cirs:
        heard.add(cir)
        widest = max(widest, cir.taps.nbytes)
        is_full = heard.count >= MAX_CIRS or heard.count * widest >= MAX_TAP_BYTES
        if is_limited and is_full and not capture.is_over:
            capture.is_over = True
            _warn("the recording is full, so the capture ends; a bag can hold more")
        if is_terminal and int(heard.span) > shown:
            shown = int(heard.span)
            _show(f"\r{shown} s, {heard.count} CIRs; Ctrl-C ends ")
        yield cir
    if shown >= 0:
        _show("\n")
    if not heard.count:
        ports = (
            f"{name}: {each.bytes_received} bytes, {tally(0, each.decoder.dropped)}"
            for name, each in capture.observers.items()
        )
        raise InputError(f"no CIR arrived, so nothing was written ({'; '.join(ports)})")
