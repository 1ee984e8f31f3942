"""Finding the images that explain one observer's paths.

Each unexplained path proposes images all around it. The best are refined over ever more of the
route, and then taken in order of what they add, so that one true image, seen from many places,
beats the several false ones that each fit a short stretch.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.mixture import USUAL_SPREAD, Blocks, ObserverPaths, Sources
from delay_ranging.mapping.survey import BLOCK
from delay_ranging.radio_map.arrivals import MOST_PATHS
from delay_ranging.radio_map.geometry import directions, distances, lanes, mirrored
from delay_ranging.radio_map.model import joined, rows_of
from delay_ranging.radio_map.path_model import LEVEL_STD, bump

HEIGHT_STD = 0.6  # m of an image from its layer
HEIGHT_TAIL = 0.45  # share of its distance from that layer which widens the spread
AZIMUTHS = 60
NEIGHBOURHOODS = (5, 12, 30, 120)  # blocks over which a proposal is tried, in turn
SURVIVORS = (0.5, 0.6, 1.0)  # share of the proposals that go on after each refinement
USUAL_STEP = 0.7
"""Metres of a refinement. A lane leaves an image free along a ring, and longer steps there turn a
tenth of a millimetre in the route into another image."""
SAME_IMAGE, SAME_AREA = 0.3, 12.0  # m
BATCH = 128  # images at a time, so that the arrays stay in the processor's cache
TRIAL_WEIGHT = 0.5  # share of the CIRs in which an image is expected where it is visible
BLOCK_COST, IMAGE_COST = 2.5, 12.0
"""Log likelihood that an image must add to count as visible in a block, and to be kept. Paths are
dense: an image that is put anywhere at all gains over 1 in the average block."""
KEPT_ODDS, REMEMBERED_ODDS = 1.15, 2.5
"""Factor by which a newcomer must beat an image of the round before, and one of an earlier map."""


class Layers(NamedTuple):
    """Heights above the map's at which most images lie: walls keep one, the floor mirrors it."""

    walls: float
    floor: float

    def prior(self, height: Floats) -> tuple[Floats, Floats]:
        """The nearer layer, and how firmly it holds each image; a ceiling gives any height."""
        layer = np.where(2 * height > self.walls + self.floor, self.walls, self.floor)
        return layer, np.hypot(HEIGHT_STD, HEIGHT_TAIL * (height - layer))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Images that may be chosen, one row each."""

    position: Floats
    home: Integers
    """The block around which it is tried."""
    origin: Integers
    """As in `Sources`; at most one of each origin is chosen."""
    odds: Floats


class Trial:
    """Images laid against the paths of nearby blocks. Arrays are by image, block and keyframe."""

    def __init__(
        self, paths: ObserverPaths, blocks: Blocks, position: Floats, near: Integers
    ) -> None:
        self._position, self._places = position, blocks.places[near]
        self._exposure = paths.exposure[near]
        self._distance = distances(self._places, position[:, None, None])
        self.path = paths.nearest(blocks.frames[near], self._distance)
        self._residual = paths.length[self.path] - self._distance
        self._variance = paths.variance[self.path] + np.float32(USUAL_SPREAD**2)
        self.level = paths.level[self.path]
        closeness = bump(self._residual, self._variance)
        mean = (closeness * self.level).sum(axis=2) / (closeness.sum(axis=2) + 1e-9)
        # Wider than the real fading, as the mean was fitted to these very paths.
        fading = bump(self.level - mean[..., None], (1.5 * LEVEL_STD) ** 2)
        self.bumps = TRIAL_WEIGHT * closeness * fading

    def gains(self, intensity: Floats, images: int | slice = slice(None)) -> Floats:
        """Log likelihood that each image adds in each block, where the intensity was so."""
        ratio = self.bumps[images] / intensity[self.path[images]]
        gain = np.log1p(ratio).sum(axis=-1) - TRIAL_WEIGHT * self._exposure[images]
        return np.asarray(np.maximum(gain - BLOCK_COST, 0))

    def refined(self, intensity: Floats, mean: Floats, precision: Floats) -> Floats:
        """The images after one Gauss-Newton step, given each one's prior."""
        gains = self.gains(intensity)[..., None]
        share = self.bumps / (self.bumps + intensity[self.path]) * gains / (gains + 1)
        count = len(share)
        towards = directions(self._places, self._position[:, None, None], self._distance)
        weighted = (towards * (share / self._variance)[..., None]).reshape(count, -1, 3)
        weighted = weighted.transpose(0, 2, 1)
        normal = weighted @ towards.reshape(count, -1, 3) + np.eye(3) / USUAL_STEP**2
        target = weighted @ self._residual.reshape(count, -1, 1)
        target = target + precision @ (mean - self._position)[..., None]
        step = np.linalg.solve(normal + precision, target)[..., 0]
        return np.asarray(self._position + step, np.float32)


def find_images(
    paths: ObserverPaths,
    blocks: Blocks,
    known: Sources,
    intensity: Floats,
    layers: Layers,
    rng: np.random.Generator,
    seeds: int,
    remembered: Candidates | None = None,
) -> Sources:
    """The best set among the `known` sources, which give `intensity`, and others.

    So many `seeds` among each block's paths propose those.
    """
    # Known images count only in part, so that a better one can take over their paths.
    rest = np.sqrt(intensity * paths.clutter).astype(np.float32)
    position, home = _proposals(paths, blocks, rest, paths.clutter / intensity, layers, rng, seeds)
    for count, survivors in zip(NEIGHBOURHOODS[1:], SURVIVORS, strict=True):
        position, gain = refine(paths, blocks, position, nearby(blocks, home, count), rest, layers)
        best = np.argsort(-gain)[: round(survivors * len(gain))]
        best = best[gain[best] > IMAGE_COST / 4]
        best = best[_distinct(position[best], blocks.centres[home[best], :2])]
        position, home = position[best], home[best]

    known_home = blocks.smoothed(known.hits).argmax(axis=1)
    odds = np.where(known.origin < 0, KEPT_ODDS, REMEMBERED_ODDS)
    image, block = np.nonzero(known.hits)
    lane = lanes(image, blocks.centres[block], known.hits[image, block] ** 2, len(odds))
    may_flip = known.hits.any(axis=1) & (known.origin < 0)
    twins, twin_home = mirrored(known.position, *lane)[may_flip], known_home[may_flip]
    if np.ptp(blocks.centres[:, 2]) > SAME_IMAGE / 3:  # antennas of two heights tell up from down
        twins, twin_home = (
            np.r_[twins, known.position[may_flip] * (1, 1, -1)],
            np.tile(twin_home, 2),
        )
    near = nearby(blocks, twin_home, NEIGHBOURHOODS[-1])
    position = np.r_[refine(paths, blocks, twins, near, rest, layers)[0], position]
    new = np.ones(len(position), int)
    candidates = joined(
        Candidates(known.position, known_home, known.origin, odds),
        Candidates(position, np.r_[twin_home, home], -new, 1.0 * new),
        *([remembered] if remembered else []),
    )
    return _chosen(paths, blocks, candidates, known)


def recalled(
    paths: ObserverPaths, blocks: Blocks, candidates: Candidates, precision: Floats
) -> Candidates:
    """An earlier map's images, each moved to fit as far as its precision (3 x 3) allows."""
    near, position = nearby(blocks, candidates.home, NEIGHBOURHOODS[-1]), candidates.position
    for _ in range(3):
        trial = Trial(paths, blocks, position.astype(np.float32), near)
        position = trial.refined(2 * paths.clutter, candidates.position, precision)
    gain = trial.gains(paths.clutter).sum(axis=1)
    moved = Candidates(position, candidates.home, candidates.origin, candidates.odds)
    return rows_of(moved, gain * candidates.odds > IMAGE_COST)


def nearby(blocks: Blocks, home: Integers, count: int) -> Integers:
    """The blocks nearest to each of `home`."""
    count = min(count, len(blocks.centres))
    return np.reshape(blocks.tree.query(blocks.centres[home], count)[1], (-1, count))


def refine(
    paths: ObserverPaths,
    blocks: Blocks,
    position: Floats,
    near: Integers,
    intensity: Floats,
    layers: Layers,
) -> tuple[Floats, Floats]:
    """Better positions, and about what each adds to the log likelihood."""
    position, gain = position.astype(np.float32), np.zeros(len(position))
    for start in range(0, len(position), BATCH):
        rows = slice(start, start + BATCH)
        for _ in range(3):
            trial = Trial(paths, blocks, position[rows], near[rows])
            layer, std = layers.prior(position[rows, 2])
            precision = np.diag([0, 0, 1.0]) / std[:, None, None] ** 2
            position[rows] = trial.refined(intensity, layer[:, None], precision)
        gain[rows] = trial.gains(intensity).sum(axis=1)
    return position, gain


def _proposals(
    paths: ObserverPaths,
    blocks: Blocks,
    intensity: Floats,
    unexplained: Floats,
    layers: Layers,
    rng: np.random.Generator,
    count: int,
) -> tuple[Floats, Integers]:
    """For `count` paths of each block, the likeliest image on either side of the route."""
    urgency = paths.present * (paths.length > 0.3) * unexplained * np.exp(paths.level / 2)
    draw = (urgency / rng.exponential(size=len(urgency))).reshape(-1, BLOCK * MOST_PATHS)
    seeds = np.argsort(-draw, axis=1)[:, :count]
    seeds = (seeds + draw.shape[1] * np.arange(len(draw))[:, None]).ravel()
    seeds = seeds[urgency[seeds] > 0]
    frame = seeds // MOST_PATHS
    home, length = frame // BLOCK, paths.length[seeds]
    place = blocks.places.reshape(-1, 3)[frame]
    height = (layers.walls - place[:, 2] + 3 * rng.random(draw.size)[seeds] - 1).clip(
        -0.9 * length, 0.9 * length
    )
    course = (blocks.places[home, -1] - blocks.places[home, 0]) @ [1, 1j, 0]
    azimuth = np.angle(course)[:, None] + (np.arange(AZIMUTHS) + 0.5) * 2 * np.pi / AZIMUTHS
    around = np.sqrt(length**2 - height**2)[:, None] * np.exp(1j * azimuth)
    around += (place @ [1, 1j, 0])[:, None]
    height += place[:, 2]
    rings = np.stack([around.real, around.imag, height[:, None] + 0 * azimuth], axis=2)
    rings = rings.astype(np.float32)
    near = nearby(blocks, home, NEIGHBOURHOODS[0])
    gain = np.zeros(azimuth.shape)
    for start in range(0, len(seeds), BATCH // 8):
        rows = slice(start, start + BATCH // 8)
        trial = Trial(paths, blocks, rings[rows].reshape(-1, 3), near[rows].repeat(AZIMUTHS, 0))
        gain[rows] = trial.gains(intensity).sum(axis=1).reshape(-1, AZIMUTHS)
    sides = gain.reshape(-1, AZIMUTHS // 2)
    best = rings.reshape(-1, AZIMUTHS // 2, 3)[np.arange(len(sides)), sides.argmax(axis=1)]
    promising = sides.max(axis=1) > 1
    return best[promising], home.repeat(2)[promising]


def _distinct(position: Floats, home: Floats) -> Integers:
    """The first of each group of proposals that have converged, and are tried on one area."""
    cells = np.c_[position // SAME_IMAGE, home // SAME_AREA].astype(int)
    return np.sort(np.unique(cells, axis=0, return_index=True)[1])


def _chosen(
    paths: ObserverPaths, blocks: Blocks, candidates: Candidates, known: Sources
) -> Sources:
    """Greedily, after the observer itself. Gains only fall, so few need to be computed again."""
    near = nearby(blocks, candidates.home, NEIGHBOURHOODS[-1])
    trial = Trial(paths, blocks, candidates.position.astype(np.float32), near)
    intensity, odds, origin = paths.clutter.copy(), candidates.odds, candidates.origin
    merit = odds * trial.gains(intensity).sum(axis=1)
    queue = [(-each, image) for image, each in enumerate(merit.tolist()) if image]
    heapq.heapify(queue)
    chosen: list[int] = []
    statistics = []

    def take(image: int, trial: Trial, row: int, near: Integers, gains: Floats) -> None:
        path, bumps = trial.path[row], trial.bumps[row] * (gains > 0)[:, None]
        intensity[path] += bumps
        share = bumps / intensity[path]
        sums = np.zeros((2, len(blocks.centres)), np.float32)
        sums[:, near] = share.sum(axis=1), (share * trial.level[row]).sum(axis=1)
        chosen.append(image)
        statistics.append(sums)

    heard = np.flatnonzero(paths.exposure)
    direct = Trial(paths, blocks, known.position[:1].astype(np.float32), heard[None])
    take(0, direct, 0, heard, direct.gains(intensity, 0))
    while queue and -queue[0][0] > IMAGE_COST:
        image = heapq.heappop(queue)[1]
        if origin[image] >= 0 and origin[image] in origin[chosen]:
            continue
        gains = trial.gains(intensity, image)
        left = float(odds[image] * gains.sum())
        if left <= IMAGE_COST or (queue and left < -queue[0][0]):
            heapq.heappush(queue, (-left, image))
        else:
            take(image, trial, image, near[image], gains)
    hits, level_sum = np.transpose(statistics, (1, 0, 2))
    spread = np.r_[known.spread, np.full(len(odds) - len(known.spread), USUAL_SPREAD)][chosen]
    position = candidates.position[chosen].astype(float)
    return Sources(position, spread, origin[chosen], hits, level_sum)
