"""How well a survey fits its map, what error to expect where, and where to drive again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from delay_ranging.arrays import Floats
from delay_ranging.mapping.drives import TimedDrives, route_length
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.likelihood import MapIndex
from delay_ranging.mapping.radio_map import RadioMap

GRID = 0.5  # m
DRIVEN_REACH = 1.0  # m from the route within which a robot is expected to drive
WEAK = 0.2  # m of expected error from which a place is worth another drive
SEPARATION = 3.0  # m between two such places
MOST_PLACES = 5
MISPLACED = 0.5  # m
POOR_POSES = 0.15  # m


@dataclass(frozen=True, eq=False)
class FitReport:
    """Lengths are metres in the map frame."""

    route_length: float
    keyframes: int
    explained: float
    """The share of the paths that images explain."""
    residual: float
    """The median distance of those paths from their images."""
    pose_correction: float | None
    """Root mean square by which given poses were moved."""
    odometry_error: Floats
    """By drive: the factor on its distances, less one, and its drift in radians per second."""
    beacon_misfit: Mapping[str, float]
    """For the beacons that were found on the map."""
    places: Floats
    """x and y of a grid over the mapped area."""
    expected_error: Floats
    """Of a single frame at each place against the map, root mean square."""
    usual_error: float
    """Its median near the route."""
    weak_places: list[tuple[float, float, float]]
    """x, y and expected error, worst first."""
    warnings: list[str]


def fit_report(
    radio_map: RadioMap,
    fit: SurveyFit,
    beacon_misfit: Mapping[str, float],
    timed: TimedDrives,
    *,
    has_poses: bool,
) -> FitReport:
    """Judge a finished map."""
    motion, observers = fit.survey.motion, fit.responsibilities()
    residuals = np.concatenate([each.residual[each.share > 0.5] for each in observers])
    correction = math.sqrt(np.mean(np.sum((fit.solution.route - motion.known)[:, :2] ** 2, axis=1)))
    places, error, away = _expected_errors(radio_map)
    near = away <= DRIVEN_REACH

    warnings = list(timed.warnings)
    warnings += [
        f"observer {name} hears too little of the drive, and is left out"
        for name in timed.observers
        if name not in radio_map.observers
    ]
    warnings += beacon_warnings(beacon_misfit, has_poses=has_poses)
    if has_poses and correction > POOR_POSES:
        warnings.append(
            f"the poses disagree with paths and odometry by {correction:.2f} m; was their "
            "localiser lost? A map without --poses may be better"
        )
    return FitReport(
        route_length=route_length(motion),
        keyframes=len(motion.step),
        explained=float(
            sum(each.share.sum() for each in observers) / sum(p.present.sum() for p in fit.paths)
        ),
        residual=float(np.median(np.abs(residuals))),
        pose_correction=correction if has_poses else None,
        odometry_error=fit.solution.odometry_error,
        beacon_misfit=beacon_misfit,
        places=places,
        expected_error=error,
        usual_error=float(np.median(error[near])),
        weak_places=_weak_places(places[near], error[near]),
        warnings=warnings,
    )


def beacon_warnings(misfit: Mapping[str, float], *, has_poses: bool) -> list[str]:
    """For beacons that were found so many metres from their places in the site."""
    misplaced = {name: metres for name, metres in misfit.items() if metres > MISPLACED}
    if not has_poses and len(misplaced) > max(len(misfit) / 2, 2):
        return [
            f"{len(misplaced)} beacons are found up to {max(misplaced.values()):.1f} m from their "
            "places in the site: the route may be bent, and the map must not be trusted. Drive "
            "with more turns between the lanes, or give --poses"
        ]
    warnings = [
        f"beacon {name} is found {metres:.1f} m from its place in the site; measure it again"
        for name, metres in misplaced.items()
    ]
    if not has_poses and len(misfit) == 2:
        warnings.append("only two beacons fix the map's frame, so nothing checks their places")
    return warnings


def _expected_errors(radio_map: RadioMap) -> tuple[Floats, Floats, Floats]:
    """Places, the error there, and their distance from the route."""
    index, stops = MapIndex(radio_map), radio_map.stops
    around = np.mgrid[-4:5, -4:5].reshape(2, -1).T
    cells = (np.round(stops.position / GRID)[:, None] + around).reshape(-1, 2)
    grid = GRID * np.unique(cells, axis=0)
    rows = [
        (*place, math.sqrt(images.fix_covariance.trace()))
        for place in grid
        if (images := index.images_at(place))
    ]
    places = np.array(rows)[:, :2]
    return places, np.array(rows)[:, 2], cKDTree(stops.position).query(places)[0]


def _weak_places(places: Floats, error: Floats) -> list[tuple[float, float, float]]:
    weak: list[tuple[float, float, float]] = []
    left = error.copy()
    while len(weak) < MOST_PLACES and left.max() > WEAK:
        worst = places[left.argmax()]
        weak.append((float(worst[0]), float(worst[1]), float(left.max())))
        left[np.hypot(*(places - worst).T) < SEPARATION] = 0.0
    return weak
