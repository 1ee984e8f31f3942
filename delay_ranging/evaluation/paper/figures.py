"""The figures of the paper's evaluation. Lines differ in style and marker, for print."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delay_ranging.arrays import Floats
from delay_ranging.evaluation.paper.monte_carlo import CLOCKS, ESTIMATORS, Sweep
from delay_ranging.evaluation.paper.room_study import RADII, Circles, Maps
from delay_ranging.simulation.paper_room import NODE_A, ROOM

BLUE, ORANGE = "#0060a8", "#d55e00"
STYLES: tuple[dict[str, Any], ...] = (
    {"color": "0.35", "linestyle": ":", "marker": "^"},
    {"color": ORANGE, "linestyle": "--", "marker": "s"},
    {"color": BLUE, "linestyle": "-", "marker": "o"},
)
LARGEST_MAPPED_ERROR = 1.0  # metres


def sweep_figure(sweep: Sweep, x_label: str, title: str) -> Figure:
    """Relative bias and RMSE of three estimators, with and without synchronisation."""
    figure = Figure(figsize=(8, 5.6), constrained_layout=True)
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for row, (name, values) in enumerate((("bias", sweep.bias), ("RMSE", sweep.rmse))):
        axes[row, 0].set_ylabel(f"{name} [% of d]")
        for column, plot in enumerate(axes[row]):
            for index, label in enumerate(ESTIMATORS):
                curve = 100 * values[:, column, index]
                plot.plot(sweep.values, curve, label=label, markersize=4, **STYLES[index])
            plot.axhline(0, color="black", linewidth=0.6)
            plot.grid(alpha=0.3)
    for column, clock in enumerate(CLOCKS):
        axes[0, column].set_title(clock.capitalize())
        axes[1, column].set_xlabel(x_label)
    axes[1, 0].set_ylim(0, 130 * sweep.rmse.max())  # room for the legend
    axes[1, 0].legend(fontsize=8)
    figure.suptitle(title)
    return figure


def error_maps(one: Maps, three: Maps) -> Figure:
    """The error of the UMVUEs over the position of node B."""
    figure = Figure(figsize=(8, 6.2), constrained_layout=True)
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    limits = {"vmin": -LARGEST_MAPPED_ERROR, "vmax": LARGEST_MAPPED_ERROR, "cmap": "RdBu_r"}
    for plots, maps, observers in zip(
        axes, (one, three), ("1 observer", "3 observers"), strict=True
    ):
        errors = (maps.synchronous_error, maps.asynchronous_error)
        for plot, error, clock in zip(plots, errors, CLOCKS, strict=True):
            image = _floor_map(plot, maps, error, f"{clock.capitalize()}, {observers}", **limits)
            # Grey print loses the sign, so too-short estimates are outlined.
            plot.contour(maps.x, maps.y, error, [-0.5], colors="black", linewidths=0.5)
            plot.label_outer()
    label = "estimate - distance [m]; dashed: -0.5 m"
    figure.colorbar(image, ax=axes, label=label, extend="both", shrink=0.8)
    figure.suptitle("Error of the UMVUE with node B at each point, error-free delays")
    return figure


def path_maps(one: Maps, three: Maps) -> Figure:
    """The number of paths detected from both nodes, over the position of node B."""
    figure = Figure(figsize=(8, 3.6), constrained_layout=True)
    for plot, maps, title in zip(
        figure.subplots(1, 2), (one, three), ("1 observer", "3 observers"), strict=True
    ):
        image = _floor_map(plot, maps, maps.paths, title, cmap="viridis", vmin=0)
        ticks = range(0, int(np.nanmax(maps.paths)) + 1, len(maps.observers) + 1)
        figure.colorbar(image, ax=plot, label="common paths K", ticks=list(ticks), shrink=0.7)
    figure.suptitle("Paths with a SINR of 0 dB or more from both nodes")
    return figure


def rmse_over_distance(circles: Circles) -> Figure:
    """The RMSE on circles around node A, with and without delay errors."""
    figure = Figure(figsize=(6, 4), constrained_layout=True)
    plot = figure.add_subplot()
    for column, (clock, colour, marker) in enumerate(
        zip(CLOCKS, (BLUE, ORANGE), "os", strict=True)
    ):
        noisy, clean = circles.noisy[:, column], circles.error_free[:, column]
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 5}
        plot.plot(RADII, noisy, label=f"{clock}, noisy delays, MLE", **style)
        plot.plot(RADII, clean, "--", label=f"{clock}, error-free, UMVUE", mfc="white", **style)
    plot.set(xlabel="distance d [m]", ylabel="RMSE [m]", title="Three observers, 1 GHz")
    plot.set_xlim(left=0)
    plot.set_ylim(bottom=0)
    plot.grid(alpha=0.3)
    plot.legend(fontsize=9)
    return figure


def _floor_map(plot: Axes, maps: Maps, values: Floats, title: str, **colours: Any) -> Any:
    image = plot.pcolormesh(maps.x, maps.y, values, shading="nearest", **colours)
    plot.fill(*np.transpose(ROOM.outline), fill=False, edgecolor="black", linewidth=1.5)
    marks = [(NODE_A, "o", "node A"), *((place, "^", "observer") for place in maps.observers)]
    for (x, y, _), marker, name in marks:
        plot.plot(x, y, marker, color="black", markeredgecolor="white", markersize=8)
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        plot.text(x, y + 0.35, name, ha="center", fontsize=8, bbox=box)
    plot.set(title=title, xlabel="x [m]", ylabel="y [m]", aspect="equal")
    return image
