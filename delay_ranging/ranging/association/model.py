"""A small neural network shaped like the estimator that it stands in for.

Candidate matches compete for their paths, as in belief propagation, and vote for their shift.
The votes of a group's observers are pooled, and every span [offset - d, offset + d] is scored by
how well it bounds them, which is the paper's likelihood with its assumptions replaced by fitted
weights. The code runs on NumPy, and unchanged on JAX for fitting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association.candidates import SHIFT_BINS, SHIFT_STEP, Candidates
from delay_ranging.ranging.posterior import DISTANCES

Array = Any
"""Of NumPy or of JAX."""
Weights = Callable[[str, tuple[int, ...]], Array]
"""Gives the weights of a name; the shape lets fitting create them."""

WIDTH, VOTE_WIDTH, SPAN_WIDTH, EDGE_WIDTH = 32, 16, 48, 8
ROUNDS = 2
DILATIONS = (1, 2, 4, 8, 16)

# Spans run from bin to bin, so distances step by half a bin, as the first of `DISTANCES` do.
SPANS, CENTRES, KNOTS = 71, 56, 16
_CENTRE = np.arange(CENTRES)[:, None] + (SHIFT_BINS - CENTRES) // 2
_LOW, _HIGH = _CENTRE - np.arange(SPANS) // 2, _CENTRE + (np.arange(SPANS) + 1) // 2
_SPAN_INDEX = np.clip(_LOW, 0, None) * SHIFT_BINS + np.clip(_HIGH, None, SHIFT_BINS - 1)
OFFSETS = (((_LOW + _HIGH) / 2 - SHIFT_BINS // 2) * SHIFT_STEP).astype(np.float32)
"""Metres from the group's centre, by centre and span."""
_AT_ZERO = np.log(np.maximum(1 - np.abs(OFFSETS) / SHIFT_STEP, 1e-30))
_BIN_PLACES = np.arange(SHIFT_BINS, dtype=np.float32) - SHIFT_BINS // 2
_PLACE_FEATURES = np.stack([_BIN_PLACES / 24, np.exp(-np.abs(_BIN_PLACES) / 4)], axis=1)
_KNOT_PLACES = np.sqrt(DISTANCES[:SPANS] / DISTANCES[SPANS - 1]) * (KNOTS - 1)
_BETWEEN_KNOTS = np.maximum(1 - np.abs(_KNOT_PLACES - np.arange(KNOTS)[:, None]), 0).astype("f")


class Evidence(NamedTuple):
    """The model's output."""

    log_likelihood: Array
    """By group and entry of `DISTANCES`."""
    offset_given_distance: Array
    """Probability by group, centre and span, of the offsets in `OFFSETS`."""
    match: Array
    """Probability by link and candidate that both ends are one physical path."""


class Model:
    """The network, for the array library `xp` and one set of weights."""

    def __init__(self, xp: Any, weights: Weights) -> None:
        self._xp, self._weights = xp, weights

    def __call__(self, candidates: Candidates) -> Evidence:
        """Weigh the candidates of groups of equally many links."""
        votes, summary, match = self._associate(candidates)
        return Evidence(*self._score_spans(votes, summary, candidates.groups), match)

    def combine(self, log_likelihood: Array, share: Array) -> Array:
        """Add up groups on the last axis but one, each with its `share` of the observers.

        Observers in one room are not independent, so the sum is tempered.
        """
        tempering = share ** self._weights("tempering", (1,))
        return (log_likelihood * tempering[..., None]).sum(axis=-2)

    def _associate(self, candidates: Candidates) -> tuple[Array, Array, Array]:
        xp, dense = self._xp, self._dense
        valid = candidates.features[:, :, :1]
        slots = xp.eye(2 * MOST_PATHS, dtype=xp.float32)
        ends = slots[candidates.ends[:, :, 0]] + slots[candidates.ends[:, :, 1]]
        bins = xp.maximum(1 - xp.abs(candidates.shift[:, :, None] / SHIFT_STEP - _BIN_PLACES), 0)
        by_path, by_bin = ends.transpose(0, 2, 1), bins.transpose(0, 2, 1)

        path = self._layer("path", self._layer("path_in", candidates.paths, WIDTH), WIDTH)
        sides = [dense("a", path[:, :MOST_PATHS], WIDTH), dense("b", path[:, MOST_PATHS:], WIDTH)]
        state = dense("pairing", candidates.features, WIDTH) + ends @ xp.concatenate(sides, axis=1)
        state = self._layer("state", xp.maximum(state, 0), WIDTH)
        for step in range(ROUNDS + 1):
            output = dense(f"vote{step}", state, VOTE_WIDTH + 1)
            odds = xp.exp(xp.clip(output[:, :, :1] - 2, -30, 20)) * valid
            match = odds / (1 + xp.maximum(ends @ (by_path @ odds) - odds, odds))
            vote = output[:, :, 1:] * match
            votes = by_bin @ vote
            heard = xp.concatenate([path, by_path @ vote], axis=2)
            path = path + self._layer(f"path{step}", heard, WIDTH)
            summary = (path * candidates.paths[:, :, :1]).mean(axis=1)
            if step == ROUNDS:
                break
            context = self._context(f"context{step}", votes, len(candidates.groups))
            rivals = (
                dense(f"rivals{step}", path, WIDTH) + dense(f"link{step}", summary, WIDTH)[:, None]
            )
            own = xp.concatenate([state, bins @ context, match], axis=2)
            update = xp.maximum(dense(f"own{step}", own, WIDTH) + ends @ rivals, 0)
            state = state + dense(f"residual{step}", update, WIDTH)
        return votes, summary, match[:, :, 0]

    def _context(self, name: str, votes: Array, groups: int) -> Array:
        """By link and shift: what this observer, and all of its group, vote for here and around."""
        xp = self._xp
        pooled = votes.reshape(groups, -1, *votes.shape[1:]).mean(axis=1)
        group = xp.concatenate([self._around(pooled, 2), *self._either_side(pooled)], axis=2)
        group = self._dense(f"{name}_group", self._layer(f"{name}_pool", group, WIDTH), VOTE_WIDTH)
        link = self._dense(f"{name}_link", self._around(votes, 1), VOTE_WIDTH)
        return (link.reshape(groups, -1, *link.shape[1:]) + group[:, None]).reshape(link.shape)

    def _score_spans(self, votes: Array, summary: Array, groups: Array) -> tuple[Array, Array]:
        xp, dense, count = self._xp, self._dense, len(groups)
        link = xp.concatenate([self._around(votes, 1), *self._either_side(votes)], axis=2)
        link = xp.maximum(dense("link", link, WIDTH) + dense("summary", summary, WIDTH)[:, None], 0)
        link = link.reshape(count, -1, *link.shape[1:])
        summary = self._layer("overall", summary, WIDTH).reshape(count, -1, WIDTH)
        overall = xp.concatenate([summary.mean(axis=1), summary.max(axis=1), groups], axis=1)
        field = dense("pool", xp.concatenate([link.mean(axis=1), link.max(axis=1)], 2), SPAN_WIDTH)
        field += dense("group", overall, SPAN_WIDTH)[:, None]
        field += dense("place", _PLACE_FEATURES, SPAN_WIDTH)
        for dilation in DILATIONS:
            around = self._around(xp.maximum(field, 0), dilation)
            field = field + dense(f"residual_span{dilation}", around, SPAN_WIDTH)
        field = xp.maximum(field, 0)
        overall = xp.concatenate([overall, field.mean(axis=1), field.max(axis=1)], axis=1)
        overall = self._layer("verdict", overall, SPAN_WIDTH)

        edges = dense("residual_edges", field, 2 * EDGE_WIDTH)
        low, high = edges[:, :, :EDGE_WIDTH], edges[:, :, EDGE_WIDTH:]
        bounds = (low + 0.5) @ (high + 0.5).transpose(0, 2, 1)
        middle = dense("residual_middle", field[:, _CENTRE[0, 0] : _CENTRE[-1, 0] + 1], KNOTS)
        middle += dense("residual_near", overall, KNOTS)[:, None]
        score = bounds.reshape(count, -1)[:, _SPAN_INDEX] + middle @ _BETWEEN_KNOTS
        score += groups[:, :1, None] * (_AT_ZERO + 2) - 5
        peak = score.max(axis=1, keepdims=True)
        weight = xp.exp(xp.maximum(score - peak, -50))
        total = weight.sum(axis=1, keepdims=True)
        far = dense("residual_far", overall, len(DISTANCES) - SPANS)
        return xp.concatenate([(peak + xp.log(total))[:, 0], far], axis=1), weight / total

    def _around(self, field: Array, reach: int) -> Array:
        """Each bin's values beside those `reach` bins below and above."""
        xp = self._xp
        edge = xp.zeros_like(field[:, :reach])
        below = xp.concatenate([edge, field[:, :-reach]], axis=1)
        above = xp.concatenate([field[:, reach:], edge], axis=1)
        return xp.concatenate([below, field, above], axis=2)

    def _either_side(self, votes: Array) -> tuple[Array, Array]:
        """The sums of half of the channels over all lower, and over all higher shifts."""
        part = votes[:, :, : VOTE_WIDTH // 2]
        below = np.tri(SHIFT_BINS, dtype=np.float32) @ part / 2
        return below, below[:, -1:] - below + part / 2

    def _layer(self, name: str, values: Array, width: int) -> Array:
        return self._xp.maximum(self._dense(name, values, width), 0)

    def _dense(self, name: str, values: Array, width: int) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        rows = rows @ self._weights(name, (rows.shape[1], width))
        rows += self._weights(f"{name}_bias", (width,))
        return rows.reshape(*values.shape[:-1], width)
