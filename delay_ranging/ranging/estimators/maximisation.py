"""Many one-dimensional maximisations at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from delay_ranging.arrays import Floats

GOLDEN_STEP = (3 - 5**0.5) / 2


def maximise(score: Callable[[Floats], Floats], candidates: Floats, steps: int) -> Floats:
    """The argument that maximises `score`, for each problem along the other axes.

    The first axis holds candidates, in any order. The best is refined between its neighbours by
    golden sections, which need no smoothness and never give up a better point.
    """
    scores = score(candidates)
    best = np.take_along_axis(candidates, scores.argmax(axis=0)[None], axis=0)[0]
    best_score = scores.max(axis=0)
    # Candidates that differ only by rounding would close the bracket on one side.
    gap = 1e-9 * np.ptp(candidates, axis=0)
    low = np.where(candidates < best - gap, candidates, candidates.min(axis=0)).max(axis=0)
    high = np.where(candidates > best + gap, candidates, candidates.max(axis=0)).min(axis=0)
    for _ in range(steps):
        upwards = high - best > best - low
        probe = best + GOLDEN_STEP * (np.where(upwards, high, low) - best)
        probe_score = score(probe)
        better = probe_score > best_score
        loser = np.where(better, best, probe)
        low = np.where(upwards == better, loser, low)
        high = np.where(upwards == better, high, loser)
        best = np.where(better, probe, best)
        best_score = np.maximum(probe_score, best_score)
    return np.asarray(best)
