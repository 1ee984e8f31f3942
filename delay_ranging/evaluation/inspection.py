"""The picture of one range: CIRs, paths, matches and likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import hilbert

from delay_ranging.arrays import Floats
from delay_ranging.channel.pulse import PulseInUse
from delay_ranging.channel.types import Cir, CirKind, Paths, Reception
from delay_ranging.evaluation.fonts import literal
from delay_ranging.evaluation.pulse_summary import time_unit, upright
from delay_ranging.ranging.association.method import Matches, likely_matches
from delay_ranging.ranging.types import Estimate, Pair, Range

FORMATS = (".png", ".svg", ".pdf")
MOST_OBSERVERS = 12
LEAST_PROBABILITY = 0.1
DEPTH_DB = 45
COLOUR_A, COLOUR_B, COLOUR_MATCH = "#0072b2", "#d55e00", "#009e73"


def describe(found: Range) -> str:
    """A range in one line."""
    estimate = found.estimate
    return (
        f"{found.a} to {found.b} at {found.stamp:.3f} s: {estimate.distance:.2f} m, "
        f"90 % within {estimate.lower:.2f} to {estimate.upper:.2f} m, {estimate.status.value}, "
        f"{found.clock.value} clocks"
    )


def draw_pair(
    found: Range, pair: Pair, cirs: Mapping[Reception, Cir], pulse: PulseInUse | None = None
) -> Figure:
    """One panel per observer, then the matches' shifts, the likelihood and any pulse."""
    observers = likely_matches(pair)[:MOST_OBSERVERS]
    figure = Figure(figsize=(11, 2.0 * len(observers) + 3.2), constrained_layout=True)
    figure.suptitle(literal(describe(found)))
    columns = 3 if pulse else 2
    grid = figure.add_gridspec(
        len(observers) + 1, columns, height_ratios=[1] * len(observers) + [1.3]
    )
    shifts = []
    for row, matches in enumerate(observers):
        axes = figure.add_subplot(grid[row, :])
        shifts.append(_draw_observer(axes, matches, _offset(matches, found.estimate), cirs))
        if row == 0:
            axes.legend(loc="upper right", ncol=3, fontsize="small")
        if row == len(observers) - 1:
            axes.set_xlabel("path length after the first tap, clock offset removed (m)")
    _draw_shifts(figure.add_subplot(grid[-1, 0]), observers, shifts, found.estimate)
    _draw_likelihood(figure.add_subplot(grid[-1, 1]), found.estimate)
    if pulse:
        _draw_pulse(figure.add_subplot(grid[-1, 2]), pulse)
    return figure


def _offset(matches: Matches, estimate: Estimate) -> float:
    """Seconds to add to b's delays to bring them onto a's axis."""
    link = matches.link
    if matches.timed and math.isfinite(estimate.clock_offset):
        return link.origin_gap - estimate.clock_offset
    gaps = link.a.delay[matches.a] - link.b.delay[matches.b]
    return float(np.average(gaps, weights=matches.probability)) if len(gaps) else 0.0


def _draw_observer(
    axes: Axes, matches: Matches, offset: float, cirs: Mapping[Reception, Cir]
) -> Floats:
    """Draw a above and b mirrored below, and return the matches' shifts in metres."""
    a, b = matches.link.a, matches.link.b
    length_a, level_a = _draw_side(axes, a, cirs.get(a.reception), 0.0, 1, COLOUR_A)
    length_b, level_b = _draw_side(axes, b, cirs.get(b.reception), offset, -1, COLOUR_B)
    for i, j, probability in zip(matches.a, matches.b, matches.probability, strict=True):
        if probability >= LEAST_PROBABILITY:
            line = [length_a[i], length_b[j]], [level_a[i], level_b[j]]
            axes.plot(*line, color=COLOUR_MATCH, alpha=float(probability), linewidth=2)
    axes.plot([], [], color=COLOUR_MATCH, linewidth=2, label="match (darker: likelier)")
    both = np.r_[length_a, length_b]
    axes.set_xlim(both.min() - 1.5, both.max() + 1.5)
    axes.set_ylim(-DEPTH_DB - 5, DEPTH_DB + 5)
    axes.set_yticks([DEPTH_DB, DEPTH_DB - 20, -DEPTH_DB, 20 - DEPTH_DB])
    axes.set_yticklabels(["0", "-20", "0", "-20"])
    axes.axhline(0, color="grey", linewidth=0.5)
    clock = "" if matches.timed else "\nclock unknown"
    axes.set_ylabel(f"{literal(a.reception.observer)}{clock}\nlevel (dB)")
    return np.asarray(length_b[matches.b] - length_a[matches.a])


def _draw_side(
    axes: Axes, paths: Paths, cir: Cir | None, offset: float, sign: int, colour: str
) -> tuple[Floats, Floats]:
    speed = paths.reception.propagation_speed

    def height(amplitude: Floats) -> Floats:
        decibels = 20 * np.log10(np.maximum(amplitude / paths.amplitude.max(), 1e-9))
        return np.asarray(sign * np.maximum(decibels + DEPTH_DB, 0))

    if cir is not None:
        envelope = np.abs(hilbert(cir.taps) if cir.kind is CirKind.REAL else cir.taps)
        taps = (np.arange(len(envelope)) * cir.sample_period + offset) * speed
        axes.fill_between(taps, height(envelope), color=colour, alpha=0.25, linewidth=0)
    length, level = (paths.delay + offset) * speed, height(paths.amplitude)
    label = literal(f" {paths.reception.transmitter}: CIR and paths")
    axes.errorbar(length, level, xerr=paths.delay_std * speed, fmt=".", color=colour, label=label)
    return length, level


def _draw_shifts(
    axes: Axes, observers: Sequence[Matches], shifts: Sequence[Floats], estimate: Estimate
) -> None:
    for row, (matches, shift) in enumerate(zip(observers, shifts, strict=True)):
        area = 150 * matches.probability
        axes.scatter(shift, np.full(len(shift), row), area, COLOUR_MATCH, alpha=0.5, linewidths=0)
    axes.axvspan(-estimate.distance, estimate.distance, color="grey", alpha=0.2, linewidth=0)
    axes.set_yticks(range(len(observers)))
    axes.set_yticklabels([literal(each.link.a.reception.observer) for each in observers])
    reach = min(1.5 * estimate.upper + 0.3, 5.0)
    axes.set(xlim=(-reach, reach), ylim=(len(observers) - 0.5, -0.5))
    axes.set(xlabel="shift of a match (m)", title="True matches lie within ± the distance")


def _draw_likelihood(axes: Axes, estimate: Estimate) -> None:
    assert estimate.likelihood is not None
    axes.plot(estimate.likelihood.distance, np.exp(estimate.likelihood.log_value), color="black")
    axes.axvspan(estimate.lower, estimate.upper, color="grey", alpha=0.2, label="90 % interval")
    axes.axvline(estimate.distance, color=COLOUR_MATCH, label="estimate")
    axes.set(xlim=(0, max(1.5 * estimate.upper, 2.0)), ylim=(0, 1.05), title="Likelihood")
    axes.set(xlabel="distance (m)", ylabel="relative to its peak")
    axes.legend(fontsize="small")


def _draw_pulse(axes: Axes, found: PulseInUse) -> None:
    taps, (seconds, unit) = upright(found.pulse), time_unit(found.pulse)
    time = found.pulse.time / seconds
    axes.plot(time, taps.real, color="black", label="real")
    if np.iscomplexobj(found.pulse.taps):
        axes.plot(time, taps.imag, color="grey", linestyle="dashed", label="imaginary")
        axes.legend(fontsize="small")
    axes.set(
        xlabel=f"time ({unit})", ylabel="relative to its peak", title=f"Pulse ({found.source})"
    )
