"""How well a frame's paths fit each place on a map.

Each observer's paths have two explanations. Either its echoes are those of the map: a Poisson
process with a bump for each image. Or they have changed, and only its first path says anything:
that is the line of sight, or later. The time of emission and each clock's error are summed out.

Likelihoods are ratios against "somewhere on this floor", so 0 means that the map explains nothing.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.arrivals import MOST_PATHS, MapFrame
from delay_ranging.radio_map.clutter import FIRST_PATH_SPREAD, clutter_classes
from delay_ranging.radio_map.index import MapIndex, Surroundings
from delay_ranging.radio_map.path_model import LEVEL_STD, bump

FRAME_WORTH = 0.4
"""What a frame counts for in placing a transmitter, as its paths do not err independently."""
FADING_STD = 1.2 * LEVEL_STD  # nepers; the map's level is an estimate too
ANTENNA_STD = 0.035  # m; antennas delay a path by about this much, depending on direction
SIGHT_STD = 0.06  # m by which echoes close behind it shift a line of sight
DETOUR = 3.0  # m by which a first path usually trails a line of sight that is blocked
TOO_EARLY = 0.05  # likelihood of a first path ahead of the line of sight, against one behind it
UNTIMED = 0.45  # m of timing error from which an observer gets an emission time of its own
EMISSION_STEP = 0.085  # m
EMISSIONS = np.arange(-5, 6, dtype=np.float32) * np.float32(EMISSION_STEP)
WRONG_TIMING, WRONG_CIR = 0.05, 0.02  # probabilities
PROPOSALS = 8  # emission times that are tried
VOTE_STEP, VOTE_REACH, VOTE_STD = 0.08, 50.0, 0.12  # m
VOTE_KERNEL = np.array([0.3, 0.8, 1.0, 0.8, 0.3])
GATE = 0.6  # m between a path and an image, beyond which they have nothing to do with each other
_PRIOR = EMISSION_STEP / FIRST_PATH_SPREAD


class LinkFits(NamedTuple):
    """The residuals of one frame at one place, by link."""

    echoes: Floats
    """The log likelihood if its echoes are those of the map."""
    first_path: Floats
    """The same if they have changed."""
    expected: Floats
    """How many paths the map expects to explain."""


class FramePaths:
    """A frame's paths at the observers that a map knows, in flat arrays."""

    def __init__(self, index: MapIndex, frame: MapFrame) -> None:
        self.index = index
        self.names = sorted(name for name in frame.arrivals if name in index.columns)
        links = [frame.arrivals[name] for name in self.names]
        self.columns = np.array([index.columns[name] for name in self.names], int)
        self.link = np.repeat(np.arange(len(links)), [len(each.length) for each in links])
        """Which of `names` each path belongs to."""
        self.slot = np.arange(len(self.link)) - np.searchsorted(self.link, self.link)
        self.timing_std = np.hypot([each.timing_std for each in links], ANTENNA_STD)
        self.timed = self.timing_std < UNTIMED
        self.length = np.concatenate([[], *(each.length for each in links)])
        self.variance = np.concatenate([[], *(each.std**2 for each in links)])
        self.level = np.concatenate([[], *(each.level for each in links)])
        self.first = self.length[self.slot == 0]
        classes = clutter_classes(self.length - self.first[self.link], self.level)
        self.usual = index.map.all_paths.ravel()[classes]
        self.unexplained = index.map.unexplained_paths.ravel()[classes]
        std = self.timing_std[self.timed, None, None]
        kernel = np.exp(-0.5 * ((EMISSIONS[:, None] - EMISSIONS) / std) ** 2)
        self.timing_kernel = kernel * EMISSION_STEP / (math.sqrt(math.tau) * std)
        """By timed link: the probability of each time of arrival, given each emission time."""


class LocalLikelihood:
    """A frame laid against the map at places around a centre, which are x and y in metres."""

    def __init__(
        self, paths: FramePaths, near: Surroundings, centre: Floats, places: Floats, blur: float = 0
    ) -> None:
        """`blur` is metres to add to every error, so that a coarse grid misses no peak."""
        self._paths, self._near, echoes, links = paths, near, near.echoes, len(paths.names)
        clutter = near.mapped * paths.unexplained + (1 - near.mapped) * paths.usual
        base = np.bincount(paths.link, np.log(clutter / paths.usual))
        base += paths.index.usual_paths - near.expected_paths[paths.columns]

        # Pairs of a path and an image of the same observer; then of first paths and observers.
        path, image = np.nonzero(paths.columns[paths.link, None] == echoes.observer)
        height = echoes.weight[image] / clutter[path]
        height *= bump(paths.level[path] - echoes.level[image], FADING_STD**2)
        sight, firsts = near.sight[paths.columns], np.flatnonzero(paths.slot == 0)
        variance = np.r_[echoes.variance[image], near.sight_variance[paths.columns] + SIGHT_STD**2]
        path, image = np.r_[path, firsts], np.r_[image, len(echoes.weight) + np.arange(links)]
        height = np.r_[height, near.changed * sight * FIRST_PATH_SPREAD]
        variance += paths.variance[path]
        link = paths.link[path]

        sources = np.r_[echoes.position, paths.index.observers[paths.columns]] - (*centre[:2], 0)
        offsets = places[:, :2] - centre[:2]
        squares, reach = (sources**2).sum(axis=1) + 1e-4, (offsets**2).sum(axis=1)
        change = np.sqrt(squares[:, None] - 2 * sources[:, :2] @ offsets.T + reach)
        change -= np.sqrt(squares)[:, None]
        excess = paths.length[path] - np.sqrt(squares)[image]
        timing = np.where(paths.timed, paths.timing_std, 0.0)[link]
        rough = variance + timing**2 + VOTE_STD**2 + reach.max() / 8
        excess -= _emissions(paths, path, excess, height, rough)[link]
        is_near = np.abs(excess) < GATE + math.sqrt(reach.max())
        # What all paths change by goes into the emission time, which keeps its grid short.
        weight = np.bincount(image, np.log1p(height) * is_near, len(sources)) + 1e-9
        change -= weight @ change / weight.sum()
        is_near[-links:] = True
        path, image, link, excess, height = (
            each[is_near] for each in (path, image, link, excess, height)
        )
        variance = variance[is_near] + blur**2

        # By pair, emission and place. This array is most of the cost, so `bump` is done in place.
        scale = (1 / np.sqrt(7 * variance)).astype(np.float32)[:, None]
        residual = (excess[:, None] - change[image]).astype(np.float32)
        bumps = (residual * scale)[:, None] - (EMISSIONS * scale)[..., None]
        is_late = 0.5 + 0.5 * np.tanh(bumps[-links:] * np.float32(2) + np.float32(1.5))
        late = np.maximum(residual[-links:, None] - EMISSIONS[:, None], 0)
        bumps *= bumps
        bumps += 1
        bumps *= bumps
        bumps *= bumps
        np.reciprocal(bumps, out=bumps)
        peak = bump(0.0, variance)

        heights = np.zeros((MOST_PATHS, len(path)), np.float32)
        heights[paths.slot[path], np.arange(len(path))] = height * peak
        flat = bumps.reshape(len(path), -1)
        ends = np.searchsorted(link[:-links], np.arange(links + 1)).tolist()
        sizes = np.bincount(paths.link).tolist()
        gains = [
            (heights[:size, a:b] @ flat[a:b] + 1).prod(axis=0, dtype=float)
            for size, (a, b) in zip(sizes, pairwise(ends), strict=True)
        ]
        in_time = TOO_EARLY + (1 - TOO_EARLY) * is_late
        self._echoes = np.reshape(gains, late.shape) * in_time * np.exp(base)[:, None, None]
        detour = in_time / (DETOUR * (1 + late / DETOUR) ** 2) * (1 - sight)[:, None, None]
        direct = bumps[-links:] * (sight * peak[-links:])[:, None, None]
        self._first_path = FIRST_PATH_SPREAD * (direct + detour)
        self.log_value = self._marginal()
        """By place."""

    def links_at(self, place: int) -> LinkFits:
        """At one of the places, with the emission time that all links together give."""
        paths, echoes = self._paths, self._near.echoes
        joint = self._joint[:, place]
        emission = np.exp(joint - joint.max())
        arrival = np.full((len(paths.names), len(EMISSIONS)), _PRIOR)
        arrival[paths.timed] = emission @ paths.timing_kernel / emission.sum()
        fits = ((each[..., place] * arrival).sum(axis=1) for each in (self._echoes, self._first_path))
        expected = np.bincount(echoes.observer, echoes.weight, len(paths.index.columns))
        return LinkFits(*(np.log(each + WRONG_CIR) for each in fits), expected[paths.columns])

    def _marginal(self) -> Floats:
        paths, changed, timed = self._paths, self._near.changed, self._paths.timed
        ratio = (1 - changed) * self._echoes + changed * self._first_path
        alone = _PRIOR * ratio.sum(axis=1)
        total = np.log(alone[~timed] + WRONG_CIR).sum(axis=0)
        together = paths.timing_kernel @ ratio[timed]
        together += (WRONG_TIMING * alone[timed] + WRONG_CIR)[:, None]
        self._joint = np.log(together).sum(axis=0)
        if timed.any():
            peak = self._joint.max(axis=0)
            total += peak + np.log(_PRIOR * np.exp(self._joint - peak).sum(axis=0))
        return np.asarray(total)


def _emissions(
    paths: FramePaths, path: np.ndarray, excess: Floats, height: Floats, variance: Floats
) -> Floats:
    """By link, the likeliest emission time among those that most pairs vote for."""
    emission, link = np.zeros(len(paths.names)), paths.link[path]
    for group in (paths.timed, *(np.arange(len(emission)) == np.flatnonzero(~paths.timed)[:, None])):
        pairs = np.flatnonzero(group[link])
        if not len(pairs):
            continue
        own, heights, variances = excess[pairs], height[pairs], variance[pairs]
        gaps = (own - _proposals(own, heights)[:, None]).astype(np.float32)
        bumps = heights.astype(np.float32) * bump(gaps, variances.astype(np.float32))
        is_first = np.concatenate(([True], path[pairs][1:] != path[pairs][:-1]))
        gains = np.add.reduceat(bumps, np.flatnonzero(is_first), axis=1)
        best = np.log1p(gains).sum(axis=1).argmax()
        # The pair that proposed it has an error of its own, which the others average out.
        weight = bumps[best] / (1 + gains[best][is_first.cumsum() - 1]) / variances
        emission[group] = weight @ own / weight.sum()
    return emission


def _proposals(excess: Floats, height: Floats) -> Floats:
    """The highest peaks in a histogram of the emission times that the pairs imply."""
    start = excess[height.argmax()] - VOTE_REACH
    cells = ((excess - start).clip(0, 2 * VOTE_REACH) / VOTE_STEP + 0.5).astype(int)
    votes = np.convolve(np.bincount(cells, np.log1p(2 * height)), VOTE_KERNEL)
    peaks = 1 + np.flatnonzero((votes[1:-1] > votes[:-2]) & (votes[1:-1] >= votes[2:]))
    peaks = peaks[np.argsort(-votes[peaks])[:PROPOSALS]]
    return np.asarray(start + VOTE_STEP * (peaks - len(VOTE_KERNEL) // 2))
