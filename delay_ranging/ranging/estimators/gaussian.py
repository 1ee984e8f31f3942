"""The likelihood of delay differences with Gaussian errors, and its maximum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from delay_ranging.arrays import Floats
from delay_ranging.ranging.estimators.maximisation import maximise
from delay_ranging.ranging.estimators.trials import Trials

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
RELATIVE_STD_FLOOR = 1e-10
NARROW = 1e-4  # standard deviations below which a distance counts as zero
FAR_TAIL = 30.0  # standard deviations beyond which only the nearer edge matters
# Unequal errors can give a second maximum at a short distance, hence the small steps at first.
DISTANCE_CANDIDATES = np.r_[0.0, 1e-3, 0.01, 0.04, np.linspace(0.1, 1.0, 10)]
REFINEMENTS = 20
NEWTON_STEPS = 60


def log_density(residual: Floats, distance: Floats, std: Floats) -> Floats:
    """The log of I_k / 2d, eqs. (11) and (19), per metre; all arguments in metres."""
    away, half = np.abs(residual) / std, distance / std
    wide = np.maximum(half, NARROW)
    # By symmetry both edges lie in the lower tail, where the logarithm keeps its precision.
    near, far = log_ndtr(wide - away), log_ndtr(-wide - away)
    log_mass = near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))
    return np.asarray(log_mass - np.log(2 * wide * std))


def with_positive_std(trials: Trials) -> Trials:
    """The trials with errors of zero raised to a negligible size, so that one can divide."""
    floor = RELATIVE_STD_FLOOR * trials.reach()[:, None] + 1e-15
    return replace(trials, std=np.where(trials.used, np.maximum(trials.std, floor), 1.0))


def gaussian_mle(trials: Trials) -> tuple[Floats, Floats]:
    """Distance per trial and offset per group in metres: eqs. (9) and (12)."""
    distance, offset = trials.reach(), trials.midrange()
    for rows, chunk in trials.chunks():
        noisy = chunk.std.max(axis=1) > 0
        found, remainder = _search(with_positive_std(chunk.centred()))
        distance[rows] = np.where(noisy, found, distance[rows])
        offset[rows] += np.where(noisy[:, None], remainder, 0.0)
    return distance, offset


def _search(trials: Trials) -> tuple[Floats, Floats]:
    offset: Floats = np.zeros(trials.counts.shape)

    def profile(distance: Floats) -> Floats:
        nonlocal offset
        best, log_likelihood = _best_offset(trials, distance, offset)
        if distance.ndim == 1:
            offset = best  # the refinements lie close together, so each starts from the last
        return log_likelihood

    low, high = _bracket(trials)
    distance = maximise(profile, low + DISTANCE_CANDIDATES[:, None] * (high - low), REFINEMENTS)
    profile(distance)
    return distance, offset


def _bracket(trials: Trials) -> tuple[Floats, Floats]:
    """Distances that hold the maximum, and that close in on it as the errors vanish."""
    reach = trials.reach()
    least_std = np.where(trials.used, trials.std, np.inf).min(axis=1)
    # Leaving a path z standard deviations outside costs z^2 / 2; this is the most it can gain.
    gain = trials.counts.sum(axis=1) * np.log1p(reach / least_std)
    low = trials.reach(-(4 + np.sqrt(2 * gain))[:, None] * trials.std)
    return low, np.minimum(trials.reach(7 * trials.std), 2 * reach)


def _best_offset(trials: Trials, distance: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The best offsets for distances ... x trials, and the log likelihood there.

    That is concave in each offset, so Newton's method within a shrinking bracket finds them.
    """
    half = distance[..., None]
    if trials.synchronous:
        return start, trials.total(log_density(trials.shift, half, trials.std))[..., 0]
    low, high = trials.lowest(trials.shift), trials.highest(trials.shift)
    offset = start
    for _ in range(NEWTON_STEPS):
        terms = _log_density_and_slopes(trials.shift - trials.per_path(offset), half, trials.std)
        value, slope, curvature = (trials.total(term) for term in terms)
        step = slope / np.maximum(curvature, 1e-200)
        settled = (slope * step < 1e-9) | (high - low < 1e-14 * half)
        if settled.all():
            break
        low, high = np.where(slope > 0, offset, low), np.where(slope > 0, high, offset)
        inside = (low < offset + step) & (offset + step < high)
        offset = np.where(settled, offset, np.where(inside, offset + step, (low + high) / 2))
    return offset, value.sum(axis=-1)


def _log_density_and_slopes(
    residual: Floats, distance: Floats, std: Floats
) -> tuple[Floats, Floats, Floats]:
    """`log_density`, its derivative by the offset, and minus the second derivative."""
    value = log_density(residual, distance, std)
    away, half = np.abs(residual) / std, np.maximum(distance / std, NARROW)
    inner, outer = away - half, away + half
    log_mass = value + np.log(2 * half * std) + LOG_ROOT_TWO_PI
    near = np.exp(np.minimum(-(inner**2) / 2 - log_mass, 50.0))
    far = near * np.exp(-2 * away * half)
    in_tail = inner > FAR_TAIL
    pull = np.where(in_tail, inner, near - far)
    curvature = np.where(in_tail, 1.0, np.clip(pull**2 - inner * near + outer * far, 0.0, 1.0))
    return value, np.sign(residual) * pull / std, curvature / std**2
