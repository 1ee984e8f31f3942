"""Nearly unbiased estimators for noisy delays, which the paper leaves as an open problem.

Both of the paper's UMVUEs, eqs. (6) and (7), are the mean of the likelihood weighted by 1 / d^2,
with the offset integrated out. With Gaussian errors that weight is infinite at d = 0, which the
data no longer rule out. So it becomes the sum over paths of

    (d / w)^a / w^2,   with w = d + 2.5 sigma and a = 2 - 10 / K,

which tends to 1 / d^2 as the errors vanish. With many paths it rises as d^2 from zero, as the
Fisher information does. `scripts/fitting/fit_bias_weight.py` chooses the two constants.
K counts one path less for each unknown offset, and a is never negative.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.ranging.estimators.gaussian import gaussian_mle, with_positive_std
from delay_ranging.ranging.estimators.marginal import OUTSIDE, log_marginal
from delay_ranging.ranging.estimators.moments import unit_quadrature
from delay_ranging.ranging.estimators.trials import JointEstimate, Trials, check_request

KNEE = 2.5
FEW_PATHS = 10.0
DISTANCE_NODES = 28
TAIL = 1e-6  # share of the mean that may be lost beyond the longest distance


def noisy_synchronous_unbiased(
    differences: ArrayLike,
    std: ArrayLike,
    *,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> Floats:
    """A bias-corrected counterpart of eq. (9); eq. (6) when the errors vanish.

    `std` is the standard deviation in seconds of the Gaussian errors. The bias stays under 2 %
    for 10 or more paths while `speed * std` is at most half the distance.
    """
    request = check_request(differences, synchronous=True, std=std, where=where, speed=speed)
    return request.distance(weighted_mean(request.trials, gaussian_mle(request.trials)[0]))


def noisy_asynchronous_unbiased(
    differences: ArrayLike,
    std: ArrayLike,
    *,
    observers: ArrayLike | None = None,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> JointEstimate:
    """A bias-corrected counterpart of eq. (12); eq. (7) when the errors vanish.

    Errors and bias are as in `noisy_synchronous_unbiased`, given one shared offset. The offset is
    the MLE's, which is unbiased by symmetry.
    """
    request = check_request(
        differences, synchronous=False, std=std, observers=observers, where=where, speed=speed
    )
    distance, offset = gaussian_mle(request.trials)
    return request.joint(weighted_mean(request.trials, distance), offset)


def weighted_mean(trials: Trials, mle: Floats) -> Floats:
    """The bias-corrected distance in metres; the MLE tells where to look."""
    mean = np.empty_like(mle)
    for rows, chunk in trials.chunks():
        chunk = with_positive_std(chunk.centred())
        distance, mass = likelihood_masses(chunk, mle[rows])
        mass = mass * weight(chunk, distance)
        mean[rows] = (mass * distance).sum(axis=0) / mass.sum(axis=0)
    return mean


def likelihood_masses(trials: Trials, mle: Floats) -> tuple[Floats, Floats]:
    """Distances x trials in metres, and the likelihood's integral around each, up to a factor."""
    distance, step = _distance_nodes(trials, mle)
    log_likelihood = log_marginal(trials, distance)
    return distance, step * np.exp(log_likelihood - log_likelihood.max(axis=0))


def weight(
    trials: Trials, distance: Floats, knee: float = KNEE, few_paths: float = FEW_PATHS
) -> Floats:
    """The weight of distances x trials that removes the bias."""
    widened = distance[..., None] + knee * trials.std
    power = np.maximum(2 - few_paths / trials.freedom, 0.0)[:, None]
    per_path = (distance[..., None] / widened) ** power / widened**2
    return np.asarray(trials.total(per_path).sum(axis=-1))


def _distance_nodes(trials: Trials, mle: Floats) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights: dense at the peak, ever wider along the power-law tail."""
    paths = trials.counts.sum(axis=1)
    std = paths / trials.total(1 / trials.std).sum(axis=1)
    width = mle / paths + np.sqrt(std * (std + mle) / paths)
    shortest = np.minimum(trials.reach(-OUTSIDE * trials.std), mle)
    shortest = np.maximum(shortest, mle - 12 * width)
    longest = (mle + 8 * width) * TAIL ** (-1 / trials.freedom)
    start, stop = np.arcsinh((shortest - mle) / width), np.arcsinh((longest - mle) / width)
    nodes, weights = unit_quadrature(DISTANCE_NODES)
    angle = start + nodes[:, None] * (stop - start)
    return mle + width * np.sinh(angle), weights[:, None] * np.cosh(angle)
