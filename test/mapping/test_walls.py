"""Images in parallel walls tell how a route is turned."""

import numpy as np
import pytest

from delay_ranging.mapping.adjustment import Assignments, Problem, adjust
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.mixture import Blocks, Sources
from delay_ranging.mapping.reckoning import reckon, thinned
from delay_ranging.mapping.survey import BLOCK, Solution
from delay_ranging.mapping.walls import bearings_of

LENGTH = 60.0


def bent_aisle(rng):
    """A straight drive along x, as odometry that wanders has it: by keyframe, and by block."""
    stamps = np.arange(0, LENGTH, 0.1)
    yaw = np.cumsum(rng.normal(0, 0.003, len(stamps))) + 0.07 * np.sin(stamps / LENGTH * 2 * np.pi)
    wheels = Trajectory(stamps, np.cumsum(0.1 * np.exp(1j * yaw)), yaw)
    motion = keyframes(stamps, wheels, None, 0j)[1]
    route = np.zeros(motion.step.shape)
    reckon(route, motion, np.zeros((1, 2)), 1, len(route))
    return route, thinned(motion)


def images_beside(route, square, rng):
    """For an observer every 6 m, twelve; so many of them are square to the aisle."""
    sources, count = [], len(route) // BLOCK
    for home in range(3, count, 8):
        x, y, yaw = route[home * BLOCK]
        angle = np.where(np.arange(12) < square, np.pi / 2, rng.uniform(0, np.pi, 12))
        arm = rng.choice([-1, 1], 12) * rng.uniform(3, 10, 12) * np.exp(1j * angle)
        arm = np.r_[0, arm + rng.normal(0, 0.04, 12)]
        place = x + 1j * y + (arm + 1j) * np.exp(1j * yaw)
        hits = np.tile(7.0 * (np.abs(np.arange(count) - home) <= 7), (13, 1))
        position = np.c_[place.real, place.imag, np.full(13, 1.5)]
        sources.append(Sources(position, np.full(13, 0.07), np.full(13, -1), hits, 0 * hits))
    return sources


def bearings_along(route, square, rng):
    sources = images_beside(route, square, rng)
    exposure = np.full((len(sources), len(route) // BLOCK), BLOCK)
    return bearings_of(sources, exposure, Blocks(route * (1, 1, 0)), route[::BLOCK, 2])


def bend(route):
    """Metres from a straight line."""
    x, y, _ = route.T
    return np.ptp(y - np.polyval(np.polyfit(x, y, 1), x))


@pytest.mark.parametrize("seed", range(3))
def test_a_bent_aisle_is_straightened_although_most_images_are_not_in_its_walls(seed):
    rng = np.random.default_rng(seed)
    route, motion = bent_aisle(rng)
    count, none, observer = len(motion.step), np.zeros(0, int), np.zeros((1, 3))
    solution = Solution(
        route[::BLOCK].copy(), np.zeros(count), np.zeros(1), np.zeros((count, 1)), np.zeros((1, 2))
    )
    paths, prior = Assignments(none, none, none, none, none), (observer, observer + 1)
    problem = Problem(motion, np.full((count, 1), np.inf), paths, prior, none)
    shape = [bearings_along(route, 5, rng)]
    for leniency in (2.0, 1.0, 0.5, 0.2, 0.0, 0.0):
        adjust(problem._replace(leniency=leniency, shape=shape), solution, observer)
    assert bend(route) > 0.8
    assert bend(solution.route) < 0.4


def test_images_in_all_directions_show_no_walls():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        assert bearings_along(bent_aisle(rng)[0], 0, rng) is None
