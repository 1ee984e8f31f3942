"""How a hypothesis moves between frames, with odometry or without."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.hypothesis import (
    BIAS,
    CURVATURE,
    DISPLACEMENT,
    HEADING,
    SIZE,
    SPEED_STD,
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

BIAS_MEMORY = 60.0  # s over which a place's errors change by themselves, as people move
DISPLACED_FOR = 3.0  # m over which a displacement of the echoes fades
ANTENNA_ARM = 0.05  # m of travel that a radian's turn is worth, since antennas have a pattern
VELOCITY_MEMORY = 8.0  # s over which a velocity fades without odometry
YAW_DRIFT_MEMORY = 300.0  # s
# Odometry's random errors, relative to `odometry_noise`.
SIDEWAYS_NOISE = 0.35
YAW_NOISE_PER_METRE = 0.35
YAW_NOISE_PER_RADIAN = 0.5
SCALE_NOISE_PER_METRE = 0.1
SLIPPING_YAW_NOISE = 0.25  # rad over a metre or a radian
LOST_YAW_STD = 0.5  # rad
CREEP = 0.005  # m in a second: a standing robot may be nudged
_IDENTITY, _PLANE = np.eye(SIZE), np.eye(2)


class Move(NamedTuple):
    """What happened between two instants."""

    duration: float
    """Seconds."""
    step: Step | None
    """If there is odometry to follow."""
    bias_lengths: tuple[float, float]
    """See `LastingErrors`."""
    dimensions: int
    settings: TrackerSettings


def predict(hypothesis: Hypothesis, move: Move, *, driven: bool) -> Hypothesis:
    """Along the step if `driven`. Otherwise smoothly, and the step tells only of the turn."""
    transition, noise = linearised(hypothesis, move, driven=driven)
    mean = transition @ hypothesis.mean
    # The odometry's turn errors are in the transition twice: as a rotation and its derivative.
    mean[HEADING] = transition[HEADING, HEADING] @ hypothesis.mean[HEADING]
    covariance = transition @ hypothesis.covariance @ transition.T + noise
    return Hypothesis(mean, covariance, hypothesis.heading_found)


def linearised(hypothesis: Hypothesis, move: Move, *, driven: bool) -> tuple[Floats, Floats]:
    """The Jacobian of `predict`, and the covariance that it adds."""
    transition, noise = _IDENTITY.copy(), np.zeros((SIZE, SIZE))
    duration, step, lengths, dimensions, settings = move
    for axis in range(2 * driven, dimensions):
        _glide(transition, noise, axis, duration, settings.acceleration_noise)
    travelled = duration * math.hypot(*hypothesis.mean[VELOCITY][2 * driven :].tolist())
    if step and driven:
        travelled += math.hypot(*step.shift) + ANTENNA_ARM * abs(step.turn)
        _drive(transition, noise, hypothesis, step, duration, settings.odometry_noise)
        _turn(transition, noise, hypothesis, step, duration, settings.odometry_noise)
    elif step:
        transition[HEADING, HEADING] = rotation(step.turn)
        moved = max(travelled, math.hypot(*step.shift)) + abs(step.turn)
        noise[HEADING, HEADING] = SLIPPING_YAW_NOISE**2 * moved * _PLANE
    for start, length in zip((BIAS.start, BIAS.start + 3), lengths, strict=True):
        kept = math.exp(-travelled / length - duration / BIAS_MEMORY)
        for state in range(start, start + dimensions):
            transition[state, state], noise[state, state] = kept, 1 - kept**2
    for state in range(DISPLACEMENT.start, DISPLACEMENT.stop):
        transition[state, state] = math.exp(-travelled / DISPLACED_FOR)
    return transition, noise


def with_any_velocity(hypothesis: Hypothesis) -> Hypothesis:
    """In the plane, as when the wheels no longer tell it."""
    covariance = hypothesis.covariance.copy()
    for state in (VELOCITY.start, VELOCITY.start + 1):
        covariance[state, state] += SPEED_STD**2
    return Hypothesis(hypothesis.mean, covariance, hypothesis.heading_found)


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


def _glide(transition: Floats, noise: Floats, axis: int, duration: float, strength: float) -> None:
    """A velocity that wanders and slowly fades, so that a long gap does not lead far away."""
    speed = VELOCITY.start + axis
    kept = math.exp(-duration / VELOCITY_MEMORY)
    transition[axis, speed] = VELOCITY_MEMORY * (1 - kept)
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
    plane, velocity = slice(2), slice(VELOCITY.start, VELOCITY.start + 2)
    transition[plane, HEADING] = as_product(step.shift)
    length, ahead = math.hypot(*step.shift), transition[plane, HEADING] @ hypothesis.mean[HEADING]
    if length:
        noise[plane, plane] = (
            strength**2 * (1 - SIDEWAYS_NOISE**2) * ahead[:, None] * ahead / length
        )
    any_way = strength**2 * (SIDEWAYS_NOISE**2 * length + ANTENNA_ARM * abs(step.turn))
    noise[plane, plane] += (any_way + CREEP**2 * duration) * _PLANE
    if duration > 1e-3:
        transition[velocity, velocity] = 0.0
        transition[velocity, HEADING] = transition[plane, HEADING] / duration
        noise[velocity, velocity] = noise[plane, plane] / duration**2


def _turn(
    transition: Floats,
    noise: Floats,
    hypothesis: Hypothesis,
    step: Step,
    duration: float,
    strength: float,
) -> None:
    length = math.hypot(*step.shift)
    drifting = duration if length > 0 or step.turn != 0 else 0.0
    causes = (drifting, step.turn, math.copysign(length, step.shift[0]))
    errors = slice(YAW_DRIFT, CURVATURE + 1)
    angle = step.turn - float(hypothesis.mean[errors] @ causes)
    along = complex(*hypothesis.mean[HEADING].tolist()) * cmath.rect(1, angle)
    x, y = along.real, along.imag
    transition[HEADING, HEADING] = rotation(angle)
    transition[HEADING, errors] = [y * each for each in causes], [-x * each for each in causes]
    yaw = strength**2 * (YAW_NOISE_PER_METRE**2 * length + YAW_NOISE_PER_RADIAN**2 * abs(step.turn))
    scale = strength**2 * SCALE_NOISE_PER_METRE**2 * length
    both = (scale - yaw) * x * y
    noise[HEADING, HEADING] = (
        (yaw * y * y + scale * x * x, both),
        (both, yaw * x * x + scale * y * y),
    )
    kept = math.exp(-duration / YAW_DRIFT_MEMORY)
    transition[YAW_DRIFT, YAW_DRIFT] = kept
    noise[YAW_DRIFT, YAW_DRIFT] = YAW_DRIFT_STD**2 * (1 - kept**2)
