"""The first path of a CIR of magnitudes. Time is in pulse widths.

Without phases, a path shows only where it makes a peak of its own. A weak first path just ahead of
strong echoes makes none, so the first peak comes late. The leading edge does not.
"""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats

LEVEL, NOISE_LEVEL = 0.12, 4.0  # of the peak, above any pulse's early ripple; and of the noise
RISE = 0.8  # from that level to the peak of a lone pulse
MERGED, APART = 0.15, 0.45  # from the edge's path to a peak that is the same, or is another
EDGE_STD = 0.25


def with_leading_path(paths: Floats, envelope: Floats, noise: float, step: float) -> Floats:
    """Rows of delay, its error and amplitude, given the CIR every `step` and its noise's RMS."""
    level = max(LEVEL * envelope.max(), NOISE_LEVEL * noise)
    after = int(np.argmax(envelope > level))
    if not (after and paths.size):
        return paths
    edge = after - (envelope[after] - level) / (envelope[after] - envelope[after - 1])
    delay = edge * step + RISE
    gap = paths[0, 0] - delay
    if gap < MERGED:
        return paths
    if gap < APART:
        return np.asarray(np.c_[(delay, EDGE_STD, paths[2, 0]), paths[:, 1:]])
    amplitude = max(envelope[round(delay / step)], level)
    return np.asarray(np.c_[(delay, EDGE_STD, amplitude), paths])
