"""`delay-ranging-launch`: runs our launch files without `ros2 launch`."""

from __future__ import annotations

import argparse
import runpy
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.nodes.launching.plan import Argument, Plan, Process, Values, share
from delay_ranging.nodes.launching.supervisor import Supervisor

SUFFIX = ".launch.py"


def shipped_launch_files() -> dict[str, Path]:
    """The package's launch files by short name, such as `sim`."""
    return {
        path.name.removesuffix(SUFFIX): path for path in sorted(share("launch").glob(f"*{SUFFIX}"))
    }


def load(name: str) -> tuple[Sequence[Argument], Plan]:
    """The arguments and the plan of a shipped launch file."""
    files = shipped_launch_files()
    if name.removesuffix(SUFFIX) not in files:
        raise InputError(f"there is no launch file {name}, only {', '.join(files)}")
    contents = runpy.run_path(str(files[name.removesuffix(SUFFIX)]))
    return contents["ARGUMENTS"], contents["plan"]


def planned_processes(name: str, given: Mapping[str, str]) -> Sequence[Process]:
    """What a launch file starts, given its arguments."""
    arguments, plan = load(name)
    return plan(Values(arguments, given))


def parse_assignments(words: Sequence[str]) -> dict[str, str]:
    """Values by name from words such as `rate:=2`."""
    for word in words:
        if ":=" not in word:
            raise InputError(f"{word!r} must have the form NAME:=VALUE")
    return dict(word.split(":=", 1) for word in words)


def main() -> int:
    """Run the command line and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="delay-ranging-launch",
        description="Start the nodes of one of our launch files, as `ros2 launch` would.",
    )
    parser.add_argument("file", help=", ".join(shipped_launch_files()))
    parser.add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="launch arguments")
    parser.add_argument("-s", "--show-args", action="store_true", help="list the file's arguments")
    args = parser.parse_intermixed_args()
    try:
        if args.show_args:
            for argument in load(args.file)[0]:
                default = "REQUIRED" if argument.default is None else argument.default
                print(f"{argument.name}:={default}\n    {argument.description}")
            return 0
        return Supervisor(planned_processes(args.file, parse_assignments(args.arguments))).run()
    except (InputError, OSError) as error:
        print("delay-ranging-launch: error:", *str(error).split(), file=sys.stderr)
        return 2
