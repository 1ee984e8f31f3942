"""Dead reckoning along a survey's keyframes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.mapping.adjustment import drift_time, wrapped
from delay_ranging.mapping.survey import BLOCK, Motion
from delay_ranging.radio_map.model import rows_of


def unbroken(motion: Motion, start: int) -> int:
    """The end of the run of steps from `start` on."""
    breaks = np.flatnonzero(~np.isfinite(motion.step_std[start + 1 :, 0]))
    return int(start + 1 + breaks[0]) if len(breaks) else len(motion.step)


def reckon(route: Floats, motion: Motion, errors: Floats, start: int, end: int) -> None:
    """Fill `route` from `start` to `end`, given each drive's errors of scale and drift."""
    scale, drift = errors[motion.drive[start:end]].T
    duration = drift_time(rows_of(motion, slice(start - 1, end)))[1:]
    forward, left, turn = motion.step[start:end].T
    yaw = route[start - 1, 2] + np.r_[0, np.cumsum(turn - drift * duration)]
    shift = np.cumsum((1 + scale) * (forward + 1j * left) * np.exp(1j * yaw[:-1]))
    route[start:end] = np.c_[route[start - 1, :2] + np.c_[shift.real, shift.imag], yaw[1:]]


def thinned(motion: Motion) -> Motion:
    """The first keyframe of each block, with the steps between them joined."""
    route = np.zeros(motion.step.shape)
    reckon(route, motion, np.zeros((motion.drive.max() + 1, 2)), 1, len(route))
    route, thin = route[::BLOCK], rows_of(motion, slice(None, None, BLOCK))
    shift = np.diff(route[:, 0] + 1j * route[:, 1]) * np.exp(-1j * route[:-1, 2])
    step = np.r_[np.zeros((1, 3)), np.c_[shift.real, shift.imag, wrapped(np.diff(route[:, 2]))]]
    variance = np.roll(np.c_[motion.step_std, motion.emission_std] ** 2, BLOCK - 1, axis=0)
    std = np.sqrt(variance.reshape(-1, BLOCK, 4).sum(axis=1))
    return replace(thin, step=step, step_std=std[:, :3], emission_std=std[:, 3])
