"""Sparse weighted least squares, gathered in blocks of rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from delay_ranging.arrays import Floats, Integers

ITERATIONS = 80


class Equations:
    """Linear equations for one Gauss-Newton step."""

    def __init__(self) -> None:
        self.size = 0
        self._blocks: list[tuple[Floats, Integers]] = []
        self._targets: list[Floats] = []

    def unknowns(self, *shape: int) -> Integers:
        """The numbers of so many new ones."""
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size, dtype=np.int32).reshape(shape)

    def add(
        self, target: Floats, std: Floats | float, *terms: tuple[Integers, Floats | float]
    ) -> None:
        """Ask that the sum of unknowns times factors be `target`."""
        shape = len(target), len(terms)
        columns, values = np.empty(shape, np.int32), np.empty(shape)
        for term, (unknowns, factor) in enumerate(terms):
            columns[:, term], values[:, term] = unknowns, factor / std
        self._blocks.append((values, columns))
        self._targets.append(target / std)

    def whitened(self) -> tuple[sparse.csr_matrix, Floats]:
        """The design matrix and the targets, in standard deviations."""
        values, columns = (np.concatenate([b[k].ravel() for b in self._blocks]) for k in (0, 1))
        rows, widths = np.transpose([block.shape for block, _ in self._blocks])
        starts = np.r_[0, widths.repeat(rows).cumsum()]
        design = sparse.csr_matrix((values, columns, starts), (rows.sum(), self.size))
        return design, np.concatenate(self._targets)

    def solve(self, split: int) -> Floats:
        """By conjugate gradients, whose cost grows only with the number of rows.

        The unknowns before `split` form a band and the rest small blocks, so each part alone is
        cheap to solve, and preconditions the whole.
        """
        design, target = self.whitened()
        self._blocks.clear()
        transposed = design.T.tocsr()
        halves = (transposed[part] for part in (slice(split), slice(split, None)))
        rough = _factorised(sparse.block_diag([half @ half.T for half in halves])).solve
        residual = transposed @ target
        step, direction = np.zeros(self.size), rough(residual)
        progress = residual @ direction
        enough = 1e-6 * progress + 1e-9
        for _ in range(ITERATIONS):
            if progress <= enough:
                break
            response = transposed @ (design @ direction)
            size = progress / (direction @ response)
            step += size * direction
            residual -= size * response
            better = rough(residual)
            progress, before = residual @ better, progress
            direction = better + progress / before * direction
        return step

    def draws(self, count: int) -> Floats:
        """Errors that the solution may have, by unknown and draw: its covariance, sampled."""
        design = self.whitened()[0]
        noise = np.random.default_rng(0).normal(size=(design.shape[0], count))
        return np.asarray(_factorised(design.T @ design).solve(design.T @ noise))


def _factorised(normal: sparse.spmatrix) -> SuperLU:
    return splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
