"""What one frame's paths say of a hypothesis, given a radio map."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.likelihood import FramePaths, LocalLikelihood
from delay_ranging.tracking.correction import Quadrature, correct
from delay_ranging.tracking.hypothesis import Hypothesis, settle_heading
from delay_ranging.tracking.motion import Memory
from delay_ranging.tracking.network import largest_std
from delay_ranging.tracking.search import ball, moments

FRAME_WORTH = 0.4
"""What a frame's likelihood counts for, as its paths' errors are not quite independent."""
POOR_FIT = 3.0  # log likelihood below which a frame does not bear a place out
QUALITY_MEMORY = 1.0  # s over which that is averaged
NO_HELP = 0.0  # log likelihood that a wrong place reaches by chance
FLOOR = -3.0  # log likelihood below which no place is worse than another
CONTRAST = 3.0
"""Log likelihood by which one frame can at most favour a place, against the odometry."""
MAP_ERROR_SHARE = 0.3
"""The map's own error, relative to the spread of one frame's fix."""
MAP_MEMORY = Memory(bias_length=2.5, velocity=4.0)
"""That error lasts long enough to pass for a velocity, which must therefore fade sooner."""
GRIDS = {0.15: Quadrature(3, 4.2, 1), 0.35: Quadrature(5, 4.3, 1), 2.0: Quadrature(9, 3.6, 1)}
"""By the metres of the prior's spread up to which each serves."""
SPREAD_GRID = 0.8 * ball(5, 2)  # m around the track
LEAST_SPREAD = 0.04  # m
SAME_VIEW = 0.3  # m within which hypotheses share their matches of paths to images
LANE_COST, LANE_WIDTH = 1.7, 0.17  # log likelihood and m
OPENING_LANE_COST = 1.0  # lower, or it would hold a track that starts on the wrong side there
STRAY_COST = 2.5  # log likelihood
STRAY_SPAN, OPENING_STRAY_SPAN = (0.5, 1.4), (0.4, 1.1)  # m from the route over which it grows


class Motion(Enum):
    """What carries a hypothesis from frame to frame."""

    DRIVEN = auto()
    """Odometry, with a known heading."""
    OPENING = auto()
    """Odometry, with no heading yet."""
    FREE = auto()
    """Smoothness alone, for want of odometry."""
    UNAIDED = auto()
    """The same, to test the odometry; nothing but the frames may steer it."""


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """A hypothesis after a frame."""

    hypothesis: Hypothesis
    evidence: float = NO_HELP
    """The frame's log likelihood."""
    links: Floats | None = None
    """Each link's own."""


class MapEvidence:
    """A frame's paths, laid against the map wherever there is a hypothesis."""

    def __init__(self, paths: FramePaths) -> None:
        self.paths = paths
        self._views: list[tuple[Floats, LocalLikelihood]] = []

    def spread_around(self, centre: Floats) -> Floats | None:
        """The covariance of this frame's fix near a place; None outside the map."""
        likelihood = self._near(centre)
        if likelihood is None:
            return None
        log_value = likelihood.at(centre + SPREAD_GRID)[0]
        weight = np.exp(np.logaddexp(log_value, NO_HELP) - max(log_value.max(), NO_HELP))
        return moments(SPREAD_GRID, weight / weight.sum())[1] + np.diag([1, 1, 0]) * LEAST_SPREAD**2

    def outcome(
        self, hypothesis: Hypothesis, motion: Motion, spread: Floats, worth: float
    ) -> Outcome:
        """Correct by the likelihood to the power of `worth`; `spread` is that of recent fixes."""
        std = largest_std(hypothesis.position_covariance)
        likelihood = self._near(hypothesis.position) if std < max(GRIDS) else None
        if likelihood is None:
            return Outcome(hypothesis)
        seen: list[Floats] = []

        def log_likelihood(points: Floats) -> Floats:
            total, links = likelihood.at(points, std / 6)
            seen.append(links[:, total.argmax()])
            if motion is not Motion.UNAIDED:
                cost = _route_cost(self.paths.index.distances_from_route(points), motion)
                total -= cost - cost[len(cost) // 2]  # at the centre, so that no rival gains by it
            floor = max(FLOOR, total.max() - CONTRAST) if motion is Motion.DRIVEN else FLOOR
            return np.asarray(np.logaddexp(total, floor))

        grid = next(grid for widest, grid in GRIDS.items() if std < widest)
        corrected, evidence = correct(hypothesis, log_likelihood, map_error(spread), worth, 2, grid)
        return Outcome(settle_heading(corrected), max(evidence / worth, NO_HELP), seen[-1])

    def _near(self, place: Floats) -> LocalLikelihood | None:
        for centre, likelihood in self._views:
            if math.dist(centre, place) < SAME_VIEW:
                return likelihood
        images = self.paths.index.images_at(place)
        if images is None:
            return None
        self._views.append((place, LocalLikelihood(self.paths, images, place)))
        return self._views[-1][1]


def map_error(spread: Floats) -> Floats:
    """Turns the bias states into metres: a share of the root of a covariance in the plane."""
    (xx, xy), (_, yy) = spread[:2, :2].tolist()
    area = math.sqrt(max(xx * yy - xy * xy, 0.0))
    share = MAP_ERROR_SHARE / math.sqrt(xx + yy + 2 * area + 1e-12)
    return np.asarray(share * np.array([[xx + area, xy, 0], [xy, yy + area, 0], [0, 0, 0]]))


def _route_cost(away: Floats, motion: Motion) -> Floats:
    """Log likelihood to take off places that are so many metres from the survey's route.

    A straight lane leaves many images on the wrong side, and those fit best on the lane itself.
    Frame by frame, that would bend odometry onto it; a mobile that does drive there fits well
    enough to bear the cost. Until odometry holds it, a track may stray far across the lane.
    """
    if motion is Motion.FREE:
        return np.asarray(np.interp(away, STRAY_SPAN, (0.0, STRAY_COST)))
    on_lane = np.exp(-0.5 * (away / LANE_WIDTH) ** 2)
    if motion is Motion.DRIVEN:
        return np.asarray(LANE_COST * on_lane)
    stray = np.interp(away, OPENING_STRAY_SPAN, (0.0, STRAY_COST))
    return np.asarray(OPENING_LANE_COST * on_lane + stray)
