"""A floor plan as the background of a picture."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from delay_ranging.floor_plan import FloorPlan

MAX_SIDE = 2_000  # pixels; Matplotlib takes some 50 bytes for each


def draw_floor_plan(axes: Axes, plan: FloorPlan) -> None:
    """Draw it in the map frame under all else, and have the axes show its known part."""
    known = plan.explored | plan.occupied
    if not known.any():
        return
    rows, columns = (np.flatnonzero(known.any(axis=axis))[[0, -1]] for axis in (1, 0))
    window = np.s_[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]
    shades = np.full(known[window].shape, 220, np.uint8)
    shades[plan.explored[window]], shades[plan.occupied[window]] = 255, 40
    step = -(-max(shades.shape) // MAX_SIDE)
    for axis in (0, 1):  # the darkest of each block, so that thin walls stay
        shades = np.minimum.reduceat(shades, np.arange(0, shades.shape[axis], step), axis)
    corner = complex(plan.places(rows[0] - 0.5, columns[0] - 0.5))
    to_map = Affine2D().scale(step * plan.resolution).rotate(plan.yaw)
    to_map.translate(corner.real, corner.imag)
    height, width = len(shades), len(shades[0])
    earlier = axes.dataLim.frozen()
    image = axes.imshow(
        shades,
        cmap="gray",
        vmin=0,
        vmax=255,
        origin="lower",
        extent=(0, width, 0, height),
        transform=to_map + axes.transData,
        zorder=-1,
    )
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    # Older versions of Matplotlib take the extent for the limits, whatever the transform.
    axes.dataLim.set(earlier)
    axes.update_datalim(to_map.transform([(0, 0), (width, 0), (0, height), (width, height)]))
    axes.autoscale()
