"""The verdict on a map: whether to trust it, what error to expect, and where to drive again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing

from delay_ranging.arrays import Floats
from delay_ranging.mapping.adjustment import step_misfits
from delay_ranging.mapping.coverage import Coverage, coverage_of
from delay_ranging.mapping.drives import Drive, TimedDrives, route_length
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.site_frame import Misfit, SiteFrame
from delay_ranging.mapping.survey import BLOCK
from delay_ranging.mapping.validation import HeldOut
from delay_ranging.mapping.wheel_checks import runs
from delay_ranging.radio_map.landmarks import lines_of_sight
from delay_ranging.radio_map.model import RadioMap

MISPLACED = 0.5  # m
POOR_POSES = 0.2  # m from the fitted route
SLIPPED = 0.15  # m or rad that wheels may miss the route by within one block
LEAST_FIT = 2.5  # median log likelihood of hidden frames; by chance they reach about 1
MOST_ERROR = 0.5  # m
MOST_STRETCHES = 3  # that are named, of each kind
DOUBTFUL_SIGHT = 0.4  # share of first paths in line of sight, below which the poses are tested


@dataclass(frozen=True, eq=False)
class FitReport:
    """Lengths are metres in the map frame."""

    route_length: float
    keyframes: int
    held_out_fit: float
    """The median log likelihood of frames that the fit did not see."""
    held_out_error: float
    """The median distance from the route at which the map puts them."""
    pose_correction: float | None
    """Root mean square by which given poses were moved."""
    odometry_error: Floats
    """By drive: the factor on its distances, less one, and its drift in radians per second."""
    beacon_misfit: Mapping[str, float]
    """For the beacons that could be checked."""
    in_site_frame: bool
    frame_error: float
    """Root mean square by which the route may be off, and the map with it."""
    coverage: Coverage
    failures: list[str]
    """Why the map must not be used; none if it has passed."""
    warnings: list[str]
    doubts_poses: bool


def fit_report(
    radio_map: RadioMap,
    fit: SurveyFit,
    frame: SiteFrame,
    held_out: HeldOut,
    beacon_misfit: Mapping[str, Misfit],
    drives: Sequence[Drive],
    timed: TimedDrives,
) -> FitReport:
    """Judge a finished map."""
    motion, has_poses = fit.motion, drives[0].poses is not None
    correction = np.hypot(*(fit.solution.route - motion.known)[:, :2].T) * has_poses
    usual_fit, usual_error = float(np.median(held_out.fit)), float(np.median(held_out.error))
    coverage = coverage_of(radio_map, usual_error, radio_map.stops.position)
    warnings = [*timed.warnings, *frame.warnings, *_outvoted(fit, frame.origin, drives, correction)]
    warnings += [
        f"observer {name} hears too little of the drive, and is left out"
        for name in timed.observers
        if name not in radio_map.observers
    ]
    failures = []
    if usual_fit < LEAST_FIT:
        failures.append(
            "it does not explain frames that it was not fitted to; check the observers with "
            "`delay-ranging doctor`, and that poses and odometry are those of this drive"
        )
    elif coverage.usual_error > MOST_ERROR:
        failures.append(
            f"its error would be {coverage.usual_error:.1f} m; drive with more turns, nearer to "
            "the beacons, or give --poses"
        )
    misplaced = {
        n: m.metres for n, m in beacon_misfit.items() if m.is_clear and m.metres > MISPLACED
    }
    if not has_poses and len(misplaced) > max(len(beacon_misfit) / 2, 2):
        failures.append(
            f"{len(misplaced)} beacons are found up to {max(misplaced.values()):.1f} m from their "
            "places in the site, so the route may be bent; drive with more turns between the "
            "lanes, or give --poses"
        )
    else:
        advice = "measure it again" + ", or else the route is bent there" * (not has_poses)
        warnings += [
            f"beacon {name} is found {metres:.1f} m from its place in the site; {advice}"
            for name, metres in misplaced.items()
        ]
    if not has_poses and len(frame.places) == 2:
        warnings.append("only two beacons fix the map's frame, so nothing checks their places")
    in_sight = lines_of_sight(radio_map)[0].sum() / radio_map.stops.cirs.sum()
    return FitReport(
        route_length=route_length(motion),
        keyframes=len(motion.step),
        held_out_fit=usual_fit,
        held_out_error=usual_error,
        pose_correction=math.sqrt(np.mean(correction**2)) if has_poses else None,
        odometry_error=fit.solution.odometry_error,
        beacon_misfit={name: each.metres for name, each in beacon_misfit.items()},
        in_site_frame=frame.is_the_sites,
        frame_error=math.sqrt(2 * np.mean(radio_map.stops.position_std**2)),
        coverage=coverage,
        failures=failures,
        warnings=warnings,
        doubts_poses=has_poses
        and bool(failures or correction.max() > POOR_POSES or in_sight < DOUBTFUL_SIGHT),
    )


def _outvoted(
    fit: SurveyFit, origin: Floats, drives: Sequence[Drive], correction: Floats
) -> Iterator[str]:
    """The stretches in which poses or wheels contradict all the rest, worst first."""
    motion, slip = fit.motion, np.zeros(len(correction))
    end, misfit = step_misfits(motion, fit.solution)
    slip[end] = np.linalg.norm(misfit, axis=1)
    slip *= np.array([drive.odometry is not None for drive in drives])[motion.drive]
    for size, limit, what, cause in (
        (correction, POOR_POSES, "the poses are", "was their localiser lost?"),
        (
            np.maximum(slip - 2 * np.median(slip), 0).reshape(-1, BLOCK).sum(axis=1).repeat(BLOCK),
            SLIPPED,
            "the odometry is",
            "did a wheel slip?",
        ),
    ):
        stretches = runs((size > limit) | binary_closing(size > limit, iterations=2 * BLOCK))
        for run in sorted(stretches, key=lambda run: -size[run].max())[:MOST_STRETCHES]:
            worst = run.start + size[run].argmax()
            x, y, _ = fit.solution.route[worst] + origin
            yield (
                f"{drives[motion.drive[worst]].name}: from {motion.stamp[run][0]:.1f} to "
                f"{motion.stamp[run][-1]:.1f} s, near ({x:.1f}, {y:.1f}), {what} up to "
                f"{size[worst]:.1f} m off the route that all else gives, and outvoted; {cause}"
            )
