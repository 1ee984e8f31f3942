"""The network's first stage: candidate matches compete for their paths, and vote for their shift.

It is belief propagation over one-to-one matchings, with fitted messages. In shapes, a link has 48
`paths`, first those of a and then those of b, 128 `candidates`, and 96 `bins` of shift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association.candidates import SHIFT_STEP, Candidates
from delay_ranging.ranging.association.layers import VOTE_WIDTH, WIDTH, Array, Layers

ROUNDS = 2  # of messages; each costs about a fifth of the network's time


class Ballot(NamedTuple):
    """The outcome of one round."""

    match: Array
    """(links, candidates, 1): probability that both ends are one physical path."""
    votes: Array
    """(links, bins, VOTE_WIDTH): what the likely matches say of each shift."""
    path: Array
    """(links, paths, WIDTH): each path's state, which now includes its matches."""
    summary: Array
    """(links, WIDTH): the mean of those states."""


class Voting:
    """The rounds of messages over one batch of candidates."""

    def __init__(self, layers: Layers, candidates: Candidates) -> None:
        self._layers, self._candidates = layers, candidates
        # Scattering is a product with these two matrices, which BLAS does fastest.
        self._ends, self._sum_of_ends = layers.at_ends(candidates.ends, 2 * MOST_PATHS)
        """(links, candidates, paths): 1 at a candidate's two paths."""
        self._bins = layers.in_bins(candidates.shift / np.float32(SHIFT_STEP))
        """(links, candidates, bins): a candidate's shares of the two bins around its shift."""

    def run(self) -> Ballot:
        """Vote, let each candidate hear of its rivals and the other observers, and vote again."""
        path, state = self._embed()
        ballot = self._vote(0, path, state)
        for step in range(ROUNDS):
            state = self._reconsider(step, state, ballot)
            ballot = self._vote(step + 1, ballot.path, state)
        return ballot

    def _embed(self) -> tuple[Array, Array]:
        """First states: (links, paths, WIDTH) and (links, candidates, WIDTH)."""
        net = self._layers
        path = net.hidden("path", net.hidden("path_in", self._candidates.paths, WIDTH), WIDTH)
        as_a = net.linear("a", path[:, :MOST_PATHS], WIDTH)
        as_b = net.linear("b", path[:, MOST_PATHS:], WIDTH)
        from_ends = self._sum_of_ends(net.xp.concatenate([as_a, as_b], axis=1))
        own = net.linear("pairing", self._candidates.features, WIDTH)
        return path, net.hidden("state", net.rectified_sum(own, from_ends), WIDTH)

    def _vote(self, step: int, path: Array, state: Array) -> Ballot:
        net, xp = self._layers, self._layers.xp
        to_paths, to_bins = self._ends.transpose(0, 2, 1), self._bins.transpose(0, 2, 1)
        is_candidate, is_path = (
            self._candidates.features[:, :, :1],
            self._candidates.paths[:, :, :1],
        )

        output = net.linear(f"vote{step}", state, 1 + VOTE_WIDTH)  # log odds, then the vote
        odds = xp.exp(xp.minimum(xp.maximum(output[:, :, :1] - 2, -30), 20)) * is_candidate
        own_and_rivals = self._sum_of_ends(to_paths @ odds) - odds  # both ends counted its own
        match = odds / (1 + xp.maximum(own_and_rivals, odds))

        vote = output[:, :, 1:] * match  # (links, candidates, VOTE_WIDTH)
        path = path + net.hidden(f"path{step}", net.joined(path, to_paths @ vote), WIDTH)
        summary = (is_path.transpose(0, 2, 1) @ path)[:, 0] / path.shape[1]
        return Ballot(match, to_bins @ vote, path, summary)

    def _reconsider(self, step: int, state: Array, ballot: Ballot) -> Array:
        """The candidates' next state, (links, candidates, WIDTH)."""
        net = self._layers
        support = self._bins @ self._support(f"context{step}", ballot.votes)
        own = net.linear(f"own{step}", net.joined(state, support, ballot.match), WIDTH)
        rivals = net.linear(f"rivals{step}", ballot.path, WIDTH)
        rivals += net.linear(f"link{step}", ballot.summary, WIDTH)[:, None]
        return state + net.linear(
            f"residual{step}", net.rectified_sum(own, self._sum_of_ends(rivals)), WIDTH
        )

    def _support(self, name: str, votes: Array) -> Array:
        """(links, bins, VOTE_WIDTH): what a link and its whole group vote for, here and around."""
        net, by_group = self._layers, (len(self._candidates.groups), -1, *votes.shape[1:])
        pooled = votes.reshape(by_group).mean(axis=1)  # (groups, bins, VOTE_WIDTH)
        pooled = net.joined(net.neighbours(pooled, 2), *net.either_side(pooled))
        group = net.linear(f"{name}_group", net.hidden(f"{name}_pool", pooled, WIDTH), VOTE_WIDTH)
        link = net.linear(f"{name}_link", net.neighbours(votes, 1), VOTE_WIDTH)
        return (link.reshape(by_group) + group[:, None]).reshape(votes.shape)
