"""The demo's picture: the room with true and estimated paths, and ranges against the truth."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from delay_ranging.formats.output import atomic_path
from delay_ranging.nodes.demo.run import DemoRun

SHOWN_DISTANCE = 2.5  # metres
SHOWN_INTERVALS = 60


def draw(run: DemoRun, path: Path) -> None:
    """Write a PNG file."""
    figure = Figure(figsize=(11, 4.8), dpi=100, constrained_layout=True)
    plan, ranges = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1.45, 1]})
    _draw_room(plan, run)
    _draw_paths(plan, run)
    _draw_ranges(ranges, run)
    for axes, columns in ((plan, 4), (ranges, 3)):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=columns, frameon=False)
    with atomic_path(path, ()) as temporary:
        figure.savefig(temporary, format="png")


def _draw_room(axes: Axes, run: DemoRun) -> None:
    scenario = run.scenario
    axes.add_patch(Polygon(np.array(scenario.room.outline), fill=False, linewidth=2))
    for obstacle in scenario.room.obstacles:
        axes.add_patch(Polygon(np.array(obstacle.corners), facecolor="0.88", edgecolor="0.6"))
    for places, label, marker, colour in (
        (scenario.beacons, "beacon", "s", "tab:orange"),
        (scenario.observers, "observer", "^", "tab:green"),
    ):
        if places:
            x, y, _ = np.array(list(places.values())).T
            axes.plot(x, y, marker, color=colour, markersize=7, label=label, zorder=3)
    axes.set(xlabel="x [m]", ylabel="y [m]", title="Simulated room")
    axes.set_aspect("equal")
    axes.autoscale_view()


def _draw_paths(axes: Axes, run: DemoRun) -> None:
    tracked = [name for name, fixes in run.fixes.items() if fixes]
    for name in tracked:
        prefix = "" if name == tracked[0] else "_"  # keeps all but the first out of the legend
        _, x, y = np.array(run.fixes[name]).T
        axes.plot(x, y, ".-", color="tab:blue", markersize=3, lw=1, label=f"{prefix}estimated")
        axes.plot(*run.true_path(name).T, "--", color="0.15", lw=1, label=f"{prefix}true")
    if tracked:
        errors = np.concatenate([run.position_errors(name) for name in tracked])
        axes.set_title(f"Simulated room: position RMSE {100 * np.sqrt(np.mean(errors**2)):.1f} cm")


def _draw_ranges(axes: Axes, run: DemoRun) -> None:
    samples = np.array(sorted(run.samples))
    shows_all = samples[0, 0] >= SHOWN_DISTANCE or any(sample.on_map for sample in run.samples)
    longest = samples[-1, 0] if shows_all else SHOWN_DISTANCE
    true, distance, lower, upper, _ = samples[samples[:, 0] <= longest].T
    some = np.unique(np.searchsorted(true, np.linspace(true[0], true[-1], SHOWN_INTERVALS)))
    axes.vlines(true[some], lower[some], upper[some], color="0.75", label="90 % intervals (some)")
    # Estimates beyond the axis stay visible on its edge.
    top = 1.4 * longest
    shown = np.minimum(distance, 0.99 * top)
    axes.plot(true, shown, ".", color="tab:blue", markersize=2.5, alpha=0.6, label="estimated")
    axes.plot([0, longest], [0, longest], "--", color="0.15", lw=1, label="true")
    axes.set(xlim=(0, longest), ylim=(0, top), title="Ranges")
    axes.set(xlabel="true distance [m]", ylabel="estimated distance [m]")
