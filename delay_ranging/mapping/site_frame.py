"""Tying a fit to the site's beacons, which either give the map its frame or are laid on it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.mapping.adjustment import BeaconTies
from delay_ranging.mapping.anchoring import (
    CLEARLY_BETTER,
    FOUND,
    Anchoring,
    Point,
    Similarity,
    anchor,
    found_elsewhere,
    likeliest_frame,
    search_beacons,
    support_for,
)
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.radio_map.geometry import distances
from delay_ranging.radio_map.model import BeaconPaths, RadioMap
from delay_ranging.site import Site

OTHER_FRAME = 0.7  # m by which the beacons must be off, for poses to be in another frame
POSES_FRAME_STD = 0.2  # m by which a site may be off a localiser's frame, and pass for it
FOUND_STD = 0.5  # m, of a beacon's place by its echoes: it hangs where no drive went
LEAST_FOUND_STD = 0.2  # m; the same on a finished map, besides what its likelihood says
BEND, BENT = 3.0, 3.0  # m by which a long aisle may be off, and log likelihood that suggests so
MEASURED = 0.3  # m from the site's place within which the fit's is taken instead


class Misfit(NamedTuple):
    """Of a beacon's place by its echoes, against the site's."""

    metres: float
    is_clear: bool
    """Whether the echoes rule the site's place out."""


@dataclass(frozen=True, eq=False)
class SiteFrame:
    """How the site lies on a fit, whose own origin is `origin` in the map frame."""

    origin: Floats
    places: Mapping[str, Point]
    """Of the beacons that are tied in, in the fit's frame and with the site's heights."""
    warnings: list[str]
    is_the_sites: bool = True


def tie_to_site(
    fit: SurveyFit, radio_map: RadioMap, site: Site, origin: Floats | None
) -> SiteFrame | None:
    """None if the beacons cannot be found. Given poses fix the `origin`; else the fit is moved."""
    placed = {name: place for name, place in site.beacons.items() if math.isfinite(place[0])}
    searches = search_beacons(radio_map, placed)
    anchoring, warnings = anchor(searches), []
    if origin is None:
        if anchoring is None:
            return None
        shift = anchoring.similarity.shift
        similarity, frame_std, origin = (
            Similarity(1, shift),
            1e-3,
            np.array([shift.real, shift.imag, 0]),
        )
        _move_onto(fit, anchoring, placed)
    else:
        similarity, frame_std = Similarity(1, complex(*origin[:2])), POSES_FRAME_STD
        if anchoring and _is_elsewhere(
            anchoring, similarity, placed, support_for(searches, similarity)
        ):
            found = anchoring.similarity
            similarity = Similarity(found.factor / abs(found.factor), found.shift)
            turn = math.degrees(cmath.phase(found.factor))
            warnings.append(
                f"the poses are in another frame than the site, turned by about {turn:.0f} "
                "degrees; the map is in the poses' frame"
            )
        elif support_for(searches, similarity) <= FOUND:
            return None
    places = {}
    for each in searches:
        place = similarity.to_map(each.site_place)
        places[each.name] = (place.real, place.imag, placed[each.name][2])
    rough = rough_observers(site, fit.survey.observers, fit.height)
    flat = np.array([similarity.to_map(complex(x, y)) for x, y, _ in rough])
    ties = ties_of(places, fit, radio_map.beacon_paths, frame_std)
    fit.tie(ties, np.c_[flat.real, flat.imag, rough[:, 2]])
    return SiteFrame(origin, places, warnings, not warnings)


def straighten(fit: SurveyFit, radio_map: RadioMap, frame: SiteFrame) -> bool:
    """Without poses, draw the route to beacons that a finished map finds beside their places.

    First paths hardly tell where a long aisle runs. Returns whether any was found so.
    """
    found, is_bent = [], False
    for each in search_beacons(radio_map, frame.places):
        at = each.site_place
        rivals = {p: each.support(p) - abs((p - at) / BEND) ** 2 - BENT for p in each.peaks()}
        best = max([at, *rivals], key=({at: each.support(at)} | rivals).__getitem__)
        if each.support(best) > FOUND:
            place, covariance = each.near(best)
            std = math.sqrt(np.linalg.eigvalsh(covariance)[-1] + LEAST_FOUND_STD**2)
            found.append((place, at, std))
            is_bent |= abs(place - at) > 2 * std
    if is_bent:
        _hold_beside(fit, found)
        fit.reshape()
    return is_bent


def settle_on_site(fit: SurveyFit, radio_map: RadioMap, frame: SiteFrame) -> None:
    """Without poses, move the finished fit as a whole to where the beacons' echoes put it.

    The fit knows only their first paths, which the wall behind a beacon shifts.
    """
    similarity = likeliest_frame(search_beacons(radio_map, frame.places))
    fit.move(similarity.factor, similarity.shift)


def rough_observers(site: Site, names: Sequence[str], height: float) -> Floats:
    """x and y in the site's frame, and metres above this height; NaN where it gives none."""
    places = [site.observer_positions.get(name, (math.nan,) * 3) for name in names]
    return np.asarray(np.subtract(places, (0, 0, height)))


def ties_of(
    places: Mapping[str, Point], fit: SurveyFit, paths: BeaconPaths, frame_std: float
) -> BeaconTies:
    """`paths` are those of the map that the fit gives at present."""
    first_paths = [
        [paths[name][o].length[0] if o in paths[name] else np.nan for o in fit.survey.observers]
        for name in places
    ]
    expected = np.array(list(places.values())) - (0, 0, fit.height)
    return BeaconTies(expected, first_paths + fit.solution.bias, frame_std)


def locate_beacons(
    fit: SurveyFit, radio_map: RadioMap, frame: SiteFrame, beacons: Mapping[str, Point]
) -> tuple[dict[str, Point], dict[str, Misfit]]:
    """Where the beacons are in the fit's frame, and how those that can be checked fit the site."""
    heights = {n: fit.height if math.isnan(z) else z for n, (_, _, z) in beacons.items()}
    loose = {name: (math.nan, math.nan, z) for name, z in heights.items()}
    searches = search_beacons(radio_map, loose | dict(frame.places))
    tied = [each for each in searches if each.name in frame.places]
    misfit = {
        each.name: Misfit(abs(each.near(at)[0] - at), each.is_contradicted(at))
        for each, at in ((each, each.site_place) for each in tied)
        if each.is_checkable(at) and each.support(at) > FOUND
    }
    misfit |= {name: Misfit(gap, True) for name, gap in found_elsewhere(tied, Similarity()).items()}
    places = dict(frame.places)
    for name, solved in zip(frame.places, fit.solution.beacons[:, :3].tolist(), strict=True):
        if math.dist(solved[:2], places[name][:2]) < MEASURED:
            places[name] = (solved[0], solved[1], solved[2] + fit.height)
    for each in searches:
        if each.name not in places:
            peak = next((each.near(peak)[0] for peak in each.peaks()), complex(math.nan, math.nan))
            places[each.name] = (peak.real, peak.imag, heights[each.name])
    return {name: place for name, place in places.items() if math.isfinite(place[0])}, misfit


def _is_elsewhere(
    anchoring: Anchoring, given: Similarity, beacons: Mapping[str, Point], support: float
) -> bool:
    places = [complex(x, y) for x, y, _ in beacons.values()]
    gap = max(abs(anchoring.similarity.to_map(each) - given.to_map(each)) for each in places)
    return gap > OTHER_FRAME and anchoring.support > support + CLEARLY_BETTER


def _move_onto(fit: SurveyFit, anchoring: Anchoring, beacons: Mapping[str, Point]) -> None:
    """Turn the fit to the site, and draw it to the beacons."""
    factor, shift = anchoring.similarity.factor, anchoring.similarity.shift
    fit.move(factor, 0)
    found = anchoring.found.items()
    _hold_beside(
        fit, [(factor * at, complex(*beacons[n][:2]) - shift, FOUND_STD) for n, at in found]
    )


def _hold_beside(fit: SurveyFit, beacons: Sequence[tuple[complex, complex, float]]) -> None:
    """Each has where it was found, where it should be, and to how many metres that is known."""
    known, known_std = fit.solution.route.copy(), np.full(len(fit.solution.route), np.inf)
    for place, wanted, std in beacons:
        block = distances(fit.blocks.centres, np.array([place.real, place.imag, 0])).argmin()
        row, gap = fit.blocks.frames[block, 0], wanted - place
        known[row, :2], known_std[row] = fit.solution.route[row, :2] + (gap.real, gap.imag), std
    fit.hold(known, known_std)
