"""Walls as a compass: an observer's image in a wall lies square to that wall.

Most walls and racks of a building share two directions at a right angle. Where the images show
that, each tells how the route is turned at the places that it was seen from. Nothing else keeps a
long aisle straight: the odometry's heading wanders, and first paths there all run along it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.equations import Equations
from delay_ranging.mapping.mixture import Blocks, Sources
from delay_ranging.mapping.survey import BLOCK, Solution
from delay_ranging.radio_map.geometry import directions, distances
from delay_ranging.radio_map.landmarks import LASTING_STD

QUARTER = math.pi / 2
DIRECTIONS = np.arange(180) * QUARTER / 180
SHARES = np.array([0.1, 0.2, 0.3, 0.45, 0.6])  # of the images, that may lie square to a wall
OBSERVER_STD = 0.05  # m along each axis
LEAST_STD, MOST_STD = 0.01, 0.05  # rad; no wall is truer, and a vaguer bearing says nothing
IMAGE_PRIOR = np.diag([10.0, 10.0, 1.0]) ** 2  # square metres
SAMPLES = 8  # blocks that stand for all from which an image was seen
BEND_LENGTH, MOST_BLUR = 15.0, 0.08  # m of route over which it strays by the leniency, and rad
BEYOND_CHANCE = 12.0  # log likelihood; the best of all directions gains some even without walls
WORTH = 0.7  # of each, as images share their observer's error and their lane's


@dataclass(frozen=True, eq=False)
class Bearings:
    """Directions from observers to their images, one row each; a factor on the blocks' yaws."""

    blocks: Integers
    """`SAMPLES` that it was seen from, in proportion to their say in its place."""
    angle: Floats
    """Radians, less the route's mean yaw at those blocks."""
    std: Floats

    def log_likelihood(self, solution: Solution) -> float:
        """Against images in all directions."""
        return WORTH * self.misfits(solution.route[:, 2], 0.0)[2]

    def add_to(
        self, equations: Equations, frames: Integers, solution: Solution, leniency: float
    ) -> None:
        """The walls' direction is solved for afresh in each step."""
        blur = min(leniency / BEND_LENGTH, MOST_BLUR)
        misfit, weight, _ = self.misfits(solution.route[:, 2], blur)
        walls, turns = equations.unknowns(1), [(frames[b, 2], 1 / SAMPLES) for b in self.blocks.T]
        equations.add(misfit, (WORTH * weight + 1e-12) ** -0.5, *turns, (walls, -1.0))
        equations.add(np.zeros(1), 1.0, (walls, 1.0))

    def misfits(self, yaw: Floats, blur: float) -> tuple[Floats, Floats, float]:
        """Radians from the walls' likeliest direction, their weights, and the log likelihood.

        The blocks' `yaw` may be off by `blur` radians.
        """
        angle = self.angle + yaw[self.blocks].mean(axis=1)
        misfit = (DIRECTIONS[:, None] - angle + QUARTER / 2) % QUARTER - QUARTER / 2
        variance = self.std**2 + blur**2
        odds = QUARTER * np.exp(-(misfit**2) / (2 * variance)) / np.sqrt(math.tau * variance)
        square = SHARES[:, None, None] * odds
        either = square + 1 - SHARES[:, None, None]
        score = np.log(either).sum(axis=2)
        best = np.unravel_index(score.argmax(), score.shape)
        return misfit[best[1]], square[best] / either[best] / variance, float(score[best])


def bearings_of(
    sources: Sequence[Sources], exposure: Floats, blocks: Blocks, yaw: Floats
) -> Bearings | None:
    """Of the images that are placed well enough, on a route with this `yaw` by block.

    None unless they show walls of one direction. `exposure` counts CIRs, by observer and block.
    """
    columns = []
    for own, cirs in zip(sources, exposure, strict=True):
        # Rare hits may well be chance.
        weight = (own.hits[1:] / (cirs + 1)) ** 2 * own.hits[1:] / BLOCK / LASTING_STD**2
        images = own.position[1:, None]
        towards = directions(blocks.centres, images, distances(blocks.centres, images))
        information = (towards * weight[..., None]).swapaxes(1, 2) @ towards
        covariance = np.linalg.inv(information + np.linalg.inv(IMAGE_PRIOR))
        arm = (own.position[1:, :2] - own.position[0, :2]) @ np.array([1, 1j])
        angle = np.angle(arm)
        across = np.c_[-np.sin(angle), np.cos(angle), 0 * angle]
        variance = np.einsum("ni,nij,nj->n", across, covariance, across) + OBSERVER_STD**2
        kept = variance < np.abs(MOST_STD * arm) ** 2
        say = weight[kept].cumsum(axis=1)
        quantiles = (np.arange(SAMPLES) + 0.5) / SAMPLES * say[:, -1:]
        seen = (say[:, None] < quantiles[..., None]).sum(axis=2)
        std = np.sqrt(variance[kept] / np.abs(arm[kept]) ** 2 + LEAST_STD**2)
        columns.append((seen, angle[kept] - yaw[seen].mean(axis=1), std))
    bearings = Bearings(*map(np.concatenate, zip(*columns, strict=True)))
    evidence = max(bearings.misfits(yaw, blur)[2] for blur in (0.0, MOST_BLUR / 2, MOST_BLUR))
    return bearings if evidence > BEYOND_CHANCE else None
