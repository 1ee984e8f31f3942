"""`delay-ranging check`: whether a radio map still fits a drive, by area and by radio."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from delay_ranging import __version__
from delay_ranging.cli import common, drive_input
from delay_ranging.diagnostics.map_watch import Stretch, changed_areas
from delay_ranging.evaluation.map_picture import Layer, draw_map
from delay_ranging.formats.floor_plan import read_floor_plan
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.output import check_writable
from delay_ranging.formats.site import read_site
from delay_ranging.mapping.replay import Replay, replay
from delay_ranging.radio_map.model import RadioMap

AREA = 5.0  # m; the side of the squares in the table
MOST_LOST = 0.2  # share of a drive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = "The status is 0 if the map fits, 1 if it does not, and 2 for bad input."
    drive_input.add_arguments(parser, poses=False)
    parser.add_argument("--map", type=Path, required=True, metavar="MAP")
    parser.add_argument(
        "--picture", type=Path, metavar="FIT.png", help="default: the map's name plus .check.png"
    )
    parser.add_argument(
        "--floor-plan", type=Path, metavar="PLAN.yaml", help="a Nav2 occupancy map to draw over"
    )


def run(args: argparse.Namespace) -> int:
    """Track each drive on the map, and judge what is left unexplained."""
    site, radio_map = read_site(args.site), read_map(args.map)
    mobiles = drive_input.driving_mobiles(site, args)
    inputs = [*drive_input.input_paths(args), args.map, args.floor_plan]
    picture = args.picture or args.map.with_name(f"{args.map.name}.check.png")
    check_writable(picture, inputs)
    plan = read_floor_plan(args.floor_plan) if args.floor_plan else None
    drives = drive_input.read_drives(args, site, mobiles, radio_map)[0]
    replays, fits = [replay(drive, site, radio_map) for drive in drives], True
    for drive, each in zip(drives, replays, strict=True):
        for key, (stamp, text) in each.problems.items():
            common.warn(f"{drive.name}: at {stamp:.1f} s, {text}")
            fits &= key.startswith(f"{drive.mobile} odometry")  # which is no fault of the map
        print(f"{drive.name}: {drive.mobile} is lost for {each.lost:.0%} of the drive")
        fits &= each.lost <= MOST_LOST

    stretches = [stretch for each in replays for stretch in each.stretches]
    table = np.reshape([each[:4] for each in stretches], (-1, 4))
    layer = Layer(table[:, :2], 100 * table[:, 3], "paths that are gone [%]", (2, 5, 10, 20, 50))
    changed = np.reshape([each[:2] for each in changed_areas(stretches)], (-1, 2))
    draw_map(picture, radio_map, layer, {"changed": changed}, plan, inputs)
    print(*_areas(stretches), *_radios(radio_map, replays[-1]), sep="\n")
    print(f"\nVerdict: the map {'fits' if fits else 'does not fit'}; delay-ranging {__version__}")
    print(f"Wrote {picture}")
    return int(not fits)


def _areas(stretches: Sequence[Stretch]) -> Iterator[str]:
    if not stretches:
        yield "\nNo area was judged: that takes a few metres of driving on the map"
        return
    squares = defaultdict(list)
    for each in stretches:
        squares[AREA * (each.x // AREA + 0.5), AREA * (each.y // AREA + 0.5)].append(each)
    yield f"\n{'area around':>20} {'fit':>6} {'gone %':>7}"
    for (x, y), own in sorted(squares.items()):
        fit, gone = np.mean([each.fit for each in own]), max(each.gone for each in own)
        verdict = "  changed" if any(each.has_changed for each in own) else ""
        yield f"{f'({x:.1f}, {y:.1f})':>20} {fit:6.1f} {100 * gone:7.0f}{verdict}"


def _radios(radio_map: RadioMap, result: Replay) -> Iterator[str]:
    health = result.radios.health
    missing = {*health.missing("observer"), *health.missing("beacon")}
    yield f"\n{'radio':>20} {'agreement %':>14}"
    for name in (*radio_map.observers, *radio_map.beacon_paths):
        share = health.agreement.get(name)
        verdict = "  moved" * (name in health.moved_observers | health.moved_beacons)
        shown = "".join(letter if letter.isprintable() else "?" for letter in name)
        figure = "-" if share is None or name in missing else f"{100 * share:.0f}"
        yield f"{shown:>20} {figure:>14}{'  missing' if name in missing else verdict}"
