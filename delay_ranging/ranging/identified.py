"""The paper's estimators as ranging methods. They commit to one matching of the paths.

That is the one given by path identities where both nodes carry them, and otherwise the single best
assignment. The estimators are imported on first use, since SciPy is slow to load.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.ranging.baselines import best_assignment
from delay_ranging.ranging.posterior import DISTANCES, summarise
from delay_ranging.ranging.types import Estimate, Link, Pair, Status

if TYPE_CHECKING:
    from delay_ranging.ranging.estimators.trials import Trials

GRID_BLUR = 0.025  # metres; a sharper likelihood would fall between its distances
MOST_MATCHES = 64  # per observer


@dataclass(frozen=True)
class Doubt:
    """How far rooms depart from the paper's model: scripts/fitting/fit_match_intervals.py."""

    independent_paths: float = 9.0
    """What an observer's identified paths are worth, since they move together."""
    inflated: float = 0.25
    """Power with which the likelihood falls below an estimate from guessed matches."""
    deflated: float = 2.0
    """The same above it."""


@dataclass(frozen=True, eq=False)
class MatchedPaths:
    """The matched paths of one pair, one array entry each."""

    shift: Floats
    """Delay differences in metres."""
    std: Floats
    group: Integers
    """0 for the observers that share the pair's clock offset; a number of its own for others."""
    observers: int
    identified: bool
    synchronous: bool
    speed: float


def match(pair: Pair, use_identities: bool = True) -> MatchedPaths | None:
    """The pair's delay differences; None if they are too few for an estimate."""
    indices = [_by_identity(link) for link in pair.links] if use_identities else []
    # One guessed match can undo all identified ones, so the two are never mixed.
    return _gather(pair, indices, True) or _gather(pair, best_assignment(pair), False)


def estimate(
    pairs: Sequence[Pair], estimator: str, use_identities: bool = True, doubt: Doubt | None = None
) -> list[Estimate]:
    """Apply the `mle`, `umvue` or `unbiased` estimator to each pair."""
    matches = [match(pair, use_identities) for pair in pairs]
    estimates = [Estimate(Status.TOO_FEW_PATHS)] * len(pairs)
    for synchronous in (False, True):
        batch = {row: m for row, m in enumerate(matches) if m and m.synchronous == synchronous}
        if batch:
            trials = _stack(list(batch.values()))
            results = zip(batch, *_apply(estimator, trials), strict=True)
            for row, distance, offset in results:
                estimates[row] = _describe(batch[row], distance, offset[0], doubt or Doubt())
    return estimates


METHODS: dict[str, Callable[[Sequence[Pair]], list[Estimate]]] = {
    "mle": partial(estimate, estimator="mle"),
    "umvue": partial(estimate, estimator="umvue"),
    "unbiased": partial(estimate, estimator="unbiased"),
    "nearest": partial(estimate, estimator="umvue", use_identities=False),
}


def _by_identity(link: Link) -> tuple[Integers, Integers]:
    if link.a.identity is None or link.b.identity is None:
        return np.zeros(0, int), np.zeros(0, int)
    same = (link.a.identity[:, None] == link.b.identity) & (link.b.identity >= 0)
    # An identity that one side uses twice names no path.
    a, b = np.nonzero(same & (same.sum(axis=0) == 1) & (same.sum(axis=1, keepdims=True) == 1))
    best = np.argsort(link.a.delay_std[a] + link.b.delay_std[b])[:MOST_MATCHES]
    return a[best], b[best]


def _gather(
    pair: Pair, indices: Sequence[tuple[Integers, Integers]], identified: bool
) -> MatchedPaths | None:
    links = [(link, a, b) for link, (a, b) in zip(pair.links, indices, strict=False) if len(a)]
    timed = [entry for entry in links if math.isfinite(entry[0].timing_std)]
    synchronous = pair.synchronous and bool(timed)
    untimed = [e for e in links if not (synchronous or math.isfinite(e[0].timing_std))]
    untimed = [entry for entry in untimed if len(entry[1]) > 1]
    if not (synchronous or untimed or sum(len(a) for _, a, _ in timed) > 1):
        return None
    shifts, stds, groups = [], [], []
    for group, (link, a, b) in [*((0, entry) for entry in timed), *enumerate(untimed, 1)]:
        gap, timing = (0.0, 0.0) if group else (link.origin_gap, link.timing_std)
        shifts.append(link.b.delay[b] - link.a.delay[a] + gap)
        stds.append(np.hypot(np.hypot(link.a.delay_std[a], link.b.delay_std[b]), timing))
        groups.append(np.full(len(a), group))
    speed = links[0][0].a.reception.propagation_speed
    shift, std = np.concatenate(shifts) * speed, np.concatenate(stds) * speed
    return MatchedPaths(
        shift, std, np.concatenate(groups), len(groups), identified, synchronous, speed
    )


def _stack(batch: Sequence[MatchedPaths]) -> Trials:
    from delay_ranging.ranging.estimators.trials import Trials

    counts = np.array([len(matches.shift) for matches in batch])
    used = np.arange(counts.max()) < counts[:, None]
    shift, std, group = np.zeros(used.shape), np.zeros(used.shape), np.zeros(used.shape, int)
    shift[used] = np.concatenate([matches.shift for matches in batch])
    std[used] = np.concatenate([matches.std for matches in batch])
    group[used] = np.concatenate([matches.group for matches in batch])
    return Trials(shift, std, used, group, int(group.max()) + 1, batch[0].synchronous)


def _apply(estimator: str, trials: Trials) -> tuple[Floats, Floats]:
    from delay_ranging.ranging.estimators.error_free import unbiased_reach
    from delay_ranging.ranging.estimators.gaussian import gaussian_mle
    from delay_ranging.ranging.estimators.unbiased import weighted_mean

    if estimator == "umvue":
        return unbiased_reach(trials), trials.midrange()
    distance, offset = gaussian_mle(trials)
    return weighted_mean(trials, distance) if estimator == "unbiased" else distance, offset


def _describe(matches: MatchedPaths, distance: float, offset: float, doubt: Doubt) -> Estimate:
    """The estimator's distance, within an interval that allows for what the paper neglects."""
    if matches.identified:
        log_likelihood = _identified_likelihood(matches, doubt)
        # Rooms have more level paths than the model expects, so d often lies right at this bound.
        shortest = min(distance, _stack([matches]).reach(-2 * matches.std)[0])
    else:
        # One wrong match sets the estimate, so it says little, and mostly that d is not longer.
        ratio = np.log((DISTANCES + 4 * GRID_BLUR) / (distance + 4 * GRID_BLUR))
        log_likelihood = np.minimum(doubt.inflated * ratio, -doubt.deflated * ratio)
        shortest = distance
    summary = summarise(log_likelihood, len(matches.shift), matches.observers)
    lower, upper = min(summary.lower, shortest), max(summary.upper, distance)
    std = math.hypot(summary.std, summary.distance - distance)
    summary = replace(
        summary, distance=float(distance), lower=float(lower), upper=float(upper), std=std
    )
    if matches.synchronous or matches.group[0]:
        return summary
    # An unseen extreme at one end moves the offset as far as the distance.
    spread = math.hypot(std, float(np.median(matches.std))) / matches.speed
    return replace(summary, clock_offset=float(offset) / matches.speed, clock_offset_std=spread)


def _identified_likelihood(matches: MatchedPaths, doubt: Doubt) -> Floats:
    from delay_ranging.ranging.estimators.gaussian import with_positive_std
    from delay_ranging.ranging.estimators.marginal import log_marginal

    blurred = replace(matches, std=np.hypot(matches.std, GRID_BLUR))
    trials = with_positive_std(_stack([blurred]).centred())
    log_likelihood = log_marginal(trials, DISTANCES[:, None])[:, 0]
    spent = 0 if matches.synchronous else len(np.unique(matches.group))
    worth = doubt.independent_paths * matches.observers - spent
    return np.asarray(log_likelihood * min(1.0, worth / trials.freedom[0]))
