"""How far other clocks run ahead of one observer's, from the intervals that all of them timed.

The lead of a clock comes from a rate and a ramp (a steady change of rate), each of which also
walks at random, and every timestamp has white jitter. Intervals measure differences of the lead,
so that neither positions nor emission times are needed. This is Gaussian-process regression with
explicit basis functions (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2.7).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.clocks.types import Interval

RATE_STD = 3e-5  # between two crystals of 20 ppm
RAMP_STD = 5e-8  # per second, to allow for boards that are warming up
BASIS_PRECISION = np.diag([RATE_STD**-2, RAMP_STD**-2])

# The noise tried for a pair of clocks, each level with its prior odds: jitter in pulse widths,
# and how far the rate, or the ramp, walks in one second.
JITTERS = {0.015: 0.2, 0.04: 1.0, 0.07: 1.0, 0.12: 1.0, 0.25: 0.4, 0.6: 0.03, 1.5: 0.001}
WALKS = {
    (3e-11, 0.0): 1.0,
    (3e-10, 0.0): 1.0,
    (1e-9, 0.0): 1.0,
    (2e-9, 0.0): 0.5,
    (5e-9, 0.0): 0.05,
    (2e-8, 0.0): 0.003,
    (3e-11, 1e-9): 1.0,
    (3e-11, 4e-9): 0.5,
    (3e-11, 1.2e-8): 0.6,
    (3e-11, 2.4e-8): 0.6,
    (3e-11, 5e-8): 0.1,
    (3e-11, 1e-7): 0.02,
}
LEVELS = np.array([(jitter, *walk) for jitter in JITTERS for walk in WALKS]) ** 2
LOG_PRIOR = np.log(np.outer(list(JITTERS.values()), list(WALKS.values()))).ravel()
FRAME_SHARE = 0.9  # of an interval's matching variance, that lies in its two frames' own paths
OUTLIER_STDS = 3.0
MAX_WIDENING = 15.0  # of an outlier's stated standard deviation
MEMORY = 0.8  # of the evidence on noise levels, from one look to the next


class PairNoise:
    """How noisy two clocks are against each other, learned from their intervals."""

    def __init__(self) -> None:
        self._evidence: Floats = np.zeros(len(LEVELS))
        self.variances: Floats = np.zeros(3)
        """Of jitter, the rate's walk and the ramp's walk."""
        self.jitter = 0.0
        """Standard deviation, in pulse widths, of the difference of two timestamps."""
        self.weigh(self._evidence, 1.0)

    def walk(self, duration: float) -> float:
        """Seconds by which the clocks wander apart in so many, as a standard deviation."""
        _, rate, ramp = self.variances.tolist()
        return math.sqrt(rate * duration**3 / 3 + ramp * duration**5 / 20)

    def weigh(self, log_likelihood: Floats, new_share: float) -> None:
        """Take in each level's log likelihood, given intervals of which a share is new."""
        earlier = 0.0 if new_share >= 1 else MEMORY * self._evidence
        self._evidence = earlier + min(new_share, 1.0) * log_likelihood
        posterior = self._evidence + LOG_PRIOR
        weight = np.exp(posterior - posterior.max())
        self.variances = (weight @ np.sqrt(LEVELS) / weight.sum()) ** 2
        self.jitter = float(np.sqrt(self.variances[0]))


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
        self.rows = {observer: row for row, observer in enumerate(runs)}
        own = [interval.spans[pivot] for interval in intervals]
        self._origin = own[-1].end.seconds
        self._width = intervals[-1].pulse_width
        self._noise = noise
        self._ends = np.array([(span.start.seconds, span.end.seconds) for span in own]).T
        self._ends -= self._origin

        missed = (0.0, 0.0, self._width**2)
        table: list[float] = []
        for observer, run in runs.items():
            for interval, base in zip(intervals, own, strict=True):
                span = interval.spans.get(observer)
                if span and span.end.run == run:
                    table += (1.0, span.length - base.length, span.variance + base.variance)
                else:
                    table += missed
        # An interval that a clock missed is kept but uncorrelated, so that all fit one array.
        columns = np.array(table).reshape(len(runs), -1, 3, 1)
        self._seen, self._lead, variance = columns.transpose(2, 0, 1, 3)
        self._both_seen = self._seen * _transposed(self._seen)
        self._own = self._matching_covariance(variance)
        self._basis = self._seen * _basis(self._ends)
        self._kernels = self._unit_covariances(self._ends[:, :, None], self._ends[:, None, :])
        self._solve()
        self._discount_outliers(variance[..., 0])

    def lead(self, starts: Floats, end: float, *, jitter: bool = True) -> tuple[Floats, Floats]:
        """Seconds that each clock gains from each start to the end, and their variance.

        Both are clocks by starts. With `jitter`, they are those of timestamps taken then.
        """
        ends = np.array([starts, np.full(len(starts), end)]) - self._origin
        # The last row pairs each new interval with itself.
        rows = np.concatenate([self._ends[:, :, None] + 0 * ends[:, None], ends[:, None]], axis=1)
        levels = self._levels * (jitter, 1, 1)
        covariance = _mixed(levels, self._unit_covariances(rows, ends[:, None]))
        cross, basis = self._seen * covariance[:, :-1], _basis(ends).T
        mean = _transposed(self._trend) @ basis + _transposed(self._weights) @ cross

        gain = self._inverse @ cross
        unexplained = basis - _transposed(self._basis) @ gain
        variance = (
            covariance[:, -1]
            - (cross * gain).sum(axis=1)
            + (unexplained * (self._trend_covariance @ unexplained)).sum(axis=1)
        )
        return mean[:, 0], np.maximum(variance, (1e-3 * self._width) ** 2 * jitter)

    def learn_noise(self, new_share: float) -> None:
        """Weigh the noise levels by these intervals, of which a share is new."""
        covariance = self._both_seen * _mixed(LEVELS, self._kernels)[:, None] + self._own
        # The fitted rate is taken out first: beside it, the noise would drown in rounding.
        lead = self._lead - self._trend[:, :1] * self._basis[..., :1]
        columns = np.concatenate([self._basis, lead], axis=2)
        products, volume = _weighted_products(covariance, columns)
        precision = products[..., :2, :2] + BASIS_PRECISION
        explained = products[..., 2:, :2] @ np.linalg.solve(precision, products[..., :2, 2:])
        misfit = products[..., 2, 2] - explained[..., 0, 0]
        volume += np.linalg.slogdet(precision)[1]
        for noise, cost in zip(self._noise, (misfit + volume).T, strict=True):
            noise.weigh(-0.5 * (cost - cost.min()), new_share)
        self._solve()

    def _matching_covariance(self, variance: Floats) -> Floats:
        """A frame whose paths are off lengthens one interval by what it takes from the next."""
        follows = self._ends[0][:, None] == self._ends[1]
        adjacent = follows | follows.T
        weight = self._both_seen * adjacent * FRAME_SHARE / max(adjacent.sum(axis=1).max(), 2)
        shared = weight * np.minimum(variance, _transposed(variance))
        return np.asarray(variance * np.eye(len(follows)) - shared)

    def _discount_outliers(self, stated: Floats) -> None:
        """Widen the intervals that the others contradict, as mismatched paths give.

        Each is held against its leave-one-out prediction (Rasmussen and Williams, 5.4.2).
        """
        projected = self._inverse @ self._basis
        precision = np.einsum("nii->ni", self._inverse) - np.einsum(
            "nia,nab,nib->ni", projected, self._trend_covariance, projected
        )
        variance = 1 / np.maximum(precision, 1e-6 / self._width**2)
        excess = (self._weights[..., 0] * variance) ** 2 - OUTLIER_STDS**2 * variance
        # A sure match is believed: then it is the clock that is noisier than was thought.
        excess = np.clip(excess, 0.0, MAX_WIDENING**2 * stated)
        if excess.any():
            self._own = self._matching_covariance((stated + excess)[..., None])
            self._solve()

    def _solve(self) -> None:
        self._levels = np.array([noise.variances for noise in self._noise])
        covariance = self._both_seen * _mixed(self._levels, self._kernels) + self._own
        self._inverse = np.linalg.inv(covariance)
        projected = _transposed(self._basis) @ self._inverse
        self._trend_covariance = np.linalg.inv(projected @ self._basis + BASIS_PRECISION)
        self._trend = self._trend_covariance @ (projected @ self._lead)
        self._weights = self._inverse @ (self._lead - self._basis @ self._trend)

    def _unit_covariances(self, first: Floats, second: Floats) -> Floats:
        """Between intervals, from each kind of noise at unit level. Axis 0 holds start and end.

        The walks leave time 0 in both directions.
        """
        s, t = first[:, None], second[None, :]
        near, far = np.minimum(abs(s), abs(t)), np.maximum(abs(s), abs(t))
        square = (s * t > 0) * near * near
        points = np.array(
            [
                (s == t) * self._width**2,
                square * (far / 2 - near / 6),
                square * near * (far * (far / 12 - near / 24) + square / 120),
            ]
        )
        return np.asarray(points[:, 1, 1] - points[:, 1, 0] - points[:, 0, 1] + points[:, 0, 0])


def _weighted_products(covariance: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """`columns.T @ inverse @ columns` for stacks of covariances, and their log determinants.

    One Cholesky factor of the covariance, bordered by the columns, holds both.
    """
    size, extra = columns.shape[-2:]
    bordered = np.zeros((*covariance.shape[:-2], size + extra, size + extra))
    bordered[..., :size, :size] = covariance
    bordered[..., size:, :size] = _transposed(columns)
    bordered[..., size:, size:] = 1e100 * np.eye(extra)  # anything that keeps it positive definite
    try:
        root = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:  # by rounding, where a walk dwarfs the jitter
        columns = np.broadcast_to(columns, (len(covariance), *columns.shape))
        products = _transposed(columns) @ np.linalg.solve(covariance, columns)
        return products, np.linalg.slogdet(covariance)[1]
    whitened = root[..., size:, :size]
    volume = 2 * np.log(np.einsum("...ii->...i", root)[..., :size]).sum(axis=-1)
    return whitened @ _transposed(whitened), volume


def _mixed(levels: Floats, kernels: Floats) -> Floats:
    return (levels @ kernels.reshape(len(kernels), -1)).reshape(len(levels), *kernels.shape[1:])


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _basis(ends: Floats) -> Floats:
    """What a unit rate and a unit ramp add over each interval."""
    length = ends[1] - ends[0]
    return np.array([length, length * (ends[0] + ends[1]) / 2]).T
