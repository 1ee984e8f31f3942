"""A radio map seen from above."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from delay_ranging.evaluation.fonts import font_for, label
from delay_ranging.formats.output import Inputs, atomic_path
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.mapping.report import GRID, FitReport

ERRORS = (0.05, 0.1, 0.2, 0.5, 1.0)  # m, on the colour bar
_CELL = GRID / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def draw_map(path: Path, radio_map: RadioMap, report: FitReport, inputs: Inputs = ()) -> None:
    """Write a PNG of the route, the radios and the error to expect over the floor."""
    names = "".join([*radio_map.observers, *radio_map.beacon_positions])
    with atomic_path(path, inputs) as temporary, font_for(names):
        _figure(radio_map, report).savefig(temporary, format="png", dpi=100, bbox_inches="tight")


def _figure(radio_map: RadioMap, report: FitReport) -> Figure:
    figure = Figure(figsize=(9, 6.5), constrained_layout=True)
    axes = figure.add_subplot()
    cells = PolyCollection(
        list(report.places[:, None] + _CELL),
        array=report.expected_error,
        cmap="YlOrRd",
        norm=LogNorm(ERRORS[0], ERRORS[-1]),
        antialiased=False,
    )
    axes.add_collection(cells)
    bar = figure.colorbar(cells, label="expected error of one frame [m]", ticks=ERRORS, shrink=0.7)
    bar.set_ticklabels([f"{error:g}" for error in ERRORS])
    stops = radio_map.stops
    for drive in np.unique(stops.drive):
        route = stops.position[stops.drive == drive]
        axes.plot(*route.T, color="0.2", linewidth=1, label=None if drive else "route")
    observers = dict(zip(radio_map.observers, radio_map.observer_positions, strict=True))
    for legend, marker, colour, radios in (
        ("observers, as learned", "^", "tab:blue", observers),
        ("beacons", "s", "tab:green", radio_map.beacon_positions),
    ):
        axes.plot(*np.array(list(radios.values()))[:, :2].T, marker, color=colour, label=legend)
        for name, place in radios.items():
            at = (place[0], place[1])
            axes.annotate(label(name), at, (4, 5), textcoords="offset points", size=8)
    if report.weak_places:
        x, y, _ = np.transpose(report.weak_places)
        axes.plot(x, y, "kx", markersize=9, label="drive again")
    axes.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
    axes.margins(0.07)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=4, frameon=False)
    return figure
