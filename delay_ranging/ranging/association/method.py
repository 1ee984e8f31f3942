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
from delay_ranging.ranging.association.candidates import LARGEST_GROUP, find_candidates
from delay_ranging.ranging.association.features import PathTable, slots
from delay_ranging.ranging.association.layers import Layers, NumpyLayers
from delay_ranging.ranging.association.model import combine, tidiness, weigh
from delay_ranging.ranging.association.readings import Signs, prepare
from delay_ranging.ranging.association.spans import OFFSETS, SPANS
from delay_ranging.ranging.posterior import DISTANCES, PRIOR, summarise
from delay_ranging.ranging.types import Estimate, Link, Pair, Status

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
USELESS_TIMING = 0.6  # metres; a clock that is known less well counts as unknown
LINKS_PER_BATCH = 32  # a frame's usual pairs; more would spill out of the processor's cache

_POWERS = np.array([OFFSETS, OFFSETS**2])
# Beyond the spans, only the triangle inequality ties the offset to the rough guess.
_FAR_MOMENTS = np.outer([0, 1 / 3], DISTANCES[SPANS:] ** 2)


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
class _Weighed:
    log_likelihood: Floats
    centre: float
    offset_moments: Floats
    """(2, distances): mean and mean square of the offset in metres from `centre`."""
    ends: Integers
    match: Floats
    matched: float
    verdict: Floats
    signs: Signs


def soft_association(pairs: Sequence[Pair]) -> list[Estimate]:
    """Estimate distance and clock offset while weighing all plausible matchings of paths."""
    groups = [_groups(pair) for pair in pairs]
    weighed = _weigh([group for of_pair in groups for group in of_pair])
    return [_estimate(of_pair, [weighed[group] for group in of_pair]) for of_pair in groups]


def likely_matches(pair: Pair) -> list[Matches]:
    """How likely `soft_association` holds each match, for the links that have paths."""
    found = []
    for group, weighed in _weigh(_groups(pair)).items():
        for link, ends, match in zip(group.links, weighed.ends, weighed.match, strict=True):
            a, b = ends[match > 0].T
            paths = slots(link.a)[a], slots(link.b)[b - MOST_PATHS]
            found.append(Matches(link, group.timed, *paths, match[match > 0]))
    return found


def is_tidy(pair: Pair) -> bool:
    """Whether the echoes look like those of plain walls, for which intervals can be narrower."""
    return any(each.signs.is_tidy for each in _weigh(_groups(pair)[:1]).values())


@cache
def _network() -> Layers:
    # Having freed so large a block once, glibc keeps smaller ones instead of handing them back to
    # the system. Faulting the network's temporaries in anew would cost a tenth of its time.
    np.empty(1 << 24, np.uint8)
    with np.load(WEIGHTS_FILE) as stored:
        weights = {name: stored[name].astype(np.float32) for name in stored}
    return NumpyLayers(weights)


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


def _weigh(groups: Sequence[_Group]) -> dict[_Group, _Weighed]:
    by_size = defaultdict(list)
    for group in groups:
        by_size[len(group.links)].append(group)
    weighed: dict[_Group, _Weighed] = {}
    for size, alike in by_size.items():
        step = LINKS_PER_BATCH // size
        for first in range(0, len(alike), step):
            batch = alike[first : first + step]
            weighed.update(zip(batch, _weigh_alike(batch), strict=True))
    return weighed


def _weigh_alike(groups: Sequence[_Group]) -> list[_Weighed]:
    table = PathTable.of([side for g in groups for link in g.links for side in (link.a, link.b)])
    seconds = [
        [(k.origin_gap, k.timing_std) if g.timed else (0, 0) for k in g.links] for g in groups
    ]
    speed = [[link.a.reception.propagation_speed for link in group.links] for group in groups]
    gap, timing_std = np.array(seconds).transpose(2, 0, 1) * speed
    synchronous = np.array([group.synchronous for group in groups])
    candidates, centre = find_candidates(table, gap, timing_std, synchronous)
    evidence = weigh(_network(), candidates)
    ends, match = candidates.ends.reshape(*gap.shape, -1, 2), evidence.match.reshape(*gap.shape, -1)
    moments = np.empty((len(groups), 2, len(DISTANCES)))
    moments[:, :, :SPANS] = np.einsum("gcw,mcw->gmw", evidence.offset_given_distance, _POWERS)
    moments[:, :, SPANS:] = _FAR_MOMENTS
    matched = match.sum(axis=(1, 2)).tolist()
    columns = (evidence.log_likelihood, centre.tolist(), moments, ends, match, matched)
    onset_share = table.onset_share.reshape(len(groups), -1).mean(axis=1)
    tidy = tidiness(_network(), evidence.verdict).tolist()
    signs = map(Signs, tidy, onset_share.tolist(), candidates.first_arrivals)
    rows = zip(*columns, evidence.verdict, signs, strict=True)
    return [_Weighed(*row) for row in rows]


def _estimate(groups: Sequence[_Group], weighed: Sequence[_Weighed]) -> Estimate:
    if not groups:
        return Estimate(Status.TOO_FEW_PATHS)
    sizes = [len(group.links) for group in groups]
    log_likelihood = weighed[0].log_likelihood
    if len(groups) > 1:
        curves = np.array([[each.log_likelihood for each in weighed]])
        verdicts = np.array([[each.verdict for each in weighed]])
        log_likelihood = combine(_network(), curves, verdicts, np.array(sizes))[0]
    matched = round(sum(each.matched for each in weighed))
    installed = sum(not link.b.reception.observer_moves for link in groups[0].links)
    log_likelihood, reading = prepare(log_likelihood.astype(float), installed, weighed[0].signs)
    offset = _offset(groups[0], weighed[0], log_likelihood)
    return summarise(log_likelihood, matched, sum(sizes), *offset, reading)


def _offset(group: _Group, weighed: _Weighed, log_likelihood: Floats) -> tuple[float, float]:
    """Mean and standard deviation of the clock offset, in seconds."""
    if not group.timed:
        return math.nan, math.nan
    if group.synchronous:
        return 0.0, 0.0
    posterior = np.exp(log_likelihood - log_likelihood.max()) * PRIOR
    mean, square = (weighed.offset_moments @ posterior / posterior.sum()).tolist()
    speed = group.links[0].a.reception.propagation_speed
    return (weighed.centre + mean) / speed, math.sqrt(max(square - mean**2, 0)) / speed
