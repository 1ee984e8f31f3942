"""A small floor plan, clean or as SLAM would leave it."""

import numpy as np
from scipy import ndimage

from delay_ranging.floor_plan import FloorPlan
from delay_ranging.formats.floor_plan import floor_plan_files

ORIGIN = -12 - 9j


def two_rooms(yaw=0.0, *, ragged=False):
    """From 1 to 9 m in x and 1 to 6 in y of the plan. A wall at x = 5 ends at y = 4.5, and a
    cabinet stands from (2.5, 3) to (3.5, 3.6)."""
    free = np.zeros((140, 200), bool)
    free[20:120, 20:180] = True
    free[:90, 99:101] = free[60:72, 50:70] = False
    if ragged:
        rng = np.random.default_rng(0)
        shaken = np.indices(free.shape) + rng.normal(0, 0.5, (2, *free.shape))
        free = ndimage.map_coordinates(free.astype(np.uint8), shaken, order=0) > 0
        free &= rng.uniform(size=free.shape) > 0.001
        free[50, :25] = True  # a beam through a window
    return FloorPlan(free, ndimage.binary_dilation(free) & ~free, 0.05, ORIGIN, yaw)


def in_map(points, yaw=0.0):
    """Rows of x and y, for points of the plan as x + iy."""
    places = ORIGIN + np.array(points) * np.exp(1j * yaw)
    return np.c_[places.real, places.imag]


def saved(plan, folder):
    for name, content in floor_plan_files(plan, "map").items():
        (folder / name).write_bytes(content)
    return folder / "map.yaml"
