"""The default method, from pairs of path lists to estimates."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association.candidates import find_candidates
from delay_ranging.ranging.association.features import PathTable, slots
from delay_ranging.ranging.association.model import OFFSETS, SPANS, Model
from delay_ranging.ranging.posterior import DISTANCES, PRIOR, Reading, summarise
from delay_ranging.ranging.types import Estimate, Link, Pair, Status

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
LARGEST_GROUP = 6  # observers that the model has seen together
USELESS_TIMING = 0.6  # metres; a clock that is known less well counts as unknown
LINKS_PER_BATCH = 16  # more would spill out of the processor's cache

# The lower end allows for nodes that are nearer than the prior expects, and the distance keeps the
# relative error small. So with few observers, where the prior matters, the interval is generous.
FEW_OBSERVERS = Reading(lower_tilt=1, distance_tilt=2, least_share_of_upper=1 / 3)
ENOUGH_OBSERVERS = 3


def surrounded(sharpening: float = 1.17, tilt: float = 1.0) -> Reading:
    """For `ENOUGH_OBSERVERS` fixed around the nodes, as scripts/fitting/fit_reading.py finds it."""
    return Reading(
        sharpening, tilt + 1, tilt + 2, tilt, FEW_OBSERVERS.least_share_of_upper, binned=True
    )


@dataclass(eq=False)
class _Group:
    """Links that share one clock offset."""

    links: list[Link]
    timed: bool
    synchronous: bool


@dataclass(frozen=True, eq=False)
class Matches:
    """The candidate matches at one observer."""

    link: Link
    timed: bool
    """Whether the observer's clock was known well enough to be used."""
    a: Integers
    """Indices into the paths of a."""
    b: Integers
    probability: Floats


@dataclass(frozen=True, eq=False)
class _Verdict:
    log_likelihood: Floats
    centre: float
    offset_given_distance: Floats
    ends: Integers
    match: Floats


def soft_association(pairs: Sequence[Pair]) -> list[Estimate]:
    """Estimate distance and clock offset while weighing all plausible matchings of paths."""
    groups = [_groups(pair) for pair in pairs]
    verdicts = _weigh([group for of_pair in groups for group in of_pair])
    return [_estimate(of_pair, [verdicts[group] for group in of_pair]) for of_pair in groups]


def likely_matches(pair: Pair) -> list[Matches]:
    """How likely `soft_association` holds each match, for the links that have paths."""
    found = []
    for group, verdict in _weigh(_groups(pair)).items():
        for link, ends, match in zip(group.links, verdict.ends, verdict.match, strict=True):
            a, b = ends[match > 0].T
            paths = slots(link.a)[a], slots(link.b)[b - MOST_PATHS]
            found.append(Matches(link, group.timed, *paths, match[match > 0]))
    return found


@cache
def _model() -> Model:
    with np.load(WEIGHTS_FILE) as stored:
        weights = {name: stored[name].astype(np.float32) for name in stored}
    return Model(np, lambda name, _shape: weights[name])


def _groups(pair: Pair) -> list[_Group]:
    groups, timed = [], []
    for link in pair.links:
        if len(link.a.delay) and len(link.b.delay):
            if link.timing_std * link.a.reception.propagation_speed <= USELESS_TIMING:
                timed.append(link)
            else:
                groups.append(_Group([link], timed=False, synchronous=False))
    parts = math.ceil(len(timed) / LARGEST_GROUP)
    return [_Group(timed[k::parts], True, pair.synchronous) for k in range(parts)] + groups


def _weigh(groups: Sequence[_Group]) -> dict[_Group, _Verdict]:
    by_size = defaultdict(list)
    for group in groups:
        by_size[len(group.links)].append(group)
    verdicts: dict[_Group, _Verdict] = {}
    for size, alike in by_size.items():
        step = LINKS_PER_BATCH // size
        for first in range(0, len(alike), step):
            batch = alike[first : first + step]
            verdicts.update(zip(batch, _weigh_alike(batch), strict=True))
    return verdicts


def _weigh_alike(groups: Sequence[_Group]) -> list[_Verdict]:
    table = PathTable.of([side for g in groups for link in g.links for side in (link.a, link.b)])
    seconds = [
        [(k.origin_gap, k.timing_std) if g.timed else (0, 0) for k in g.links] for g in groups
    ]
    speed = [[link.a.reception.propagation_speed for link in group.links] for group in groups]
    gap, timing_std = np.moveaxis(np.array(seconds), 2, 0) * speed
    synchronous = np.array([group.synchronous for group in groups])
    candidates, centre = find_candidates(table, gap, timing_std, synchronous)
    evidence = _model()(candidates)
    ends, match = candidates.ends.reshape(*gap.shape, -1, 2), evidence.match.reshape(*gap.shape, -1)
    columns = (evidence.log_likelihood, centre, evidence.offset_given_distance, ends, match)
    return [_Verdict(*row) for row in zip(*columns, strict=True)]


def _estimate(groups: Sequence[_Group], verdicts: Sequence[_Verdict]) -> Estimate:
    if not groups:
        return Estimate(Status.TOO_FEW_PATHS)
    sizes = np.array([len(group.links) for group in groups])
    curves = np.array([verdict.log_likelihood for verdict in verdicts], float)
    log_likelihood = _model().combine(curves, sizes / sizes.sum())
    matched = round(sum(float(verdict.match.sum()) for verdict in verdicts))
    offset = _offset(groups[0], verdicts[0], log_likelihood)
    installed = sum(not link.b.reception.observer_moves for link in groups[0].links)
    reading = surrounded() if installed >= ENOUGH_OBSERVERS else FEW_OBSERVERS
    return summarise(log_likelihood, matched, int(sizes.sum()), *offset, reading)


def _offset(group: _Group, verdict: _Verdict, log_likelihood: Floats) -> tuple[float, float]:
    """Mean and standard deviation of the clock offset, in seconds."""
    if not group.timed:
        return math.nan, math.nan
    if group.synchronous:
        return 0.0, 0.0
    posterior = np.exp(log_likelihood - log_likelihood.max()) * PRIOR
    posterior /= posterior.sum()
    joint = verdict.offset_given_distance * posterior[:SPANS]
    mean = np.sum(joint * OFFSETS)
    # Beyond the spans, only the triangle inequality ties the offset to the rough guess.
    square = np.sum(joint * OFFSETS**2) + posterior[SPANS:] @ DISTANCES[SPANS:] ** 2 / 3
    speed = group.links[0].a.reception.propagation_speed
    return float(verdict.centre + mean) / speed, math.sqrt(max(square - mean**2, 0)) / speed
