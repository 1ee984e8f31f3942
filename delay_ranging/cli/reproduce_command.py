"""`delay-ranging reproduce`: the paper's figures, and its numbers beside ours."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from delay_ranging.cli.common import progress
from delay_ranging.errors import InputError
from delay_ranging.evaluation.paper import figures, illustrations, monte_carlo, room_study, table
from delay_ranging.formats.output import atomic_path, open_output

FILES = 8
DOTS_PER_INCH = 200
TRIALS = (10, 100_000)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="gets seven PNG figures and table.md, which is also printed",
    )
    parser.add_argument(
        "--trials", type=int, default=2_000, help="random draws per point (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    """Compute and write everything."""
    if not TRIALS[0] <= args.trials <= TRIALS[1]:
        raise InputError(f"--trials must be from {TRIALS[0]} to {TRIALS[1]}")
    if args.seed < 0:
        raise InputError("--seed must not be negative")
    if args.output.exists() and not args.output.is_dir():
        raise InputError(f"{args.output}: is not a folder; choose another output")
    for name, result in progress(_results(args.trials, args.seed), FILES, "files"):
        if isinstance(result, Figure):
            with atomic_path(args.output / name) as temporary:
                result.savefig(temporary, dpi=DOTS_PER_INCH)
        else:
            with open_output(args.output / name) as stream:
                stream.write(result)
    print((args.output / "table.md").read_text(encoding="utf-8"), end="")
    print(f"Wrote {FILES} files to {args.output}", file=sys.stderr)
    return 0


def _results(trials: int, seed: int) -> Iterator[tuple[str, Figure | str]]:
    yield "concept.png", illustrations.concept()
    yield "likelihood.png", illustrations.likelihood_surfaces(seed)

    one, three = room_study.maps(1), room_study.maps(3)
    yield "error_maps.png", figures.error_maps(one, three)
    yield "path_maps.png", figures.path_maps(one, three)
    circles = room_study.circles(trials, seed)
    yield "rmse_over_distance.png", figures.rmse_over_distance(circles)

    over_paths = monte_carlo.over_path_counts(trials, seed)
    title = f"Gaussian delay errors of $c\\sigma/d$ = {monte_carlo.NOISE_AT_PATH_COUNTS}"
    yield "error_over_paths.png", figures.sweep_figure(over_paths, "common paths K", title)
    over_noise = monte_carlo.over_noise_levels(trials, seed)
    title = f"K = {monte_carlo.PATHS_AT_NOISE_LEVELS} common paths"
    label = "delay error over distance, $c\\sigma/d$"
    yield "error_over_noise.png", figures.sweep_figure(over_noise, label, title)
    yield (
        "table.md",
        f"{table.comparison(one, three, circles)}\n{table.bias_correction(over_paths)}",
    )
