"""Batches of pairs for fitting, drawn from the example rooms with all kinds of clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from layouts import POSITIONS

from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association.candidates import Candidates, find_candidates
from delay_ranging.ranging.association.features import ONSET_LEVEL, PathTable
from delay_ranging.ranging.posterior import DISTANCES, EDGES, PRIOR
from delay_ranging.simulation.random_rooms import OBSERVERS
from delay_ranging.simulation.tracing import DIFFUSE

# Pairs in a batch, their observers, whether these share a clock offset, and the share of batches.
SET_UPS = (
    (36, 4, True, 0.48),
    (42, 3, True, 0.18),
    (48, 2, True, 0.12),
    (24, 6, True, 0.04),
    (48, 1, True, 0.05),
    (18, 6, False, 0.04),
    (24, 4, False, 0.05),
    (36, 2, False, 0.04),
)
SYNCHRONOUS, UNSURE_CLOCKS, WRONG_TIMESTAMP, WRONG_CIR = 0.22, 0.2, 0.006, 0.006
UNRELATED_ECHOES = 0.015  # share of pairs in which only the first arrivals tell the distance
# Two observers with one clock are often the antennas or ears of one device; more seldom are.
ONE_DEVICE_ODDS = {True: 5.0, False: 0.15}


class Batch(NamedTuple):
    """The model's input, and the truth."""

    candidates: Candidates
    distance_bin: np.ndarray
    offset: np.ndarray
    """Metres from each group's centre."""
    match: np.ndarray
    """1 for true matches, 0 for false ones, -1 where the simulator cannot tell."""


class Sampler:
    """Draws pairs whose distances follow the prior as far as the rooms allow."""

    def __init__(self, rooms: dict[str, np.ndarray], seed: int) -> None:
        self._rooms, self._rng = rooms, np.random.default_rng(seed)
        self._pairs = np.array(np.triu_indices(POSITIONS, 1)).T
        a, b = (rooms["positions"][:, side] for side in self._pairs.T)
        self._bins = np.searchsorted(EDGES[1:-1], np.linalg.norm(a - b, axis=2)).ravel()
        counts = np.bincount(self._bins, minlength=len(DISTANCES))
        weight = np.minimum(PRIOR / np.maximum(counts, 1), 6 / len(self._bins))
        shares = weight * np.maximum(counts, 1)
        self._cumulative = {
            few: self._running_odds(shares, np.where(rooms["one_device"], odds, 1.0))
            for few, odds in ONE_DEVICE_ODDS.items()
        }
        self.log_prior = np.log(shares).astype(np.float32)
        """Of the pairs drawn: added to the model's output, it leaves that free of any prior."""

    def set_up(self) -> tuple[int, int, bool]:
        """Random arguments for `draw`."""
        return SET_UPS[self._rng.choice(len(SET_UPS), p=[row[3] for row in SET_UPS])][:3]

    def draw(self, size: int, observers: int, shared: bool) -> Batch:
        """`size` pairs, each heard by that many observers."""
        rng, rooms = self._rng, self._rooms
        cumulative = self._cumulative[shared and observers <= 2]
        drawn = np.searchsorted(cumulative, rng.uniform(0, cumulative[-1], size))
        room, pair = np.divmod(drawn, len(self._pairs))
        nodes = np.repeat(rng.permuted(self._pairs[pair], axis=1)[:, None], observers, axis=1)
        stray = rng.uniform(size=(size, observers)) < WRONG_CIR * (observers > 2)
        nodes[stray, 1] = rng.integers(POSITIONS, size=stray.sum())
        # Mostly the observers near the corners; sometimes any, or the two that may be one device.
        favour = rng.choice([-1.0, 0.0, 1.0], (size, 1), p=[0.05, 0.1, 0.85])
        order = rng.uniform(size=(size, OBSERVERS)) + favour * (np.arange(OBSERVERS) >= 4)
        where = room[:, None, None], np.argsort(order, axis=1)[:, :observers, None], nodes

        paths, identity = rooms["paths"][where].astype(float), rooms["identity"][where]
        for k in np.flatnonzero(rng.uniform(size=size) < UNRELATED_ECHOES):
            self._swap_echoes(room[k], where[1][k, :, 0], paths[k, :, 1], identity[k, :, 1])
        table = PathTable.build(
            paths.reshape(-1, 3, MOST_PATHS),
            rooms["noise"][where].ravel(),
            rooms["end"][where].ravel(),
            rooms["frames"][where[0], nodes].ravel(),
            np.repeat(rooms["pulse"][room], 2 * observers),
        )
        shape = (size, observers) if shared else (size * observers, 1)
        unsure = (rng.uniform(size=(shape[0], 1)) < UNSURE_CLOCKS) & shared
        timing_std = np.exp(rng.uniform(-5.5, -1.0, (shape[0], 1)) + rng.normal(0, 0.5, shape))
        timing_std = np.minimum(timing_std, 0.6) * unsure
        gap = rng.normal(0, timing_std)
        wrong = rng.uniform(size=shape) < WRONG_TIMESTAMP * (shape[1] > 2)
        gap[wrong] += rng.normal(size=wrong.sum()) * np.exp(rng.uniform(0, 4, wrong.sum()))
        synchronous = (rng.uniform(size=shape[0]) < SYNCHRONOUS) & shared
        candidates, centre = find_candidates(table, gap, timing_std, synchronous)

        identity = identity.reshape(-1, 2 * MOST_PATHS)
        a, b = (np.take_along_axis(identity, candidates.ends[:, :, k], 1) for k in range(2))
        unknown = ((a < 0) & (b < 0)) | (candidates.features[:, :, 0] == 0)
        match = np.where(unknown, -1, a == b).astype(np.float32)
        return Batch(candidates, self._bins[drawn], -centre.astype(np.float32), match)

    def _running_odds(self, shares: np.ndarray, by_room: np.ndarray) -> np.ndarray:
        """Over all pairs, such that the bins of distance keep their `shares`."""
        odds = np.repeat(by_room, len(self._pairs))
        totals = np.bincount(self._bins, odds, len(DISTANCES))
        return np.cumsum(odds * shares[self._bins] / totals[self._bins])

    def _swap_echoes(
        self, room: int, observers: np.ndarray, paths: np.ndarray, identity: np.ndarray
    ) -> None:
        """Keep one node's first arrivals, and give it the echoes of another room's node."""
        rng, rooms = self._rng, self._rooms
        first_length = max(1.2 * rooms["pulse"][room], 0.15)
        alike = np.flatnonzero(np.abs(np.log(rooms["pulse"] / rooms["pulse"][room])) < 0.2)
        others = rooms["paths"][rng.choice(alike), observers, rng.integers(POSITIONS)]
        for own, other, names in zip(paths, others.astype(float), identity, strict=True):
            if not (own[2].any() and other[2].any()):
                continue
            onset, other_onset = (p[0, p[2] > ONSET_LEVEL * p[2].max()].min() for p in (own, other))
            other[0] += onset - other_onset
            first = own[:, (own[0] < onset + first_length) & (own[2] > 0)]
            echoes = other[:, (other[0] >= onset + first_length) & (other[2] > 0)]
            echo_energy = np.sum(own[2] ** 2) - np.sum(first[2] ** 2)
            echoes[2] *= np.sqrt(max(echo_energy, 0) / np.sum(echoes[2] ** 2, initial=1e-30))
            own[:] = np.c_[first, echoes, np.zeros((3, MOST_PATHS))][:, :MOST_PATHS]
            names[first.shape[1] :] = DIFFUSE
