"""The network's building blocks. They run on NumPy, and unchanged on JAX for fitting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from delay_ranging.ranging.association.candidates import SHIFT_BINS

Array = Any
"""Of NumPy or of JAX."""

WIDTH = 32  # channels of a path, of a candidate match and of a link's summary
VOTE_WIDTH = 16  # channels of a vote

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
        # Against a row of zeros, NumPy takes its vectorised loop; against a scalar it does not.
        return self.xp.maximum(values, np.zeros(values.shape[1:], np.float32))

    def joined(self, *parts: Array) -> Array:
        """The channels of all parts, side by side."""
        return self.xp.concatenate(parts, axis=-1)

    def neighbours(self, by_bin: Array, reach: int) -> tuple[Array, Array, Array]:
        """For (rows, bins, channels): the values `reach` bins below, here, and as far above."""
        edge = self.xp.zeros_like(by_bin[:, :reach])
        below = self.xp.concatenate([edge, by_bin[:, :-reach]], axis=1)
        above = self.xp.concatenate([by_bin[:, reach:], edge], axis=1)
        return below, by_bin, above

    def either_side(self, votes: Array) -> tuple[Array, Array]:
        """For (rows, bins, channels): sums of half of the channels over lower, and higher bins."""
        part = votes[:, :, : VOTE_WIDTH // 2]
        below = _LOWER_BINS @ part
        return below, below[:, -1:] - below + part / 2
