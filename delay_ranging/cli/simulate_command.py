"""`delay-ranging simulate`: a scenario in; a recording or bag, a site file and ground truth out."""

from __future__ import annotations

import argparse
import math
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from delay_ranging.channel.types import ClockMode
from delay_ranging.cli.common import add_storage_argument, progress
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.output import check_output, open_output
from delay_ranging.formats.site import read_site, site_text
from delay_ranging.formats.sources import write_events
from delay_ranging.formats.tables import write_truth
from delay_ranging.simulation.scenario import (
    DEFAULT_SCENARIO,
    OUTPUTS,
    Scenario,
    load_scenario,
    scenario_path,
)
from delay_ranging.simulation.simulator import simulate, true_poses

SIGNATURE = "# Simulated; `simulate` replaces this file unless it has been edited. Checksum "


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO.yaml",
        help="a file, or the name of a shipped scenario such as dwm1001; what it leaves out is "
        "taken from the default: an office with 4 observers, 12 beacons and a robot",
    )
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="RECORDING",
        help="RUN.npz for a recording, any other name for a bag; RUN.site.yaml and RUN.truth.csv "
        "are written beside it",
    )
    add_storage_argument(parser)
    changes = parser.add_argument_group("changes to the scenario")
    changes.add_argument("--duration", type=float, metavar="SECONDS", help="length of the run")
    changes.add_argument("--seed", type=int, help="of noise, clocks, losses and odometry")
    changes.add_argument(
        "--clock", choices=[mode.value for mode in ClockMode], help="the observers' clocks"
    )
    changes.add_argument(
        "--emit", choices=OUTPUTS, help="CIRs, or their paths without or with identities"
    )


def run(args: argparse.Namespace) -> int:
    """Simulate, and write the three files."""
    scenario = _changed(load_scenario(args.scenario), args)
    inputs = (args.scenario and scenario_path(args.scenario), DEFAULT_SCENARIO)
    output: Path = args.output
    if output.name in ("", ".."):
        raise InputError(f"{output}: name a recording or a new bag, as in --output run.npz")
    stem = output.stem if output.suffix.lower() in (".npz", ".mcap", ".db3") else output.name
    site, truth = output.with_name(f"{stem}.site.yaml"), output.with_name(f"{stem}.truth.csv")
    for path in (site, truth):
        check_output(path, inputs)
    _check_replaceable(site, truth, output, scenario)
    count = write_events(output, _with_progress(scenario), inputs, args.storage)
    with open_output(site, inputs) as stream:
        stream.write(_signed(site_text(scenario.site)))
    with open_output(truth, inputs) as stream:
        write_truth(stream, true_poses(scenario))
    print(
        f"Wrote {output} ({count} records, {scenario.duration:g} s), {site} and {truth}",
        file=sys.stderr,
    )
    return 0


def _signed(text: str) -> str:
    return f"{SIGNATURE}{zlib.crc32(text.encode()):08x}\n{text}"


def _check_replaceable(site: Path, truth: Path, output: Path, scenario: Scenario) -> None:
    """The user did not name these two files, so only what a simulation left may be replaced."""
    is_ours = {site: not site.is_file(), truth: not truth.is_file()}
    if site.is_file():
        text = site.read_text("utf-8", "replace")
        with suppress(InputError):
            # Release 0.1 signed nothing, but its layout and its truth give its files away.
            plain = site_text(read_site(site) if truth.is_file() else scenario.site)
            is_ours[site] = text in (_signed(text.partition("\n")[2]), plain)
    if truth.is_file():
        with truth.open("rb") as file:
            has_our_header = file.readline(100) == b"time,x,y,z,yaw,name\n"
        is_ours[truth] = has_our_header and (site.exists() or output.exists())
    for path in (path for path in is_ours if not is_ours[path]):
        raise InputError(
            f"{path}: would be overwritten, and is not as `simulate` left it; move it, or choose "
            "another --output"
        )


def _changed(scenario: Scenario, args: argparse.Namespace) -> Scenario:
    if args.duration is not None:
        if not 0.01 <= args.duration < math.inf:
            raise InputError("--duration must be finite and at least 0.01 seconds")
        scenario = replace(scenario, duration=args.duration)
    if args.seed is not None:
        if args.seed < 0:
            raise InputError("--seed must not be negative")
        scenario = replace(scenario, seed=args.seed)
    if args.clock:
        scenario = replace(scenario, clock=replace(scenario.clock, mode=ClockMode(args.clock)))
    return replace(scenario, output=args.emit or scenario.output)


def _with_progress(scenario: Scenario) -> Iterator[Event]:
    events = simulate(scenario)
    for second in progress(range(math.ceil(scenario.duration)), unit="simulated s"):
        for event in events:
            yield event
            if stamp_of(event) >= second + 1:
                break
