"""The estimators in a ray-traced room: the paper's section III-C."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.ranging import estimators
from delay_ranging.simulation.paper_room import (
    DEVICE_HEIGHT,
    NODE_A,
    OBSERVERS,
    ROOM,
    CommonPaths,
    common_paths,
)

MAP_STEP = 0.1  # metres
RADII = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0)
ANGLES = 360


@dataclass(frozen=True, eq=False)
class Maps:
    """Values over y and x with node B there; NaN outside the room or without an estimate."""

    x: Floats
    y: Floats
    observers: Floats
    """Rows of x, y, z."""
    paths: Floats
    synchronous_error: Floats
    """Metres."""
    asynchronous_error: Floats


@dataclass(frozen=True, eq=False)
class Circles:
    """Results with node B on circles around node A, for three observers."""

    error_free: Floats
    """RMSE in metres of the UMVUEs: `RADII` x (synchronous, asynchronous)."""
    noisy: Floats
    """The same for the MLEs, with delay errors at the Cramér-Rao bound."""
    delay_errors: Floats
    """Metres: the standard deviations of all delay differences."""


def maps(observer_count: int) -> Maps:
    """Errors of the UMVUEs for error-free delays, with the first observers."""
    x, y = (np.arange(MAP_STEP / 2, end, MAP_STEP) for end in np.max(ROOM.outline, axis=0))
    grid = np.stack(np.broadcast_arrays(x, y[:, None], DEVICE_HEIGHT), axis=-1).reshape(-1, 3)
    inside = ROOM.is_free(grid)
    common = common_paths(grid[inside], OBSERVERS[:observer_count])
    layers = np.full((3, len(grid)), np.nan)
    layers[0, inside] = common.detected.sum(axis=1)
    layers[1:, inside] = _umvues(common) - np.linalg.norm(grid[inside] - NODE_A, axis=1)
    return Maps(x, y, OBSERVERS[:observer_count], *layers.reshape(3, len(y), len(x)))


def circles(trials: int, seed: int) -> Circles:
    """The errors over `RADII`, with about `trials` draws of delay errors on each circle."""
    rng = np.random.default_rng(seed)
    error_free, noisy, stds = [], [], []
    for radius in RADII:
        common = common_paths(_circle(radius))
        error_free.append(_rms(_umvues(common) - radius))
        rows = np.linspace(0, ANGLES, trials, endpoint=False).astype(int)
        std, where = common.std[rows], common.detected[rows]
        measured = rng.normal(common.difference[rows], std)
        mles = [
            estimators.noisy_synchronous_mle(measured, std, where=where),
            estimators.noisy_asynchronous_mle(measured, std, where=where).distance,
        ]
        noisy.append(_rms(np.array(mles) - radius))
        stds.append(common.std[common.detected] * SPEED_OF_LIGHT)
    return Circles(np.array(error_free), np.array(noisy), np.concatenate(stds))


def on_circle(radius: float, threshold: float = 1.0) -> tuple[float, Floats, Floats]:
    """Mean K, and the relative bias and RMSE of both UMVUEs, given the least SINR of a path."""
    common = common_paths(_circle(radius), threshold=threshold)
    errors = _umvues(common) / radius - 1
    return float(common.detected.sum() / ANGLES), errors.mean(axis=1), _rms(errors)


def _circle(radius: float) -> Floats:
    angle = 2 * np.pi * np.arange(ANGLES) / ANGLES
    return np.asarray(NODE_A + radius * np.c_[np.cos(angle), np.sin(angle), np.zeros(ANGLES)])


def _umvues(common: CommonPaths) -> Floats:
    """Synchronous and asynchronous distances for each position; NaN with under two paths."""
    enough = common.detected.sum(axis=1) > 1
    difference, where = common.difference[enough], common.detected[enough]
    distances = np.full((2, len(enough)), np.nan)
    distances[0, enough] = estimators.synchronous_umvue(difference, where=where)
    distances[1, enough] = estimators.asynchronous_umvue(difference, where=where).distance
    return distances


def _rms(errors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(errors**2, axis=-1)))
