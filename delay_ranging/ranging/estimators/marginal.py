"""The likelihood of distance alone: Gaussian errors, with unknown offsets integrated out."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from delay_ranging.arrays import Floats
from delay_ranging.ranging.estimators.gaussian import NARROW, log_density
from delay_ranging.ranging.estimators.moments import unit_quadrature
from delay_ranging.ranging.estimators.trials import Trials

OUTSIDE = 4.5  # standard deviations by which a difference may still lie outside +-d
OFFSET_NODES = 14


def log_marginal(trials: Trials, distance: Floats) -> Floats:
    """The log likelihood, up to a constant, of distances x trials in metres.

    The trials need positive errors. Below `trials.reach(-OUTSIDE * trials.std)` the likelihood is
    negligible, and only roughly right.
    """
    half = distance[..., None]
    if trials.synchronous:
        return trials.total(log_density(trials.shift, half, trials.std))[..., 0]
    low, width = _offset_range(trials, half)
    wide = np.maximum(half / trials.std, NARROW)
    nodes, weights = unit_quadrature(OFFSET_NODES)
    logs = np.empty((OFFSET_NODES, *low.shape))
    for row, node in enumerate(nodes):
        away = np.abs(trials.shift - trials.per_path(low + node * width)) / trials.std
        mass = ndtr(wide - away) - ndtr(-wide - away)
        logs[row] = trials.total(np.log(np.maximum(mass, 1e-300)))
    peak = logs.max(axis=0)
    integral = peak + np.log(width * np.tensordot(weights, np.exp(logs - peak), axes=1))
    per_group = integral - trials.total(np.log(2 * wide * trials.std))
    return np.asarray(np.where(trials.counts > 1, per_group, 0.0).sum(axis=-1))


def _offset_range(trials: Trials, half: Floats) -> tuple[Floats, Floats]:
    """Start and width of the offsets that carry the likelihood, per distance, trial and group."""
    low = trials.highest(trials.shift - OUTSIDE * trials.std) - half
    high = trials.lowest(trials.shift + OUTSIDE * trials.std) + half
    # Many noisy paths pin the offset to their weighted mean far more tightly than the extremes do,
    # unless the distance is so long that it leaves them room to slide.
    weight = 1 / (trials.std**2 + half**2 / 3)
    precision = trials.total(weight) + 1e-300
    mean = trials.total(weight * trials.shift) / precision
    scatter = (trials.shift - trials.per_path(mean)) ** 2 - trials.std**2
    filled = np.sqrt(3 * np.maximum(trials.total(weight * scatter) / precision, 0.0))
    radius = OUTSIDE / np.sqrt(precision) + np.maximum(half - filled, 0.0)
    low, high = np.maximum(low, mean - radius), np.minimum(high, mean + radius)
    width = np.maximum(high - low, trials.lowest(trials.std) + 1e-300)
    return (low + high - width) / 2, width
