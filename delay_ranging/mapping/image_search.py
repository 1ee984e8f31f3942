"""Finding the images that explain one observer's paths.

Each unexplained path proposes images all around it. The best are refined over ever more of the
route, and then taken in order of what they add, so that one true image, seen from many places,
beats the several false ones that each fit a short stretch.
"""

from __future__ import annotations

import heapq

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.adjustment import DAMPING, USUAL_HEIGHT, height_std
from delay_ranging.mapping.arrivals import MOST_PATHS
from delay_ranging.mapping.mixture import USUAL_SPREAD, Blocks, Images, ObserverPaths
from delay_ranging.mapping.path_model import LEVEL_STD, bump
from delay_ranging.mapping.survey import BLOCK, directions, distances, lane_through, mirrored

AZIMUTHS = 60
NEIGHBOURHOODS = (5, 12, 30, 120)  # blocks over which a proposal is tried, in turn
SURVIVORS = (0.5, 0.6, 1.0)  # share of the proposals that go on after each refinement
SEEDS_PER_BLOCK = 5
SAME_IMAGE, SAME_AREA = 0.3, 12.0  # m
BATCH = 128  # images at a time, so that the arrays stay in the processor's cache
TRIAL_WEIGHT = 0.5  # share of the CIRs in which an image is expected where it is visible
BLOCK_COST, IMAGE_COST = 1.0, 20.0
"""Log likelihood that an image must add to count as visible in a block, and to be kept."""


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

    def refined(self, intensity: Floats) -> Floats:
        """The images after one Gauss-Newton step."""
        gains = self.gains(intensity)[..., None]
        share = self.bumps / (self.bumps + intensity[self.path]) * gains / (gains + 1)
        count = len(share)
        towards = directions(self._places, self._position[:, None, None], self._distance)
        weighted = (towards * (share / self._variance)[..., None]).reshape(count, -1, 3)
        weighted = weighted.transpose(0, 2, 1)
        normal = weighted @ towards.reshape(count, -1, 3) + np.eye(3) / DAMPING**2
        target = weighted @ self._residual.reshape(count, -1, 1)
        held = height_std(self._position[:, 2]) ** -2
        normal[:, 2, 2] += held
        target[:, 2, 0] += (USUAL_HEIGHT - self._position[:, 2]) * held
        position = self._position + np.linalg.solve(normal, target)[..., 0]
        position[:, 2] = np.abs(position[:, 2])
        return np.asarray(position, np.float32)


def find_images(
    paths: ObserverPaths,
    blocks: Blocks,
    known: Images,
    intensity: Floats,
    rng: np.random.Generator,
) -> Images:
    """The best set among the `known` images, which give `intensity`, and new ones."""
    # Known images count only in part, so that a better one can take over their paths.
    rest = np.sqrt(intensity * paths.clutter).astype(np.float32)
    position, home = _proposals(paths, blocks, rest, paths.clutter / intensity, rng)
    known_home = home_blocks(blocks, known)
    twins = [
        mirrored(place, *lane_of(blocks, hits))
        for place, hits in zip(known.position, known.hits, strict=True)
        if hits.any()
    ]
    twin_home = known_home[known.hits.any(axis=1)]
    for count, survivors in zip(NEIGHBOURHOODS[1:], SURVIVORS, strict=True):
        position, gain = refine(paths, blocks, position, nearby(blocks, home, count), rest)
        best = np.argsort(-gain)[: round(survivors * len(gain))]
        best = best[gain[best] > IMAGE_COST / 4]
        best = best[_distinct(position[best], blocks.centres[home[best]])]
        position, home = position[best], home[best]
    near = nearby(blocks, twin_home, NEIGHBOURHOODS[-1])
    twin_position = refine(paths, blocks, np.reshape(twins, (-1, 3)), near, rest)[0]
    position = np.r_[known.position.astype(np.float32), twin_position, position]
    home = np.r_[known_home, twin_home, home]
    return _chosen(paths, blocks, position, nearby(blocks, home, NEIGHBOURHOODS[-1]))


def home_blocks(blocks: Blocks, images: Images) -> Integers:
    """The block around which each image explains most."""
    return np.asarray(blocks.smoothed(images.hits).argmax(axis=1))


def lane_of(blocks: Blocks, hits: Floats) -> tuple[Floats, Floats]:
    """The line along which an image was mostly seen: a point, and the direction across it."""
    seen = np.flatnonzero(hits)
    return lane_through(blocks.places[seen].reshape(-1, 2), hits[seen].repeat(BLOCK) ** 2)


def nearby(blocks: Blocks, home: Integers, count: int) -> Integers:
    """The blocks nearest to each of `home`."""
    count = min(count, len(blocks.centres))
    return np.asarray(blocks.tree.query(blocks.centres[home], count)[1]).reshape(len(home), count)


def refine(
    paths: ObserverPaths, blocks: Blocks, position: Floats, near: Integers, intensity: Floats
) -> tuple[Floats, Floats]:
    """Better positions, and about what each adds to the log likelihood."""
    position, gain = position.astype(np.float32), np.zeros(len(position))
    for start in range(0, len(position), BATCH):
        rows = slice(start, start + BATCH)
        for _ in range(3):
            trial = Trial(paths, blocks, position[rows], near[rows])
            position[rows] = trial.refined(intensity)
        gain[rows] = trial.gains(intensity).sum(axis=1)
    return position, gain


def _proposals(
    paths: ObserverPaths,
    blocks: Blocks,
    intensity: Floats,
    unexplained: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Integers]:
    """For some paths of each block, the likeliest image on either side of the route."""
    urgency = paths.present * (paths.length > 0.3) * unexplained * np.exp(paths.level / 2)
    draw = (urgency / rng.exponential(size=len(urgency))).reshape(-1, BLOCK * MOST_PATHS)
    seeds = np.argsort(-draw, axis=1)[:, :SEEDS_PER_BLOCK]
    seeds = (seeds + draw.shape[1] * np.arange(len(draw))[:, None]).ravel()
    seeds = seeds[urgency[seeds] > 0]
    frame = seeds // MOST_PATHS
    home, length = frame // BLOCK, paths.length[seeds]
    height = np.minimum(rng.uniform(1.0, 4.0, len(seeds)), 0.8 * length)
    course = (blocks.places[home, -1] - blocks.places[home, 0]) @ [1, 1j]
    azimuth = np.angle(course)[:, None] + (np.arange(AZIMUTHS) + 0.5) * 2 * np.pi / AZIMUTHS
    around = np.sqrt(length**2 - height**2)[:, None] * np.exp(1j * azimuth)
    around += (blocks.places.reshape(-1, 2)[frame] @ [1, 1j])[:, None]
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


def _chosen(paths: ObserverPaths, blocks: Blocks, position: Floats, near: Integers) -> Images:
    """Greedily; gains only fall as images are added, so few need to be computed again."""
    trial, intensity = Trial(paths, blocks, position, near), paths.clutter.copy()
    queue = [(-gain, image) for image, gain in enumerate(trial.gains(intensity).sum(axis=1))]
    heapq.heapify(queue)
    chosen, statistics = [], []
    while queue and -queue[0][0] > IMAGE_COST:
        image = heapq.heappop(queue)[1]
        gains = trial.gains(intensity, image)
        if gains.sum() <= IMAGE_COST or (queue and gains.sum() < -queue[0][0]):
            heapq.heappush(queue, (-gains.sum(), image))
            continue
        path, bumps = trial.path[image], trial.bumps[image] * (gains > 0)[:, None]
        intensity[path] += bumps
        share = bumps / intensity[path]
        sums = np.zeros((2, len(blocks.centres)), np.float32)
        sums[:, near[image]] = share.sum(axis=1), (share * trial.level[image]).sum(axis=1)
        chosen.append(image)
        statistics.append(sums)
    hits, level_sum = np.reshape(statistics, (-1, 2, len(blocks.centres))).transpose(1, 0, 2)
    return Images(
        position[chosen].astype(float), np.full(len(chosen), USUAL_SPREAD), hits, level_sum
    )
