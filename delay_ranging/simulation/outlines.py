"""Polygons for groups of cells, straight where a scan is ragged. Points are column + i row."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from delay_ranging.arrays import Complexes, Flags, Floats


def rim(cells: Flags) -> Complexes:
    """The middles of the cells' edges around the outside of one group, anticlockwise."""
    padded = np.pad(cells, 1)
    row, column = np.unravel_index(padded.argmax(), padded.shape)
    start = cell, heading = complex(column, row), 1 + 0j
    points: list[complex] = []
    while not points or (cell, heading) != start:
        outward = -1j * heading
        points.append(cell + outward / 2)
        across, ahead = cell + heading + outward, cell + heading
        if padded[int(across.imag), int(across.real)]:
            cell, heading = across, outward
        elif padded[int(ahead.imag), int(ahead.real)]:
            cell = ahead
        else:
            heading *= 1j
    return np.asarray(np.array(points) - (1 + 1j))


def straightened(ring: Complexes, tolerance: float) -> Complexes:
    """The corners of a polygon whose sides are lines fitted to the ring; two for a thin wall."""
    ring, bends = _bends(ring, tolerance)
    lines = [_line(ring[first : last + 1]) for first, last in itertools.pairwise(bends)]
    corners = []
    for bend, (a, along_a), (b, along_b) in zip(
        ring[bends[:-1]], [lines[-1], *lines[:-1]], lines, strict=True
    ):
        sine = (along_a / along_b).imag
        corner = a + along_a * ((b - a) / along_b).imag / sine if abs(sine) > 0.1 else np.inf
        if abs(corner - bend) > 2 * tolerance:
            on_a = a + along_a * ((bend - a) / along_a).real
            corner = (on_a + b + along_b * ((bend - b) / along_b).real) / 2
        corners.append(corner)
    found = np.array(corners)
    return np.asarray(found[np.abs(found - np.roll(found, 1)) > 0.01])


def enclosure(ring: Complexes, tolerance: float) -> Complexes:
    """The ring's convex hull, with each side moved onto the ragged wall that it touches."""
    hull = ring[ConvexHull(np.c_[ring.real, ring.imag]).vertices]
    hull, bends = _bends(hull, tolerance)
    centre, reach = hull[bends[:-1]].mean(), np.abs(hull - hull[0]).max()
    # Sides far out keep the polygon closed, whichever others are dropped.
    sides = [(centre - 1j * along * reach, along) for along in (1, 1j, -1, -1j)]
    for start, end in itertools.pairwise(hull[bends]):
        along = (end - start) / abs(end - start)
        seen = (ring - start) / along
        near = (seen.imag < 1.5 * tolerance) & (seen.real > 0) & (seen.real < abs(end - start))
        middle, fitted = (start + end) / 2, along
        if near.any() and np.ptp(seen.real[near]) > abs(end - start) / 2:
            middle, fitted = _line(ring[near])
        if abs(end - start) > 4 * tolerance or len(bends) <= 5:
            sides.append((middle, fitted if (fitted / along).real > 0 else -fitted))
    middles, outward = np.array(sides).T * np.array([[1], [-1j]])
    # No side may pass the centre, as that of a very narrow floor might.
    offset = np.maximum(((middles - centre) / outward).real, 0.5)
    halves = np.c_[outward.real, outward.imag, -offset]
    corners = HalfspaceIntersection(halves, np.zeros(2)).intersections @ np.array([1, 1j])
    corners = corners[np.argsort(np.angle(corners))]
    return np.asarray(centre + corners[np.abs(corners - np.roll(corners, 1)) > 0.01])


def _bends(ring: Complexes, tolerance: float) -> tuple[Complexes, list[int]]:
    """The ring, closed and begun at a corner, and its corners by Douglas and Peucker's method."""
    ring = np.roll(ring, -int(np.abs(ring - ring.mean()).argmax()))
    ring = np.r_[ring, ring[0]]
    far = int(np.abs(ring - ring[0]).argmax())
    bends, spans = [0, far, len(ring) - 1], [(0, far), (far, len(ring) - 1)]
    while spans:
        first, last = spans.pop()
        aside = _aside(ring[first : last + 1])
        if aside.max() > tolerance:
            bends.append(bend := first + int(aside.argmax()))
            spans += [(first, bend), (bend, last)]
    bends.sort()
    # A split at a ragged spot cuts a straight wall in two.
    for bend in bends[1:-1]:
        index = bends.index(bend)
        stretch = ring[bends[index - 1] : bends[index + 1] + 1]
        if len(bends) > 3 and _aside(stretch).max() <= tolerance:
            del bends[index]
    return ring, bends


def _aside(points: Complexes) -> Floats:
    """Each one's distance from the segment between the first and the last."""
    chord, offset = points[-1] - points[0], points - points[0]
    return np.asarray(np.abs(offset - chord * np.clip((offset / (chord or 1)).real, 0, 1)))


def _line(points: Complexes) -> tuple[complex, complex]:
    """The middle and direction of the line that fits best."""
    middle = complex(points.mean())
    return middle, complex(np.exp(0.5j * np.angle(((points - middle) ** 2).sum())))
