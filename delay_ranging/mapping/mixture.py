"""One observer's paths as a mixture of images and clutter, fitted by expectation-maximisation.

The paths of a CIR are a Poisson process over length and level. Each image adds a bump to its
intensity, whose weight and level change slowly along the floor, as walls and racks hide it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.survey import BLOCK, NO_PATH, Survey
from delay_ranging.radio_map.arrivals import LONGEST_EXCESS, MOST_PATHS
from delay_ranging.radio_map.clutter import clutter_classes, clutter_table
from delay_ranging.radio_map.geometry import distances
from delay_ranging.radio_map.path_model import LEVEL_STD, bump

USUAL_SPREAD = 0.07  # m by which a path strays from its image, besides its stated error
SPREAD_COUNT = 10.0  # paths that the usual spread counts as
VISIBILITY_LENGTH = 0.5  # m over which an image's weight is averaged
LEAST_WEIGHT = 0.02
LOOKUP_STEP = 0.1  # m
LOOKUP_CELLS = round(LONGEST_EXCESS / LOOKUP_STEP)


class Blocks:
    """The survey's blocks of keyframes, where a solution has them."""

    def __init__(self, places: Floats) -> None:
        self.places: Floats = places.reshape(-1, BLOCK, 3).astype(np.float32)
        self.centres: Floats = self.places.mean(axis=1)
        self.frames: Integers = np.arange(len(places)).reshape(-1, BLOCK)
        self.tree = cKDTree(self.centres)
        near = self.tree.sparse_distance_matrix(
            self.tree, 3 * VISIBILITY_LENGTH, output_type="ndarray"
        )
        closeness = np.exp(-0.5 * (near["v"] / VISIBILITY_LENGTH) ** 2)
        self._kernel = sparse.csr_matrix((closeness, (near["i"], near["j"])))

    def smoothed(self, values: Floats) -> Floats:
        """Weighted sums over nearby blocks, which are the last axis."""
        return np.asarray(self._kernel @ values.T).T


class ObserverPaths:
    """One observer's paths, flattened over keyframes and slots, as distances from images."""

    def __init__(self, survey: Survey, observer: int) -> None:
        self.observer = observer
        self.measured: Floats = survey.length[:, observer].ravel()
        self.variance: Floats = survey.std[:, observer].ravel() ** 2
        self.level: Floats = survey.level[:, observer].ravel()
        self.present = self.measured < NO_PATH
        self.heard = survey.heard[:, observer]
        self.exposure: Floats = self.heard.reshape(-1, BLOCK).sum(axis=1).astype(np.float32)
        """CIRs in each block."""
        length = survey.length[:, observer]
        excess = np.where(length < NO_PATH, length - length[:, :1], NO_PATH)
        self.classes = clutter_classes(excess.ravel(), self.level)
        cells = ((excess[:, 1:] + excess[:, :-1]) / (2 * LOOKUP_STEP)).round()
        steps = np.zeros((len(length), LOOKUP_CELLS + 1), np.int8)
        rows = np.arange(len(length))[:, None]
        np.add.at(steps, (rows, cells.clip(0, LOOKUP_CELLS).astype(int)), 1)
        self._slots = steps[:, :-1].cumsum(axis=1, dtype=np.int8).ravel()
        self.length, self._first = self.measured, length[:, 0]
        self.clutter: Floats = np.ones_like(self.level)

    def align(self, offsets: Floats) -> None:
        """Take emission times and clock errors, metres by keyframe, out of `length`."""
        self.length = self.measured - np.repeat(offsets.astype(np.float32), MOST_PATHS)
        self._first = self.length[::MOST_PATHS].copy()

    def nearest(self, frames: Integers, length: Floats) -> Integers:
        """The path of each frame that is nearest to a length."""
        cell = ((length - self._first[frames]) * (1 / LOOKUP_STEP)).clip(0, LOOKUP_CELLS - 1)
        slot = self._slots[frames * LOOKUP_CELLS + cell.astype(np.int32)]
        return np.asarray(frames * MOST_PATHS + slot)


def unmapped_paths(survey: Survey) -> list[ObserverPaths]:
    """By observer, with every path taken for clutter."""
    observers = [ObserverPaths(survey, column) for column in range(len(survey.observers))]
    classes = np.concatenate([paths.classes[paths.present] for paths in observers])
    density = clutter_table(classes, np.ones(len(classes)), int(survey.heard.sum()))
    for paths in observers:
        paths.clutter = density.astype(np.float32).ravel()[paths.classes]
    return observers


@dataclass(eq=False)
class Sources:
    """One observer and, after it, its mirror images. `hits` and on are by source and block."""

    position: Floats
    """x, y and the height above the map's, metres."""
    spread: Floats
    """Metres by which its paths stray, besides their stated error."""
    origin: Integers
    """Which landmark of an earlier map it is; -1 if it is new."""
    hits: Floats
    """Paths that it explains."""
    level_sum: Floats
    """Of those paths."""


class Responsibilities:
    """Each image's share in the path nearest to it, in all blocks where it is visible.

    Arrays are by pair of image and block, then by keyframe of the block.
    """

    def __init__(self, paths: ObserverPaths, blocks: Blocks, images: Sources) -> None:
        self._paths, self._images = paths, images
        hits = blocks.smoothed(images.hits)
        weight = hits / (blocks.smoothed(paths.exposure) + 1)
        self.image, self.block = pair = np.nonzero(weight > LEAST_WEIGHT)
        self.weight = weight[pair][:, None]
        self._level = (blocks.smoothed(images.level_sum)[pair] / hits[pair])[:, None]
        self.frame = blocks.frames[self.block]
        position = images.position.astype(np.float32)[self.image, None]
        self._distance = distances(blocks.places[self.block], position)
        self.path, self.residual, self.variance, bumps = self._bumps(0.0)
        self.intensity = self._intensity(self.path, bumps)
        self.share: Floats = bumps / self.intensity[self.path]

    def log_likelihood(self, shift: float) -> Floats:
        """By keyframe, up to a constant, were its emission `shift` metres later."""
        path, _, _, bumps = self._bumps(shift)
        ratio = self._intensity(path, bumps) / self._paths.clutter
        return np.asarray(np.log(ratio).reshape(-1, MOST_PATHS).sum(axis=1))

    def precision(self) -> Floats:
        """The weight of each residual in a least-squares fit, per square metre."""
        return np.asarray(8 * self.share / (7 * self.variance + self.residual**2))

    def update_images(self) -> None:
        """Estimate the images' visibility, level and spread again."""
        images, pair = self._images, (self.image, self.block)
        images.hits, images.level_sum = np.zeros((2, *images.hits.shape), np.float32)
        images.hits[pair] = self.share.sum(axis=1)
        images.level_sum[pair] = (self.share * self._paths.level[self.path]).sum(axis=1)
        variance = images.spread**2
        leverage = variance[self.image, None] / self.variance
        misfit = leverage * (self.precision() * self.residual**2 - self.share)
        total, count = (
            np.bincount(self.image, values.sum(axis=1), len(variance))
            for values in (misfit, leverage * self.share)
        )
        variance = variance * (count + total) + SPREAD_COUNT * USUAL_SPREAD**2
        images.spread = np.sqrt(variance / (count + SPREAD_COUNT)).clip(0.03, 0.15)

    def _bumps(self, shift: float) -> tuple[Integers, Floats, Floats, Floats]:
        paths = self._paths
        path = paths.nearest(self.frame, self._distance + shift)
        residual = paths.length[path] - self._distance - shift
        spread = self._images.spread.astype(np.float32)[self.image, None]
        variance = paths.variance[path] + spread**2
        fading = bump(paths.level[path] - self._level, LEVEL_STD**2)
        return path, residual, variance, self.weight * bump(residual, variance) * fading

    def _intensity(self, path: Integers, bumps: Floats) -> Floats:
        clutter = self._paths.clutter
        return np.asarray(clutter + np.bincount(path.ravel(), bumps.ravel(), len(clutter)))
