"""Bias and RMSE under the paper's own assumptions: its section III-B."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from delay_ranging.arrays import Floats
from delay_ranging.ranging.estimators.error_free import unbiased_reach
from delay_ranging.ranging.estimators.gaussian import gaussian_mle
from delay_ranging.ranging.estimators.trials import check_request
from delay_ranging.ranging.estimators.unbiased import weighted_mean

PATH_COUNTS = (4, 6, 10, 14, 20, 30, 45)
NOISE_AT_PATH_COUNTS = 0.5
NOISE_LEVELS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75)
"""Standard deviations of c times the delay error, over the distance."""
PATHS_AT_NOISE_LEVELS = 18
CLOCKS = ("synchronous", "asynchronous")
ESTIMATORS = ("UMVUE for error-free delays", "MLE for noisy delays", "bias-corrected")


@dataclass(frozen=True, eq=False)
class Sweep:
    """Relative errors as arrays of cases x `CLOCKS` x `ESTIMATORS`."""

    values: tuple[float, ...]
    bias: Floats
    rmse: Floats

    @classmethod
    def of(cls, values: tuple[float, ...], errors: list[Floats]) -> Sweep:
        """Summarise the results of `relative_errors`, one for each value."""
        return cls(values, np.mean(errors, axis=-1), np.sqrt(np.mean(np.square(errors), axis=-1)))


def relative_errors(paths: int, noise: float, trials: int, seed: int) -> Floats:
    """Errors at a distance of one, as `CLOCKS` x `ESTIMATORS` x trials."""
    rng = np.random.default_rng([seed, paths])
    # A Latin hypercube: the same distribution in each trial, but less scatter in the means.
    strata = rng.uniform(size=(2, trials, paths)).argsort(axis=1)
    direction, error = (strata + rng.uniform(size=strata.shape)) / trials
    shifts = 2 * direction - 1 + noise * ndtri(error)
    distances = []
    for synchronous in (True, False):
        # One level below the public estimators, so that the last two share a search.
        drawn = check_request(shifts, synchronous=synchronous, speed=1.0, std=noise).trials
        mle, _ = gaussian_mle(drawn)
        distances.append((unbiased_reach(drawn), mle, weighted_mean(drawn, mle)))
    return np.asarray(np.array(distances) - 1)


def over_path_counts(trials: int, seed: int) -> Sweep:
    """The errors for each of `PATH_COUNTS`."""
    errors = [relative_errors(k, NOISE_AT_PATH_COUNTS, trials, seed) for k in PATH_COUNTS]
    return Sweep.of(PATH_COUNTS, errors)


def over_noise_levels(trials: int, seed: int) -> Sweep:
    """The errors for each of `NOISE_LEVELS`."""
    errors = [relative_errors(PATHS_AT_NOISE_LEVELS, s, trials, seed) for s in NOISE_LEVELS]
    return Sweep.of(NOISE_LEVELS, errors)
