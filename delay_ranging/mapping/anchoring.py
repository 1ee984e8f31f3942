"""Finding the beacons on a map, which ties the map's frame to the site's."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from delay_ranging.arrays import Complexes, Floats
from delay_ranging.grids import ball
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.likelihood import likelihood_at
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.radio_map.place_search import stop_scores

CHECKABLE = 2.5  # m from the route within which a beacon's place can be checked
SAME_HEIGHT = 0.5  # m
STOPS = 24  # around which it is sought
TILE, SPACING = 1.0, 0.1  # m
PEAKS, PEAK_SEPARATION = 6, 0.7  # m
TEMPER = 0.5  # a beacon stands where the survey never drove
WINDOW = 0.45  # m; how far from its place in the site a beacon is looked for
BESIDE = (0.3, 1.2)  # m from a place that still are it, and that are beside it
LEAST_STD = 0.06  # m, of a beacon's place on the map
SCALE_STD = 0.01  # of the route; tight, since beacons on walls seem nearer to it than they are
SCALE_TOLERANCE = 0.1
REFITS = 8
FOUND, CLEARLY_BETTER = 2.0, 8.0  # log likelihood
Point = tuple[float, float, float]
_AXIS = (np.arange(round(TILE / SPACING)) + 0.5) * SPACING - TILE / 2
_TILE = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
_NEARBY = 0.8 * ball(16, 2)[:, :2]  # m


@dataclass(frozen=True)
class Similarity:
    """From the map's frame to the site's, with places as x + iy: `factor * place + shift`."""

    factor: complex = 1
    shift: complex = 0

    def to_map(self, place: complex) -> complex:
        """The inverse."""
        return (place - self.shift) / self.factor


class BeaconSearch:
    """The likelihood of each place on the map for one beacon."""

    def __init__(self, index: MapIndex, name: str, position: Point) -> None:
        self.name, self.site_place = name, complex(*position[:2])
        paths = FramePaths(index, MapFrame(name, 0.0, index.map.beacon_paths[name]))
        self._index, self._paths = index, paths
        stops = index.map.stops.position[np.argsort(-stop_scores(paths))[:STOPS], :2]
        around = np.array(list(itertools.product(range(-3, 4), repeat=2)))
        tiles = TILE * np.unique((np.round(stops / TILE)[:, None] + around).reshape(-1, 2), axis=0)
        places = [stops[:1]]
        values: list[Floats] = [np.zeros(1)]
        for centre in tiles:
            if index.at(centre):
                places.append(centre + _TILE)
                values.append(likelihood_at(paths, centre, _TILE))
        self._places = np.concatenate(places) @ np.array([1, 1j])
        self._log_value = np.logaddexp(np.concatenate(values), 0.0)

    def peaks(self) -> list[complex]:
        """Its likeliest places, best first."""
        peaks: list[complex] = []
        left = self._log_value.copy()
        while len(peaks) < PEAKS and left.max() > FOUND:
            peaks.append(complex(self._places[left.argmax()]))
            left[np.abs(self._places - peaks[-1]) < PEAK_SEPARATION] = 0.0
        return peaks

    def is_checkable(self, place: complex) -> bool:
        """Whether the map knows enough of a place to tell that the beacon is not there."""
        near = self._index.at(np.array([place.real, place.imag]))
        return near is not None and near.away < CHECKABLE

    def support(self, place: complex) -> float:
        """The log likelihood that it is at about this place; 0 if nothing says so."""
        return float(max((self._log_value - np.abs((self._places - place) / WINDOW) ** 2).max(), 0))

    def is_contradicted(self, place: complex) -> bool:
        """Whether somewhere beside it fits clearly better. Off the lanes, a little is by chance."""
        gaps = np.abs(self._places - place)
        here, beside = (self._log_value[gaps < reach].max(initial=0.0) for reach in BESIDE)
        return bool(beside > here + CLEARLY_BETTER)

    def near(self, place: complex) -> tuple[complex, Floats]:
        """Its mean place near this one, and the covariance."""
        places, log_value = self._around(place)
        score = TEMPER * log_value - np.abs((places - place) / WINDOW) ** 2 / 2
        weight = np.exp(score - score.max())
        weight /= weight.sum()
        mean = complex(weight @ places)
        offset = np.c_[(places - mean).real, (places - mean).imag]
        return mean, (offset.T * weight) @ offset + LEAST_STD**2 * np.eye(2)

    def evidence(self, place: complex) -> float:
        """The log likelihood of a site that puts it here. One may be far wrong, though seldom."""
        places, log_value = self._around_site_place
        misfit = np.abs(places - place) ** 2 / LEAST_STD**2
        return float(logsumexp(TEMPER * log_value - 2.5 * np.log1p(misfit / 3)))

    @cached_property
    def _around_site_place(self) -> tuple[Complexes, Floats]:
        return self._around(self.site_place)

    def _around(self, place: complex) -> tuple[Complexes, Floats]:
        """Places and their log likelihood, all by what the map expects at this one.

        The map expects more of a place by a lane, which would draw a beacon a decimetre that way.
        """
        log_value = likelihood_at(self._paths, np.array([place.real, place.imag]), _NEARBY)
        return place + _NEARBY @ np.array([1, 1j]), np.logaddexp(log_value, 0.0)


@dataclass(frozen=True, eq=False)
class Anchoring:
    """The frame that the beacons give a map."""

    similarity: Similarity
    found: Mapping[str, complex]
    """Where on the map; not all are."""
    support: float


def search_beacons(radio_map: RadioMap, places: Mapping[str, Point]) -> list[BeaconSearch]:
    """For each of these beacons that two or more observers hear; `places` are the site's."""
    index = cache(lambda steps: MapIndex(radio_map, radio_map.height + SAME_HEIGHT * steps))
    return [
        BeaconSearch(index(round((place[2] - radio_map.height) / SAME_HEIGHT)), name, place)
        for name, place in places.items()
        if len(radio_map.beacon_paths.get(name, ())) > 1
    ]


def support_for(beacons: list[BeaconSearch], similarity: Similarity) -> float:
    """The log likelihood of the beacons being where the site says, were the map placed so."""
    return sum(each.support(similarity.to_map(each.site_place)) for each in beacons)


def found_elsewhere(beacons: list[BeaconSearch], similarity: Similarity) -> dict[str, float]:
    """Metres from the site's place, for the beacons that fit another far better."""
    misfit = {}
    for each in beacons:
        expected = similarity.to_map(each.site_place)
        for peak in each.peaks()[: each.is_checkable(expected)]:
            if each.support(peak) > each.support(expected) + CLEARLY_BETTER:
                misfit[each.name] = abs(peak - expected)
    return misfit


def anchor(beacons: list[BeaconSearch]) -> Anchoring | None:
    """The frame that most beacons agree on; None unless two are found at the site's distance."""
    peaks = {each: each.peaks() for each in beacons}
    surest = sorted(beacons, key=lambda each: -each.support(peaks[each][0]) if peaks[each] else 0)
    trials = []
    for one, other in itertools.combinations(surest[:6], 2):
        for first, second in itertools.product(peaks[one], peaks[other]):
            factor = (other.site_place - one.site_place) / (second - first or math.inf)
            if abs(abs(factor) - 1) < SCALE_TOLERANCE:
                factor /= abs(factor)
                middle = (one.site_place + other.site_place - factor * (first + second)) / 2
                trials.append(Similarity(factor, middle))
    if not trials:
        return None
    similarity = max(trials, key=lambda trial: support_for(beacons, trial))
    for _ in range(REFITS):
        expected = {each: similarity.to_map(each.site_place) for each in beacons}
        found = {each: each.near(at) for each, at in expected.items() if each.support(at) > FOUND}
        if len(found) < 2:
            return None
        similarity = _fitted(found, similarity)
    places = {each.name: place for each, (place, _) in found.items()}
    return Anchoring(similarity, places, support_for(beacons, similarity))


def likeliest_frame(beacons: list[BeaconSearch]) -> Similarity:
    """A small turn and shift of a map that is nearly in the site's frame.

    It weighs each beacon's whole likelihood, as one on a wall is seldom sharp in both directions.
    """
    places = np.array([each.site_place for each in beacons])
    centre, arm = complex(places.mean()), float(places.std()) + LEAST_STD

    def similarity(metres: Floats) -> Similarity:
        factor = cmath.rect(1, metres[2] / arm)
        return Similarity(factor, centre - factor * centre + complex(*metres[:2]))

    def cost(metres: Floats) -> float:
        to_map = similarity(metres).to_map
        fit = sum(each.evidence(to_map(each.site_place)) for each in beacons)
        return float(metres @ metres / (2 * WINDOW**2) - fit)

    options = {"initial_simplex": SPACING * np.eye(4, 3, -1), "xatol": 1e-3, "fatol": 1e-3}
    return similarity(minimize(cost, np.zeros(3), method="Nelder-Mead", options=options).x)


def _fitted(found: Mapping[BeaconSearch, tuple[complex, Floats]], guess: Similarity) -> Similarity:
    """Least squares, with the scale held near 1."""
    turn = guess.factor / abs(guess.factor)
    rotation = _design(np.array([turn]))[0, :, :2]
    along = np.array([turn.real, turn.imag, 0, 0]) / SCALE_STD
    normal, target = np.outer(along, along), along / SCALE_STD
    for beacon, (place, covariance) in found.items():
        design = _design(np.array([place]))[0]
        weighted = design.T @ np.linalg.inv(rotation @ covariance @ rotation.T)
        normal += weighted @ design
        target += weighted @ [beacon.site_place.real, beacon.site_place.imag]
    solved = np.linalg.solve(normal + 1e-9 * np.eye(4), target)
    return Similarity(complex(*solved[:2]), complex(*solved[2:]))


def _design(places: Floats) -> Floats:
    """How x and y in the site depend on the similarity's four numbers, for each place."""
    x, y, one = places.real, places.imag, np.ones(len(places))
    return np.array([[x, -y, one, 0 * one], [y, x, 0 * one, one]]).transpose(2, 0, 1)
