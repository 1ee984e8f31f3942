"""A radio map seen from above."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from delay_ranging.arrays import Floats
from delay_ranging.evaluation.floor_plan_picture import draw_floor_plan
from delay_ranging.evaluation.fonts import font_for, label
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.formats.output import Inputs, atomic_path
from delay_ranging.mapping.coverage import GRID, Coverage
from delay_ranging.radio_map.model import RadioMap

_CELL = GRID / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_MARKS = ("kx", "mo", "c+")


class Layer(NamedTuple):
    """A figure over the floor, of which more is worse."""

    places: Floats
    """x and y in metres."""
    values: Floats
    title: str
    ticks: Sequence[float]


def error_layer(coverage: Coverage) -> Layer:
    """The error to expect."""
    return Layer(coverage.places, coverage.error, "expected error [m]", (0.05, 0.1, 0.2, 0.5, 1.0))


def draw_map(
    path: Path,
    radio_map: RadioMap,
    layer: Layer,
    marks: Mapping[str, Floats],
    plan: FloorPlan | None = None,
    inputs: Inputs = (),
) -> None:
    """Write a PNG of the stops, the radios and a layer. `marks` are x and y by their legend."""
    names = "".join([*radio_map.observers, *radio_map.beacon_positions])
    with atomic_path(path, inputs) as temporary, font_for(names):
        figure = _figure(radio_map, layer, marks, plan)
        figure.savefig(temporary, format="png", dpi=100, bbox_inches="tight")


def _figure(
    radio_map: RadioMap, layer: Layer, marks: Mapping[str, Floats], plan: FloorPlan | None
) -> Figure:
    figure = Figure(figsize=(9, 6.5), constrained_layout=True)
    axes, ticks = figure.add_subplot(), layer.ticks
    cells = PolyCollection(
        list(layer.places[:, None] + _CELL),
        array=np.clip(layer.values, ticks[0], ticks[-1]),
        cmap="YlOrRd",
        norm=LogNorm(ticks[0], ticks[-1]),
        antialiased=False,
        alpha=0.7 if plan else 1.0,
    )
    axes.add_collection(cells)
    bar = figure.colorbar(cells, label=layer.title, ticks=ticks, shrink=0.7)
    bar.set_ticklabels([f"{tick:g}" for tick in ticks])
    axes.plot(*radio_map.stops.position[:, :2].T, ".", color="0.2", markersize=2, label="mapped")
    observers = dict(zip(radio_map.observers, radio_map.observer_positions, strict=True))
    for legend, marker, colour, radios in (
        ("observers, as learned", "^", "tab:blue", observers),
        ("beacons", "s", "tab:green", radio_map.beacon_positions),
    ):
        x, y, _ = np.reshape(list(radios.values()), (-1, 3)).T
        axes.plot(x, y, marker, color=colour, label=legend)
        for name, place in radios.items():
            at = (place[0], place[1])
            axes.annotate(label(name), at, (4, 5), textcoords="offset points", size=8)
    for style, (legend, places) in zip(_MARKS, marks.items(), strict=False):
        if len(places):
            axes.plot(
                places[:, 0], places[:, 1], style, markersize=9, fillstyle="none", label=legend
            )
    if plan:
        draw_floor_plan(axes, plan)
    axes.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
    axes.margins(0.07)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=3, frameon=False)
    return figure
