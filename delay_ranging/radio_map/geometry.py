"""Distances and directions between antennas and landmarks, whose last axis is x, y and z."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats, Integers

Line = tuple[complex, complex]
"""A point and a direction of length 1, as x + iy."""


def distances(places: Floats, images: Floats) -> Floats:
    """Metres, and never quite 0."""
    east, north, up = (images[..., axis] - places[..., axis] for axis in range(3))
    return np.asarray(np.sqrt(east * east + north * north + up * up + 1e-4))


def directions(places: Floats, images: Floats, distance: Floats) -> Floats:
    """Unit vectors towards the images."""
    return np.asarray((images - places) / distance[..., None])


def sums(rows: Integers, values: Floats, count: int) -> Floats:
    """Of the values, of any shape, that belong to each of `count` rows."""
    width = int(np.prod(values.shape[1:]))
    cells = (rows[:, None] * width + np.arange(width)).ravel()
    total = np.bincount(cells, values.ravel(), count * width).astype(float)
    return total.reshape(count, *values.shape[1:])


def lanes(rows: Integers, places: Floats, weight: Floats, count: int) -> tuple[Floats, Floats]:
    """For each row, the level line that fits its places best: a point, and the direction across."""
    total = np.bincount(rows, weight, count) + 1e-12
    centre = sums(rows, weight[:, None] * places, count) / total[:, None]
    offset = (places - centre[rows])[:, :2] @ np.array([1, 1j])
    doubled = sums(rows, weight[:, None] * np.c_[(offset**2).real, (offset**2).imag], count)
    along = np.arctan2(doubled[:, 1], doubled[:, 0]) / 2
    return centre, np.c_[-np.sin(along), np.cos(along), np.zeros(count)]


def mirrored(position: Floats, centre: Floats, across: Floats) -> Floats:
    """The image on the other side of a lane, from where it looks the same."""
    aside = ((position - centre) * across).sum(axis=-1, keepdims=True)
    return np.asarray(position - 2 * aside * across)
