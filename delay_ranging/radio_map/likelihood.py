"""How well a frame's paths fit each place on a map.

Each observer's paths have two explanations. Either its echoes are those of the map: a Poisson
process with a bump for each image. Or they have changed, and only its first path says anything:
that is the line of sight, or later. The time of emission and each clock's error are summed out.

Likelihoods are ratios against "somewhere on this floor", so 0 means that the map explains nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from delay_ranging import compiled
from delay_ranging.arrays import Floats, Integers
from delay_ranging.radio_map.clutter import FIRST_PATH_SPREAD
from delay_ranging.radio_map.frame_paths import UNTIMED, FramePaths
from delay_ranging.radio_map.index import Surroundings
from delay_ranging.radio_map.path_model import LEVEL_STD, bump

FRAME_WORTH = 0.4
"""What a frame counts for in placing a transmitter, as its paths do not err independently."""
TILT, MOST_SPREAD = 1.3, 0.8
"""Misplaced landmarks tilt the log likelihood by about so much a metre. Its peak then moves by the
tilt times its variance: little where it is sharp, far across an aisle, up to a spread of metres."""
FADING_STD = 1.2 * LEVEL_STD  # nepers; the map's level is an estimate too
SIGHT_STD = 0.06  # m by which echoes close behind it shift a line of sight
DETOUR = 3.0  # m by which a first path usually trails a line of sight that is blocked
TOO_EARLY = 0.05  # likelihood of a first path ahead of the line of sight, against one behind it
EMISSION_STEP = 0.085  # m
EMISSIONS = (np.arange(12) - 5.5) * EMISSION_STEP
WRONG_TIMING, WRONG_CIR = 0.05, 0.02  # probabilities
PROPOSALS = 8  # emission times that are tried
VOTE_STEP, VOTE_REACH, VOTE_STD = 0.08, 50.0, 0.12  # m
VOTE_KERNEL = np.array([0.3, 0.8, 1.0, 0.8, 0.3])
GATE = 0.6  # m between a path and an image, beyond which they have nothing to do with each other
_PRIOR = EMISSION_STEP / FIRST_PATH_SPREAD
_CONSTANTS = np.r_[
    (FADING_STD, SIGHT_STD, DETOUR, TOO_EARLY, UNTIMED, EMISSION_STEP, WRONG_TIMING, WRONG_CIR),
    (FIRST_PATH_SPREAD, GATE, VOTE_STEP, VOTE_REACH, VOTE_STD, *VOTE_KERNEL),
]
_HERE, _NO_GAINS = np.zeros((1, 2)), np.zeros(0)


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
    path: Integers
    image: Integers
    source: Floats
    distance: Floats
    excess: Floats
    height: Floats
    variance: Floats


def likelihood_at(paths: FramePaths, centre: Floats, offsets: Floats, blur: float = 0.0) -> Floats:
    """The log likelihood at so many metres from an x and y; 0 outside the map.

    `blur` is metres to add to every error, so that a coarse grid misses no peak.
    """
    near = paths.index.at(centre)
    if near is None or not paths.names:
        return np.zeros(len(offsets))
    return _evaluated(paths, near, centre, np.ascontiguousarray(offsets[:, :2]), blur, _NO_GAINS)


def sightings_at(paths: FramePaths, near: Surroundings, place: Floats) -> Sightings:
    """With the emission time that all links together give."""
    echoes, gain = near.echoes, np.full(len(near.echoes.weight), np.nan)
    _evaluated(paths, near, place, _HERE, 0.0, gain)
    heard = gain >= 0
    return Sightings(echoes.landmark[heard], echoes.weight[heard], gain[heard])


def _evaluated(
    paths: FramePaths,
    near: Surroundings,
    centre: Floats,
    offsets: Floats,
    blur: float,
    gain: Floats,
) -> Floats:
    """Unless `gain` is empty, it gets that of each heard observer's images at the first offset."""
    if not compiled.kernels:
        return _plain(paths, near, centre[:2], offsets, blur, gain)
    log_value = np.empty(len(offsets))
    query = np.array([centre[0], centre[1], blur, near.mapped, paths.index.usual_paths])
    tables = paths.table, paths.links, near.echoes.table, near.observers
    compiled.kernels.frame_likelihood(_CONSTANTS, *tables, query, offsets, log_value, gain)
    return log_value


def _plain(
    paths: FramePaths,
    near: Surroundings,
    centre: Floats,
    offsets: Floats,
    blur: float,
    gain: Floats,
) -> Floats:
    links, timed, squares = len(paths.names), paths.timed, (offsets**2).sum(axis=1)
    clutter = near.mapped * paths.unexplained + (1 - near.mapped) * paths.usual
    pairs = _pairs(paths, near, clutter, centre, math.sqrt(squares.max()))
    link, path, image, source, distance, excess, height, variance = pairs
    change = np.sqrt(distance[:, None] ** 2 - 2 * source @ offsets.T + squares) - distance[:, None]
    # What all paths change by goes into the emission time, which keeps its grid short.
    weight = np.log1p(height)
    residual = excess[:, None] - change + weight @ change / weight.sum()

    # By pair, time of arrival and place.
    late, variance = residual[:, None] - EMISSIONS[:, None], variance[:, None, None] + blur**2
    bumps = bump(late, variance)
    matches = height[:-links, None, None] * bumps[:-links]
    intensity = np.ones((len(clutter), *late.shape[1:]))
    seen, starts = np.unique(path[:-links], return_index=True)
    intensity[seen] += np.add.reduceat(matches, starts) if len(seen) else 0.0

    # By link, time of arrival and place.
    first, late = np.searchsorted(paths.link, np.arange(links)), late[-links:]
    intensity *= (clutter / paths.usual)[:, None, None]
    changed, expected, sight = near.observers[paths.columns, 3:6].T[..., None, None]
    echoes = np.multiply.reduceat(intensity, first) * np.exp(paths.index.usual_paths - expected)
    lead = 2 * late / np.sqrt(7 * variance[-links:]) + 1.5
    in_time = (1 + TOO_EARLY + (1 - TOO_EARLY) * lead / np.sqrt(np.sqrt(2 + (lead**2) ** 2))) / 2
    alone = sight * bumps[-links:]
    alone += (1 - sight) * in_time / (DETOUR * (1 + np.maximum(late, 0) / DETOUR) ** 2)
    ratio = (1 - changed) * in_time * echoes + changed * FIRST_PATH_SPREAD * alone

    std = paths.timing_std[timed, None, None]
    kernel = np.exp(-0.5 * ((EMISSIONS[:, None] - EMISSIONS) / std) ** 2)
    kernel *= EMISSION_STEP / (math.sqrt(math.tau) * std)
    any_time = _PRIOR * ratio.sum(axis=1)
    together = kernel @ ratio[timed] + (WRONG_TIMING * any_time[timed] + WRONG_CIR)[:, None]
    joint = np.log(together).sum(axis=0)
    emission = np.exp(joint - joint.max(axis=0))
    log_value = np.log(any_time[~timed] + WRONG_CIR).sum(axis=0)
    if timed.any():
        log_value += joint.max(axis=0) + np.log(_PRIOR * emission.sum(axis=0))

    if len(gain):
        arrival = ratio[..., 0].copy()
        arrival[timed] *= emission[:, 0] @ kernel
        own = matches[np.arange(len(matches)), arrival.argmax(axis=1)[link[:-links]], 0]
        total = 1 + np.bincount(path[:-links], own)[path[:-links]]
        heard = np.isin(near.echoes.observer, paths.columns)
        gain[heard] = np.bincount(image[:-links], np.log(total / (total - own)), len(gain))[heard]
    return np.asarray(log_value)


def _pairs(
    paths: FramePaths, near: Surroundings, clutter: Floats, centre: Floats, reach: float
) -> _Pairs:
    """Those that may match within `reach` metres, less the likeliest emission time."""
    echoes, links = near.echoes, np.arange(len(paths.names))
    path, image = np.nonzero(paths.columns[paths.link, None] == echoes.observer)
    height = echoes.weight[image] / clutter[path]
    height *= bump(paths.level[path] - echoes.level[image], FADING_STD**2)
    observers = near.observers[paths.columns]
    changed, _, sight, sight_variance = observers[:, 3:].T
    height = np.r_[height, changed * sight * FIRST_PATH_SPREAD]
    variance = np.r_[echoes.variance[image], sight_variance + SIGHT_STD**2]
    voter = np.r_[path, len(clutter) + links]
    path, image = np.r_[path, np.searchsorted(paths.link, links)], np.r_[image, links - len(links)]
    link, variance = paths.link[path], variance + paths.std[path] ** 2

    source = np.r_[echoes.position, observers[:, :3]][image] - (*centre, 0)
    distance = np.sqrt((source**2).sum(axis=1) + 1e-4)
    excess = paths.length[path] - distance
    timing = np.where(paths.timed, paths.timing_std, 0.0)[link]
    rough = variance + timing**2 + VOTE_STD**2 + reach**2 / 8
    for group in (paths.timed, *(links == np.flatnonzero(~paths.timed)[:, None])):
        if (own := group[link]).any():
            excess[own] -= _emission(voter[own], excess[own], height[own], rough[own])
    is_near = (np.abs(excess) < GATE + reach) | (image < 0)
    columns = link, path, image, source[:, :2], distance, excess, height, variance
    return _Pairs._make(column[is_near] for column in columns)


def _emission(voter: Integers, excess: Floats, height: Floats, variance: Floats) -> float:
    """The likeliest among the times that most pairs vote for. Pairs of one `voter` are rivals."""
    start = excess[height.argmax()] - VOTE_REACH
    cells = ((excess - start).clip(0, 2 * VOTE_REACH) / VOTE_STEP + 0.5).astype(int)
    votes = np.convolve(np.bincount(cells, np.log1p(2 * height)), VOTE_KERNEL)
    peaks = 1 + np.flatnonzero((votes[1:-1] > votes[:-2]) & (votes[1:-1] >= votes[2:]))
    peaks = peaks[np.argsort(-votes[peaks], kind="stable")[:PROPOSALS]]
    proposals = start + VOTE_STEP * (peaks - len(VOTE_KERNEL) // 2)

    bumps = height * bump(excess - proposals[:, None], variance)
    _, starts, row = np.unique(voter, return_index=True, return_inverse=True)
    intensity = 1 + np.add.reduceat(bumps, starts, axis=1)
    best = np.log(intensity).sum(axis=1).argmax()
    # The pair that proposed it has an error of its own, which the others average out.
    weight = bumps[best] / intensity[best, row] / variance
    return float(weight @ excess / weight.sum())
