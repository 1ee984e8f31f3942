"""Rows of zeros, which motion capture writes while it sees nothing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.formats.events import Problems
from delay_ranging.formats.trajectory.series import POSITION, QUATERNION, TIME, YAW, PoseSeries
from delay_ranging.limits import MAX_SPEED

SLOWEST_LIMIT = 0.5  # m/s that never count as a leap
NOISE = 0.02  # m
LONGEST_STEP = 5  # usual steps; a longer pause makes no leap more likely


def with_gaps(series: PoseSeries) -> PoseSeries:
    """In order of time, and without the zeros that are no pose. A robot may be at the origin."""
    rows = series.rows.copy()
    _date_blank_rows(rows)
    rows = rows[np.argsort(rows[:, TIME], kind="stable")]
    zeros, turn = _is_zero(rows), rows[:, QUATERNION]
    unturned = (turn == 0).all(axis=1)
    lost = zeros & unturned & (abs(turn) > 0).any()
    rows[lost, 1:] = np.nan
    rows[_leapt_to(rows, zeros & ~lost), 1:] = np.nan
    return replace(series, rows=rows)


def report_gaps(series: PoseSeries, problems: Problems) -> None:
    """Tell the user how much is missing."""
    gap = series.is_gap
    if gap.any():
        count = np.count_nonzero(np.diff(np.r_[0, gap]) == 1)
        whose = series.mobile or series.label
        problems.note(
            f"{gap.sum()} of {len(gap)} poses{f' of {whose}' if whose else ''} are zeros or "
            f"empty, as when motion capture sees nothing; left out as {count} "
            f"gap{'s' if count > 1 else ''}, the first at {series.rows[gap][0, TIME]:.2f} s"
        )


def top_speed(stamp: Floats, position: Floats) -> float:
    """Metres per unit of `stamp` that the mobile reaches when it moves; NaN if it never does."""
    distance = np.linalg.norm(np.nan_to_num(np.diff(position, axis=0)), axis=1)
    duration = np.diff(stamp)
    moves = (distance > 0) & (duration > 1e-9)
    return float(np.percentile(distance[moves] / duration[moves], 90)) if moves.any() else np.nan


def _is_zero(rows: Floats) -> Flags:
    known = ~np.isnan(rows[:, 1])
    return np.asarray(known & ~np.nan_to_num(rows[:, 1 : YAW + 1]).any(axis=1))


def _date_blank_rows(rows: Floats) -> None:
    """Where the time is zero as well, the gap lies where the row stands in the file."""
    stamp = rows[:, TIME]
    blank = _is_zero(rows) & (stamp == 0)
    if (np.diff(stamp[~blank]) >= 0).all():
        latest = np.maximum.accumulate(stamp)
        rows[blank & (latest > 0), 1:] = np.nan
        stamp[blank] = latest[blank]


def _leapt_to(rows: Floats, zeros: Flags) -> Flags:
    """The runs of zeros that the mobile cannot have driven to, or away from."""
    known = np.flatnonzero(~np.isnan(rows[:, 1]))
    stamp, position, zero = rows[known, TIME], np.nan_to_num(rows[known, POSITION]), zeros[known]
    leapt = np.zeros(len(rows), bool)
    if zero.all() or not zero.any():
        return leapt
    speed = top_speed(stamp[~zero], position[~zero])
    limit = MAX_SPEED if np.isnan(speed) else max(3 * speed, SLOWEST_LIMIT)
    steps = np.minimum(np.diff(stamp), LONGEST_STEP * np.median(np.diff(stamp)))
    edge = zero[1:] != zero[:-1]
    leaps = edge & (np.linalg.norm(np.diff(position, axis=0), axis=1) > limit * steps + NOISE)
    run = np.r_[0, np.cumsum(edge)]
    leapt[known] = zero & np.isin(run, np.r_[run[:-1][leaps], run[1:][leaps]])
    return leapt
