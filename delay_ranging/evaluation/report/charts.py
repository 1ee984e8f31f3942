"""The report's charts, each as the text of an SVG file."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator
from itertools import cycle, islice

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delay_ranging.arrays import Floats
from delay_ranging.evaluation.metrics import CHI_SQUARE_95, PoseErrors, RangeErrors
from delay_ranging.evaluation.summary import Evaluation

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
REFERENCE = "#444444"
MAX_POINTS = 3000
MAX_MOBILES = 12
MAX_LABELS = 40
BREAK_SECONDS = 1.0


def path_over_truth(evaluation: Evaluation) -> str:
    """The estimated and true paths from above."""
    axes = _axes("x [m]", "y [m]")
    for index, (name, label, errors, colour) in enumerate(_mobiles(evaluation)):
        true = evaluation.truth.trajectory(name)
        true = true[_stride(len(true))]
        axes.plot(*true[:, 1:3].T, "--", color=REFERENCE, lw=1, label=None if index else "truth")
        shown = _broken(errors.time, errors.position[:, :2])
        axes.plot(*shown[:, 1:].T, ".-", color=colour, lw=1, ms=2, label=label)
        axes.plot(*errors.position[:1, :2].T, "o", color=colour, mfc="white")
    beacons = evaluation.truth.site.beacons
    if beacons:
        axes.plot(*np.array(list(beacons.values()))[:, :2].T, "^", color="#888888", label="beacon")
    for name, place in beacons.items() if len(beacons) <= MAX_LABELS else ():
        axes.annotate(
            _plain(name), place[:2], (0, 6), textcoords="offset points", ha="center", size=7
        )
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    return _svg(axes)


def error_over_time(evaluation: Evaluation) -> str:
    """Position errors, under the bound that the tracker claimed."""
    axes = _axes("time from the start [s]", "position error [m]")
    highest = 0.01
    for index, (_, label, errors, colour) in enumerate(_mobiles(evaluation)):
        var_x, cov_xy, var_y = errors.covariance.T
        major = (var_x + var_y) / 2 + np.hypot((var_x - var_y) / 2, cov_xy)
        values = np.c_[errors.error, np.sqrt(CHI_SQUARE_95 * np.maximum(major, 0))]
        time, error, claimed = _broken(errors.time - evaluation.start, values, peaks=True).T
        axes.plot(time, error, ".-", color=colour, lw=1, ms=2, label=label)
        if np.isfinite(claimed).any():
            note = None if index else "reach of the 95 % ellipse"
            axes.fill_between(time, 0, claimed, color=colour, alpha=0.15, lw=0, label=note)
        # Errors at start-up can be metres, and would flatten the part that is scored.
        error, claimed = (values[errors.scored] if errors.scored.any() else values).T
        if np.isfinite(claimed).any():
            highest = max(highest, float(np.nanquantile(claimed, 0.9)))
        highest = max(highest, float(np.nan_to_num(error).max(initial=0)))
    if evaluation.scoring.skip:
        axes.axvspan(0, evaluation.scoring.skip, color="#e4e4e4", zorder=0, label="not scored")
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.1 * highest)
    return _svg(axes)


def position_distribution(evaluation: Evaluation) -> str:
    """The cumulative distribution of position errors."""
    axes = _axes("position error [m]", "share of poses with at most this error")
    shares = np.linspace(0, 1, 201)
    for _, label, errors, colour in _mobiles(evaluation):
        if errors.scored.any():
            quantiles = np.quantile(errors.error[errors.scored], shares)
            axes.plot(quantiles, shares, color=colour, label=label)
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    return _svg(axes)


def position_calibration(evaluation: Evaluation) -> str:
    """How often the truth lies in the ellipse of each probability."""
    axes = _axes("probability that the ellipse claims", "share of poses with the truth inside")
    axes.plot([0, 1], [0, 1], "--", color=REFERENCE, lw=1, label="honest")
    claimed = np.linspace(0, 0.995, 200)
    for _, label, errors, colour in _mobiles(evaluation):
        squared = errors.mahalanobis_squared[errors.scored]
        if len(squared := np.sort(squared[~np.isnan(squared)])):
            inside = np.searchsorted(squared, -2 * np.log1p(-claimed), "right") / len(squared)
            axes.plot(claimed, inside, color=colour, label=label)
    axes.text(0.97, 0.04, "overconfident", ha="right", color="#666666")
    axes.text(0.03, 0.94, "cautious", color="#666666")
    axes.set(xlim=(0, 1), ylim=(0, 1.02))
    return _svg(axes)


def range_over_distance(errors: RangeErrors) -> str:
    """Each range's error over its true distance."""
    axes = _axes("true distance [m]", "range error [m]")
    shown = np.random.default_rng(0).permutation(len(errors.true))[:MAX_POINTS]
    missed = ((errors.true < errors.lower) | (errors.true > errors.upper))[shown]
    for chosen, style, colour, label in (
        (shown[~missed], ".", COLOURS[0], "range"),
        (shown[missed], "x", COLOURS[1], "truth outside its interval"),
    ):
        axes.plot(
            errors.true[chosen],
            errors.error[chosen],
            style,
            ms=3,
            color=colour,
            alpha=0.6,
            label=label,
        )
    axes.axhline(0, color=REFERENCE, lw=1, ls="--")
    axes.set_xlim(left=0)
    return _svg(axes)


def near_errors_over_time(errors: RangeErrors, start: float, near: float) -> str:
    """The errors of near ranges as the run goes on."""
    axes = _axes("time from the start [s]", "range error [m]")
    shown = np.random.default_rng(0).permutation(np.flatnonzero(errors.true <= near))[:MAX_POINTS]
    axes.plot(
        errors.time[shown] - start, errors.error[shown], ".", ms=3, color=COLOURS[0], alpha=0.6
    )
    axes.axhline(0, color=REFERENCE, lw=1, ls="--")
    return _svg(axes)


def range_distribution(errors: RangeErrors, near: float) -> str:
    """A histogram of the errors of near ranges."""
    axes = _axes("range error [m]", "ranges")
    error = errors.error[(errors.true <= near) & np.isfinite(errors.distance)]
    reach = max(1.2 * float(np.quantile(np.abs(error), 0.99)), 1e-3) if len(error) else 1.0
    axes.hist(np.clip(error, -reach, reach), 41, range=(-reach, reach), color=COLOURS[0])
    axes.axvline(0, color=REFERENCE, lw=1, ls="--")
    return _svg(axes)


def range_calibration(evaluation: Evaluation) -> str:
    """The share of 90 % intervals that hold the truth, by true distance."""
    axes = _axes("true distance [m]", "share of intervals that hold the truth")
    bands = [b for b in evaluation.figures["ranges"]["bands"] if b["coverage"] is not None]
    labels = [f"{b['from']:g} to {b['to']:g}" if b["to"] else f"over {b['from']:g}" for b in bands]
    axes.bar(range(len(bands)), [band["coverage"] for band in bands], 0.6, color=COLOURS[0])
    axes.set_xticks(range(len(bands)), labels, size=8)
    axes.axhline(0.9, color=REFERENCE, lw=1, ls="--", label="honest: 0.9")
    axes.set_ylim(0, 1.02)
    return _svg(axes)


def delay_profile(metres: Floats, decibels: Floats) -> str:
    """An observer's mean CIR, small enough for its card."""
    axes = _axes("path length after tap 0 [m]", "mean power [dB]", (3.2, 1.7))
    shown = _stride(len(metres))
    axes.plot(metres[shown], decibels[shown], color=COLOURS[0], lw=1)
    axes.set(xlim=(0, metres[-1]), ylim=(min(-40, decibels.min() - 2), 0))
    return _svg(axes)


def _mobiles(evaluation: Evaluation) -> Iterator[tuple[str, str, PoseErrors, str]]:
    shown = islice(evaluation.poses.items(), MAX_MOBILES)
    for (name, errors), colour in zip(shown, cycle(COLOURS)):
        # A label that starts with an underscore would be left out of the legend.
        yield name, " " + _plain(name or "estimate"), errors, colour


def _plain(name: str) -> str:
    """Matplotlib takes text between dollar signs for a formula, and XML has no control codes."""
    return "".join(c if c.isprintable() else "?" for c in name[:24]).replace("$", r"\$")


def _stride(count: int) -> slice:
    return slice(None, None, max(1, math.ceil(count / MAX_POINTS)))


def _broken(time: Floats, values: Floats, peaks: bool = False) -> Floats:
    """Rows of time and values, few enough to draw, with a row of NaN wherever there is a gap."""
    step = _stride(len(time)).step
    kept = np.arange(0, len(time), step)
    if peaks and step > 1:  # thinning must not hide the worst errors
        size = np.nan_to_num(values[:, 0])
        kept = kept + [size[first : first + step].argmax() for first in kept]
    gaps_before = np.r_[0, np.cumsum(np.diff(time) > BREAK_SECONDS)][kept]
    breaks = np.flatnonzero(np.diff(gaps_before)) + 1
    return np.asarray(np.insert(np.c_[time, values][kept], breaks, math.nan, axis=0))


def _axes(x_label: str, y_label: str, size: tuple[float, float] = (5.6, 3.9)) -> Axes:
    axes = Figure(figsize=size, constrained_layout=True).add_subplot()
    font = 10 if size[0] > 4 else 8
    axes.set_xlabel(x_label, size=font)
    axes.set_ylabel(y_label, size=font)
    axes.tick_params(labelsize=font - 1)
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    return axes


def _svg(axes: Axes) -> str:
    if axes.get_legend_handles_labels()[1]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False, fontsize=9)
    text = io.StringIO()
    # As text, names in any script are drawn by the browser, whatever glyphs Matplotlib lacks.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)
        axes.figure.savefig(text, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return text.getvalue()
