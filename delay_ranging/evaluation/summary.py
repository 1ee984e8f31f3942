"""A scored run, the limits that it must keep, and the tables that show both."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from delay_ranging import __version__
from delay_ranging.evaluation import metrics
from delay_ranging.evaluation.metrics import Figures, PoseErrors, RangeErrors, Scoring
from delay_ranging.evaluation.observer_survey import ObserverSurvey
from delay_ranging.evaluation.runs import Run
from delay_ranging.evaluation.truth import Truth

VERSION = 1
Table = list[list[str]]


@dataclass(frozen=True)
class Limit:
    """A bound on one figure. Its name starts with `max` or `min`."""

    name: str
    unit: str
    meaning: str
    section: str
    """`poses`, which stands for every mobile, or the ranges that count: `near` or `all`."""
    figure: str


LIMITS = (
    Limit("max_rmse", "M", "position RMSE; near-range RMSE if no poses are given", "poses", "rmse"),
    Limit("max_error", "M", "largest position error", "poses", "max"),
    Limit("max_first_fix", "S", "time to first fix", "poses", "first_fix"),
    Limit("max_gap", "S", "longest time without a pose, after the first", "poses", "longest_gap"),
    Limit(
        "min_in_ellipse",
        "SHARE",
        "poses with the truth in their 95 % ellipse",
        "poses",
        "in_95_ellipse",
    ),
    Limit("min_poses", "N", "scored poses", "poses", "count"),
    Limit("max_range_rmse", "M", "RMSE of near ranges", "near", "rmse"),
    Limit("min_coverage", "SHARE", "90 % intervals that hold the truth", "all", "coverage"),
    Limit("min_ranges", "N", "scored near ranges", "near", "count"),
)
POSE_COLUMNS = {
    "count": "poses",
    "rmse": "RMSE [m]",
    "median": "median [m]",
    "p95": "95 % [m]",
    "max": "max [m]",
    "in_95_ellipse": "in 95 % ellipse",
    "first_fix": "first fix [s]",
    "longest_gap": "longest gap [s]",
}
RANGE_COLUMNS = {
    "count": "ranges",
    "unanswered": "unanswered",
    "bias": "bias [m]",
    "rmse": "RMSE [m]",
    "p95": "95 % [m]",
    "coverage": "in 90 % interval",
    "width": "its width [m]",
}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Every error of a run, and its figures."""

    truth: Truth
    survey: ObserverSurvey
    scoring: Scoring
    start: float
    """Seconds on the host's clock."""
    poses: Mapping[str, PoseErrors]
    ranges: RangeErrors | None
    figures: Figures
    """As the JSON file holds them."""


def evaluate(
    run: Run, truth: Truth, survey: ObserverSurvey, mobiles: Sequence[str], scoring: Scoring
) -> Evaluation:
    """Score a run's ranges, and the poses of `mobiles`."""
    start, end = _span(run, truth, survey)
    since = start + scoring.skip if scoring.skip else -float("inf")
    poses = {mobile: metrics.pose_errors(run, truth, mobile, since) for mobile in mobiles}
    ranges = metrics.range_errors(run, truth, since) if run.ranges else None
    figures = {
        "version": VERSION,
        "release": __version__,
        "scoring": asdict(scoring),
        "poses": {
            mobile: metrics.pose_figures(errors, (start, end), scoring)
            for mobile, errors in poses.items()
        },
        "ranges": metrics.range_figures(ranges, scoring) if ranges else None,
        "observers": survey.figures(),
    }
    return Evaluation(truth, survey, scoring, start, poses, ranges, figures)


def check_limits(figures: Figures, bounds: Mapping[str, float]) -> list[Figures]:
    """One verdict per limit and mobile. A figure that could not be measured fails."""
    verdicts = []
    for limit in (limit for limit in LIMITS if limit.name in bounds):
        section = limit.section
        if limit.name == "max_rmse" and not figures["poses"]:
            section = "near"
        if section == "poses":
            subjects = figures["poses"] or {"poses": {}}
        else:
            subjects = {f"{section} ranges": (figures["ranges"] or {}).get(section, {})}
        for subject, measured in subjects.items():
            value, bound = measured.get(limit.figure), bounds[limit.name]
            upper = limit.name.startswith("max")
            passed = value is not None and (value <= bound if upper else value >= bound)
            verdicts.append(
                {
                    "limit": limit.name,
                    "bound": bound,
                    "of": subject,
                    "value": value,
                    "passed": passed,
                }
            )
    return verdicts


def tables(figures: Figures, baseline: Figures | None = None) -> dict[str, Table]:
    """The figures as text by title, headings first; under each main row that of a `baseline`."""
    earlier = baseline or {}
    found: dict[str, Table] = {}
    if figures["poses"]:
        rows = found["Positions"] = [["mobile", *POSE_COLUMNS.values()]]
        for mobile, values in figures["poses"].items():
            rows.append(_row(mobile or "(unnamed)", values, POSE_COLUMNS))
            if mobile in earlier.get("poses", {}):
                rows.append(_row("  baseline", earlier["poses"][mobile], POSE_COLUMNS))
    if ranges := figures["ranges"]:
        rows = found["Ranges"] = [["true distance", *RANGE_COLUMNS.values()]]
        for band in ranges["bands"]:
            label = (
                f"{band['from']:g} to {band['to']:g}" if band["to"] else f"over {band['from']:g}"
            )
            rows.append(_row(f"{label} m", band, RANGE_COLUMNS))
        for key, label in (
            ("near", f"near: up to {figures['scoring']['near']:g} m"),
            ("all", "all"),
        ):
            rows.append(_row(label, ranges[key], RANGE_COLUMNS))
            if earlier.get("ranges"):
                rows.append(_row("  baseline", earlier["ranges"][key], RANGE_COLUMNS))
    if figures.get("limits"):
        found["Limits"] = [["limit", "of", "bound", "measured", "result"]] + [
            [
                "--" + verdict["limit"].replace("_", "-"),
                verdict["of"],
                f"{verdict['bound']:g}",
                cell(verdict["value"]),
                "pass" if verdict["passed"] else "FAIL",
            ]
            for verdict in figures["limits"]
        ]
    return found


def as_text(table: Table) -> str:
    """A table for a terminal, with control characters in names made harmless."""
    table = [
        ["".join(c if c.isprintable() else "?" for c in text) for text in row] for row in table
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    aligners = [str.ljust] + [str.rjust] * (len(widths) - 1)
    return "\n".join(
        "  ".join(
            align(text, width) for align, text, width in zip(aligners, row, widths, strict=True)
        )
        for row in table
    )


def cell(value: float | None, digits: int = 3) -> str:
    """A figure as text."""
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) else f"{value:.{digits}f}"


def _row(label: str, values: Figures, columns: Mapping[str, str]) -> list[str]:
    return [label, *(cell(values.get(key)) for key in columns)]


def _span(run: Run, truth: Truth, survey: ObserverSurvey) -> tuple[float, float]:
    """A run lasts as long as its input; failing that, as its truth; failing that, its output."""
    if survey.start <= survey.end:
        return survey.start, survey.end
    stamps = [truth.trajectory(name)[:, 0] for name in truth.moving]
    stamps = [column for column in stamps if len(column) > 1] or [
        series.rows()[:, 0] for series in (*run.poses.values(), *run.ranges.values())
    ]
    stamps = [column for column in stamps if len(column)]
    return min((s[0] for s in stamps), default=0.0), max((s[-1] for s in stamps), default=0.0)
