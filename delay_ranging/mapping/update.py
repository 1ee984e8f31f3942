"""From a map and ordinary drives to the map's next version.

Each drive is tracked on the map, and then fitted like a survey with those poses. The map's
landmarks, clocks and beacons enter that fit as factors, and so hold the frame.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics.map_watch import changed_areas
from delay_ranging.mapping.adjustment import BeaconTies
from delay_ranging.mapping.anchoring import Point, search_beacons
from delay_ranging.mapping.builder import Progress
from delay_ranging.mapping.continuation import continued_fit
from delay_ranging.mapping.continuity import (
    RadioChanges,
    clock_constants,
    joined_paths,
    radio_changes,
    with_present_names,
)
from delay_ranging.mapping.coverage import Coverage, coverage_of
from delay_ranging.mapping.drives import Drive, on_one_time_base, route_length, survey_from
from delay_ranging.mapping.emissions import with_steady_emissions
from delay_ranging.mapping.export import radio_map_of
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.memory import Memory
from delay_ranging.mapping.merging import merged_map
from delay_ranging.mapping.replay import Replay, replay
from delay_ranging.mapping.report import LEAST_FIT
from delay_ranging.mapping.survey import Survey
from delay_ranging.mapping.validation import held_out_keyframes, validate
from delay_ranging.radio_map.model import BeaconPaths, RadioMap, shifted
from delay_ranging.site import Site

ROUNDS = 3
MOST_LOST = 0.5  # share of a drive
WORSE = 0.1  # share of their log likelihood that unseen frames may lose by chance
NEW_FLOOR = 2.0  # m from the old stops
SAME_PLACE = 0.5  # m, of a radio


class RefusalError(Exception):
    """The drives would make the map worse; the text says why."""


@dataclass(frozen=True, eq=False)
class UpdateReport:
    """Lengths are metres in the map frame."""

    route_length: float
    held_out_fit: tuple[float, float]
    """The median log likelihood of frames that the fit did not see, before and after."""
    changes: list[str]
    changed_places: Floats
    """x and y of where the building has changed."""
    new_places: Floats
    """The same for floor that was not mapped."""
    coverage: Coverage
    """Around the drives."""
    warnings: list[str]


def update_map(
    old: RadioMap, drives: Sequence[Drive], site: Site, progress: Progress = iter
) -> tuple[RadioMap, UpdateReport]:
    """Raises `InputError` for drives that no map could use, and `RefusalError`."""
    replays = [_trusted_replay(drive, site, old) for drive in drives]
    radios = radio_changes(old, drives, replays, site)
    drives = [
        replace(drive, poses=each.poses) if drive.poses is None else drive
        for drive, each in zip(drives, replays, strict=True)
    ]
    timed = on_one_time_base(drives, site)
    survey = survey_from(drives, timed, site, old.height)
    # Work near the origin, where single precision suffices.
    origin = np.r_[survey.motion.known[0, :2], 0]
    survey = replace(survey, motion=replace(survey.motion, known=survey.motion.known - origin))
    before = shifted(with_present_names(old, radios.renamed), -origin)
    constants = clock_constants(before.beacon_paths, timed.beacon_paths, radios.moved)
    if len(constants.keys() & {*survey.observers}) < 2:
        raise RefusalError("too few beacons sound as they do in the map to tie the clocks to it")
    # An observer that no beacon ties to its past cannot build on it.
    reset = radios.gone | radios.moved | {*survey.observers} - constants.keys()
    steady = with_steady_emissions(survey)
    fit = _continued(before, survey, steady, constants, reset, timed.beacon_paths)
    changed = np.reshape(
        [each[:2] for r in replays for each in changed_areas(r.stretches, 0)], (-1, 2)
    )

    def merged() -> RadioMap:
        new = radio_map_of(fit, timed.beacon_paths, fit.first_paths().route_std())
        origins = np.concatenate([each.origin for each in fit.sources])
        both = merged_map(before, new, origins, reset, changed - origin[:2])
        paths = joined_paths(before.beacon_paths, new.beacon_paths, reset)
        return replace(both, beacon_paths=paths)

    hidden = held_out_keyframes(survey)
    fit.hide(hidden)
    for _ in progress(range(ROUNDS)):
        fit.improve()
    held_out = [validate(each, steady, fit.solution) for each in (before, merged())]
    was, now = (float(np.median(each.fit)) for each in held_out)
    if now < max((1 - WORSE) * was, LEAST_FIT):
        raise RefusalError(
            f"frames that were kept out of the fit would have a log likelihood of {now:.1f}, where "
            f"the old map gives {was:.1f}"
        )
    fit.hide(hidden & False)
    fit.settle()
    after = merged()
    after = replace(after, beacon_positions=_beacon_places(after, reset, site, origin))
    route = fit.blocks.centres[:, :2] + origin[:2]
    new_map = shifted(after, origin)
    new_places = route[KDTree(old.stops.position[:, :2]).query(route)[0] > NEW_FLOOR]
    areas = changed_areas([each for r in replays for each in r.stretches])
    changes = [*_radio_lines(shifted(before, origin), new_map, radios, reset)]
    changes += [f"The building has changed near ({each.x:.1f}, {each.y:.1f})" for each in areas]
    if len(new_places):
        x, y = new_places[len(new_places) // 2]
        metres = route_length(fit.motion) * len(new_places) / len(route)
        changes.append(f"{metres:.0f} m of the route were new floor, as near ({x:.1f}, {y:.1f})")
    coverage = coverage_of(new_map, float(np.median(held_out[1].error)), route)
    return new_map, UpdateReport(
        route_length(fit.motion), (was, now), changes, changed, new_places, coverage, timed.warnings
    )


def _trusted_replay(drive: Drive, site: Site, radio_map: RadioMap) -> Replay:
    result = replay(drive, site, radio_map)
    if "room changed" in result.problems:
        raise RefusalError(
            f"{drive.name}: most beacons sound otherwise; is it a drive on another floor?"
        )
    if result.lost > MOST_LOST or len(result.poses) < 2:
        raise RefusalError(
            f"{drive.name}: {drive.mobile} is lost on the map for {result.lost:.0%} of the drive; "
            "start and end within the mapped area"
        )
    return result


def _continued(
    old: RadioMap,
    survey: Survey,
    steady: Survey,
    constants: Mapping[str, float],
    reset: frozenset[str],
    paths: BeaconPaths,
) -> SurveyFit:
    names = survey.observers
    columns = np.array([-1 if name in reset else old.observers.index(name) for name in names])
    bias = np.array([math.nan if name in reset else constants[name] for name in names])
    ties = None
    if tied := [name for name in old.beacon_positions if name in paths and name not in reset]:
        first_paths = np.array(
            [[paths[b][o].length[0] if o in paths[b] else np.nan for o in names] for b in tied]
        )
        expected = np.array([old.beacon_positions[name] for name in tied]) - (0, 0, old.height)
        ties = BeaconTies(expected, first_paths, frame_std=1e-3)
    first = continued_fit(steady, old.observer_positions[columns], bias, ties)
    return SurveyFit(survey, steady, first, old.height, Memory(old, columns.tolist()))


def _beacon_places(
    radio_map: RadioMap, reset: frozenset[str], site: Site, origin: Floats
) -> dict[str, Point]:
    """Where they were. Others are where the site says, unless it has not been told of a move."""
    places: dict[str, Point] = {}
    for name in radio_map.beacon_paths:
        known, (x, y, z) = radio_map.beacon_positions.get(name), site.beacons.get(name, (0, 0, 0))
        given = (x - origin[0], y - origin[1], radio_map.height if math.isnan(z) else z)
        if known and name not in reset:
            places[name] = known
        elif math.isfinite(x) and not (known and math.dist(known[:2], given[:2]) < SAME_PLACE):
            places[name] = given
        else:
            for search in search_beacons(radio_map, {name: given}):
                for place in (search.near(peak)[0] for peak in search.peaks()[:1]):
                    places[name] = (place.real, place.imag, given[2])
    return places


def _observers(radio_map: RadioMap) -> Mapping[str, Point | None]:
    places = ((x, y, z) for x, y, z in radio_map.observer_positions.tolist())
    return dict(zip(radio_map.observers, places, strict=True))


def _beacons(radio_map: RadioMap) -> Mapping[str, Point | None]:
    return {name: radio_map.beacon_positions.get(name) for name in radio_map.beacon_paths}


def _radio_lines(
    old: RadioMap, new: RadioMap, radios: RadioChanges, reset: frozenset[str]
) -> Iterator[str]:
    for name, before in sorted(radios.renamed.items()):
        if name in new.observers:
            yield f"Observer {name} has taken the place of {before}"
    for kind, places in (("Observer", _observers), ("Beacon", _beacons)):
        was, now = places(old), places(new)
        for name in sorted(was.keys() | now.keys()):
            place = now.get(name)
            where = "" if place is None else f", at about ({place[0]:.1f}, {place[1]:.1f})"
            if name not in now:
                yield f"{kind} {name} is gone"
            elif name not in was:
                yield f"{kind} {name} is new{where}"
            elif name in reset:
                yield f"{kind} {name} was moved or replaced{where}"
