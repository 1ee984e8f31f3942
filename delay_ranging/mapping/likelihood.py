"""How well a frame's paths fit each place on a map.

Likelihoods are ratios against "somewhere on this floor", so 0 means that the map explains
nothing. The cost depends on the images in view, not on the size of the map.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.arrivals import MOST_PATHS, MapFrame
from delay_ranging.mapping.clutter import clutter_classes, paths_per_cir
from delay_ranging.mapping.path_model import LEVEL_STD, bump
from delay_ranging.mapping.radio_map import RadioMap
from delay_ranging.mapping.survey import directions, distances

MAPPED_REACH = 2.5  # m from the survey's route up to which the map says anything
LEAST_SEEN = 0.04  # share of the CIRs in which an image must be expected, to be worth its cost
CELL = 0.25  # m; places in one cell share what is visible
SMOOTHING = 1.0
"""Metres at which a stop counts half. What people hid at one stop is known from those around."""
FARTHEST_STOP = 4.0  # times that, beyond which a stop does not count
# Away from the route, the map is less sure of everything.
SMOOTHING_PER_METRE = 0.5
FADING_LENGTH = 3.0  # m over which images give way to clutter
SPREAD_PER_METRE = 0.04
NEW_CLUTTER = 0.15  # share of the paths that even on the route are not as in the survey
FADING_STD = 1.2 * LEVEL_STD
USUAL_PATH_STD = 0.06  # m
LEAST_TIMING_STD = 0.035  # m; antennas delay a path by about this much, depending on direction
UNTIMED = 0.45  # m of timing error from which an observer gets an emission time of its own
EMISSION_STEP = 0.085  # m
EMISSIONS = np.arange(-4, 5, dtype=np.float32) * np.float32(EMISSION_STEP)
EMISSION_SPAN = 4.0  # m over which an unknown emission time may lie
WRONG_TIMING, WRONG_CIR = 0.05, 0.02  # probabilities
PROPOSALS = 8  # emission times that are tried
VOTE_STEP, VOTE_REACH = 0.08, 50.0  # m
VOTE_KERNEL = np.array([0.3, 0.8, 1.0, 0.8, 0.3])
LONGEST_LEG = 1.5  # m between stops; further apart, the survey was interrupted
GATE = 0.6  # m between a path and an image, beyond which they have nothing to do with each other


@dataclass(frozen=True, slots=True, eq=False)
class LocalImages:
    """The images that are visible from one cell."""

    observer: Integers
    position: Floats
    weight: Floats
    """The share of CIRs in which each is expected."""
    level: Floats
    variance: Floats
    """Of a path's length, square metres."""
    slant: Floats
    """Metres by which a path changes for each metre of antenna height, either way."""
    new_clutter: float
    expected_paths: Floats
    """By observer, clutter included."""
    fix_covariance: Floats
    """Of x and y from one frame, were all paths matched to their images."""
    position_std: float
    """Metres by which the map itself may be off here."""


class MapIndex:
    """Finds what a map holds near a place."""

    def __init__(
        self, radio_map: RadioMap, reach: float = MAPPED_REACH, smoothing: float = SMOOTHING
    ) -> None:
        self.map, self._reach, self._smoothing = radio_map, reach, smoothing
        self.columns = {name: column for column, name in enumerate(radio_map.observers)}
        self.usual_paths = paths_per_cir(radio_map.all_paths)
        self._stops = radio_map.stops.position @ np.array([1, 1j])
        legs = np.diff(self._stops, append=self._stops[-1])
        self._legs = legs * (np.abs(legs) < LONGEST_LEG)
        self._starts = np.searchsorted(radio_map.visibility.stop, np.arange(len(self._stops) + 1))
        self._cell = lru_cache(maxsize=1024)(self._images_in)

    def distance_from_route(self, place: Floats) -> float:
        """Metres from x, y to the nearest stop."""
        return float(np.abs(self._stops - complex(place[0], place[1])).min())

    def distances_from_route(self, places: Floats) -> Floats:
        """Metres, up to `MAPPED_REACH`, from a small grid's places to the line of the stops."""
        points = places[:, :1] + 1j * places[:, 1:2]
        near = np.abs(self._stops - points[len(points) // 2]) < MAPPED_REACH
        offset, leg = points - self._stops[near], self._legs[near]
        along = ((offset * leg.conj()).real / (np.abs(leg) ** 2 + 1e-9)).clip(0, 1)
        return np.asarray(np.abs(offset - along * leg).min(axis=1, initial=MAPPED_REACH))

    def images_at(self, place: Floats) -> LocalImages | None:
        """None outside the mapped area."""
        return self._cell(round(place[0] / CELL), round(place[1] / CELL))

    def _images_in(self, column: int, row: int) -> LocalImages | None:
        place = CELL * np.array([column, row], float)
        gaps = np.abs(self._stops - complex(*place))
        away = float(gaps.min())
        if away > self._reach:
            return None
        radio_map, images, seen = self.map, self.map.images, self.map.visibility
        length = self._smoothing + SMOOTHING_PER_METRE * away
        stops = np.flatnonzero(gaps <= math.hypot(away, FARTHEST_STOP * self._smoothing))
        squares = gaps[stops] ** 2
        closeness = 1 / (1 + (squares - away**2) / length**2)
        entries = np.concatenate([np.arange(*self._starts[stop : stop + 2]) for stop in stops])
        hits = seen.hits[entries] * closeness.repeat(self._starts[stops + 1] - self._starts[stops])
        image, slot = np.unique(seen.image[entries], return_inverse=True)
        total = np.bincount(slot, hits, len(image))
        level = np.bincount(slot, hits * seen.level[entries], len(image)) / total
        cirs = closeness @ radio_map.stops.cirs[stops]
        kept = (1 - NEW_CLUTTER) * math.exp(-away / FADING_LENGTH)
        weight = kept * total / (cirs[images.observer[image]] + 1)
        image, weight, level = (each[weight > LEAST_SEEN] for each in (image, weight, level))
        position, observer = images.position[image], images.observer[image]
        towards = directions(place, position, distances(place, position))
        doubt = np.einsum("ni,nij,nj->n", towards, images.covariance[image], towards)
        variance = images.spread[image] ** 2 + doubt + (SPREAD_PER_METRE * away) ** 2
        clutter = kept * paths_per_cir(radio_map.unexplained_paths) + (1 - kept) * self.usual_paths
        expected = clutter + np.bincount(observer, weight, len(cirs))
        fix = _fix_covariance(observer, towards, weight**2 / (variance + USUAL_PATH_STD**2))
        own_std = float(radio_map.stops.position_std[stops[squares.argmin()]])
        slant = towards[:, 2]
        return LocalImages(
            observer, position, weight, level, variance, slant, 1 - kept, expected, fix, own_std
        )


def _fix_covariance(observer: Integers, towards: Floats, precision: Floats) -> Floats:
    """By least squares on x, y, the emission time and each observer's timing error."""
    links = observer[:, None] == np.unique(observer)
    design = np.c_[towards[:, :2], np.ones(len(observer)), links]
    prior = np.r_[np.full(3, MAPPED_REACH), np.full(links.shape[1], 1.5 * LEAST_TIMING_STD)]
    return np.asarray(np.linalg.inv((design.T * precision) @ design + np.diag(prior**-2))[:2, :2])


def _proposals(excess: Floats, height: Floats) -> Floats:
    """The highest peaks in a histogram of the emission times that the pairs imply."""
    start = excess[height.argmax()] - VOTE_REACH
    cells = ((excess - start).clip(0, 2 * VOTE_REACH) / VOTE_STEP + 0.5).astype(int)
    votes = np.convolve(np.bincount(cells, np.log1p(2 * height)), VOTE_KERNEL)
    peaks = 1 + np.flatnonzero((votes[1:-1] > votes[:-2]) & (votes[1:-1] >= votes[2:]))
    peaks = peaks[np.argsort(-votes[peaks])[:PROPOSALS]]
    return np.asarray(start + VOTE_STEP * (peaks - len(VOTE_KERNEL) // 2))


class FramePaths:
    """A frame's paths at the observers that a map knows, in flat arrays."""

    def __init__(self, index: MapIndex, frame: MapFrame, height: float | None) -> None:
        self.index = index
        self.names = sorted(name for name in frame.arrivals if name in index.columns)
        self.height_gap = 0.0 if height is None else height - index.map.height
        links = [frame.arrivals[name] for name in self.names]
        self.columns = np.array([index.columns[name] for name in self.names], int)
        self.link = np.repeat(np.arange(len(links)), [len(each.length) for each in links])
        """Which of `names` each path belongs to."""
        self.slot = np.arange(len(self.link)) - np.searchsorted(self.link, self.link)
        self.timing_std = np.hypot([each.timing_std for each in links], LEAST_TIMING_STD)
        self.timed = self.timing_std < UNTIMED
        self.first = np.array([each.length[0] for each in links])
        self.length = np.concatenate([[], *(each.length for each in links)])
        self.variance = np.concatenate([[], *(each.std**2 for each in links)])
        self.level = np.concatenate([[], *(each.level for each in links)])
        classes = clutter_classes(self.length - self.first[self.link], self.level)
        self.usual = index.map.all_paths.ravel()[classes]
        self.unexplained = index.map.unexplained_paths.ravel()[classes]
        std = np.minimum(self.timing_std, UNTIMED)[:, None, None]
        kernel = np.exp(-0.5 * ((EMISSIONS[:, None] - EMISSIONS) / std) ** 2)
        self.timing_kernel = kernel * EMISSION_STEP / (math.sqrt(math.tau) * std)
        """By link: the probability of each time of arrival, given each emission time."""


class LocalLikelihood:
    """A frame laid against the map around one place."""

    def __init__(self, paths: FramePaths, images: LocalImages, centre: Floats) -> None:
        self._paths, self._images, self._centre = paths, images, centre[:2]
        self._clutter = images.new_clutter * paths.usual
        self._clutter += (1 - images.new_clutter) * paths.unexplained
        self._base = np.bincount(paths.link, np.log(self._clutter / paths.usual))
        self._base += paths.index.usual_paths - images.expected_paths[paths.columns]
        # From here on, arrays are by pair of a path and an image of the same observer.
        path, image = np.nonzero(paths.columns[paths.link, None] == images.observer)
        fading = bump(paths.level[path] - images.level[image], FADING_STD**2)
        self._path, self._image, self._link = path, image, paths.link[path]
        self._height = images.weight[image] * fading / self._clutter[path]
        self._variance = paths.variance[path] + images.variance[image]
        self._variance += (paths.height_gap * images.slant[image]) ** 2
        self._distance = distances(self._centre, images.position)
        self._excess = paths.length[path] - self._distance[image]
        self._emission: Floats | None = None

    def at(self, places: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        """The log likelihood of each x, y, and each link's own, whatever the others' timing.

        `blur` is metres to add to every error, so that a coarse grid misses no peak. The first
        call settles the rough time of emission.
        """
        paths, images = self._paths, self._images
        change = distances(places[:, None], images.position) - self._distance
        reach = float(np.sqrt(((places[:, :2] - self._centre) ** 2).sum(axis=1).max()))
        if self._emission is None:
            timing = np.where(paths.timed, paths.timing_std, 0.0)[self._link]
            self._emission = self._emissions(self._variance + timing**2 + 0.12**2 + reach**2 / 8)
        emission = self._emission
        near = np.flatnonzero(np.abs(self._excess - emission[self._link]) < GATE + reach)
        path, image, link = self._path[near], self._image[near], self._link[near]
        # What all paths change by goes into the emission time, which keeps its grid short.
        weight = np.bincount(image, np.log1p(self._height[near]), len(images.weight)) + 1e-9
        change -= (change @ weight / weight.sum())[:, None]

        variance = self._variance[near] + blur**2
        scale = (1 / np.sqrt(7 * variance)).astype(np.float32)[:, None]
        residual = (self._excess[near] - emission[link])[:, None] - change.T[image]
        bumps = (residual.astype(np.float32) * scale)[:, None] - (EMISSIONS * scale)[..., None]
        # As `bump`, in place: this array, by pair, emission and place, is most of the cost.
        bumps *= bumps
        bumps += 1
        bumps *= bumps
        bumps *= bumps
        np.reciprocal(bumps, out=bumps)
        bumps = bumps.reshape(len(near), len(EMISSIONS) * len(places))
        heights = np.zeros((MOST_PATHS, len(near)), np.float32)
        heights[paths.slot[path], np.arange(len(near))] = self._height[near] * bump(0.0, variance)
        ends = np.searchsorted(link, np.arange(len(paths.names) + 1)).tolist()
        gains = np.array([heights[:, a:b] @ bumps[a:b] for a, b in pairwise(ends)])
        gains += 1
        ratio = gains.prod(axis=1, dtype=float).reshape(-1, len(EMISSIONS), len(places))
        return self._marginal(ratio * np.exp(self._base)[:, None, None])

    def _marginal(self, ratio: Floats) -> tuple[Floats, Floats]:
        """Sum out timing errors and the emission time; `ratio` is by link, emission and place."""
        paths, prior = self._paths, EMISSION_STEP / EMISSION_SPAN
        alone = prior * ratio.sum(axis=1)
        timed = paths.timed
        total = np.log(alone[~timed] + WRONG_CIR).sum(axis=0)
        if timed.any():
            together = paths.timing_kernel[timed] @ ratio[timed]
            together += (WRONG_TIMING * alone[timed] + WRONG_CIR)[:, None]
            joint = np.log(together).sum(axis=0)
            peak = joint.max(axis=0)
            total += peak + np.log(prior * np.exp(joint - peak).sum(axis=0))
        return total, np.log(alone + WRONG_CIR)

    def _emissions(self, variance: Floats) -> Floats:
        """By link, the likeliest emission time among those that most pairs vote for."""
        paths = self._paths
        emission = np.zeros(len(paths.names))
        groups = [paths.timed, *(np.arange(len(emission)) == np.flatnonzero(~paths.timed)[:, None])]
        for group in groups:
            pairs = np.flatnonzero(group[self._link])
            if not len(pairs):
                continue
            excess, height = self._excess[pairs], self._height[pairs]
            choices = _proposals(excess, height)
            gaps = (excess - choices[:, None]).astype(np.float32)
            bumps = height.astype(np.float32) * bump(gaps, variance[pairs].astype(np.float32))
            path = self._path[pairs]
            is_first = np.concatenate(([True], path[1:] != path[:-1]))
            gains = np.add.reduceat(bumps, np.flatnonzero(is_first), axis=1)
            best = np.log1p(gains).sum(axis=1).argmax()
            # The pair that proposed it has an error of its own, which the others average out.
            weight = bumps[best] / (1 + gains[best][is_first.cumsum() - 1]) / variance[pairs]
            emission[group] = weight @ excess / weight.sum()
        return emission
