"""A plan's radios, route and expected error, over its floor plan."""

from __future__ import annotations

import cmath
import io

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from delay_ranging.evaluation.floor_plan_picture import draw_floor_plan
from delay_ranging.evaluation.fonts import font_for, literal
from delay_ranging.planning.site_plan import SitePlan
from delay_ranging.simulation.route_planner import points_along

ERRORS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5)  # m, on the colour bar
_CELL = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2


def plan_picture(plan: SitePlan) -> bytes:
    """The content of a PNG file."""
    stream = io.BytesIO()
    with font_for("".join([*plan.observers, *plan.beacons])):
        _figure(plan).savefig(stream, format="png", dpi=110, bbox_inches="tight")
    return stream.getvalue()


def _figure(plan: SitePlan) -> Figure:
    figure = Figure(figsize=(11, 8.5), constrained_layout=True)
    axes = figure.add_subplot()
    draw_floor_plan(axes, plan.floor_plan)
    corners = plan.places[:, None] + _CELL * cmath.rect(plan.spacing, plan.floor_plan.yaw)
    cells = PolyCollection(
        list(np.stack([corners.real, corners.imag], axis=2)),
        array=plan.error,
        cmap="YlOrRd",
        norm=LogNorm(ERRORS[0], ERRORS[-1]),
        antialiased=False,
        alpha=0.75,
    )
    axes.add_collection(cells)
    bar = figure.colorbar(cells, label="expected error [m]", ticks=ERRORS, shrink=0.6)
    bar.set_ticklabels([f"{error:g}" for error in ERRORS])
    bar.minorticks_off()
    route = points_along(plan.survey, 0.1)
    axes.plot(route.real, route.imag, color="0.3", linewidth=0.8, label="survey")
    axes.plot(route.real[0], route.imag[0], "o", color="0.3", label="start")
    for label, style, radios in (
        ("observers", "b^", plan.observers),
        ("beacons", "gs", plan.beacons),
    ):
        axes.plot(*np.array(list(radios.values()))[:, :2].T, style, label=label)
        offset = (5, 5 if label == "observers" else -10)
        for name, (x, y, _) in radios.items():
            axes.annotate(literal(name), (x, y), offset, textcoords="offset points", size=8)
    axes.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
    title = "The walls' heights and materials are assumed"
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=4, frameon=False, title=title)
    return figure
