"""One Gauss-Newton step on route, emission times, clocks and images together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.survey import Motion, Solution, directions, distances

USUAL_HEIGHT, HEIGHT_STD = 1.8, 0.6  # m of an image above or below the antenna
HEIGHT_TAIL = 0.45  # share of an image's distance from that height which widens the spread
SCALE_STD = 0.05
YAW_DRIFT_STD = 0.02  # rad/s
KNOWN_YAW_STD = 0.3  # rad; loose, as the direction of travel says more
OUTLIER = 3.0  # standard deviations from which a step or a known pose loses weight
DAMPING = 3.0  # m that one step may usually move anything
SLIP = 0.5  # m from one keyframe's emission to the next, beyond which they are not held together
ITERATIONS = 80


@dataclass(frozen=True, eq=False)
class Assignments:
    """Paths that are taken to come from images, one array entry each."""

    frame: Integers
    observer: Integers
    image: Integers
    length: Floats
    weight: Floats
    """Per square metre."""

    def residuals(self, solution: Solution, images: Floats) -> Floats:
        """Metres by which the paths are longer than the solution has them."""
        distance = distances(solution.route[self.frame], images[self.image])
        return np.asarray(self.length - distance - solution.offsets()[self.frame, self.observer])


class _Equations:
    """Weighted linear equations for the step, gathered in blocks of rows."""

    def __init__(self) -> None:
        self.size = 0
        self._blocks: list[sparse.csr_matrix] = []
        self._targets: list[Floats] = []

    def unknowns(self, *shape: int) -> Integers:
        """Ask for all of them before adding equations."""
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size, dtype=np.int32).reshape(shape)

    def add(
        self, target: Floats, std: Floats | float, *terms: tuple[Integers, Floats | float]
    ) -> None:
        """Ask that the sum of unknowns times factors be `target`."""
        shape = len(target), len(terms)
        columns, values = np.empty(shape, np.int32), np.empty(shape)
        for term, (unknowns, factor) in enumerate(terms):
            columns[:, term], values[:, term] = unknowns, factor / std
        starts = np.arange(0, values.size + 1, len(terms), dtype=np.int32)
        entries = values.ravel(), columns.ravel(), starts
        self._blocks.append(sparse.csr_matrix(entries, (len(target), self.size)))
        self._targets.append(target / std)

    def solve(self, split: int) -> Floats:
        """By conjugate gradients, whose cost grows only with the number of rows.

        The unknowns before `split` form a band and the rest small blocks, so each part alone is
        cheap to solve, and preconditions the whole.
        """
        design = sparse.vstack(self._blocks, "csr")
        self._blocks.clear()
        halves = (design[:, part] for part in (slice(split), slice(split, None)))
        parts = sparse.block_diag([half.T @ half for half in halves], "csc")
        rough = splu(parts, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        residual = design.T @ np.concatenate(self._targets)
        step, direction = np.zeros(self.size), rough(residual)
        progress = residual @ direction
        enough = 1e-6 * progress + 1e-9
        for _ in range(ITERATIONS):
            if progress <= enough:
                break
            response = design.T @ (design @ direction)
            size = progress / (direction @ response)
            step += size * direction
            residual -= size * response
            better = rough(residual)
            progress, before = residual @ better, progress
            direction = better + progress / before * direction
        return step


def adjust(
    motion: Motion,
    timing_std: Floats,
    paths: Assignments,
    solution: Solution,
    images: Floats,
    prior: tuple[Floats, Floats],
) -> None:
    """Improve `solution` and `images` in place. `prior` is the images' mean and spread, metres."""
    equations = _Equations()
    frames = equations.unknowns(len(solution.route), 4)
    heard = np.isfinite(timing_std)
    timing = np.zeros(heard.shape, int)
    timing[heard] = equations.unknowns(int(heard.sum()))
    split = equations.size
    places = equations.unknowns(*images.shape)
    bias = equations.unknowns(len(solution.bias))
    errors = equations.unknowns(*solution.odometry_error.shape)

    antenna, image = solution.route[paths.frame], images[paths.image]
    towards = directions(antenna, image, distances(antenna, image))
    equations.add(
        paths.residuals(solution, images),
        1 / np.sqrt(paths.weight + 1e-12),
        *((frames[paths.frame, axis], -towards[:, axis]) for axis in range(2)),
        *((places[paths.image, axis], towards[:, axis]) for axis in range(3)),
        (frames[paths.frame, 3], 1.0),
        (timing[paths.frame, paths.observer], 1.0),
        (bias[paths.observer], 1.0),
    )
    equations.add(-solution.timing[heard], timing_std[heard], (timing[heard], 1.0))
    equations.add((prior[0] - images).ravel(), prior[1].ravel(), (places.ravel(), 1.0))
    for axis, std in enumerate((SCALE_STD, YAW_DRIFT_STD)):
        equations.add(-solution.odometry_error[:, axis], std, (errors[:, axis], 1.0))
    _add_steps(equations, motion, solution, frames, errors)
    _add_known_poses(equations, motion, solution.route, frames)
    drift = np.diff(solution.emission)
    equations.add(-drift, drift_std(motion, drift), (frames[1:, 3], 1.0), (frames[:-1, 3], -1.0))
    for unknowns in (places, bias, frames):
        equations.add(np.zeros(unknowns.size), DAMPING, (unknowns.ravel(), 1.0))

    step = equations.solve(split)
    solution.route += step[frames[:, :3]]
    solution.emission += step[frames[:, 3]]
    solution.timing[heard] += step[timing[heard]]
    solution.bias += step[bias]
    solution.odometry_error += step[errors]
    images += step[places]
    images[:, 2] = np.abs(images[:, 2])


def height_std(height: Floats) -> Floats:
    """What holds images at `USUAL_HEIGHT`: walls keep an observer's height, but a ceiling not."""
    return np.asarray(np.hypot(HEIGHT_STD, HEIGHT_TAIL * (height - USUAL_HEIGHT)))


def drift_std(motion: Motion, drift: Floats) -> Floats:
    """What each step of the emission is held to. A long one is a slip in the paths' alignment."""
    return np.asarray(np.hypot(motion.emission_std[1:], np.maximum(np.abs(drift) - SLIP, 0)))


def wrapped(angle: Floats) -> Floats:
    """The same directions, from -pi to pi."""
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def _add_steps(
    equations: _Equations, motion: Motion, solution: Solution, frames: Integers, errors: Integers
) -> None:
    end = 1 + np.flatnonzero(np.isfinite(motion.step_std[1:, 0]))
    start, drive, step = end - 1, motion.drive[end], motion.step[end]
    east, north, turn = (solution.route[end] - solution.route[start]).T
    cos, sin = np.cos(solution.route[start, 2]), np.sin(solution.route[start, 2])
    forward, left = cos * east + sin * north, cos * north - sin * east
    scale, drift = solution.odometry_error[drive].T
    duration = drift_time(motion)[end]
    misfit = np.c_[
        (1 + scale) * step[:, 0] - forward,
        (1 + scale) * step[:, 1] - left,
        wrapped(step[:, 2] - drift * duration - turn),
    ]
    std = _softened(misfit, motion.step_std[end])
    for axis, (along_x, along_y, by_yaw) in enumerate(((cos, sin, left), (-sin, cos, -forward))):
        equations.add(
            misfit[:, axis],
            std[:, axis],
            (frames[end, 0], along_x),
            (frames[start, 0], -along_x),
            (frames[end, 1], along_y),
            (frames[start, 1], -along_y),
            (frames[start, 2], by_yaw),
            (errors[drive, 0], -step[:, axis]),
        )
    equations.add(
        misfit[:, 2],
        std[:, 2],
        (frames[end, 2], 1.0),
        (frames[start, 2], -1.0),
        (errors[drive, 1], duration),
    )


def drift_time(motion: Motion) -> Floats:
    """Seconds in each step over which the odometry's heading drifts."""
    return np.asarray(np.diff(motion.running_time, prepend=motion.running_time[0]).clip(0, None))


def _add_known_poses(
    equations: _Equations, motion: Motion, route: Floats, frames: Integers
) -> None:
    rows = np.flatnonzero(np.isfinite(motion.known_std))
    misfit = motion.known[rows] - route[rows]
    std = _softened(misfit[:, :2], motion.known_std[rows, None])[:, 0]
    for axis in range(2):
        equations.add(misfit[:, axis], std, (frames[rows, axis], 1.0))
    equations.add(wrapped(misfit[:, 2]), KNOWN_YAW_STD, (frames[rows, 2], 1.0))


def _softened(misfit: Floats, std: Floats) -> Floats:
    """Cauchy's weights, as wider standard deviations."""
    excess = np.sum((misfit / std) ** 2, axis=1, keepdims=True) / OUTLIER**2
    return np.asarray(std * np.sqrt(1 + excess))
