"""`delay-ranging mask`: a Nav2 keepout mask that holds the planner on well-mapped floor."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from delay_ranging.cli.common import warn
from delay_ranging.errors import InputError
from delay_ranging.formats.floor_plan import mask_files, read_floor_plan, refuse_other_than_mask
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.output import atomic_path, check_writable
from delay_ranging.formats.text import parse_number
from delay_ranging.navigation.error_grid import error_grid, open_parts

SMALLEST_PART = 2.0  # square metres that are worth a warning when cut off
MOST_WARNINGS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument("map", type=Path, metavar="MAP", help="a radio map")
    parser.add_argument(
        "--floor-plan",
        type=Path,
        required=True,
        metavar="PLAN.yaml",
        help="the map that Nav2 drives on",
    )
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="MASK.yaml",
        help="its image goes beside it",
    )
    parser.add_argument(
        "--max-error",
        default="0.3",
        metavar="METRES",
        help="floor with a larger expected error is barred (default: %(default)s)",
    )
    parser.add_argument(
        "--cost",
        type=int,
        default=100,
        help="of that floor: 100 bars it, and 1 to 99 only make the planner shun it (default: 100)",
    )


def run(args: argparse.Namespace) -> int:
    """Write the mask, and say what it leaves open."""
    try:
        max_error = parse_number(args.max_error)
    except InputError as error:
        raise InputError(f"--max-error: {error}") from None
    if not 1 <= args.cost <= 100:
        raise InputError("--cost must be from 1 to 100")
    if args.output.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{args.output}: a mask's name must end in .yaml")
    plan = read_floor_plan(args.floor_plan)
    inputs = [args.map, *plan.files]
    for path in (args.output, args.output.with_suffix(".pgm")):
        check_writable(path, inputs)
        refuse_other_than_mask(path)
    grid = error_grid(read_map(args.map))
    is_open = grid.within(max_error, plan)
    if not (parts := open_parts(plan, is_open, SMALLEST_PART)):
        if max_error > (usual := float(np.nanmedian(grid.error))):
            raise plan.error(f"{args.map} covers none of its free floor; have they the same frame?")
        raise InputError(
            f"--max-error {max_error:g} bars all the floor; the map's median is {usual:.2f} m"
        )
    files = mask_files(plan, is_open, args.cost, args.output)
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(atomic_path(path, inputs)).write_bytes(content)
    for area, place in parts[1 : 1 + MOST_WARNINGS] if args.cost == 100 else ():
        warn(
            f"the mask cuts off {area:.0f} m² around ({place.real:.1f}, {place.imag:.1f}); map the "
            "way there again, raise --max-error or lower --cost"
        )
    left, free = (
        cells.sum() * plan.resolution**2 for cells in (is_open & plan.explored, plan.explored)
    )
    print(f"Open: {left:.0f} of {free:.0f} m² of free floor")
    print(f"Wrote {' and '.join(map(str, files))}")
    return 0
