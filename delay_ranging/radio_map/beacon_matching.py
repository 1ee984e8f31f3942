"""Recognising a beacon's stored paths in a frame, although people hide some and add others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from delay_ranging import compiled
from delay_ranging.arrays import Floats
from delay_ranging.clocks.offsets import Match
from delay_ranging.radio_map.arrivals import MOST_PATHS, Arrivals
from delay_ranging.radio_map.path_model import bump, rarity

LEAST_STD = 0.03  # m, of any path
LEVEL_STD = 0.55  # nepers; all levels rise when somebody hides the strongest path
PATH_ODDS = 0.9  # m; a match counts for this, times the density of its error
EARLY, EARLY_COST = 0.3, 1.5  # m and log likelihood; hardly a path can precede the stored first
FIRST_PATH_SCORE, FIRST_PATH_STD = 2.0, 0.25  # people weaken the first path, but seldom hide it
LEAST_SCORE = 3.0  # log likelihood
RIVALS, RIVAL_ODDS, RIVAL_SEPARATION = 4, 4.0, 0.25  # count, log likelihood and m
LEAST_FRAMES, MOST_FRAMES, SEEDS = 3, 60, 8
LEAST_PRESENCE = 0.3  # share of the frames in which a path must be, to be stored
SAME_PATH = 0.15  # m
PROPOSALS = 32
_CONSTANTS = np.array(
    [LEAST_STD, LEVEL_STD, PATH_ODDS, EARLY, EARLY_COST, FIRST_PATH_SCORE, FIRST_PATH_STD]
)


def matches(stored: Arrivals, heard: Arrivals) -> list[Match]:
    """The plausible ones, best first; none if it is not the same channel."""
    if compiled.kernels:
        table: Floats = np.empty((PROPOSALS + 1, 3))
        both = (np.array([each.length, each.std, each.level], float) for each in (stored, heard))
        table = table[: compiled.kernels.beacon_shifts(_CONSTANTS, *both, table)]
    else:
        table = _shifts(stored, heard)
    found: list[Match] = []
    least = max(LEAST_SCORE, table[:, 2].max() - RIVAL_ODDS)
    for row in sorted(table[table[:, 2] >= least].tolist(), key=lambda row: -row[2]):
        if all(abs(row[0] - each.shift) > RIVAL_SEPARATION for each in found):
            found.append(Match(*row))
    return found[:RIVALS]


def _shifts(stored: Arrivals, heard: Arrivals) -> Floats:
    """Rows like `Match`, refined from the most telling pairs of paths and from the first ones."""
    gap = heard.length[:, None] - stored.length
    variance = heard.std[:, None] ** 2 + stored.std**2 + LEAST_STD**2
    fading = bump(heard.level[:, None] - stored.level, LEVEL_STD**2)
    height = PATH_ODDS * fading * rarity(heard.level[:, None], stored.level)
    best = np.argsort(-height.ravel(), kind="stable")[:PROPOSALS]
    shifts = np.append(gap.ravel()[best], gap[0, 0])
    for _ in range(2):
        residual = gap - shifts[:, None, None]
        bumps = height * bump(residual, variance)
        intensity = 1 + bumps.sum(axis=2, keepdims=True)
        precision = (bumps / intensity / (variance + residual**2 / 3)).reshape(len(shifts), -1)
        shifts = precision @ gap.ravel() / precision.sum(axis=1)
    early = heard.length < shifts[:, None] + stored.length[0] - EARLY
    scores = np.log(intensity).sum(axis=(1, 2)) - EARLY_COST * np.minimum(early.sum(axis=1), 2)
    scores += FIRST_PATH_SCORE / (1 + ((shifts - gap[0, 0]) / FIRST_PATH_STD) ** 2)
    return np.asarray(np.c_[shifts, 1 / precision.sum(axis=1), scores])


def typical_paths(frames: Sequence[Arrivals]) -> Arrivals | None:
    """The paths that recur in a static link's frames, counted from the first of them."""
    if len(frames) < LEAST_FRAMES:
        return None
    seeds = _spread(frames, SEEDS)
    support = [
        sum(each.score for b in seeds if b is not a for each in matches(a, b)[:1]) for a in seeds
    ]
    typical: Arrivals | None = seeds[int(np.argmax(support))]
    for _ in range(2):
        typical = typical and _recurring(typical, _spread(frames, MOST_FRAMES))
    return typical


def _recurring(guess: Arrivals, frames: Sequence[Arrivals]) -> Arrivals | None:
    aligned = [
        np.c_[frame.length - match.shift, frame.level]
        for frame in frames
        for match in matches(guess, frame)[:1]
    ]
    if 2 * len(aligned) < len(frames):
        return None
    left: Floats = np.concatenate(aligned)
    rows: list[tuple[float, float, float]] = []
    while len(left) and len(rows) < MOST_PATHS:
        close = np.abs(left[:, :1] - left[:, 0]) < SAME_PATH
        own = left[close[close.sum(axis=1).argmax()]]
        if len(own) < LEAST_PRESENCE * len(aligned):
            break
        length, level = np.median(own, axis=0)
        rows.append((length, own[:, 0].std(), level))
        left = left[np.abs(left[:, 0] - length) > 1.5 * SAME_PATH]
    if len(rows) < 2:  # one path fits any other
        return None
    length, std, level = np.array(sorted(rows)).T
    return Arrivals(length - length[0], std, level, 0.0)


def _spread(frames: Sequence[Arrivals], count: int) -> list[Arrivals]:
    return [frames[row] for row in np.unique(np.linspace(0, len(frames) - 1, count).astype(int))]
