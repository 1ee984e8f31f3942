"""`delay-ranging evaluate`: a run's errors as a table, JSON, a page and an exit status."""

from __future__ import annotations

import argparse
import json
import math
import sys
from contextlib import ExitStack
from pathlib import Path

from delay_ranging.cli import common
from delay_ranging.errors import InputError
from delay_ranging.evaluation import summary
from delay_ranging.evaluation.inputs import Gathered, is_table
from delay_ranging.evaluation.metrics import Figures, Scoring
from delay_ranging.formats.output import check_output, open_output
from delay_ranging.formats.site import read_site
from delay_ranging.formats.text import listed, parse_number, read_lines

MAX_BASELINE_LINES = 200_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = "The exit status is 1 if a limit fails, and 2 on bad input."
    parser.add_argument(
        "runs",
        nargs="+",
        type=Path,
        metavar="RUN",
        help="output of `range` or `track` (CSV or TUM), or a bag with recorded ranges or poses",
    )
    inputs = parser.add_argument_group("inputs")
    inputs.add_argument(
        "--truth",
        action="append",
        default=[],
        type=Path,
        metavar="FILE[:PART]",
        help="a bag, a recording, another program's trajectory, or CSV with time,x,y or name,x,y "
        "or a,b,distance; PART picks one of several trajectories; "
        "may be repeated (default: the ground truth in --recording or RUN)",
    )
    for flag, metavar, text in (
        ("--recording", "RECORDING", "the run's input, for its duration and a card per observer"),
        ("--site", "SITE.yaml", "beacon positions and antenna offsets, for true distances"),
        ("--baseline", "EARLIER.json", "show an earlier evaluation's figures under these"),
    ):
        inputs.add_argument(flag, type=Path, metavar=metavar, help=text)
    for flag, part, text in (
        ("--topic", "", "a bag's topic to score (default: all ranges, and <mobile>/pose)"),
        ("--truth-topic", "[:PART]", "a bag's topic of the truth (default: <mobile>/ground_truth)"),
    ):
        metavar = f"[NAME=]TOPIC{part}"
        inputs.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    scoring = parser.add_argument_group("scoring")
    scoring.add_argument("--node", metavar="NAME", help="score only this mobile")
    for name, metavar, text in (
        ("skip", "S", "leave out the errors of the first seconds"),
        ("near", "M", "true distance up to which a range counts as near"),
        ("fix_radius", "M", "error within which a pose counts as a fix"),
    ):
        scoring.add_argument(
            _flag(name),
            type=_amount,
            default=getattr(Scoring, name),
            metavar=metavar,
            help=f"{text} (default: %(default)s)",
        )
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument(
        "--output", "-o", type=Path, metavar="OUT.json", help="all figures; - for standard output"
    )
    outputs.add_argument("--report", type=Path, metavar="OUT.html", help="one self-contained page")
    limits = parser.add_argument_group("limits, for every mobile; what cannot be measured fails")
    for limit in summary.LIMITS:
        limits.add_argument(
            _flag(limit.name),
            type=_amount,
            metavar=limit.unit,
            help=limit.meaning.replace("%", "%%"),
        )


def run(args: argparse.Namespace) -> int:
    """Score, write what was asked for, and return 1 if a limit fails."""
    inputs = [*args.runs, *args.truth, args.recording, args.site, args.baseline]
    for output in filter(None, (args.output, args.report)):
        check_output(output, inputs)
    if args.output and args.report and args.output.resolve() == args.report.resolve():
        raise InputError(f"{args.output}: --output and --report must be different files")
    baseline = _read_baseline(args.baseline) if args.baseline else None
    gathered, named = _gather(args)
    ranged = {name for pair in gathered.run.ranges for name in pair}
    mobiles = gathered.settle_mobiles(args.node)
    scoring = Scoring(args.skip, args.near, args.fix_radius)
    evaluation = summary.evaluate(gathered.run, gathered.truth, gathered.survey, mobiles, scoring)
    figures = evaluation.figures
    misspelt = gathered.truth.misspelt({*gathered.run.poses, *ranged})
    typos = [f"{name!r} (for {meant!r}?)" for name, meant in misspelt]
    warnings = gathered.warnings + _unscored(figures, args)
    if typos:
        warnings.append(f"the truth of {listed(typos, 5)} is not used; correct the spelling")
    if baseline and (flags := _differing_flags(baseline, figures)):
        warnings.append(
            f"{args.baseline}: was scored with other settings, so the figures do not compare; "
            f"give {flags}, or score it again"
        )
    bounds = {limit.name: getattr(args, limit.name) for limit in summary.LIMITS}
    figures["limits"] = summary.check_limits(
        figures, {k: v for k, v in bounds.items() if v is not None}
    )
    figures["passed"] = all(verdict["passed"] for verdict in figures["limits"])
    figures["inputs"] = {role: list(map(str, paths)) for role, paths in named.items() if paths}

    with ExitStack() as stack:
        if args.report:
            from delay_ranging.evaluation.report.page import render

            page = render(evaluation, warnings, baseline)
            stack.enter_context(open_output(args.report, inputs)).write(page)
        if args.output:
            text = json.dumps(figures, indent=2, allow_nan=False)
            stack.enter_context(open_output(args.output, inputs)).write(text + "\n")
    for line in warnings:
        common.warn(line)
    shown = "\n\n".join(map(summary.as_text, summary.tables(figures, baseline).values()))
    with open_output(None) as screen:
        print(shown, file=sys.stderr if "-" in (str(args.output), str(args.report)) else screen)
    return 0 if figures["passed"] else 1


def _gather(args: argparse.Namespace) -> tuple[Gathered, dict[str, list[Path]]]:
    gathered = Gathered(read_site(args.site) if args.site else None, args.topic)
    for path in args.runs:
        gathered.add_run(path)
    if not (gathered.run.poses or gathered.run.ranges):
        raise InputError(f"{args.runs[0]}: holds no ranges or poses")
    bags = [path for path in (*args.runs, *args.truth) if not is_table(path)]
    recordings = [args.recording] if args.recording else bags[:1]
    truths = args.truth or recordings
    if (args.topic and not (bags or recordings)) or (
        args.truth_topic and all(map(is_table, truths))
    ):
        raise InputError("--topic and --truth-topic are for bags, and none was given")
    for path in truths:
        gathered.add_truth(path, args.truth_topic)
    if gathered.truth.is_empty and not (args.site and gathered.run.ranges and not truths):
        raise InputError(
            f"{(truths or args.runs)[0]}: has no ground truth; give --truth FILE or --truth-topic"
        )
    for path in recordings:
        gathered.add_observers(
            path,
            lambda source: common.progress(source, source.count, "records"),
            bool(args.recording),
        )
    site = [args.site] if args.site else []
    return gathered, {"run": args.runs, "truth": truths, "site": site}


def _unscored(figures: Figures, args: argparse.Namespace) -> list[str]:
    """Warnings about results without a truth. Raises if no result has one."""
    ranges = figures["ranges"]
    counts = {f"poses of {name or 'the mobile'}": v for name, v in figures["poses"].items()}
    if ranges:
        scored = ranges["all"]["count"] + ranges["all"]["unanswered"]
        counts["ranges"] = {"count": scored, "without_truth": ranges["without_truth"]}
    hint = "do the truth's names and times match?"
    if ranges and not args.site:
        hint += " Beacon positions come from --site"
    if not any(values["count"] for values in counts.values()):
        raise InputError(
            f"{args.runs[0]}: nothing to score{' after --skip' * bool(args.skip)}; {hint}"
        )
    return [
        f"{values['without_truth']} {what} have no truth and are not scored; {hint}"
        for what, values in counts.items()
        if values["without_truth"] > 0.01 * values["count"]
    ]


def _read_baseline(path: Path) -> Figures:
    lines = [line for number, line in read_lines(path) if number <= MAX_BASELINE_LINES]
    try:
        figures: Figures = json.loads("\n".join(lines))
        newer = figures.get("version", 1) > summary.VERSION
        if not newer:
            summary.tables(figures, figures)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is not the JSON that `evaluate --output` writes") from None
    if newer:
        raise InputError(
            f"{path}: its version is newer than {summary.VERSION}; update delay_ranging"
        )
    return figures


def _differing_flags(baseline: Figures, figures: Figures) -> str:
    """The flags that would score a run as the baseline was."""
    earlier = baseline.get("scoring")
    return " ".join(
        f"{_flag(name)} {earlier[name]}"
        for name, value in figures["scoring"].items()
        if isinstance(earlier, dict) and earlier.get(name, value) != value
    )


def _amount(text: str) -> float:
    try:
        amount = parse_number(text)
    except InputError:
        amount = math.nan
    if not amount >= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 up")
    return amount


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
