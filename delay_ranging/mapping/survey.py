"""The keyframes of the mapping drives as arrays, and what is estimated about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.radio_map.arrivals import MOST_PATHS, MapFrame

BLOCK = 8
"""Successive keyframes that share their statistics: about half a metre of route."""
NO_PATH = 1e4  # m; the length in an empty slot


@dataclass(frozen=True, eq=False)
class Motion:
    """What is known of the antenna's route without any image, one row for each keyframe."""

    stamp: Floats
    """Seconds on the host's clock."""
    height: Floats
    """Metres of the antenna above the map's."""
    running_time: Floats
    """Seconds for which the odometry has been changing: its heading drifts only then."""
    drive: Integers
    step: Floats
    """Metres forward and left, and radians turned, since the keyframe before."""
    step_std: Floats
    """Infinite where there is no step, as at the start of a drive."""
    known: Floats
    """x, y and yaw from another localiser."""
    known_std: Floats
    """Metres along each axis; infinite where there is no such pose."""
    emission_std: Floats
    """Metres by which the emission may differ from that of the keyframe before."""

    @property
    def lengths(self) -> Floats:
        """Metres of each step; 0 where there is none."""
        return np.asarray(np.hypot(*self.step[:, :2].T) * np.isfinite(self.step_std[:, 0]))

    def places(self, route: Floats) -> Floats:
        """x, y and z of the antenna along a route of these keyframes."""
        return np.asarray(np.c_[route[:, :2], self.height])


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays are by keyframe, observer and path. The keyframes fill whole blocks."""

    observers: tuple[str, ...]
    motion: Motion
    length: Floats
    """Metres, plus the keyframe's emission; or `NO_PATH`."""
    std: Floats
    level: Floats
    timing_std: Floats
    """By keyframe and observer; infinite where the observer has nothing."""

    @property
    def heard(self) -> Flags:
        """By keyframe and observer."""
        return np.asarray(np.isfinite(self.timing_std))

    @property
    def first_paths(self) -> Floats:
        """Metres, by keyframe and observer; NaN where nothing was heard."""
        return np.where(self.heard, self.length[:, :, 0], np.nan).astype(float)

    def without(self, hidden: Flags) -> Survey:
        """As if nothing had been heard at these keyframes."""
        length = np.where(hidden[:, None, None], np.float32(NO_PATH), self.length)
        timing_std = np.where(hidden[:, None], np.inf, self.timing_std)
        return replace(self, length=length, timing_std=timing_std)


@dataclass(eq=False)
class Solution:
    """A path's length is its distance from an image, plus `emission`, `bias` and `timing`."""

    route: Floats
    """x, y and yaw of the antenna, by keyframe."""
    emission: Floats
    """Metres, by keyframe."""
    bias: Floats
    """Metres, by observer: the constant that the beacons leave open in its clock."""
    timing: Floats
    """Metres, by keyframe and observer."""
    odometry_error: Floats
    """By drive: the factor on its distances, less one, and its drift in radians per second."""
    beacons: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    """x, y, z and the emission of those that are tied in."""

    def offsets(self) -> Floats:
        """All that is no distance, by keyframe and observer."""
        return np.asarray(self.emission[:, None] + self.bias + self.timing)


def survey_of(frames: Sequence[MapFrame], observers: Sequence[str], motion: Motion) -> Survey:
    """Gather the keyframes' paths at those observers whose timing is known."""
    shape = (len(frames), len(observers), MOST_PATHS)
    length = np.full(shape, NO_PATH, np.float32)
    std, level = np.ones(shape, np.float32), np.zeros(shape, np.float32)
    timing_std = np.full(shape[:2], np.inf)
    columns = {name: column for column, name in enumerate(observers)}
    for row, frame in enumerate(frames):
        timed = {
            columns[name]: arrivals
            for name, arrivals in frame.arrivals.items()
            if name in columns and np.isfinite(arrivals.timing_std)
        }
        earliest = min((arrivals.length[0] for arrivals in timed.values()), default=0.0)
        for column, arrivals in timed.items():
            slots = (row, column, slice(len(arrivals.length)))
            length[slots] = arrivals.length - earliest
            std[slots], level[slots] = arrivals.std, arrivals.level
            timing_std[row, column] = arrivals.timing_std
    return Survey(tuple(observers), motion, length, std, level, timing_std)
