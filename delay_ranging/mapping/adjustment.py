"""The one cost of mapping, and a Gauss-Newton step on it.

Its factors are the mobile's paths, the beacons' first paths, odometry, given poses, loops, walls,
and what an earlier map remembers. Each is robust, so that any can be outvoted by the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.equations import Equations
from delay_ranging.mapping.survey import Motion, Solution
from delay_ranging.radio_map.geometry import directions, distances

SCALE_STD = 0.05
YAW_DRIFT_STD = 0.02  # rad/s
KNOWN_YAW_STD = 0.3  # rad; loose, as the direction of travel says more
POSE_MEMORY = 2.5  # m of route over which a localiser's error lasts
TAPE_STD = 0.04  # m along each axis, of a beacon's place in the site
BEACON_SIGHT_STD = 0.06  # m, of a beacon's line of sight: antennas, and the wall behind it
BIAS_STD = 0.03  # m to which beacons tie a clock to an earlier map
OUTLIER = 3.0  # standard deviations from which a step, a pose or a beacon's place loses weight
EARLY = 4.0  # how much further a first path may be early than late before it loses weight
DAMPING = 3.0  # m that one step may usually move anything
SLIP = 0.5  # m from one keyframe's emission to the next, beyond which they are not held together
DRAWS = 48


@dataclass(frozen=True, eq=False)
class Assignments:
    """Paths that are taken to come from images, one array entry each."""

    frame: Integers
    observer: Integers
    image: Integers
    length: Floats
    weight: Floats
    """Per square metre."""


@dataclass(frozen=True, eq=False)
class Remembered:
    """Distances to images that an earlier map holds, one array entry each."""

    place: Floats
    image: Integers
    length: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class BeaconTies:
    """Beacons, one row each. Their lines of sight pin the observers' places and clocks."""

    expected: Floats
    """x, y and z by the site."""
    first_paths: Floats
    """Metres plus the beacon's emission, by observer; NaN where it is not heard."""
    frame_std: float
    """Metres by which the site as a whole may be off the map."""

    def lateness(self, solution: Solution, observers: Floats) -> Floats:
        """Metres by which each first path trails the line of sight, emission included."""
        sight = distances(solution.beacons[:, None], observers)
        return np.asarray(self.first_paths - solution.bias - sight)


class RouteFactor(Protocol):
    """Something more that is known of the route's shape."""

    def log_likelihood(self, solution: Solution) -> float:
        """Up to a constant."""

    def add_to(
        self, equations: Equations, frames: Integers, solution: Solution, leniency: float
    ) -> None:
        """`frames` are the unknowns of x, y, yaw and emission; see `Problem.leniency`."""


class Problem(NamedTuple):
    """All factors. `prior` is the images' mean and spread; `observers` says which are those."""

    motion: Motion
    timing_std: Floats
    paths: Assignments
    prior: tuple[Floats, Floats]
    observers: Integers
    beacons: BeaconTies | None = None
    remembered: Remembered | None = None
    bias: Floats | None = None
    """What an earlier map says of the observers' constants; NaN if nothing."""
    leniency: float = 0.0
    """Metres to add to the errors of poses and beacons, while the solution is still rough."""
    step_outlier: float = OUTLIER
    shape: Sequence[RouteFactor] = ()


class _Unknowns(NamedTuple):
    frames: Integers
    timing: Integers
    images: Integers
    bias: Integers
    errors: Integers
    beacons: Integers


def adjust(problem: Problem, solution: Solution, images: Floats) -> None:
    """Improve `solution` and `images` in place."""
    equations, unknowns = linearised(problem, solution, images)
    step, heard = equations.solve(unknowns.images[0, 0]), np.isfinite(problem.timing_std)
    solution.route += step[unknowns.frames[:, :3]]
    solution.emission += step[unknowns.frames[:, 3]]
    solution.timing[heard] += step[unknowns.timing[heard]]
    solution.bias += step[unknowns.bias]
    solution.odometry_error += step[unknowns.errors]
    solution.beacons += step[unknowns.beacons]
    images += step[unknowns.images]


def route_std(problem: Problem, solution: Solution, images: Floats) -> Floats:
    """Metres along each axis by which each keyframe may be off: its marginal."""
    equations, unknowns = linearised(problem, solution, images)
    return np.asarray(np.sqrt((equations.draws(DRAWS)[unknowns.frames[:, :2]] ** 2).mean((1, 2))))


def linearised(problem: Problem, solution: Solution, images: Floats) -> tuple[Equations, _Unknowns]:
    """The equations for a step from this solution."""
    equations, motion, paths = Equations(), problem.motion, problem.paths
    frames = equations.unknowns(len(solution.route), 4)
    heard = np.isfinite(problem.timing_std)
    timing = np.zeros(heard.shape, int)
    timing[heard] = equations.unknowns(int(heard.sum()))
    rest = (images, solution.bias, solution.odometry_error, solution.beacons)
    unknowns = _Unknowns(frames, timing, *(equations.unknowns(*each.shape) for each in rest))

    antenna, image = motion.places(solution.route)[paths.frame], images[paths.image]
    distance = distances(antenna, image)
    towards = directions(antenna, image, distance)
    equations.add(
        paths.length - distance - solution.offsets()[paths.frame, paths.observer],
        1 / np.sqrt(paths.weight + 1e-12),
        *((frames[paths.frame, axis], -towards[:, axis]) for axis in range(2)),
        *((unknowns.images[paths.image, axis], towards[:, axis]) for axis in range(3)),
        (frames[paths.frame, 3], 1.0),
        (timing[paths.frame, paths.observer], 1.0),
        (unknowns.bias[paths.observer], 1.0),
    )
    equations.add(-solution.timing[heard], problem.timing_std[heard], (timing[heard], 1.0))
    mean, std = problem.prior
    equations.add((mean - images).ravel(), std.ravel(), (unknowns.images.ravel(), 1.0))
    drift = np.diff(solution.emission)
    equations.add(-drift, drift_std(motion, drift), (frames[1:, 3], 1.0), (frames[:-1, 3], -1.0))
    _add_steps(equations, unknowns, problem, solution)
    _add_known_poses(equations, frames, problem, solution.route)
    for factor in problem.shape:
        factor.add_to(equations, frames, solution, problem.leniency)
    if problem.beacons:
        _add_beacons(equations, unknowns, problem, solution, images[problem.observers])
    if problem.remembered:
        _add_remembered(equations, unknowns.images, problem.remembered, images)
    if problem.bias is not None:
        known = np.isfinite(problem.bias)
        equations.add((problem.bias - solution.bias)[known], BIAS_STD, (unknowns.bias[known], 1.0))
    for each in (unknowns.images, unknowns.bias, unknowns.beacons, frames):
        equations.add(np.zeros(each.size), DAMPING, (each.ravel(), 1.0))
    return equations, unknowns


def motion_cost(motion: Motion, solution: Solution) -> float:
    """The negative log likelihood of odometry and given poses."""
    end, misfit = step_misfits(motion, solution)
    cost = np.log(softening(misfit, motion.step_std[end])).sum()
    rows = np.flatnonzero(np.isfinite(motion.known_std))
    misfit = (motion.known - solution.route)[rows, :2]
    cost += (
        _pose_worth(motion)[rows] @ np.log(softening(misfit, motion.known_std[rows, None]))[:, 0]
    )
    return float(OUTLIER**2 * cost)


def first_path_weight(late: Floats, error: float) -> Floats:
    """Per square metre, of a line of sight with this error that may also be a detour."""
    weight = 1 / (error**2 + np.where(late < 0, late / EARLY, late) ** 2)
    return np.asarray(weight / (1 + (late.clip(0) / (4 * error)) ** 2))


def drift_std(motion: Motion, drift: Floats) -> Floats:
    """What each step of the emission is held to. A long one is a slip in the paths' alignment."""
    return np.asarray(np.hypot(motion.emission_std[1:], np.maximum(np.abs(drift) - SLIP, 0)))


def drift_time(motion: Motion) -> Floats:
    """Seconds in each step over which the odometry's heading drifts."""
    return np.asarray(np.diff(motion.running_time, prepend=motion.running_time[0]).clip(0, None))


def wrapped(angle: Floats) -> Floats:
    """The same directions, from -pi to pi."""
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def step_misfits(motion: Motion, solution: Solution) -> tuple[Integers, Floats]:
    """The keyframes that end a step, and what the odometry has more than the route."""
    end = 1 + np.flatnonzero(np.isfinite(motion.step_std[1:, 0]))
    scale, drift = solution.odometry_error[motion.drive[end]].T
    step, moved = motion.step[end], _moved(solution.route, end)
    turn = wrapped(step[:, 2] - drift * drift_time(motion)[end] - moved[:, 2])
    return end, np.c_[(1 + scale[:, None]) * step[:, :2] - moved[:, :2], turn]


def _moved(route: Floats, end: Integers) -> Floats:
    east, north, turn = (route[end] - route[end - 1]).T
    ahead = (east + 1j * north) * np.exp(-1j * route[end - 1, 2])
    return np.asarray(np.c_[ahead.real, ahead.imag, turn])


def _add_steps(
    equations: Equations, unknowns: _Unknowns, problem: Problem, solution: Solution
) -> None:
    motion, frames, errors = problem.motion, unknowns.frames, unknowns.errors
    for axis, std in enumerate((SCALE_STD, YAW_DRIFT_STD)):
        equations.add(-solution.odometry_error[:, axis], std, (errors[:, axis], 1.0))
    end, misfit = step_misfits(motion, solution)
    start, drive, (forward, left, _) = end - 1, motion.drive[end], _moved(solution.route, end).T
    cos, sin = np.cos(solution.route[start, 2]), np.sin(solution.route[start, 2])
    stds = motion.step_std[end] * softening(misfit, motion.step_std[end], problem.step_outlier)
    for axis, (along_x, along_y, by_yaw) in enumerate(((cos, sin, left), (-sin, cos, -forward))):
        equations.add(
            misfit[:, axis],
            stds[:, axis],
            (frames[end, 0], along_x),
            (frames[start, 0], -along_x),
            (frames[end, 1], along_y),
            (frames[start, 1], -along_y),
            (frames[start, 2], by_yaw),
            (errors[drive, 0], -motion.step[end, axis]),
        )
    equations.add(
        misfit[:, 2],
        stds[:, 2],
        (frames[end, 2], 1.0),
        (frames[start, 2], -1.0),
        (errors[drive, 1], drift_time(motion)[end]),
    )


def _pose_worth(motion: Motion) -> Floats:
    """The share of one independent pose that each keyframe's is. One that stands alone is whole."""
    follows = np.isfinite(np.roll(motion.known_std, 1)) & (motion.lengths > 0)
    return np.where(follows, np.minimum(motion.lengths / POSE_MEMORY, 1.0), 1.0)


def _add_known_poses(
    equations: Equations, frames: Integers, problem: Problem, route: Floats
) -> None:
    motion = problem.motion
    rows = np.flatnonzero(np.isfinite(motion.known_std))
    misfit, std = motion.known[rows] - route[rows], motion.known_std[rows]
    std = std * softening(misfit[:, :2], np.hypot(std, problem.leniency)[:, None])[:, 0]
    for axis in range(2):
        worth = _pose_worth(motion)[rows]
        equations.add(misfit[:, axis], std / np.sqrt(worth), (frames[rows, axis], 1.0))
    equations.add(wrapped(misfit[:, 2]), KNOWN_YAW_STD, (frames[rows, 2], 1.0))


def _add_beacons(
    equations: Equations, unknowns: _Unknowns, problem: Problem, solution: Solution, places: Floats
) -> None:
    assert problem.beacons is not None
    ties, beacons = problem.beacons, solution.beacons[:, :3]
    beacon, observer = np.nonzero(np.isfinite(ties.first_paths))
    late = (ties.lateness(solution, places) - solution.beacons[:, 3:])[beacon, observer]
    towards = directions(
        beacons[beacon], places[observer], distances(beacons[beacon], places[observer])
    )
    equations.add(
        late,
        first_path_weight(late, max(BEACON_SIGHT_STD, problem.leniency)) ** -0.5,
        *((unknowns.beacons[beacon, axis], -towards[:, axis]) for axis in range(3)),
        *((unknowns.images[problem.observers[observer], a], towards[:, a]) for a in range(3)),
        (unknowns.beacons[beacon, 3], 1.0),
        (unknowns.bias[observer], 1.0),
    )
    # The site's shift and turn are solved for afresh in each step.
    frame, arm = equations.unknowns(3), (ties.expected - ties.expected.mean(axis=0))[:, :2]
    arm /= np.sqrt((arm**2).sum(axis=1).mean()) + 1e-9
    equations.add(np.zeros(3), ties.frame_std, (frame, 1.0))
    misfit = ties.expected - beacons
    tolerance = np.full((len(misfit), 1), np.hypot(TAPE_STD, problem.leniency + ties.frame_std))
    std = TAPE_STD * softening(misfit, tolerance)[:, 0]
    for axis, by_turn in enumerate((-arm[:, 1], arm[:, 0])):
        moves = (frame[axis], -1.0), (frame[2], -by_turn)
        equations.add(misfit[:, axis], std, (unknowns.beacons[:, axis], 1.0), *moves)
    equations.add(misfit[:, 2], std, (unknowns.beacons[:, 2], 1.0))


def _add_remembered(
    equations: Equations, unknowns: Integers, remembered: Remembered, images: Floats
) -> None:
    image = images[remembered.image]
    distance = distances(remembered.place, image)
    towards = directions(remembered.place, image, distance)
    misfit, std = remembered.length - distance, remembered.weight[:, None] ** -0.5
    equations.add(
        misfit,
        (std * softening(misfit[:, None], std))[:, 0],
        *((unknowns[remembered.image, axis], towards[:, axis]) for axis in range(3)),
    )


def softening(misfit: Floats, std: Floats, outlier: float = OUTLIER) -> Floats:
    """Cauchy's weights, as factors on the standard deviations of each row."""
    return np.asarray(np.sqrt(1 + np.sum((misfit / std) ** 2, axis=1, keepdims=True) / outlier**2))
