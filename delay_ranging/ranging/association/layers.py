"""The network's building blocks. They run on NumPy, and unchanged on JAX for fitting."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from delay_ranging.ranging.association.candidates import BIN_PLACES, SHIFT_BINS

Array = Any
"""Of NumPy or of JAX."""

WIDTH = 32  # channels of a path, of a candidate match and of a link's summary
VOTE_WIDTH = 16  # channels of a vote

BIAS_ROWS = 16  # to which a bias is added at once; NumPy is slow on short rows

_LOWER_BINS = np.tri(SHIFT_BINS, dtype=np.float32) / 2


@dataclass(frozen=True)
class Layers:
    """Layers that find their weights by name. The last axis of every array holds channels."""

    xp: Any
    """The array library."""
    weights: Callable[[str, tuple[int, ...]], Array]
    """Gives the weights of a name; the shape lets fitting create them."""
    constant: Callable[[Array], Array] = np.asarray
    """Marks a value that fitting need not differentiate."""

    def linear(self, name: str, values: Array, width: int) -> Array:
        """(..., any) to (..., width)."""
        rows = values.reshape(-1, values.shape[-1])
        rows = rows @ self.weights(name, (rows.shape[1], width))
        rows += self.weights(f"{name}_bias", (width,))
        return rows.reshape(*values.shape[:-1], width)

    def hidden(self, name: str, values: Array, width: int) -> Array:
        """A linear layer, rectified."""
        return self.rectified(self.linear(name, values, width))

    def rectified(self, values: Array) -> Array:
        """Negative values become 0."""
        return self.xp.maximum(values, 0)

    def rectified_sum(self, spent: Array, other: Array) -> Array:
        """The same for a sum; `spent` may be overwritten."""
        return self.rectified(spent + other)

    def joined(self, *parts: Array) -> Array:
        """The channels of all parts, side by side."""
        return self.xp.concatenate(parts, axis=-1)

    def neighbours(self, by_bin: Array, reach: int) -> Array:
        """For (rows, bins, channels): the values `reach` bins below, here and above, joined."""
        edge = self.xp.zeros_like(by_bin[:, :reach])
        below = self.xp.concatenate([edge, by_bin[:, :-reach]], axis=1)
        above = self.xp.concatenate([by_bin[:, reach:], edge], axis=1)
        return self.joined(below, by_bin, above)

    def either_side(self, votes: Array) -> tuple[Array, Array]:
        """For (rows, bins, channels): sums of half of the channels over lower, and higher bins."""
        part = votes[:, :, : VOTE_WIDTH // 2]
        below = _LOWER_BINS @ part
        return below, below[:, -1:] - below + part / 2

    def at_ends(self, ends: Array, count: int) -> tuple[Array, Callable[[Array], Array]]:
        """For (rows, items, 2) indices up to `count`: a matrix with 1 at both, and its product."""
        slots = self.xp.eye(count, dtype=self.xp.float32)
        matrix = slots[ends[:, :, 0]] + slots[ends[:, :, 1]]
        return matrix, lambda values: matrix @ values

    def in_bins(self, place: Array) -> Array:
        """For (rows, items) places among `BIN_PLACES`: the shares of the two bins around each."""
        return self.rectified(1 - self.xp.abs(place[:, :, None] - BIN_PLACES))


class NumpyLayers(Layers):
    """The same results from fitted weights, sooner: by writing in place, which JAX cannot."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        super().__init__(np, lambda name, _shape: weights[name])
        self._linear = {
            name: (weights[name], np.tile(bias, BIAS_ROWS))
            for name in weights
            if (bias := weights.get(f"{name}_bias")) is not None
        }

    def linear(self, name: str, values: Array, width: int) -> Array:
        matrix, bias = self._linear[name]
        rows = values.reshape(-1, len(matrix)) @ matrix
        if len(rows) % BIAS_ROWS:
            rows += bias[:width]
        else:
            rows = rows.reshape(-1, len(bias))
            rows += bias
        return rows.reshape(*values.shape[:-1], width)

    def rectified_sum(self, spent: Array, other: Array) -> Array:
        spent += other
        return np.maximum(spent, _zeros(spent.shape[1:]), out=spent)

    def hidden(self, name: str, values: Array, width: int) -> Array:
        rows = self.linear(name, values, width)
        return np.maximum(rows, _zeros(rows.shape[1:]), out=rows)

    def rectified(self, values: Array) -> Array:
        return np.maximum(values, _zeros(values.shape[1:]))

    def neighbours(self, by_bin: Array, reach: int) -> Array:
        rows, bins, channels = by_bin.shape
        padded = np.zeros((rows, bins + 2 * reach, channels), np.float32)
        padded[:, reach:-reach] = by_bin
        return padded.take(_around(reach), axis=1).reshape(rows, bins, -1)

    def at_ends(self, ends: Array, count: int) -> tuple[Array, Callable[[Array], Array]]:
        rows, items, _ = ends.shape
        first, second = (ends + count * np.arange(rows)[:, None, None]).transpose(2, 0, 1).copy()
        matrix = np.zeros((rows, items, count), np.float32)
        matrix.put(ends + count * np.arange(rows * items).reshape(rows, items, 1), 1)

        def product(values: Array) -> Array:
            flat = values.reshape(rows * count, -1)
            total = flat.take(first, axis=0)
            total += flat.take(second, axis=0)
            return total

        return matrix, product

    def in_bins(self, place: Array) -> Array:
        lower = np.minimum(np.floor(place), BIN_PLACES[-2])
        cell = (lower - BIN_PLACES[0]).astype(int).ravel() + SHIFT_BINS * np.arange(place.size)
        shares = np.zeros((*place.shape, SHIFT_BINS), np.float32)
        shares.put(cell, 1 - (place - lower))
        shares.put(cell + 1, place - lower)
        return shares


@cache
def _zeros(shape: tuple[int, ...]) -> Array:
    """Against a row of zeros, NumPy takes its vectorised loop; against a scalar it does not."""
    return np.zeros(shape, np.float32)


@cache
def _around(reach: int) -> Array:
    return np.arange(SHIFT_BINS)[:, None] + reach * np.arange(3)
