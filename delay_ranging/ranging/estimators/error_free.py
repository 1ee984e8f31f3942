"""Estimators for delays that were extracted without error."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.ranging.estimators.moments import mle_mean_and_std
from delay_ranging.ranging.estimators.trials import JointEstimate, Trials, check_request


def synchronous_mle(
    differences: ArrayLike, *, where: ArrayLike = True, speed: float = SPEED_OF_LIGHT
) -> Floats:
    """The largest difference, eq. (2): the MLE in two and three dimensions. Always too short."""
    request = check_request(differences, synchronous=True, where=where, speed=speed)
    return request.distance(request.trials.reach())


def synchronous_umvue(
    differences: ArrayLike,
    *,
    dimensions: int = 3,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> Floats:
    """The MLE times (K + 1) / K, eq. (6).

    With `dimensions=2`, for directions uniform on a circle, the factor is the one that removes
    the bias there; minimum variance is then not proven.
    """
    request = check_request(differences, synchronous=True, where=where, speed=speed)
    return request.distance(unbiased_reach(request.trials, dimensions))


def asynchronous_mle(
    differences: ArrayLike,
    *,
    observers: ArrayLike | None = None,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> JointEstimate:
    """Half the spread of the differences, eq. (4), and their midrange, eq. (8).

    The MLE in two and three dimensions. With an offset per observer, the widest spread counts.
    """
    request = check_request(
        differences, synchronous=False, observers=observers, where=where, speed=speed
    )
    return request.joint(request.trials.reach(), request.trials.midrange())


def asynchronous_umvue(
    differences: ArrayLike,
    *,
    dimensions: int = 3,
    observers: ArrayLike | None = None,
    where: ArrayLike = True,
    speed: float = SPEED_OF_LIGHT,
) -> JointEstimate:
    """The MLE times (K + 1) / (K - 1), eq. (7), with the offset of eq. (8).

    With `dimensions=2` or an offset per observer, the factor is the one that removes the bias
    there; minimum variance is then not proven.
    """
    request = check_request(
        differences, synchronous=False, observers=observers, where=where, speed=speed
    )
    return request.joint(unbiased_reach(request.trials, dimensions), request.trials.midrange())


def unbiased_reach(trials: Trials, dimensions: int = 3) -> Floats:
    """The error-free MLE in metres, divided by its mean at a distance of one."""
    layouts, index = np.unique(np.sort(trials.counts), axis=0, return_inverse=True)
    means = [
        mle_mean_and_std(tuple(layout), trials.synchronous, dimensions)[0]
        for layout in layouts.tolist()
    ]
    return np.asarray(trials.reach() / np.array(means)[index.ravel()])
