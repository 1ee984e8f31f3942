"""The site file against the ranges between its beacons, which need no ground truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics import site_faults
from delay_ranging.evaluation.doctor.beacon_ranges import BeaconRange
from delay_ranging.grids import ball
from delay_ranging.ranging.posterior import DISTANCES
from delay_ranging.site import Site

NEAR = 2.5  # m; pairs up to this distance count for the range error
FAR = 4.0  # m; ranges tell no more than that a pair is beyond this
# Costs are negative log likelihoods beyond the usual. A pair behind metal seems farther than it is,
# whereas hardly anything makes one seem nearer, so the two count differently.
USUAL_COST = 0.8
WEIGHTS, MOST_COSTS = (0.8, 1.5), (2.5, 12.0)  # if the site has a pair nearer, and farther
CONTRADICTS = 2.0  # cost of one pair
LEAST_GAIN, LEAST_SHARE = 9.0, 0.6  # of a correction: the cost it saves, and of that in question
NOTABLE_SCALE = 0.09  # natural logarithm
MAX_CORRECTIONS, SUSPECTS = 3, 4
DISAGREEING_SHARE = 0.35  # of the pairs that are near by the ranges, or by the site
SEARCH_GRID = FAR * ball(40, 2)
HEIGHTS = np.arange(-3, 3.1, 0.1)[:, None] * (0, 0, 1)
SAME_PLACE = 0.7  # m
MAX_HEIGHT_GAP = 2.5  # m


@dataclass(frozen=True)
class SiteFit:
    """How the ranges between beacons bear the site out."""

    pairs: int
    near_pairs: int
    """Those that the site has within `NEAR`, which the figures are of; NaN if there are none."""
    rmse: float
    """Metres."""
    bias: float
    """Metres by which ranges are longer than the site's distances; the median."""
    coverage: float
    """Share of 90 % intervals that hold the site's distance."""
    faults: Sequence[str]


def fit_site(site: Site, ranges: Sequence[BeaconRange]) -> SiteFit:
    """Figures, and what the ranges show to be wrong."""
    rows = [(math.dist(site.beacons[r.a], site.beacons[r.b]), r) for r in ranges]
    near = [(distance, r) for distance, r in rows if distance <= NEAR]
    errors = np.array([r.distance - distance for distance, r in near] or [math.nan])
    held = [float(r.lower <= distance <= r.upper) for distance, r in near] or [math.nan]
    return SiteFit(
        len(ranges),
        len(near),
        math.sqrt(np.mean(errors**2)),
        float(np.median(errors)),
        float(np.mean(held)),
        _Pairs(site, ranges).corrections() if ranges else [],
    )


class _Pairs:
    """Tries corrections of the site, and keeps those that the ranges clearly prefer."""

    def __init__(self, site: Site, ranges: Sequence[BeaconRange]) -> None:
        self._names = list(site.beacons)
        self._places = np.array(list(site.beacons.values()))
        numbers = {name: number for number, name in enumerate(self._names)}
        self._ends = np.array([(numbers[r.a], numbers[r.b]) for r in ranges])
        self._measured = np.array([r.distance for r in ranges])
        costs = -np.array([r.log_likelihood for r in ranges])
        costs[:, DISTANCES >= FAR] = costs[:, DISTANCES >= FAR].min(axis=1, keepdims=True)
        side = (self._measured[:, None] < DISTANCES).astype(int)
        costs = np.take(WEIGHTS, side) * np.maximum(costs - USUAL_COST, 0)
        costs = np.minimum(costs, np.take(MOST_COSTS, side))
        # Two beacons that are neither near nor measured so say nothing about each other.
        costs[self._measured > NEAR] *= np.interp(DISTANCES, (NEAR - 0.5, NEAR), (1, 0))
        self._costs = costs

    def corrections(self) -> list[str]:
        """The whole site's unit first, then single beacons, and else that nothing fits."""
        found: list[str] = []
        before = self._cost(self._places).sum()
        places, text = self._rescaled()
        if before - self._cost(places).sum() > max(LEAST_GAIN, LEAST_SHARE * before):
            # Few beacons at wrong places can look like a wrong scale.
            single = self._best_change(self._places)
            if single is None or self._cost(places).sum() < self._cost(single[0]).sum():
                self._places, found = places, [text]
        places = self._places
        singles: list[str] = []
        while len(singles) <= MAX_CORRECTIONS and (change := self._best_change(places)):
            places = change[0]
            singles.append(change[1])
        wrong = self._cost(places)[self._measured < NEAR] > CONTRADICTS
        unfound = self._cost(places)[self._distances(places) < NEAR] > CONTRADICTS
        too_many = len(singles) > min(MAX_CORRECTIONS, max(len(places) // 3, 1))
        if too_many or any(each.sum() > DISAGREEING_SHARE * len(each) for each in (wrong, unfound)):
            return [site_faults.DISAGREES]
        return found + singles

    def _rescaled(self) -> tuple[Floats, str]:
        trials = [
            (self._places * np.where(axes, scale, 1.0), scale, what)
            for axes, what, scales in (
                ((1, 1, 1), "the site's coordinates", site_faults.SCALES),
                ((1, 1, 0), "the site's x and y", site_faults.UNITS.values()),
                ((0, 0, 1), "the beacons' heights", site_faults.UNITS.values()),
            )
            for scale in scales
            if abs(math.log(scale)) > NOTABLE_SCALE
        ]
        # The plainest mistake wins unless another fits clearly better.
        costs = [self._cost(p).sum() + 2 * ("coordinates" not in what) for p, _, what in trials]
        places, scale, what = trials[int(np.argmin(costs))]
        return places, site_faults.wrong_scale(scale, what)

    def _best_change(self, places: Floats) -> tuple[Floats, str] | None:
        """The swap or the move of one beacon that saves the most."""
        costs = self._cost(places)
        blame = np.bincount(self._ends.ravel(), np.repeat(costs, 2), len(places))
        changes: list[tuple[float, Floats, str]] = []
        for number in np.argsort(-blame)[:SUSPECTS].tolist():
            if blame[number] < LEAST_GAIN:
                break
            for other in range(len(places)):
                trial = places.copy()
                trial[[number, other]] = places[[other, number]]
                gain = costs.sum() - self._cost(trial).sum()
                if gain > max(LEAST_GAIN, LEAST_SHARE * (blame[number] + blame[other])):
                    text = site_faults.swapped(self._names[number], self._names[other])
                    changes.append((gain + CONTRADICTS, trial, text))
            place, cost, is_unique = self._best_place(places, number)
            if blame[number] - cost > max(LEAST_GAIN, LEAST_SHARE * blame[number]):
                trial = places.copy()
                trial[number] = place
                text = site_faults.misplaced(self._names[number], place if is_unique else None)
                changes.append((blame[number] - cost, trial, text))
        return max(changes, key=lambda change: change[0])[1:] if changes else None

    def _best_place(self, places: Floats, number: int) -> tuple[Floats, float, bool]:
        """Where a beacon's ranges put it, what they cost there, and whether only there."""
        rows = np.flatnonzero((self._ends == number).any(axis=1))
        partners = places[self._ends[rows].sum(axis=1) - number]
        own, level = places[number], np.median(partners[:, 2])
        nearest = partners[np.argsort(self._measured[rows])[:2]]
        height = own[2] if abs(own[2] - level) < MAX_HEIGHT_GAP else level
        flat = [np.r_[centre[:2], height] + SEARCH_GRID for centre in nearest]
        grid = np.vstack([*flat, np.r_[own[:2], level] + HEIGHTS])
        costs = np.zeros(len(grid))
        for row, partner in zip(rows, partners, strict=True):
            costs += np.interp(np.linalg.norm(grid - partner, axis=1), DISTANCES, self._costs[row])
        best = int(costs.argmin())
        spread = np.linalg.norm(grid[costs < costs[best] + 1.5] - grid[best], axis=1).max()
        return grid[best], float(costs[best]), bool(spread < SAME_PLACE)

    def _distances(self, places: Floats) -> Floats:
        return np.asarray(
            np.linalg.norm(places[self._ends[:, 0]] - places[self._ends[:, 1]], axis=1)
        )

    def _cost(self, places: Floats) -> Floats:
        """Of each pair."""
        index = np.interp(self._distances(places), DISTANCES, np.arange(len(DISTANCES)))
        low, rows = np.minimum(index.astype(int), len(DISTANCES) - 2), np.arange(len(index))
        below, above = self._costs[rows, low], self._costs[rows, low + 1]
        return np.asarray(below + (index - low) * (above - below))
