"""Maximum-likelihood estimators for delays that were extracted with errors."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.errors import InputError
from delay_ranging.ranging.estimators.any_error import Cdf, ErrorDistribution, any_error_mle
from delay_ranging.ranging.estimators.gaussian import gaussian_mle, log_density, with_positive_std
from delay_ranging.ranging.estimators.trials import (
    JointEstimate,
    PreparedTrials,
    as_numbers,
    check_request,
)


def noisy_synchronous_mle(
    differences: ArrayLike,
    std: ArrayLike | None = None,
    *,
    cdf: Cdf | None = None,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> Floats:
    """The distance that maximises eq. (9).

    Describe the errors of the differences in one of two ways. `std` makes them Gaussian, eq. (11),
    with that standard deviation in seconds, one for all or one per path. `cdf` is any cumulative
    distribution function over seconds, eq. (10), such as `scipy.stats.laplace(scale=1e-10).cdf`;
    it is called on arrays whose last axis runs over the paths.
    """
    request = check_request(
        differences, synchronous=True, std=_std(std, cdf), where=where, speed=speed
    )
    return request.distance(_maximise(request, cdf)[0])


def noisy_asynchronous_mle(
    differences: ArrayLike,
    std: ArrayLike | None = None,
    *,
    cdf: Cdf | None = None,
    observers: ArrayLike | None = None,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> JointEstimate:
    """The distance and offset that maximise eq. (12); errors as in `noisy_synchronous_mle`."""
    request = check_request(
        differences,
        synchronous=False,
        std=_std(std, cdf),
        observers=observers,
        where=where,
        speed=speed,
    )
    return request.joint(*_maximise(request, cdf))


def noisy_log_likelihood(
    differences: ArrayLike,
    std: ArrayLike | None = None,
    *,
    distance: ArrayLike,
    offset: ArrayLike = 0.0,
    cdf: Cdf | None = None,
    speed: float = SPEED_OF_LIGHT,
) -> Floats:
    """The natural logarithm of eq. (22) for one trial, which at no offset is eq. (20).

    `distance` in metres and `offset` in seconds broadcast against each other, so that a row and a
    column give a surface. Errors are as in `noisy_synchronous_mle`.
    """
    request = check_request(differences, synchronous=True, std=_std(std, cdf), speed=speed)
    if request.shape:
        raise InputError("differences must be those of one trial")
    metres, seconds = as_numbers("distance", distance), as_numbers("offset", offset)
    if not (np.isfinite(metres).all() and (metres >= 0).all() and np.isfinite(seconds).all()):
        raise InputError("distance and offset must be finite, and distance not negative")
    residual = request.trials.shift[0] - speed * seconds[..., None]
    if cdf is None:
        per_metre = log_density(
            residual, metres[..., None], with_positive_std(request.trials).std[0]
        )
    else:
        errors = ErrorDistribution(cdf, residual.shape[-1], speed)
        per_metre = errors.log_density(residual - errors.median, metres[..., None])
    total: Floats = (per_metre + np.log(speed)).sum(axis=-1)
    return total


def _std(std: ArrayLike | None, cdf: Cdf | None) -> ArrayLike:
    if (std is None) == (cdf is None):
        raise InputError("describe the delay errors with either std or cdf")
    return 0.0 if std is None else std


def _maximise(request: PreparedTrials, cdf: Cdf | None) -> tuple[Floats, Floats]:
    if cdf is None:
        return gaussian_mle(request.trials)
    errors = ErrorDistribution(cdf, request.trials.shift.shape[1], request.speed)
    return any_error_mle(request.trials, errors)
