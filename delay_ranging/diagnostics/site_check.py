"""Whether a mobile's ranges can all be true, with the beacons where the site has them.

Each frame is trilaterated by itself, so neither odometry nor the filter has a say. If the ranges
do not meet, other units, other heights and other places for one beacon are tried.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.diagnostics import site_faults
from delay_ranging.grids import ball
from delay_ranging.ranging.types import Estimate

FRAME_PERIOD, CHECK_PERIOD, MEMORY = 0.29, 2.0, 20.0  # s
MAX_FRAMES, LEAST_FRAMES = 80, 8
MAX_RANGES, LEAST_RANGES = 8, 3  # in a frame
NEAR = 3.2  # m, of an interval's upper end
LEAST_STD, DOUBTFUL_STD = 0.04, 0.15  # m; a range as wide as the latter is as wrong again
TAIL = 4.0  # squared standard score from which a range counts as an outlier
STEPS = 7
# A range costs twice its negative log likelihood; on a sound site about 0.2.
CALM, FITS, BAD, BAD_BEACON = 0.5, 0.9, 2.0, 3.0  # for each range
BY_CHANCE = 20.0  # what a few ranges may cost together
LEAST_RATIO = 2.5  # of the cost before and after a correction
LEAST_SIGHTINGS, LEAST_EXTENT = 6, 0.7  # of one beacon, and m that the mobile moved meanwhile
MAX_LEFT_OUT = 3  # beacons
SAME_PLACE = 0.5  # m
HEIGHTS = np.arange(-2.4, 2.5, 0.2)  # m above the beacons
# Most paths run level, so sound ranges overlook much of a difference in height.
HIDDEN_HEIGHT, HARMLESS_HEIGHT = 0.5, 0.92  # m
SEARCH_GRID = (NEAR + 0.3) * ball(35, 2)


@dataclass(frozen=True, slots=True, eq=False)
class _Frames:
    """Frames by ranges, padded with ranges of no weight."""

    beacon: Floats
    distance: Floats
    weight: Floats


class SiteCheck:
    """Of one mobile. It has a say in warnings only, never in poses."""

    def __init__(self, name: str, height: float | None, beacons: Mapping[str, Floats]) -> None:
        self._mobile, self._height = name, height
        self._names = list(beacons)
        self._numbers = {name: number for number, name in enumerate(beacons)}
        self._places = np.array(list(beacons.values())).reshape(-1, 3)
        self.clear()

    def clear(self) -> None:
        """Forget all ranges."""
        self._frames: deque[tuple[float, dict[int, tuple[float, float]]]] = deque(maxlen=MAX_FRAMES)
        self._stamp, self._checked = -math.inf, -math.inf
        self._ranges: dict[int, tuple[float, float]] = {}
        self._problems: dict[str, str] = {}
        self._suspected: set[str] = set()
        self._swapped: dict[int, int] = {}

    def add(self, beacon: str, stamp: float, estimate: Estimate) -> None:
        """Take a range of the frame at `stamp`, in seconds. Late ones are not needed."""
        if stamp > self._stamp:
            last, known = self._frames[-1] if self._frames else (-math.inf, {})
            # A beacon that the site has far away is seldom ranged, and then tells the most.
            is_due = self._stamp - last > FRAME_PERIOD or self._ranges.keys() - known.keys()
            if is_due and len(self._ranges) >= LEAST_RANGES:
                self._frames.append((self._stamp, self._ranges))
            self._stamp, self._ranges = stamp, {}
        is_near = 0 <= estimate.lower <= estimate.distance <= estimate.upper < NEAR
        if stamp == self._stamp and is_near and len(self._ranges) < MAX_RANGES:
            std = (estimate.upper - estimate.lower) / 3.29
            variance = (std * (1 + std / DOUBTFUL_STD)) ** 2 + LEAST_STD**2
            self._ranges[self._numbers[beacon]] = (estimate.distance, 1 / variance)

    def problems(self) -> dict[str, str]:
        """Sentences for the user, by a key that stays the same while the trouble lasts."""
        if self._stamp - self._checked > CHECK_PERIOD:
            rows = [ranges for stamp, ranges in self._frames if stamp > self._stamp - MEMORY]
            table = np.zeros((len(rows), MAX_RANGES, 3))
            for row, ranges in zip(table, rows, strict=True):
                row[:, 0] = next(iter(ranges))
                row[: len(ranges)] = [(number, *values) for number, values in ranges.items()]
            self._problems = {}
            self._checked = self._stamp
            if len(rows) >= LEAST_FRAMES:
                self._problems = self._examine(_Frames(*table.transpose(2, 0, 1)))
        return self._problems

    def _examine(self, frames: _Frames) -> dict[str, str]:
        beacon, count = frames.beacon.astype(int), np.count_nonzero(frames.weight)
        anchors = self._places[beacon]
        height = math.nan if self._height is None else self._height
        costs = _trilaterate(anchors[None], frames, [height])[1][0]
        total = costs.sum()
        found, left, left_out = self._beacons(frames, costs)
        if total > CALM * count + BY_CHANCE:
            whole, cost = self._whole_site(frames, anchors, height)
            if cost < min(total / LEAST_RATIO, FITS * count, left + CALM * count):
                self._checked += 2 * CHECK_PERIOD  # that was costly, and will not change soon
                return whole
        if left > BAD * count or (left_out == MAX_LEFT_OUT and total > BAD * count):
            return {"site": f"{site_faults.DISAGREES}; `delay-ranging doctor --site` tells more"}
        found = found if left < FITS * count else {}
        before, self._suspected = self._suspected, set(found)
        return {key: text for key, text in found.items() if key in before}

    def _whole_site(
        self, frames: _Frames, anchors: Floats, height: float
    ) -> tuple[dict[str, str], float]:
        """The best other unit or height, and what the ranges cost with it."""
        level = float(np.median(anchors[..., 2]))
        scales = np.array([0.0, *site_faults.SCALES])
        # Whether heights were given in the same wrong unit matters little near the beacons' level.
        trials = (anchors - (0, 0, level)) * scales[:, None, None, None]
        heights = (height - level) * scales
        if self._height is not None:
            flat = np.broadcast_to(anchors - (0, 0, level), (len(HEIGHTS), *anchors.shape))
            trials, heights = np.concatenate([trials, flat]), np.r_[heights, HEIGHTS]
        costs = _trilaterate(trials, frames, heights.tolist())[1].sum(axis=(1, 2))
        # Ranges may be so vague that they fit beacons which are all at one spot.
        if costs[0] < max(LEAST_RATIO * costs.min(), CALM * np.count_nonzero(frames.weight)):
            costs[: len(scales)] = math.inf
        best = int(costs.argmin())
        if math.isinf(costs[best]):
            return {}, math.inf
        if best < len(scales):
            return {"site scale": site_faults.wrong_scale(scales[best])}, costs[best]
        if abs(height - level) < max(HARMLESS_HEIGHT, abs(heights[best]) + HIDDEN_HEIGHT):
            return {}, costs[best]
        text = (
            f"the ranges of {self._mobile} do not fit its height of {height:g} m in the site, but "
            f"an antenna about {abs(heights[best]):.1f} m above or below the beacons; measure "
            "both from the same floor, and if they are right, mount them more nearly level"
        )
        return {f"site height of {self._mobile}": text}, costs[best]

    def _beacons(self, frames: _Frames, costs: Floats) -> tuple[dict[str, str], float, int]:
        """Beacons that contradict the others; what the ranges cost without how many of them."""
        beacon = frames.beacon.astype(int)
        found: dict[str, str] = {}
        height = math.nan if self._height is None else self._height
        left_out = 0
        while left_out < MAX_LEFT_OUT:
            sightings = np.bincount(beacon.ravel(), (frames.weight > 0).ravel())
            blame = np.bincount(beacon.ravel(), costs.ravel())
            suspects = np.argsort(-blame)[:4]
            suspects = suspects[blame[suspects] > FITS * np.maximum(sightings[suspects], 4)]
            if not len(suspects):
                break
            weights = frames.weight * (beacon != suspects[:, None, None])
            without = _Frames(frames.beacon, frames.distance, weights)
            anchors = np.broadcast_to(self._places[beacon], (*weights.shape, 3))
            places, left = _trilaterate(anchors, without, [height] * len(suspects))
            best = int(left.sum(axis=(1, 2)).argmin())
            number, placed = suspects[best], np.count_nonzero(weights[best], axis=1) >= LEAST_RANGES
            rows, columns = np.nonzero((beacon == number) & (frames.weight > 0) & placed[:, None])
            found |= self._beacon(
                number,
                places[best, rows],
                frames.distance[rows, columns],
                frames.weight[rows, columns],
                np.bincount(
                    beacon.ravel(),
                    (left[best] < FITS).ravel() * (weights[best] > 0).ravel(),
                    len(self._names),
                ),
            )
            frames, costs = _Frames(frames.beacon, frames.distance, weights[best]), left[best]
            left_out += 1
        return found, float(costs.sum()), left_out

    def _beacon(
        self, number: int, seen_from: Floats, distance: Floats, weight: Floats, fitting: Integers
    ) -> dict[str, str]:
        """Where one beacon's ranges put it, from places that the other beacons gave.

        `fitting` counts for each of those the ranges that bear its own place out.
        """
        if len(distance) < LEAST_SIGHTINGS or np.ptp(seen_from, axis=0).max() < LEAST_EXTENT:
            return {}  # at one spot, a single wrong range repeats itself
        name, own = self._names[number], self._places[number]
        grid = np.r_[seen_from[distance.argmin(), :2], own[2]] + SEARCH_GRID
        known = np.vstack([self._places, grid])
        miss = np.linalg.norm(known[:, None] - seen_from, axis=2) - distance
        costs = _cost(miss, weight / 2).mean(axis=1)  # the mobile's place is as unsure
        best, other = int(costs.argmin()), int(costs[: len(self._places)].argmin())
        if costs[number] < max(BAD_BEACON, LEAST_RATIO * costs[best] * (costs[best] < FITS)):
            return {}
        if costs[other] < CALM + costs[best] < 2 * FITS and fitting[other] < LEAST_SIGHTINGS:
            self._swapped |= {number: other, other: number}
        if number in self._swapped:
            pair = sorted((name, self._names[self._swapped[number]]))
            return {f"site beacons {pair[0]} {pair[1]}": site_faults.swapped(*pair)}
        # From a straight drive, a place and its mirror image fit alike.
        rivals = known[costs < costs[best] + CALM] - known[best]
        found = known[best] if costs[best] < FITS and abs(rivals).max() < SAME_PLACE else None
        return {f"site beacon {name}": site_faults.misplaced(name, found)}


def _cost(miss: Floats, weight: Floats) -> Floats:
    return np.asarray(TAIL * np.log1p(weight * miss**2 / TAIL))


def _trilaterate(anchors: Floats, frames: _Frames, heights: list[float]) -> tuple[Floats, Floats]:
    """For each trial's `anchors` and height (NaN if free): frames' places and ranges' costs."""
    height = np.array(heights)[:, None]
    is_free = np.isnan(height)
    pull = (frames.weight > 0) / (frames.distance + 0.3) ** 2 + 1e-12
    pull = np.broadcast_to(pull, anchors.shape[:-1])[..., None]
    # The median is where most beacons say, even if one of them is mistyped.
    middle = np.median(anchors, axis=2, keepdims=True)
    pull = pull / (1 + (((anchors - middle)[..., :2] / NEAR) ** 2).sum(axis=3, keepdims=True)) ** 2
    place = (pull * anchors).sum(axis=2) / pull.sum(axis=2) + 0.01
    place[..., 2] = np.where(is_free, place[..., 2], height)
    axes = 3 if is_free.any() else 2
    for step in range(STEPS):
        offset = place[:, :, None] - anchors
        length = np.sqrt((offset**2).sum(axis=3)) + 1e-9
        miss, along = length - frames.distance, offset[..., :axes] / length[..., None]
        # Outliers are judged leniently until the place has settled.
        weight = frames.weight / (1 + miss**2 / (TAIL / (frames.weight + 1e-9) + 0.3**step))
        weighted = (along * weight[..., None]).swapaxes(2, 3)
        normal = weighted @ along + (0.02 * weight.sum(axis=2) + 1e-9)[..., None, None] * np.eye(
            axes
        )
        place[..., :axes] -= np.linalg.solve(normal, weighted @ miss[..., None])[..., 0]
    miss = np.linalg.norm(place[:, :, None] - anchors, axis=3) - frames.distance
    return place, _cost(miss, frames.weight)
