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

from delay_ranging.arrays import Floats, Integers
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


class Sightings(NamedTuple):
    """The residuals of one frame at one place: one row for each image that it should have shown."""

    landmark: Integers
    expected: Floats
    """The probability of a path from it."""
    gain: Floats
    """The log likelihood that it adds, by explaining the frame's paths."""


class _Pairs(NamedTuple):
    """Of a path and a source that may have sent it. The first paths and observers come last."""

    link: Integers
    slot: Integers
    image: Integers
    source: Floats
    distance: Floats
    excess: Floats
    height: Floats
    variance: Floats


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
    """A frame laid against the map around a centre, which is x and y in metres."""

    def __init__(self, paths: FramePaths, near: Surroundings, centre: Floats, reach: float) -> None:
        """`reach` is the metres from the centre within which the transmitter is thought to be."""
        self.paths, self.near, self.centre = paths, near, centre[:2]
        echoes, links = near.echoes, len(paths.names)
        clutter = near.mapped * paths.unexplained + (1 - near.mapped) * paths.usual
        base = np.bincount(paths.link, np.log(clutter / paths.usual))
        self._base = np.exp(base + paths.index.usual_paths - near.expected_paths[paths.columns])

        # Pairs of a path and an image of the same observer; then of first paths and observers.
        path, image = np.nonzero(paths.columns[paths.link, None] == echoes.observer)
        height = echoes.weight[image] / clutter[path]
        height *= bump(paths.level[path] - echoes.level[image], FADING_STD**2)
        self._sight = near.sight[paths.columns].astype(np.float32)[:, None, None]
        self._changed = near.changed[paths.columns, None, None]
        direct = (near.changed * near.sight)[paths.columns] * FIRST_PATH_SPREAD
        variance = np.concatenate([echoes.variance[image], near.sight_variance[paths.columns]])
        variance[-links:] += SIGHT_STD**2
        path = np.concatenate([path, np.flatnonzero(paths.slot == 0)])
        image = np.concatenate([image, len(echoes.weight) + np.arange(links)])
        height, link = np.concatenate([height, direct]), paths.link[path]
        variance += paths.variance[path]

        sources = np.concatenate([echoes.position, paths.index.observers[paths.columns]])
        sources[:, :2] -= self.centre
        distance = np.sqrt((sources**2).sum(axis=1) + 1e-4)
        excess = paths.length[path] - distance[image]
        timing = np.where(paths.timed, paths.timing_std, 0.0)[link]
        rough = variance + timing**2 + VOTE_STD**2 + reach**2 / 8
        excess -= _emissions(paths, path, excess, height, rough)[link]
        self._pairs = _Pairs(
            link,
            paths.slot[path],
            image,
            sources[image, :2],
            distance[image],
            excess,
            height,
            variance,
        )

    def at(self, places: Floats, blur: float = 0.0) -> Outcome:
        """`blur` is metres to add to every error, so that a coarse grid misses no peak."""
        links, offsets = len(self.paths.names), places[:, :2] - self.centre
        squares = (offsets**2).sum(axis=1)
        is_near = np.abs(self._pairs.excess) < GATE + math.sqrt(squares.max())
        is_near[-links:] = True
        pairs = _Pairs._make(column[is_near] for column in self._pairs)
        link, slot, _, source, distance, excess, height, variance = pairs
        change = (
            np.sqrt(distance[:, None] ** 2 - 2 * source @ offsets.T + squares) - distance[:, None]
        )
        # What all paths change by goes into the emission time, which keeps its grid short.
        weight = np.log1p(height)
        residual = (excess[:, None] - change + weight @ change / weight.sum()).astype(np.float32)
        variance = variance + blur**2

        # By pair, emission and place. This array is most of the cost, so `bump` is done in place.
        scale = (1 / np.sqrt(7 * variance)).astype(np.float32)[:, None]
        bumps = (residual * scale)[:, None] - (EMISSIONS * scale)[..., None]
        in_time = (1 + TOO_EARLY + (1 - TOO_EARLY) * np.tanh(2 * bumps[-links:] + 1.5)) / 2
        late = np.maximum(residual[-links:, None] - EMISSIONS[:, None], 0)
        bumps *= bumps
        bumps += 1
        bumps *= bumps
        bumps *= bumps
        np.reciprocal(bumps, out=bumps)
        peak = bump(0.0, variance).astype(np.float32)

        heights = np.zeros((MOST_PATHS, len(link)), np.float32)
        heights[slot, np.arange(len(link))] = height * peak
        flat, echoes = bumps.reshape(len(link), -1), np.empty((links, late[0].size))
        ends = np.searchsorted(link[:-links], np.arange(links + 1)).tolist()
        for row, (a, b) in enumerate(pairwise(ends)):
            gains = heights[: slot[b - 1] + 1, a:b] @ flat[a:b]
            gains += 1
            # In two halves, each of which single precision can hold.
            np.multiply(gains[::2].prod(axis=0), gains[1::2].prod(axis=0), echoes[row], dtype=float)
        echoes = echoes.reshape(late.shape) * in_time * self._base[:, None, None]
        detour = in_time / (DETOUR * (1 + late / DETOUR) ** 2) * (1 - self._sight)
        direct = bumps[-links:] * (self._sight * peak[-links:, None, None])
        ratio = (1 - self._changed) * echoes
        ratio += self._changed * FIRST_PATH_SPREAD * (direct + detour)
        return Outcome(self.paths, self.near, pairs._replace(height=height * peak), bumps, ratio)


class Outcome:
    """A frame's likelihood at some places."""

    def __init__(
        self, paths: FramePaths, near: Surroundings, pairs: _Pairs, bumps: Floats, ratio: Floats
    ) -> None:
        """`bumps` is by pair and `ratio` by link, and both then by time of arrival and place."""
        self._paths, self.near, self._pairs = paths, near, pairs
        self._bumps, self._ratio, timed = bumps, ratio, paths.timed
        alone = _PRIOR * ratio.sum(axis=1)
        together = paths.timing_kernel @ ratio[timed]
        together += (WRONG_TIMING * alone[timed] + WRONG_CIR)[:, None]
        self._joint = np.log(together).sum(axis=0)
        self.log_value: Floats = np.log(alone[~timed] + WRONG_CIR).sum(axis=0)
        """By place."""
        if timed.any():
            peak = self._joint.max(axis=0)
            self.log_value += peak + np.log(_PRIOR * np.exp(self._joint - peak).sum(axis=0))

    def sightings(self) -> Sightings:
        """At the best of the places, with the emission time that all links together give."""
        paths, echoes, place = self._paths, self.near.echoes, self.log_value.argmax()
        links, emission = len(paths.names), np.exp(self._joint[:, place] - self._joint.max())
        arrival = self._ratio[..., place].copy()
        arrival[paths.timed] *= emission @ paths.timing_kernel
        link, slot, image = (column[:-links] for column in self._pairs[:3])
        gain = self._bumps[np.arange(len(link)), arrival.argmax(axis=1)[link], place]
        gain, path = gain * self._pairs.height[:-links], link * MOST_PATHS + slot
        total, size = np.bincount(path, gain)[path], len(echoes.weight)
        gain = np.bincount(image, np.log((1 + total) / (1 + total - gain)), size)
        heard = (echoes.observer[:, None] == paths.columns).any(axis=1)
        return Sightings(echoes.landmark[heard], echoes.weight[heard], gain[heard])


def likelihood_at(paths: FramePaths, centre: Floats, offsets: Floats, blur: float = 0.0) -> Floats:
    """The log likelihood at so many metres from a centre; 0 outside the map."""
    near = paths.index.at(centre)
    if near is None or not paths.names:
        return np.zeros(len(offsets))
    reach = math.sqrt((offsets**2).sum(axis=1).max())
    return (
        LocalLikelihood(paths, near, centre, reach).at(centre[:2] + offsets[:, :2], blur).log_value
    )


def _emissions(
    paths: FramePaths, path: Integers, excess: Floats, height: Floats, variance: Floats
) -> Floats:
    """By link, the likeliest emission time among those that most pairs vote for."""
    emission, link = np.zeros(len(paths.names)), paths.link[path]
    untimed = np.arange(len(emission)) == np.flatnonzero(~paths.timed)[:, None]
    for group in (paths.timed, *untimed):
        pairs = np.flatnonzero(group[link])
        if not len(pairs):
            continue
        own, heights, variances = excess[pairs], height[pairs], variance[pairs]
        proposals = _proposals(own, heights)
        gaps = (own - proposals[:, None]).astype(np.float32)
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
