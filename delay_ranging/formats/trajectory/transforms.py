"""Poses chained and inverted in three dimensions, since sensors may be tilted or upside down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from delay_ranging.arrays import Flags, Floats
from delay_ranging.formats.trajectory.series import (
    POSITION,
    QUATERNION,
    STD,
    TIME,
    WIDTH,
    YAW,
    PoseSeries,
    Z,
)

LONGEST_GAP = 2.0  # s, or three usual steps, across which a transform is interpolated
Step = tuple[PoseSeries, bool]
"""A transform, and whether it is passed from its child to its parent."""


def chained(steps: Sequence[Step]) -> Floats:
    """The rows of the last frame in the first, at the times of the busiest transform.

    A transform of one row holds at all times. Times at which another is unknown are left out.
    """
    busiest = max((series for series, _ in steps), key=lambda series: len(series.rows))
    stamps = busiest.rows[:, TIME]
    position, rotation = np.zeros((len(stamps), 3)), Rotation.identity(len(stamps))
    covered = np.ones(len(stamps), bool)
    for series, inverted in steps:
        if series is busiest:
            shift, turn = _as_given(series.rows)
        else:
            shift, turn, known = _at(series.rows, stamps)
            covered &= known
        if inverted:
            shift, turn = -turn.inv().apply(shift), turn.inv()
        position, rotation = position + rotation.apply(shift), rotation * turn
    rows = np.full((len(stamps), WIDTH), np.nan)
    rows[:, TIME], rows[:, STD] = stamps, busiest.rows[:, STD]
    rows[:, POSITION], rows[:, QUATERNION] = position, rotation.as_quat()
    rows[np.isnan(busiest.rows[:, Z]), Z] = np.nan
    return with_yaw(PoseSeries(rows[covered])).rows


def with_yaw(series: PoseSeries) -> PoseSeries:
    """With the yaw of each quaternion; unknown for one of zeros."""
    rows = series.rows.copy()
    x, y, z, w = rows[:, QUATERNION].T
    rows[:, YAW] = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    rows[~rows[:, QUATERNION].any(axis=1), YAW] = np.nan
    return replace(series, rows=rows)


def fixed(quaternion: Sequence[float]) -> PoseSeries:
    """A transform that only turns."""
    return with_yaw(PoseSeries(np.array([[0, 0, 0, 0, 0, np.nan, *quaternion]], float)))


def is_optical(series: PoseSeries) -> bool:
    """Whether the y axis points down, as a camera's does."""
    turn = series.rows[:, QUATERNION]
    turn = turn[np.linalg.norm(turn, axis=1) > 0.5]
    return bool(len(turn) and np.median(Rotation.from_quat(turn).apply([0, 1, 0])[:, 2]) < -0.8)


def _as_given(rows: Floats) -> tuple[Floats, Rotation]:
    """A row with no rotation at all cannot be chained, and becomes a gap."""
    half = np.nan_to_num(rows[:, YAW]) / 2
    level = np.c_[0 * half, 0 * half, np.sin(half), np.cos(half)]
    is_given = np.linalg.norm(rows[:, QUATERNION], axis=1, keepdims=True) > 1e-6
    position = np.c_[rows[:, 1:Z], np.nan_to_num(rows[:, Z])]
    position[np.isnan(rows[:, YAW])] = np.nan
    return position, Rotation.from_quat(np.where(is_given, rows[:, QUATERNION], level))


def _at(rows: Floats, stamps: Floats) -> tuple[Floats, Rotation, Flags]:
    """Interpolated as tf2 does, and where that is possible."""
    rows = rows[np.unique(rows[:, TIME], return_index=True)[1]]
    if len(rows) == 1:
        return *_as_given(rows.repeat(len(stamps), axis=0)), np.ones(len(stamps), bool)
    times, (position, rotation) = rows[:, TIME], _as_given(rows)
    steps = np.diff(times)
    bridged = np.r_[False, steps <= max(LONGEST_GAP, 3 * float(np.median(steps))), False]
    known = bridged[np.searchsorted(times, stamps)] | np.isin(stamps, times)
    shift = np.transpose([np.interp(stamps, times, axis) for axis in position.T])
    return shift, Slerp(times, rotation)(np.clip(stamps, times[0], times[-1])), known
