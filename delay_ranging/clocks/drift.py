"""How far other clocks run ahead of one observer's, from the intervals that all of them timed.

The lead of a clock is a rate, plus a steady change of rate, plus a random walk of the rate, and
every timestamp has white jitter. Intervals measure differences of the lead, so that neither
positions nor emission times are needed. This is Gaussian-process regression with explicit basis
functions (Rasmussen and Williams, Gaussian Processes for Machine Learning, section 2.7).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.clocks.types import Interval

RATE_STD = 3e-5  # between two crystals of 20 ppm
RAMP_STD = 5e-8  # per second: boards that are warming up
BASIS_PRECISION = np.diag([RATE_STD**-2, RAMP_STD**-2])

# The noise levels tried for a pair of clocks, and a prior around those of DW1000 boards.
JITTERS, WANDERS = (
    grid.ravel()
    for grid in np.meshgrid(
        [0.015, 0.04, 0.1, 0.25, 0.6, 1.5],  # pulse widths
        [2e-11, 1e-10, 4e-10, 1.6e-9, 6e-9, 2.5e-8],  # change of rate within one second
    )
)
LOG_PRIOR = -0.5 * (np.log(JITTERS / 0.08) / 0.8) ** 2 - 0.5 * (np.log(WANDERS / 3e-10) / 1.2) ** 2
MEMORY = 0.8  # of the evidence on noise levels, from one look to the next


class PairNoise:
    """How noisy two clocks are against each other, learned from their intervals."""

    def __init__(self) -> None:
        self._evidence: Floats = np.zeros(len(JITTERS))
        self.jitter = self.wander = 0.0
        self.weigh(self._evidence)

    def weigh(self, log_likelihood: Floats) -> None:
        """Take in the log likelihood of each noise level."""
        self._evidence = MEMORY * self._evidence + log_likelihood
        posterior = self._evidence + LOG_PRIOR
        weight = np.exp(posterior - posterior.max())
        weight /= weight.sum()
        self.jitter = float(np.sqrt(weight @ JITTERS**2))
        self.wander = float(np.sqrt(weight @ WANDERS**2))


class DriftFit:
    """The lead of several clocks over that of a pivot. Times are seconds on the pivot's clock."""

    def __init__(
        self,
        intervals: Sequence[Interval],
        pivot: str,
        runs: Mapping[str, int],
        noise: Sequence[PairNoise],
    ) -> None:
        """`runs` names the other observers and their runs; `noise` is in the same order."""
        self.columns = {observer: column for column, observer in enumerate(runs)}
        own = [interval.spans[pivot] for interval in intervals]
        self._origin = own[-1].end.seconds
        self._width = intervals[-1].pulse_width
        self._noise = noise
        self._ends = np.array([(span.start.seconds, span.end.seconds) for span in own]).T
        self._ends -= self._origin

        table = np.zeros((3, len(runs), len(own)))
        for row, (interval, base) in enumerate(zip(intervals, own, strict=True)):
            for observer, span in interval.spans.items():
                if span.end.run == runs.get(observer):
                    entry = (1.0, span.length - base.length, span.variance + base.variance)
                    table[:, self.columns[observer], row] = entry
        self._seen, self._lead, variance = table
        both = self._seen[:, :, None] * self._seen[:, None, :]
        white, walk = _kernels(self._ends, self._ends)
        self._white, self._walk = both * white * self._width**2, both * walk
        # An interval that a clock missed is cut loose, so that all clocks share one batch.
        self._own = (variance + (1 - self._seen) * self._width**2)[:, :, None] * np.eye(len(own))
        self._basis = self._seen[:, :, None] * _basis(self._ends)
        self._solve()

    def lead(self, starts: Floats, end: float, *, jitter: bool = True) -> tuple[Floats, Floats]:
        """Seconds that each clock gains from each start to the end, and their variance.

        Both are clocks by starts. With `jitter`, they are those of timestamps taken then.
        """
        ends = np.stack([starts, np.full(len(starts), end)]) - self._origin
        white, walk = _kernels(self._ends, ends)
        jitter_variance = self._jitter * self._width**2 * jitter
        cross = self._seen[:, :, None] * (jitter_variance * white + self._wander * walk)
        basis = _basis(ends).T
        mean = self._trend_t @ basis + self._weights_t @ cross

        gain = self._inverse @ cross
        unexplained = basis - _transposed(self._basis) @ gain
        own_walk = _walk(ends[0], ends[0]) + _walk(ends[1], ends[1]) - 2 * _walk(ends[0], ends[1])
        variance = (
            (2 * jitter_variance + self._wander * own_walk)[:, 0]
            - (cross * gain).sum(axis=1)
            + (unexplained * (self._trend_covariance @ unexplained)).sum(axis=1)
        )
        return mean[:, 0], np.maximum(variance, (1e-3 * self._width) ** 2)

    def learn_noise(self, weight: float) -> None:
        """Weigh the noise levels by these intervals, of which a share `weight` is new."""
        jitter, wander = (levels[:, None, None, None] ** 2 for levels in (JITTERS, WANDERS))
        covariance = jitter * self._white + wander * self._walk + self._own
        # The fitted rate is taken out first: beside it, the noise would drown in rounding.
        rate = self._trend_t[:, :, :1]
        columns = np.concatenate(
            [self._basis, self._lead[..., None] - rate * self._basis[..., :1]], 2
        )
        columns = np.broadcast_to(columns, (len(JITTERS), *columns.shape))
        products = _transposed(columns) @ np.linalg.solve(covariance, columns)
        precision = products[..., :2, :2] + BASIS_PRECISION
        explained = products[..., 2:, :2] @ np.linalg.solve(precision, products[..., :2, 2:])
        misfit = products[..., 2, 2] - explained[..., 0, 0]
        volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(precision)[1]
        for noise, cost in zip(self._noise, (misfit + volume).T, strict=True):
            noise.weigh(-0.5 * weight * (cost - cost.min()))
        self._solve()

    def _solve(self) -> None:
        levels = np.array([(noise.jitter, noise.wander) for noise in self._noise]) ** 2
        self._jitter, self._wander = levels.T[:, :, None, None]
        self._inverse = np.linalg.inv(
            self._jitter * self._white + self._wander * self._walk + self._own
        )
        projected = _transposed(self._basis) @ self._inverse
        self._trend_covariance = np.linalg.inv(projected @ self._basis + BASIS_PRECISION)
        lead = self._lead[:, :, None]
        trend = self._trend_covariance @ (projected @ lead)
        self._trend_t = _transposed(trend)
        self._weights_t = _transposed(self._inverse @ (lead - self._basis @ trend))


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def _basis(ends: Floats) -> Floats:
    """What a unit rate and a unit change of rate add over each interval."""
    length = ends[1] - ends[0]
    return np.stack([length, length * (ends[0] + ends[1]) / 2], axis=1)


def _walk(s: Floats, t: Floats) -> Floats:
    """Covariance of the integral of a unit random walk that leaves time 0 in both directions."""
    near, far = np.minimum(abs(s), abs(t)), np.maximum(abs(s), abs(t))
    return np.asarray((s * t > 0) * near**2 * (far / 2 - near / 6))


def _kernels(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Covariance between two sets of intervals from unit jitter, and from a unit random walk."""
    s, t = rows[:, None, :, None], columns[None, :, None, :]
    white, walk = ((k[1, 1] - k[1, 0] - k[0, 1] + k[0, 0]) for k in (1.0 * (s == t), _walk(s, t)))
    return white, walk
