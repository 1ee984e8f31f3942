"""Emission times from the continuity of paths, which needs no line of sight.

No path's length changes faster than the antenna moves. Around the true change of the emission
time, the paths' slopes therefore fill the span from -1 to 1: the paper's bound, along a route.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.sparse.linalg import spsolve

from delay_ranging.arrays import Floats, Integers
from delay_ranging.cores import shared_out
from delay_ranging.mapping.mixture import ObserverPaths, unmapped_paths
from delay_ranging.mapping.survey import NO_PATH, Survey
from delay_ranging.radio_map.arrivals import MOST_PATHS
from delay_ranging.radio_map.path_model import bump, rarity

LAGS = (1, 2, 3)  # keyframes between which paths are matched
SHIFT_STEP = 0.05  # m
MEMORY = 6  # keyframes on which the next is laid
ROUGH_STD, FIRST_PATH_STD = 0.2, 2.5  # m
SHIFTS = np.arange(-24, 25) * SHIFT_STEP
PAIR_STD, FADING_STD = 0.09, 0.45  # m and nepers between a path's readings in two keyframes
LEAST_STD = 0.04  # m, of a shift
WINDOW, STRIDE = 12, 3  # keyframes on either side over which a path is followed; between windows
SLOPES, TILTS = np.arange(-30, 31) * 0.06, np.arange(-20, 21) * 0.05
SLOPE_STD, STRAY_SLOPE = 0.06, 5e-4
TILT_CHANGE = 0.1  # from one window to the next
IMBALANCES = np.array([-0.9, -0.5, 0.0, 0.5, 0.9])
"""How many more paths may come from behind than from ahead, as they do near a wall."""
PRESENCE = 0.6  # share of a window's CIRs in which a path is found again
TRACK_COST = 4.0  # log likelihood that a chance track reaches
TRACK_WORTH = 0.5  # as windows overlap
DRIFT, ONE_SIDED_DRIFT = 0.06, 0.15  # m by which the result drifts over a metre of route
LEAST_BALANCE = 0.1  # share of the paths that must come from ahead, and from behind
CHUNK = 64  # keyframes or windows at a time, which bounds the memory
_COSINES = 0.96 * np.cos((np.arange(40) + 0.5) * np.pi / 40)
"""Of paths from all around and a little above, against the direction of travel."""


def with_steady_emissions(survey: Survey) -> Survey:
    """The survey with its emission times taken out of the lengths, but for a slow drift."""
    motion = survey.motion
    joined = np.isfinite(motion.step_std[:, 0])
    step = motion.lengths
    emission, std = _chained(survey, _roughly(survey), np.cumsum(step))
    tilt, drift = _tilts(survey, emission, np.cumsum(step))
    emission += np.cumsum(step * tilt)
    length = np.where(survey.length < NO_PATH, survey.length - emission[:, None, None], NO_PATH)
    std = np.where(joined, np.sqrt(drift**2 * step + np.maximum(std - LEAST_STD, 0) ** 2), np.inf)
    return replace(
        survey, length=length.astype(np.float32), motion=replace(motion, emission_std=std)
    )


def _roughly(survey: Survey) -> Floats:
    """Emissions that lay each keyframe on the few before it, good to a decimetre or two."""
    emission = np.zeros(len(survey.length))
    present = survey.length < NO_PATH
    for row in range(1, len(emission)):
        past = slice(max(row - MEMORY, 0), row)
        heard = np.flatnonzero(present[row, :, 0])
        pairs = np.nonzero(present[row, heard, :, None] & present[past, heard, None])
        age, observer, path, other = pairs[0], heard[pairs[1]], *pairs[2:]
        if not len(age):
            continue
        then = (past.start + age, observer, other)
        gap = survey.length[row, observer, path] - survey.length[then] + emission[then[0]]
        levels = survey.level[row, observer, path], survey.level[then]
        height = bump(levels[0] - levels[1], FADING_STD**2) * rarity(*levels) ** 2
        cell = ((gap - gap.min()) / SHIFT_STEP).astype(int)
        votes = gaussian_filter1d(np.bincount(cell, height), ROUGH_STD / SHIFT_STEP)
        choices = gap.min() + (np.arange(len(votes)) + 0.5) * SHIFT_STEP
        from_first_paths = np.abs(choices[:, None] - gap[(path == 0) & (other == 0)])
        votes *= (1 / (1 + np.minimum(from_first_paths / FIRST_PATH_STD, 3) ** 2)).mean(axis=1)
        emission[row] = choices[votes.argmax()]
    return emission


def _chained(survey: Survey, guess: Floats, travelled: Floats) -> tuple[Floats, Floats]:
    """Emissions that align nearby keyframes, and the error of each one's step, in metres."""
    count = len(guess)
    length = np.where(survey.length < NO_PATH, survey.length - guess[:, None, None], np.nan)
    normal, target = 1e-6 * sparse.eye(count), np.zeros(count)
    across = np.zeros(count - 1)  # the precision of all pairs that span each step
    for lag in LAGS:
        chunks = np.array_split(np.arange(count - lag), count // CHUNK + 1)
        shifts = partial(_shifts, length, survey.level, travelled, lag)
        shift, variance = np.hstack(shared_out(shifts, chunks))
        variance += lag * LEAST_STD**2
        difference = sparse.eye(count - lag, count, lag) - sparse.eye(count - lag, count)
        normal += difference.T @ sparse.diags(1 / variance) @ difference
        target += difference.T @ (shift / variance)
        across += np.convolve(1 / variance, np.ones(lag))
    return guess + spsolve(normal.tocsc(), target), np.r_[0, across**-0.5]


def _shifts(length: Floats, level: Floats, travelled: Floats, lag: int, before: Integers) -> Floats:
    """The mean and the variance of what all paths change by, up to `lag` keyframes later."""
    after = before + lag
    heard = np.flatnonzero(np.isfinite(length[after, :, 0]).any(axis=0))
    gap = length[after][:, heard, :, None] - length[before][:, heard, None]
    pair, observer, path, other = close = np.nonzero(np.abs(gap) < SHIFTS[-1])
    now, then = (
        level[after[pair], heard[observer], path],
        level[before[pair], heard[observer], other],
    )
    shape = (*gap.shape[:3], len(SHIFTS))
    cell = np.round((gap[close] - SHIFTS[0]) / SHIFT_STEP).astype(int)
    matches = np.bincount(
        np.ravel_multi_index((pair, observer, path, cell), shape),
        bump(now - then, FADING_STD**2) * rarity(now, then),
        int(np.prod(shape)),
    ).reshape(len(before), -1, len(SHIFTS))
    moved = (travelled[after] - travelled[before])[:, None, None] * _COSINES[1::3]
    kernel = bump(SHIFTS[:, None] - moved, PAIR_STD**2).mean(axis=2)
    cells = np.arange(len(SHIFTS))
    kernel = kernel[:, (cells[:, None] - cells + len(SHIFTS) // 2).clip(0, len(SHIFTS) - 1)]
    probability = _normalised(np.log1p(matches @ kernel).sum(axis=1))
    mean = probability @ SHIFTS
    return np.array([mean, probability @ SHIFTS**2 - mean**2])


def _tilts(survey: Survey, emission: Floats, travelled: Floats) -> Floats:
    """The slope that all paths share, and its error over a metre, by keyframe.

    Aligning neighbours leaves one wherever more paths come from ahead than from behind.
    """
    observers, prior = unmapped_paths(survey), _slope_prior()
    centres = np.arange(0, len(emission), STRIDE)
    for paths in observers:
        paths.align(emission)

    def evidence(windows: Integers) -> Floats:
        score, tracks = (
            np.zeros((len(windows), prior.shape[1])),
            np.zeros((len(windows), len(SLOPES))),
        )
        for paths in observers:
            if len(rows := np.flatnonzero(paths.heard[windows])):
                odds = np.exp(
                    _track_gains(paths, travelled, windows[rows]).astype(float) - TRACK_COST
                )
                score[rows] += np.log1p(odds @ prior).sum(axis=1)
                tracks[rows] += (odds / (len(SLOPES) + odds.sum(axis=2, keepdims=True))).sum(axis=1)
        return np.asarray(np.c_[score, tracks])

    chunks = np.array_split(centres, 4 * len(centres) // CHUNK + 1)
    score, tracks = np.hsplit(np.vstack(shared_out(evidence, chunks)), [prior.shape[1]])
    likelihood = _normalised(TRACK_WORTH * score).reshape(len(centres), len(TILTS), -1).sum(axis=2)
    tilt = _smoothed(likelihood) @ TILTS
    tracks, slope = uniform_filter1d(tracks, 5, axis=0), SLOPES - tilt[:, None]
    ahead, behind = ((tracks * (np.abs(slope - end) < 0.25)).sum(axis=1) for end in (-1, 1))
    balance = np.minimum(ahead, behind) / (tracks.sum(axis=1) + 1)
    drift = DRIFT + ONE_SIDED_DRIFT * np.exp(-((balance / LEAST_BALANCE) ** 2))
    return np.array([np.interp(range(len(emission)), centres, each) for each in (tilt, drift)])


def _slope_prior() -> Floats:
    """The probability of each of `SLOPES`, for each pair of `TILTS` and `IMBALANCES`."""
    lean = _COSINES[:, None] * IMBALANCES
    share = (1 + lean) * np.where(lean > 0, 1, 1 - 0.8 * np.abs(IMBALANCES))
    offset = SLOPES[:, None, None] - TILTS[:, None] - _COSINES
    prior = np.exp(-0.5 * (offset / SLOPE_STD) ** 2) @ share
    return np.asarray(prior / prior.sum(axis=0) + STRAY_SLOPE).reshape(len(SLOPES), -1)


def _smoothed(likelihood: Floats) -> Floats:
    """Each window's probabilities of `TILTS` given all windows, as the tilt changes slowly."""
    transition = np.exp(-0.5 * ((TILTS[:, None] - TILTS) / TILT_CHANGE) ** 2) + 1e-6
    probability = likelihood.copy()
    for rows in (range(len(likelihood)), reversed(range(len(likelihood)))):
        expected = np.ones(len(TILTS))
        for row in rows:
            probability[row] *= expected
            expected = transition @ (expected * likelihood[row])
            expected /= expected.sum()
    return np.asarray(probability / probability.sum(axis=1, keepdims=True))


def _track_gains(paths: ObserverPaths, travelled: Floats, centres: Integers) -> Floats:
    """The log likelihood that each path of these keyframes goes on at each of `SLOPES`."""
    around = centres[:, None] + np.r_[-WINDOW:0, 1 : WINDOW + 1]
    frames = around.clip(0, len(travelled) - 1)
    heard = ((frames == around) & paths.heard[frames])[:, None, None]
    seed = (centres[:, None] * MOST_PATHS + np.arange(MOST_PATHS))[..., None, None]
    moved = (travelled[frames] - travelled[centres, None])[:, None, None]
    expected = paths.length[seed] + (SLOPES[:, None] * moved).astype(np.float32)
    path = paths.nearest(frames[:, None, None], expected)
    odds = bump(paths.length[path] - expected, paths.variance[path] + PAIR_STD**2)
    odds *= bump(paths.level[path] - paths.level[seed], FADING_STD**2) / paths.clutter[path]
    gain = (np.log(1 - PRESENCE + PRESENCE * odds) * heard).sum(axis=3)
    return np.where(paths.present[seed[..., 0]], gain, -np.inf)


def _normalised(log_value: Floats) -> Floats:
    value = np.exp(log_value - log_value.max(axis=1, keepdims=True))
    return np.asarray(value / value.sum(axis=1, keepdims=True))
