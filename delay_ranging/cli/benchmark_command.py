"""`delay-ranging benchmark`: speed and memory on this computer."""

from __future__ import annotations

import argparse
import json
import math
import platform
from pathlib import Path

import numpy as np

from delay_ranging import __version__
from delay_ranging.evaluation.benchmark.measures import PARTS, Figure
from delay_ranging.formats.output import open_output

FORMAT_VERSION = 1
QUICK_SCALE = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        "Runs on simulated data, on one core, and takes a few minutes. Times are CPU time; on a "
        "busy computer the ratios hold better than the times."
    )
    parser.add_argument(
        "--only",
        action="append",
        choices=list(PARTS),
        help="measure just this part; may be repeated (default: all)",
    )
    parser.add_argument("--quick", action="store_true", help="shorter runs and rougher figures")
    parser.add_argument(
        "--output", "-o", type=Path, metavar="OUT.json", help="also write the figures as JSON"
    )


def run(args: argparse.Namespace) -> int:
    """Measure, printing each figure as it comes."""
    computer = f"{_processor()}, Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"delay-ranging {__version__} on {computer}", flush=True)
    figures: dict[str, float | None] = {}
    for name, measure in PARTS.items():
        if args.only and name not in args.only:
            continue
        print(f"\n{name}", flush=True)
        for figure in measure(QUICK_SCALE if args.quick else 1.0):
            print(_line(figure), flush=True)
            figures[figure.key] = None if math.isnan(figure.value) else float(f"{figure.value:.4g}")
    if args.output:
        with open_output(args.output) as stream:
            report: dict[str, object] = {"version": FORMAT_VERSION, "release": __version__}
            report |= {"computer": computer, "figures": figures}
            print(json.dumps(report, indent=2), file=stream)
    return 0


def _line(figure: Figure) -> str:
    bounds = (("at most", figure.at_most), ("at least", figure.at_least))
    target = "".join(f"target {word} {bound:g}" for word, bound in bounds if bound is not None)
    verdict = ": missed" if target and not figure.is_met else ""
    return f"  {figure.label:<48}{figure.value:>7.3g} {figure.unit:<18}{target}{verdict}".rstrip()


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
