"""The sensor model of a frame's paths on a radio map."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics.map_watch import Residuals
from delay_ranging.grids import ball, moments, root_of
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.likelihood import (
    FRAME_WORTH,
    MOST_SPREAD,
    TILT,
    likelihood_at,
    sightings_at,
)
from delay_ranging.radio_map.place_search import best_place_near, likely_stops
from delay_ranging.radio_map.standstill import Standstill
from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.displacement import ASIDE
from delay_ranging.tracking.hypothesis import rotation
from delay_ranging.tracking.rivals import CARRIED
from delay_ranging.tracking.sensor import Fix, LastingErrors, Search

LOCAL_SHARE, LOCAL_LENGTH = 0.15, 0.15  # of a frame's spread, and m: paths that overlap
TILT_LENGTH = 4.0  # m over which the tilt of the likelihood changes
SURPRISE = 4.5  # log odds; of the many places on a floor, some fit by chance
FLOOR = -3.0  # log likelihood below which the map is more likely wrong than the place
PLACED, POOR_FIT = 1.0, 3.0  # log likelihood
WIDEST = 8.0  # m that one grid may span from its centre
FIX_GRID = 0.8 * ball(5, 2)  # m around the track
FIX_EVERY = 4  # frames; every second one while the odometry is in doubt
LEAST_SPREAD = 0.04  # m
FIRST_SEARCHES, FIRST_FRAMES = 6, 50  # stops tried in each of the first frames, until sure
SEARCH_EVERY = 10  # frames, while they fit well; otherwise every one
_FLAT = np.eye(3, 2)


class MapSensor:
    """A `Sensor`, of one frame for a belief that has been moved up to it."""

    worth, elsewhere, surprise, free_gain, most_cells = FRAME_WORTH, 0.0, SURPRISE, 1.0, 4
    spread_memory = 1.5

    def __init__(
        self, paths: FramePaths, standstill: Standstill, belief: Belief, *, is_hurried: bool
    ) -> None:
        self._paths, self._height, self._standstill = paths, paths.index.height, standstill
        self.stands = standstill.stands
        self._across, beside, lane = np.zeros(3), None, 0.0
        leader, is_sure = belief.leader, belief.rivals.record <= CARRIED
        self._is_starting = belief.searched < FIRST_FRAMES and not is_sure
        self.thoroughness = 1 / FIRST_SEARCHES if self._is_starting and is_hurried else 1.0
        if leader and leader.heading_found and belief.has_odometry:
            self._across[:2] = rotation(leader.yaw()[0])[:, 1]
        if leader and self._across.any() and is_sure and not belief.audit.is_in_doubt:
            beside = likelihood_at(paths, leader.position, ASIDE[:, None] * self._across)
            lane = self._lane_aside(leader.position)
        self._displacement = belief.displacement.after(beside, belief.travelled, lane)

    def log_likelihood(self, points: Floats, spacing: float) -> Floats | None:
        centre = points[len(points) // 2]
        offsets = points - centre
        if math.hypot(*offsets[0].tolist()) > WIDEST or not self._paths.index.at(centre):
            return None
        log_value = likelihood_at(self._paths, centre, offsets, spacing / 4)
        return np.logaddexp(log_value, FLOOR)

    def search(self, belief: Belief) -> Search:
        frames, last, fix = belief.map_frames, belief.residuals, None
        if belief.leader and frames % (2 if belief.audit.is_in_doubt else FIX_EVERY) == 0:
            fix = self._fix_around(belief.leader.position)
        count = int(last is None or last.fit < POOR_FIT or frames % SEARCH_EVERY == 0)
        count = round(FIRST_SEARCHES * self.thoroughness) if self._is_starting else count
        stops = likely_stops(self._paths, frames, count) if count else np.zeros((0, 2))
        found = (best_place_near(self._paths, stop) for stop in stops)
        peaks = [
            Fix(np.append(place, self._height), _FLAT @ covariance @ _FLAT.T, fit)
            for place, covariance, fit in found
            if fit > POOR_FIT
        ]
        near = self._paths.index.at(belief.leader.position) if belief.leader else None
        return Search(fix, peaks, near.lane if near else None)

    def lasting_errors(self, belief: Belief) -> LastingErrors:
        root = root_of(belief.spread, MOST_SPREAD)
        scale = np.concatenate([LOCAL_SHARE * root, TILT * root @ root], axis=1)
        gained, across = self._displacement.variance * belief.travelled, self._across[:2]
        displacement = gained * np.outer(across, across) if gained and across.any() else None
        return LastingErrors(scale, (LOCAL_LENGTH, TILT_LENGTH), displacement)

    def noted(self, belief: Belief, fit: float) -> Belief:
        index = self._paths.index
        near_leader = index.at(belief.leader.position) if belief.leader else None
        residuals = Residuals(fit, None, math.inf if belief.leader and not near_leader else 0.0)
        if belief.leader and near_leader:
            sightings = sightings_at(self._paths, near_leader, belief.leader.position)
            point, direction = near_leader.lane
            across = ((complex(*belief.leader.position[:2]) - point) / direction).imag
            aside = math.hypot(across, index.height - index.map.height)
            residuals = Residuals(fit, sightings, near_leader.away, aside, self._displacement.usual)
        return replace(
            belief,
            placed=belief.stamp if fit > PLACED else belief.placed,
            inherited=near_leader.position_std**2 if near_leader else belief.inherited,
            extent=index.extent,
            anchoring=1.0 if fit > PLACED else belief.anchoring,
            map_frames=belief.map_frames + 1,
            searched=belief.searched + self.thoroughness,
            standstill=self._standstill,
            displacement=self._displacement,
            residuals=residuals,
        )

    def _lane_aside(self, place: Floats) -> float:
        """Metres to the left of the track at which the map's lane runs, if that is parallel."""
        near = self._paths.index.at(place)
        if near is None:
            return 0.0
        point, direction = near.lane
        to_lane = 1j * direction * ((point - complex(*place[:2])) / direction).imag
        return float(self._across[:2] @ (to_lane.real, to_lane.imag))

    def _fix_around(self, centre: Floats) -> Fix | None:
        if not self._paths.index.at(centre):
            return None
        log_value = likelihood_at(self._paths, centre, FIX_GRID)
        weight = np.exp(np.logaddexp(log_value, 0.0) - max(log_value.max(), 0.0))
        mean, covariance = moments(FIX_GRID, weight / weight.sum())
        return Fix(centre + mean, covariance + np.diag([1, 1, 0]) * LEAST_SPREAD**2)
