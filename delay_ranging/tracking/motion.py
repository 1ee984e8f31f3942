"""How a hypothesis moves between frames, with odometry or without."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.hypothesis import (
    BIAS,
    HEADING,
    SIZE,
    TURN_EXCESS,
    VELOCITY,
    YAW_DRIFT,
    YAW_DRIFT_STD,
    Hypothesis,
    as_product,
    rotation,
    with_heading,
)
from delay_ranging.tracking.odometry import Step
from delay_ranging.tracking.settings import TrackerSettings

# Range errors belong to the place: they change as the mobile moves, and hardly while it stands.
BIAS_MEMORY = 20.0  # s
YAW_DRIFT_MEMORY = 120.0  # s
# Odometry's random errors, relative to `odometry_noise`.
YAW_NOISE_PER_METRE = 0.5
YAW_NOISE_PER_RADIAN = 0.5
SCALE_NOISE_PER_METRE = 0.1
LOST_YAW_STD = 0.5  # rad
CREEP = 0.005  # m in a second: a standing robot may be nudged


class Memory(NamedTuple):
    """How long things last in a prediction."""

    bias_length: float
    """Metres over which the fixes' slow error changes."""
    velocity: float
    """Seconds over which a velocity fades without odometry."""


def predict(
    hypothesis: Hypothesis,
    duration: float,
    step: Step | None,
    memory: Memory,
    dimensions: int,
    settings: TrackerSettings,
) -> Hypothesis:
    """The hypothesis `duration` seconds later, along `step` if there is odometry."""
    transition, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
    for axis in range(0 if step is None else 2, dimensions):
        _glide(transition, noise, axis, duration, settings.acceleration_noise, memory.velocity)
    if step is None:
        travelled = duration * float(np.linalg.norm(hypothesis.mean[VELOCITY]))
    else:
        travelled = math.hypot(*step.shift) + duration * abs(hypothesis.mean[VELOCITY][2])
        _drive(transition, noise, hypothesis, step, duration, settings.odometry_noise)
    kept = math.exp(-travelled / memory.bias_length - duration / BIAS_MEMORY)
    bias = np.arange(BIAS.start, BIAS.start + dimensions)
    transition[bias, bias] = kept
    noise[bias, bias] = 1 - kept**2

    mean = transition @ hypothesis.mean
    # The odometry's turn errors are in the transition twice: as a rotation and its derivative.
    mean[HEADING] = transition[HEADING, HEADING] @ hypothesis.mean[HEADING]
    covariance = transition @ hypothesis.covariance @ transition.T + noise
    return replace(hypothesis, mean=mean, covariance=covariance)


def turn_on_the_spot(hypothesis: Hypothesis, turn: float, std: float) -> Hypothesis:
    """Catch up with a turn that was not followed, and is known to `std` radians."""
    if std**2 + (hypothesis.yaw()[1] if hypothesis.heading_found else 0) > LOST_YAW_STD**2:
        return with_heading(hypothesis, 0.0, math.inf)
    transition = np.eye(SIZE)
    transition[HEADING, HEADING] = rotation(turn)
    mean = transition @ hypothesis.mean
    covariance = transition @ hypothesis.covariance @ transition.T
    across = as_product(mean[HEADING])[:, 1]
    covariance[HEADING, HEADING] += np.outer(across, across) * std**2
    return replace(hypothesis, mean=mean, covariance=covariance)


def _glide(
    transition: Floats, noise: Floats, axis: int, duration: float, strength: float, memory: float
) -> None:
    """A velocity that wanders and slowly fades, so that a long gap does not lead far away."""
    speed = VELOCITY.start + axis
    kept = math.exp(-duration / memory)
    transition[axis, speed] = memory * (1 - kept)
    transition[speed, speed] = kept
    noise[axis, axis] = strength**2 * duration**3 / 3
    noise[axis, speed] = noise[speed, axis] = strength**2 * duration**2 / 2
    noise[speed, speed] = strength**2 * duration


def _drive(
    transition: Floats,
    noise: Floats,
    hypothesis: Hypothesis,
    step: Step,
    duration: float,
    strength: float,
) -> None:
    position, velocity = np.arange(2), VELOCITY.start + np.arange(2)
    length = math.hypot(*step.shift)
    transition[:2, HEADING] = as_product(step.shift)
    noise[position, position] = strength**2 * (length + 0.1 * abs(step.turn)) + CREEP**2 * duration
    if duration > 1e-3:
        transition[velocity, velocity] = 0.0
        transition[velocity, HEADING] = as_product(step.shift / duration)
        noise[velocity, velocity] = noise[0, 0] / duration**2

    drifting = duration if length > 0 or step.turn != 0 else 0.0
    turn = rotation(
        step.turn * (1 - hypothesis.mean[TURN_EXCESS]) - drifting * hypothesis.mean[YAW_DRIFT]
    )
    along, across = as_product(turn @ hypothesis.mean[HEADING]).T
    transition[HEADING, HEADING] = turn
    transition[HEADING, YAW_DRIFT] = -drifting * across
    transition[HEADING, TURN_EXCESS] = -step.turn * across
    yaw_noise = YAW_NOISE_PER_METRE**2 * length + YAW_NOISE_PER_RADIAN**2 * abs(step.turn)
    scale_noise = SCALE_NOISE_PER_METRE**2 * length
    noise[HEADING, HEADING] = strength**2 * (
        yaw_noise * np.outer(across, across) + scale_noise * np.outer(along, along)
    )
    kept = math.exp(-duration / YAW_DRIFT_MEMORY)
    transition[YAW_DRIFT, YAW_DRIFT] = kept
    noise[YAW_DRIFT, YAW_DRIFT] = YAW_DRIFT_STD**2 * (1 - kept**2)
