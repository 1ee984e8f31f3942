"""From drives to a radio map: the whole method of mapping."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.errors import InputError
from delay_ranging.mapping.anchoring import (
    Anchoring,
    anchor,
    bending_std,
    found_elsewhere,
    search_beacons,
)
from delay_ranging.mapping.drives import Drive, TimedDrives, on_one_time_base, survey_from
from delay_ranging.mapping.export import radio_map_of
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.pose_checks import check_clock, check_frame
from delay_ranging.mapping.radio_map import RadioMap
from delay_ranging.mapping.report import FitReport, fit_report
from delay_ranging.site import Site

ROUNDS = 5
ROUTE_STD = 0.035  # m along each axis, of a route's shape from odometry and paths

Progress = Callable[[range], Iterable[int]]
"""Wraps the rounds of fitting, as a progress bar does."""


def build_map(
    drives: Sequence[Drive], site: Site, mobile: str, progress: Progress = iter
) -> tuple[RadioMap, FitReport]:
    """Raises `InputError`, with the cause, if the drives cannot give a map.

    Either all drives have poses, or none.
    """
    height, antenna = site.mobiles[mobile].height, complex(*site.mobiles[mobile].antenna_offset)
    if height is None:
        raise InputError(f"a map is flat, so the site must give a `height` for {mobile!r}")
    has_poses = drives[0].poses is not None
    timed = on_one_time_base(drives, site, mobile)
    if not has_poses and len(timed.beacon_paths) < 2:
        raise InputError(f"{drives[0].name}: without --poses, two beacons or more must be heard")
    survey = survey_from(drives, timed, antenna)
    if has_poses:
        check_clock(drives, timed, antenna)
    # Work near the origin, where single precision suffices.
    origin = np.r_[survey.motion.known[0, :2], 0]
    fit = SurveyFit(
        replace(survey, motion=replace(survey.motion, known=survey.motion.known - origin))
    )
    for _ in progress(range(ROUNDS)):
        fit.improve()

    radio_map = _with_beacons(radio_map_of(fit, height, origin), fit, timed, site)
    beacons = search_beacons(radio_map)
    anchoring = anchor(beacons)
    if has_poses:
        misfit = check_frame(drives[0].name, beacons, anchoring)
    else:
        anchoring = _required(anchoring, drives[0].name)
        std = np.hypot(anchoring.position_std(radio_map.stops.position), ROUTE_STD)
        fit.move(anchoring.similarity.factor, 0)
        origin = np.array([anchoring.similarity.shift.real, anchoring.similarity.shift.imag, 0])
        radio_map = _with_beacons(radio_map_of(fit, height, origin), fit, timed, site)
        std = np.hypot(std, bending_std(radio_map, anchoring.misfit))
        radio_map = replace(radio_map, stops=replace(radio_map.stops, position_std=std))
        misfit = {**anchoring.misfit, **found_elsewhere(beacons, anchoring.similarity)}
    return radio_map, fit_report(radio_map, fit, misfit, timed, has_poses=has_poses)


def _with_beacons(radio_map: RadioMap, fit: SurveyFit, timed: TimedDrives, site: Site) -> RadioMap:
    """Add the beacons' paths, less the constants that the fit found in the observers' clocks."""
    bias = dict(zip(radio_map.observers, fit.solution.bias, strict=True))
    paths = {
        beacon: {
            observer: replace(each, length=each.length - bias[observer])
            for observer, each in heard.items()
            if observer in bias
        }
        for beacon, heard in timed.beacon_paths.items()
    }
    paths = {beacon: heard for beacon, heard in paths.items() if heard}
    positions = {name: site.beacons[name] for name in paths}
    return replace(radio_map, beacon_paths=paths, beacon_positions=positions)


def _required(anchoring: Anchoring | None, name: str) -> Anchoring:
    if anchoring is None:
        raise InputError(
            f"{name}: no two beacons were found at their distance in the site, so nothing fixes "
            "the map's frame; drive within 2 m of each, and check the site's positions and unit"
        )
    return anchoring
