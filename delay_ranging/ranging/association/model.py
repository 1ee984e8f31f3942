"""A small neural network shaped like the estimator that it stands in for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from delay_ranging.ranging.association.candidates import LARGEST_GROUP, Candidates
from delay_ranging.ranging.association.layers import WIDTH, Array, Layers
from delay_ranging.ranging.association.spans import (
    KNOTS,
    SPANS,
    between_knots,
    pool_links,
    score_spans,
)
from delay_ranging.ranging.association.voting import Voting
from delay_ranging.ranging.posterior import DISTANCES

_OVER_DISTANCES = between_knots(DISTANCES)
_AT_KNOTS = (_OVER_DISTANCES / _OVER_DISTANCES.sum(axis=1, keepdims=True)).T


class Evidence(NamedTuple):
    """The model's output."""

    log_likelihood: Array
    """(groups, distances), over `DISTANCES`."""
    offset_given_distance: Array
    """(groups, centres, widths): probability of the offsets in `OFFSETS`."""
    match: Array
    """(links, candidates): probability that both ends are one physical path."""
    verdict: Array
    """(groups, channels): what kind of channel the group sees."""


def weigh(net: Layers, candidates: Candidates) -> Evidence:
    """The whole network, for groups of equally many links."""
    xp = net.xp
    ballot = Voting(net, candidates).run()
    profile, verdict = pool_links(net, ballot, candidates)
    score = score_spans(net, profile, verdict, synchronous=candidates.groups[:, 0])

    # Sum out the clock offset.
    peak = net.constant(score).max(axis=1, keepdims=True)
    weight = xp.exp(xp.maximum(score - peak, -50))
    total = weight.sum(axis=1, keepdims=True)
    near = (peak + xp.log(total))[:, 0]

    far = net.linear("residual_far", verdict, len(DISTANCES) - SPANS)
    first_arrivals = net.linear("residual_trust", verdict, 1) * candidates.first_arrivals
    log_likelihood = net.joined(near, far) + first_arrivals
    return Evidence(log_likelihood, weight / total, ballot.match[:, :, 0], verdict)


def combine(net: Layers, log_likelihood: Array, verdict: Array, sizes: np.ndarray) -> Array:
    """One curve, (pairs, distances), from those of groups with their own clock offsets.

    The arrays are (pairs, groups, ...), and `sizes` counts each group's observers. These share a
    room and are not independent, so the sum is tempered.
    """
    xp = net.xp
    tempering = (sizes / sizes.sum()).astype(np.float32) ** net.weights("tempering", (1,))
    total = (log_likelihood * tempering[:, None]).sum(axis=1)
    if len(sizes) == 1 or sizes.max() > 1:
        return total

    # Echoes that match at no observer may mean a cluttered room, however many observers agree.
    mean = net.constant(log_likelihood.mean(axis=1))
    shape = xp.maximum(mean - mean.max(axis=1, keepdims=True), -8) @ _AT_KNOTS / 2
    count = xp.full((len(mean), 1), np.log(min(len(sizes), LARGEST_GROUP)), xp.float32)
    heard = net.hidden("untimed", net.joined(verdict.mean(1), verdict.max(1), shape, count), WIDTH)
    return total + net.linear("residual_untimed", heard, KNOTS) @ _OVER_DISTANCES


def tidiness(net: Layers, verdict: Array) -> Array:
    """Log odds, by group, that the room's echoes are those of its walls rather than of clutter."""
    return net.linear("tidiness", verdict, 1)[..., 0]
