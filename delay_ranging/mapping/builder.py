"""From drives to a radio map: the whole method of mapping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Flags
from delay_ranging.errors import InputError
from delay_ranging.mapping.drives import Drive, on_one_time_base, survey_from
from delay_ranging.mapping.emissions import with_steady_emissions
from delay_ranging.mapping.export import radio_map_of
from delay_ranging.mapping.first_paths import ROUGH_STD
from delay_ranging.mapping.first_route import fit_first_paths
from delay_ranging.mapping.learning import SEEDS, SurveyFit
from delay_ranging.mapping.pose_checks import check_clock, on_the_base, slipped_poses
from delay_ranging.mapping.report import FitReport, fit_report
from delay_ranging.mapping.site_frame import (
    SiteFrame,
    locate_beacons,
    rough_observers,
    settle_on_site,
    straighten,
    tie_to_site,
)
from delay_ranging.mapping.survey import Survey
from delay_ranging.mapping.validation import held_out_keyframes, validate
from delay_ranging.radio_map.model import RadioMap, shifted
from delay_ranging.site import Site

THOROUGH = 12
"""Seeds of the one search along given poses. Further rounds fit the emission times to images that
are there by chance, and then more such images to those: they track no better, and are chaotic."""
ROUNDS = 4  # without poses
STRAIGHTENINGS = 2  # at most, each followed by rounds that mend the images
FIRST_TIE = 2  # rounds after which the images are good enough to find the beacons by

Progress = Callable[[range], Iterable[int]]
"""Wraps the rounds of fitting, as a progress bar does."""


def build_map(
    drives: Sequence[Drive], site: Site, mobile: str, progress: Progress = iter
) -> tuple[RadioMap, FitReport]:
    """Raises `InputError`, with the cause, if the drives cannot give a map.

    Either all drives have poses, or none. `mobile` drove those that name no other.
    """
    checked = [on_the_base(replace(drive, mobile=drive.mobile or mobile)) for drive in drives]
    drives, has_poses = [drive for drive, _ in checked], drives[0].poses is not None
    height = site.mobiles[drives[0].mobile].height
    if height is None:
        raise InputError(f"a map is flat, so the site must give a `height` for {mobile!r}")
    timed = on_one_time_base(drives, site)
    timed.warnings.extend(line for _, lines in checked for line in lines)
    if not has_poses and len(timed.beacon_paths) < 2:
        raise InputError(f"{drives[0].name}: without --poses, two beacons or more must be heard")
    survey = survey_from(drives, timed, site, height)
    # Work near the origin, where single precision suffices.
    origin = np.r_[survey.motion.known[0, :2], 0]
    survey = replace(survey, motion=replace(survey.motion, known=survey.motion.known - origin))
    steady = with_steady_emissions(survey)
    heights = rough_observers(site, survey.observers, height)[:, 2]
    first = fit_first_paths(steady, np.random.default_rng(0), heights)
    if has_poses and (slipped := slipped_poses(first, drives)).any():
        survey, steady = (_without_poses(each, slipped) for each in (survey, steady))
        first = fit_first_paths(steady, np.random.default_rng(0), heights)
    fit = SurveyFit(survey, steady, first, height)

    def draft() -> RadioMap:
        return radio_map_of(fit, timed.beacon_paths, np.zeros(len(fit.blocks.centres)))

    hidden = held_out_keyframes(survey)
    fit.hide(hidden)
    if has_poses:
        # Beacons stand off the lanes, and only the images of a second round tell that surely.
        seeks_beacons = any(math.isnan(x) for x, _, _ in site.beacons.values())
        for number in progress(range(1 + seeks_beacons)):
            fit.improve(SEEDS if number else THOROUGH)
        frame = tie_to_site(fit, draft(), site, origin)
    else:
        frame = _shape_route(fit, draft, site, progress)
    fit.settle()
    held_out = validate(draft(), steady, fit.solution)
    fit.hide(hidden & False)
    fit.settle()
    if frame is None and not has_poses:
        raise InputError(
            f"{drives[0].name}: no two beacons were found at their distance in the site, so "
            "nothing fixes the map's frame; drive within 2 m of each, and check the site's "
            "positions and unit"
        )

    frame = frame or SiteFrame(origin, {}, [], is_the_sites=False)
    route_std = fit.first_paths().route_std()
    if not has_poses:
        settle_on_site(fit, draft(), frame)
    radio_map = radio_map_of(fit, timed.beacon_paths, route_std)
    places, misfit = locate_beacons(fit, radio_map, frame, site.beacons)
    radio_map = shifted(replace(radio_map, beacon_positions=places), frame.origin)
    report = fit_report(radio_map, fit, frame, held_out, misfit, drives, timed)
    report.warnings.extend(_misplaced_observers(radio_map, site) if frame.is_the_sites else ())
    if report.doubts_poses:
        check_clock(drives, timed, site)
    return radio_map, report


def _shape_route(
    fit: SurveyFit, draft: Callable[[], RadioMap], site: Site, progress: Progress
) -> SiteFrame | None:
    """Without poses, images and route must improve in turns. None if no beacons are found."""
    frame = None
    for number in progress(range(1, ROUNDS + 1)):
        fit.improve()
        if number == 1:
            fit.reshape()
        if frame is None and number >= min(FIRST_TIE, ROUNDS):
            frame = tie_to_site(fit, draft(), site, None)
    for _ in range(STRAIGHTENINGS):
        if frame is None or not straighten(fit, draft(), frame):
            break
        for _ in range(FIRST_TIE):
            fit.improve()
    return frame


def _misplaced_observers(radio_map: RadioMap, site: Site) -> Iterator[str]:
    found = dict(zip(radio_map.observers, radio_map.observer_positions, strict=True))
    for name, given in site.observer_positions.items():
        if name not in found:
            yield f"the site gives a position for {name!r}, but no such observer is in the map"
        elif (gap := math.dist(found[name][:2], given[:2])) > 4 * ROUGH_STD:
            yield f"observer {name} is found {gap:.1f} m from its position in the site; check that"


def _without_poses(survey: Survey, keyframes: Flags) -> Survey:
    known_std = np.where(keyframes, np.inf, survey.motion.known_std)
    return replace(survey, motion=replace(survey.motion, known_std=known_std))
