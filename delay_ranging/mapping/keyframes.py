"""Which frames of a drive are mapped, and what odometry and given poses say of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.limits import MAX_SPEED, MAX_TURN_RATE
from delay_ranging.mapping.adjustment import wrapped
from delay_ranging.mapping.survey import BLOCK, Motion

SPACING = 0.05  # m between keyframes at least, so that standing still adds nothing
LONGEST_GAP, LONGEST_LEAP = 1.0, 0.5  # s or m between samples that are still interpolated
SHORTEST_STRETCH = 4 * BLOCK  # keyframes between two jumps of the odometry
FORWARD_STD, SIDEWAYS_STD = 0.02, 0.01  # m that odometry errs over a metre
TURN_STD = 0.012  # rad in a second, and over a radian
POSE_STEP_FACTOR = 3.0  # for steps that come from another localiser, which jumps
POSE_STD = 0.035  # m along each axis, of a localiser that states none
POSE_STD_PER_METRE = 0.05  # of odometry between the pose and the frame


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Samples of the base frame's pose."""

    stamp: Floats
    """Seconds on the host's clock, rising strictly."""
    place: Floats
    """x + iy in metres."""
    yaw: Floats
    """Radians, unwrapped."""
    std: Floats | None = None
    """Metres along each axis, NaN where it is not stated."""

    @classmethod
    def of(cls, rows: Floats) -> Trajectory:
        """From rows of time, x, y, yaw and perhaps `std`, in any order."""
        stamp, x, y, yaw, *std = rows[np.unique(rows[:, 0], return_index=True)[1]].T
        return cls(stamp, x + 1j * y, np.unwrap(yaw), *std)

    def std_at(self, stamps: Floats) -> Floats:
        """Metres. Localisers understate their error as often as not, so there is a least."""
        stated = np.zeros(len(self.stamp)) if self.std is None else np.nan_to_num(self.std)
        return np.asarray(np.maximum(np.interp(stamps, self.stamp, stated), POSE_STD))

    def at(self, stamps: Floats) -> Trajectory:
        """Interpolated."""
        place, yaw = (np.interp(stamps, self.stamp, each) for each in (self.place, self.yaw))
        return Trajectory(stamps, place, yaw)

    def covers(self, stamps: Floats) -> Flags:
        """Whether each time lies between two samples that are close enough to interpolate."""
        close = (np.diff(self.stamp) <= LONGEST_GAP) | (np.abs(np.diff(self.place)) <= LONGEST_LEAP)
        usable = np.r_[False, close & ~self._jumps(), False]
        return np.asarray(usable[np.searchsorted(self.stamp, stamps)])

    def stretch(self, stamps: Floats) -> Integers:
        """How many jumps, such as a driver's restart, come before each time."""
        return np.asarray(
            np.r_[0, 0, np.cumsum(self._jumps())][np.searchsorted(self.stamp, stamps)]
        )

    def running_time(self, stamps: Floats) -> Floats:
        """Seconds up to each time in which the pose has been changing."""
        changes = (np.diff(self.place) != 0) | (np.diff(self.yaw) != 0)
        return np.interp(stamps, self.stamp, np.r_[0, np.cumsum(np.diff(self.stamp) * changes)])

    def _jumps(self) -> Flags:
        duration = np.maximum(np.diff(self.stamp), 0.05)
        leaps = np.abs(np.diff(self.place)) > MAX_SPEED * duration
        return np.asarray(leaps | (np.abs(np.diff(self.yaw)) > MAX_TURN_RATE * duration))


def keyframes(
    stamps: Floats,
    odometry: Trajectory | None,
    poses: Trajectory | None,
    antenna: complex,
    unfit: Flags | None = None,
) -> tuple[Integers, Motion]:
    """The chosen frames and their motion. One of the trajectories must be given.

    `antenna` is metres forward plus i times metres left of the base frame. No step is taken across
    frames that are `unfit`.
    """
    source = odometry or poses
    assert source is not None
    base, stretch = source.at(stamps), source.stretch(stamps)
    place = base.place + antenna * np.exp(1j * base.yaw)
    usable = source.covers(stamps)
    if odometry and poses:
        usable &= np.isin(stretch, odometry.stretch(poses.stamp[odometry.covers(poses.stamp)]))
    if unfit is not None:
        usable, stretch = usable & ~unfit, stretch + unfit.cumsum()
    rows = _spaced(place, np.where(usable, stretch, -1))
    stamp, place, yaw = stamps[rows], place[rows], base.yaw[rows]

    shift = np.diff(place, prepend=place[:1]) * np.exp(-1j * np.roll(yaw, 1))
    running = source.running_time(stamp)
    turn, duration = np.diff(yaw, prepend=yaw[:1]), np.diff(running, prepend=running[:1])
    root = np.sqrt(np.abs(shift))
    std = np.c_[
        FORWARD_STD * root, SIDEWAYS_STD * root, TURN_STD * np.sqrt(duration + np.abs(turn) + 1e-3)
    ]
    std *= 1.0 if odometry else POSE_STEP_FACTOR
    std[np.diff(stretch[rows], prepend=-1) != 0] = np.inf
    known, known_std = np.zeros((len(rows), 3)), np.full(len(rows), np.inf)
    if poses and len(rows):
        given, known_std = _given(stamp, poses, odometry)
        place = given.place + antenna * np.exp(1j * given.yaw)
        known = np.c_[place.real, place.imag, given.yaw]
    step = np.c_[shift.real, shift.imag, turn]
    zero, unknown = np.zeros(len(rows)), np.full(len(rows), np.inf)
    drive = zero.astype(int)
    return rows, Motion(stamp, zero, running, drive, step, std, known, known_std, unknown)


def _spaced(place: Floats, stretch: Integers) -> Integers:
    """Whole blocks of frames that lie apart, from each stretch that is numbered from 0 up."""
    chosen: list[int] = []
    for number in np.unique(stretch[stretch >= 0]):
        rows: list[int] = []
        for row in np.flatnonzero(stretch == number).tolist():
            if not rows or abs(place[row] - place[rows[-1]]) >= SPACING:
                rows.append(row)
        if len(rows) >= SHORTEST_STRETCH:
            chosen += rows[: len(rows) // BLOCK * BLOCK]
    return np.array(chosen, int)


def _given(
    stamps: Floats, poses: Trajectory, odometry: Trajectory | None
) -> tuple[Trajectory, Floats]:
    """The other localiser's poses at these times, carried across its gaps by the odometry."""
    std = poses.std_at(stamps)
    if odometry is None:
        return poses.at(stamps), std
    kept = odometry.covers(poses.stamp)
    poses = Trajectory(poses.stamp[kept], poses.place[kept], poses.yaw[kept])
    # Time is stretched at the odometry's jumps, so that no pose is carried across one.
    sampled, wanted = (each + 1e6 * odometry.stretch(each) for each in (poses.stamp, stamps))
    nearest = np.searchsorted((sampled[1:] + sampled[:-1]) / 2, wanted)
    then, now = odometry.at(poses.stamp), odometry.at(stamps)
    turn = wrapped(poses.yaw - then.yaw)
    if not poses.yaw.any():  # no yaw was given, so the direction of travel must tell it
        along = np.gradient(poses.place) * np.gradient(then.place).conj()
        turn = np.angle(uniform_filter1d(along, max(len(along) // 20, 3)))
    shift = (now.place - then.place[nearest]) * np.exp(1j * turn[nearest])
    given = Trajectory(stamps, poses.place[nearest] + shift, now.yaw + turn[nearest])
    return given, std + POSE_STD_PER_METRE * np.abs(shift) * (1 + np.abs(shift))
