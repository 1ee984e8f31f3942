"""Whether another localiser's poses are the base's, on the recording's clock, and sound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation

from delay_ranging.arrays import Flags
from delay_ranging.errors import InputError
from delay_ranging.mapping.drives import Drive, TimedDrives
from delay_ranging.mapping.first_paths import FirstPathFit
from delay_ranging.mapping.first_route import OPENING, first_path_score
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.survey import BLOCK, survey_of
from delay_ranging.radio_map.model import rows_of
from delay_ranging.site import Site

CLOCK_SHIFTS = (0.5, 1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 18.0, 27.0, 37.0)  # s, either way
_SHIFTS = (0.0, *CLOCK_SHIFTS, *(-each for each in CLOCK_SHIFTS))
LEG = 1.0  # s over which poses and odometry are compared
LEG_STD = 0.05  # m and rad by which they differ over that time
LEAST_LEVER = 0.08  # m; a sensor nearer to the base than this does no harm
CLEARLY_BETTER = 40.0  # log likelihood
SLIPPED, SLIP_BLOCKS = 0.25, 12  # m from the route, and half the blocks that one slip may span
MOST_SLIPPED = 0.6  # share of the poses; the rest must hold the frame
LEAP = 0.2  # m from one pose to the next, besides an eighth of the way driven
MOST_COVER = 0.8  # share of the drive that shifted poses must still span


def on_the_base(drive: Drive) -> tuple[Drive, list[str]]:
    """The drive with the base's poses, if the turns show that they are those of a sensor on it.

    Raises `InputError` for poses that follow the odometry far better at another time.
    """
    if drive.poses is None or drive.odometry is None or not drive.poses[:, 3].any():
        return drive, []
    poses, odometry = Trajectory.of(drive.poses), Trajectory.of(drive.odometry)
    fits = {shift: _against_odometry(poses, odometry, shift) for shift in _SHIFTS}
    _refuse_better_shift(drive, "odometry", {shift: fit[0] for shift, fit in fits.items()})
    _, lever, gain = fits[0.0]
    if abs(lever) < LEAST_LEVER or gain < CLEARLY_BETTER / 4:
        return drive, _leaps(drive, poses, odometry)
    rows = drive.poses.copy()
    arm = lever * np.exp(1j * rows[:, 3])
    rows[:, 1:3] -= np.c_[arm.real, arm.imag]
    warning = (
        f"{drive.name}: the poses are not the base's, but those of a sensor about {lever.real:.2f} "
        f"m ahead of it and {lever.imag:.2f} m to its left; that is allowed for"
    )
    return replace(drive, poses=rows), [warning]


def _leaps(drive: Drive, poses: Trajectory, odometry: Trajectory) -> list[str]:
    """A localiser that closes a loop leaps. Its drift until then is too slow to be outvoted."""
    wheels, known = odometry.at(poses.stamp), odometry.covers(poses.stamp)
    given, driven = (np.diff(each.place) * np.exp(-1j * each.yaw[:-1]) for each in (poses, wheels))
    leap = np.abs(given - driven) * (known[1:] & known[:-1])
    leap *= (np.diff(odometry.stretch(poses.stamp)) == 0) & (leap > LEAP + np.abs(driven) / 8)
    if not leap.any():
        return []
    return [
        f"{drive.name}: at {poses.stamp[1 + leap.argmax()]:.1f} s the poses leap by "
        f"{leap.max():.1f} m against the odometry; if their localiser had drifted until then, the "
        "map has too: give poses from its finished map"
    ]


def slipped_poses(fit: FirstPathFit, drives: Sequence[Drive]) -> Flags:
    """By keyframe. A localiser that slips stays wrong, also where the fit has given way to it.

    So all is flagged between places that the fit has corrected, if they are near each other.
    """
    is_off = np.hypot(*(fit.solution.route - fit.motion.known)[:, :2].T) > SLIPPED
    is_off &= np.array([drive.odometry is not None for drive in drives])[fit.motion.drive]
    between = binary_closing(np.pad(is_off, SLIP_BLOCKS), iterations=SLIP_BLOCKS)
    slipped = binary_dilation(between[SLIP_BLOCKS:-SLIP_BLOCKS], iterations=2)
    return np.asarray((slipped & (slipped.mean() < MOST_SLIPPED)).repeat(BLOCK))


def check_clock(drives: Sequence[Drive], timed: TimedDrives, site: Site) -> None:
    """Refuse poses that the first paths follow far better at another time. This is slow."""
    for drive, frames in zip(drives, timed.frames, strict=True):
        if drive.poses is None:
            continue
        poses, antenna = Trajectory.of(drive.poses), site.mobiles[drive.mobile].antenna_offset
        usable = {frame.stamp: frame for frame in frames if len(frame.arrivals) > 1}
        stamps = np.array(sorted(usable))
        means, count = {}, 0
        for shift in _SHIFTS:
            rows, motion = keyframes(stamps + shift, None, poses, complex(*antenna))
            rows = rows[: OPENING * BLOCK]
            if len(rows) and (not shift or poses.covers(stamps + shift).mean() > MOST_COVER):
                chosen = [usable[stamp] for stamp in stamps[rows]]
                survey = survey_of(chosen, timed.observers, rows_of(motion, slice(len(rows))))
                means[shift], count = first_path_score(survey) / len(rows), count or len(rows)
        _refuse_better_shift(drive, "paths", {shift: count * each for shift, each in means.items()})


def _against_odometry(
    poses: Trajectory, odometry: Trajectory, shift: float
) -> tuple[float, complex, float]:
    """The log likelihood, the poses' lever arm in metres ahead + i left, and what that adds."""
    starts = poses.stamp[np.unique(poses.stamp // LEG, return_index=True)[1]]
    known = odometry.covers(starts - shift)
    usable = known[1:] & known[:-1] & (np.diff(odometry.stretch(starts - shift)) == 0)
    if usable.sum() < max(MOST_COVER * len(usable), 3):
        return -np.inf, 0j, 0.0
    (given, given_turn), (driven, turn) = (
        ((np.diff(each.place) * np.exp(-1j * each.yaw[:-1]))[usable], np.diff(each.yaw)[usable])
        for each in (poses.at(starts), odometry.at(starts - shift))
    )
    scale = np.median(np.abs(given)) / (np.median(np.abs(driven)) + 1e-9)
    gap, swing, lever = given - scale.clip(0.8, 1.25) * driven, np.exp(1j * turn) - 1, 0j
    costs = []
    for _ in range(6):
        misfit = (np.abs(gap - swing * lever) ** 2 + (given_turn - turn) ** 2) / LEG_STD**2
        costs.append(2 * np.log1p(misfit / 4).mean() * len(usable))
        weight = swing.conj() / (1 + misfit / 4)
        lever = complex(weight @ gap / ((weight @ swing).real + LEG_STD**2))
    return -costs[-1], lever, costs[0] - costs[-1]


def _refuse_better_shift(drive: Drive, what: str, scores: dict[float, float]) -> None:
    best = max(scores, key=scores.__getitem__, default=0.0)
    if -np.inf < scores.get(0.0, -np.inf) < scores[best] - CLEARLY_BETTER:
        raise InputError(
            f"{drive.name}: the poses are on another clock: they fit the {what} far better if "
            f"their times are about {abs(best):g} s {'less' if best > 0 else 'more'}"
        )
