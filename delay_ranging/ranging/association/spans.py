"""The network's second stage: how well each span [offset - d, offset + d] bounds the votes.

This is the paper's likelihood, with its assumptions replaced by fitted weights. In shapes, a group
has 96 `bins` of shift; a span has one of 56 `centres` and one of 71 `widths`.
"""

from __future__ import annotations

import numpy as np

from delay_ranging.ranging.association.candidates import (
    BIN_PLACES,
    SHIFT_BINS,
    SHIFT_STEP,
    Candidates,
)
from delay_ranging.ranging.association.layers import WIDTH, Array, Layers
from delay_ranging.ranging.association.voting import Ballot
from delay_ranging.ranging.posterior import DISTANCES

SPAN_WIDTH, EDGE_WIDTH = 48, 8  # channels of a group's bin, and of a span's end
DILATIONS = (1, 2, 4, 8, 16)  # bins; together they let each bin see 3 m either way
KNOTS = 16  # of a curve over distance

# Spans run from bin to bin, so distances step by half a bin, as the first of `DISTANCES` do.
SPANS, CENTRES = 71, 56
_CENTRE = np.arange(CENTRES)[:, None] + (SHIFT_BINS - CENTRES) // 2
_LOW, _HIGH = _CENTRE - np.arange(SPANS) // 2, _CENTRE + (np.arange(SPANS) + 1) // 2
_SPAN_INDEX = np.clip(_LOW, 0, None) * SHIFT_BINS + np.clip(_HIGH, None, SHIFT_BINS - 1)
OFFSETS = (((_LOW + _HIGH) / 2 - SHIFT_BINS // 2) * SHIFT_STEP).astype(np.float32)
"""(centres, widths): metres from the group's centre to the span's."""
_AT_ZERO = np.log(np.maximum(1 - np.abs(OFFSETS) / SHIFT_STEP, 1e-30))
_PLACE_FEATURES = np.stack([BIN_PLACES / 24, np.exp(-np.abs(BIN_PLACES) / 4)], axis=1)


def between_knots(distances: Array) -> Array:
    """(KNOTS, distances): linear interpolation, with the knots closest at short distances."""
    places = np.sqrt(distances / distances[-1]) * (KNOTS - 1)
    return np.maximum(1 - np.abs(places - np.arange(KNOTS)[:, None]), 0).astype(np.float32)


_OVER_WIDTHS = between_knots(DISTANCES[:SPANS])


def pool_links(net: Layers, ballot: Ballot, candidates: Candidates) -> tuple[Array, Array]:
    """What a group's observers say together: by bin, and of the pair as a whole.

    The shapes are (groups, bins, SPAN_WIDTH) and (groups, SPAN_WIDTH).
    """
    groups, votes = len(candidates.groups), ballot.votes
    link = net.linear("link", net.joined(net.neighbours(votes, 1), *net.either_side(votes)), WIDTH)
    link = net.rectified_sum(link, net.linear("summary", ballot.summary, WIDTH)[:, None])
    link = link.reshape(groups, -1, SHIFT_BINS, WIDTH)
    summary = net.hidden("overall", ballot.summary, WIDTH).reshape(groups, -1, WIDTH)
    overall = net.joined(summary.mean(axis=1), summary.max(axis=1), candidates.groups)

    profile = net.linear("pool", net.joined(link.mean(axis=1), link.max(axis=1)), SPAN_WIDTH)
    profile += net.linear("group", overall, SPAN_WIDTH)[:, None]
    profile += net.linear("place", _PLACE_FEATURES, SPAN_WIDTH)
    for dilation in DILATIONS:
        around = net.neighbours(net.rectified(profile), dilation)
        profile += net.linear(f"residual_span{dilation}", around, SPAN_WIDTH)
    profile = net.rectified(profile)

    verdict = net.linear(
        "verdict", net.joined(overall, profile.mean(1), profile.max(1)), SPAN_WIDTH
    )
    verdict += net.linear("verdict_set_up", candidates.groups, SPAN_WIDTH)
    return profile, net.rectified(verdict)


def score_spans(net: Layers, profile: Array, verdict: Array, synchronous: Array) -> Array:
    """(groups, centres, widths): the log likelihood of each span, from its ends and its middle."""
    edges = net.linear("residual_edges", profile, 2 * EDGE_WIDTH) + 0.5
    low, high = edges[:, :, :EDGE_WIDTH], edges[:, :, EDGE_WIDTH:]
    by_ends = (low @ high.transpose(0, 2, 1)).reshape(len(profile), -1)[:, _SPAN_INDEX]
    middle = net.linear("residual_middle", profile[:, _CENTRE[0, 0] : _CENTRE[-1, 0] + 1], KNOTS)
    middle += net.linear("residual_near", verdict, KNOTS)[:, None]
    # The constants only bring the sum over centres near 1 before fitting.
    return by_ends + middle @ _OVER_WIDTHS + synchronous[:, None, None] * (_AT_ZERO + 2) - 5
