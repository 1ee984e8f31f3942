"""Entry point: picks the subcommand, and turns bad input into one line."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from delay_ranging import __version__
from delay_ranging.errors import InputError

# Each has a module `<name>_command` with `add_arguments(parser)` and `run(args) -> int`,
# imported only when chosen, so that start-up stays short.
COMMANDS = {
    "range": "estimate distances between the transmitters of a recording or bag",
    "track": "track a site's mobiles through a recording or bag",
    "map": "learn a floor's radio map from a drive, or update one",
    "check": "hold a drive against a radio map, and say where it no longer fits",
    "plan": "propose or judge the radios' places and a survey route, from a Nav2 floor plan",
    "mask": "export a Nav2 keepout mask that holds the planner on well-mapped floor",
    "simulate": "make a recording or bag of a simulated room, with site file and ground truth",
    "capture": "record all the serial ports of a site, without ROS",
    "import": "turn radio logs into a recording or bag",
    "convert": "turn a recording into a bag, or a bag into a recording",
    "doctor": "check the observers and transmitters of a site, and say what to change",
    "inspect": "draw why one pair got its range",
    "evaluate": "score ranges and poses against ground truth",
    "reproduce": "redraw the paper's figures, and set its numbers beside ours",
    "benchmark": "measure speed and memory on this computer",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    # Our matrices are small: BLAS threads would only spin on cores that the robot needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:
        # Unwinding, unlike being killed, removes half-written output.
        signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="delay-ranging",
        description="Distance between radios from the multipath that passive observers hear.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"delay_ranging.cli.{name}_command")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        args = parser.parse_args(words)
        return int(args.run(args))
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep the final flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130


def _fail(message: str) -> int:
    print("delay-ranging: error:", *message.split(), file=sys.stderr)
    return 2
