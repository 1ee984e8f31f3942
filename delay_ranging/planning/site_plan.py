"""The whole of planning: a floor plan in; radios, routes and a forecast out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.formats.places import Places
from delay_ranging.formats.text import listed, quoted
from delay_ranging.planning import layout
from delay_ranging.planning.forecast import (
    CLOCK_STD,
    UNKNOWN_STD,
    Forecaster,
    at_height,
    expected_error,
)
from delay_ranging.planning.survey_route import survey_goals
from delay_ranging.simulation.driving import Point, Route
from delay_ranging.simulation.open_floor import MIN_AREA, OpenFloor, open_floor
from delay_ranging.simulation.plan_room import CEILING, room_of
from delay_ranging.simulation.random_floors import ANTENNA_HEIGHT
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.route_planner import ROBOT_RADIUS, RoutePlanner, points_along

SPEED = 0.8  # metres per second
WORK_SECONDS = 90.0
OBSERVER_HEIGHTS = (2.0, 3.0)  # metres, under a ceiling that allows it
SEARCH_PLACES, FORECAST_PLACES = 500, 4_000  # at most, on the whole floor
SPECKLE_SHARE = 0.3  # of the floor that specks may bar before they are taken for noise
MOUNTING_ERROR = 0.5  # metres by which a given place may lie within a wall


@dataclass(frozen=True)
class Wishes:
    """What a floor plan does not say. Lengths are metres."""

    target: float = 0.15
    """The error to stay under on most of the floor."""
    ceiling: float = CEILING
    antenna_height: float = ANTENNA_HEIGHT
    robot_radius: float = ROBOT_RADIUS


@dataclass(frozen=True, eq=False)
class SitePlan:
    """A layout and what to expect of it. Lengths are metres, and places x + iy."""

    floor_plan: FloorPlan
    wishes: Wishes
    area: float
    """Square metres of floor."""
    observers: Mapping[str, Point]
    beacons: Mapping[str, Point]
    in_room: Mapping[Point, Point]
    """For each of those places, the same or the nearest outside the simulated walls."""
    goals: list[complex]
    survey: Route
    work: Route
    places: Complexes
    spacing: float
    """Of those places, which are a grid over the floor."""
    error: Floats
    """Expected at each of `places`."""
    observers_heard: Floats
    """How many, at each of `places`."""
    hears: Flags
    """By observer and beacon."""
    warnings: list[str]

    @property
    def served_share(self) -> float:
        """Of the floor: where the target is met, with enough observers."""
        is_heard = self.observers_heard >= layout.OBSERVERS_HEARD
        return float(np.mean(is_heard & (self.error <= self.wishes.target)))


def plan_site(floor_plan: FloorPlan, wishes: Wishes, given: Places | None = None) -> SitePlan:
    """Observers or beacons that are `given` are judged, and the others proposed."""
    given, height = given or Places({}, {}), wishes.antenna_height
    floor = open_floor(floor_plan)
    room, warnings = room_of(floor.clean, wishes.ceiling), _plan_warnings(floor_plan, floor)
    area = float(floor.clean.free.sum()) * floor.clean.resolution**2
    planner = _planner(floor, wishes.robot_radius, warnings)
    goals = survey_goals(planner)
    survey = Route([(c.real, c.imag, height) for c in planner.tour(goals)], SPEED, wait=2.0)
    work = planner.errands(np.random.default_rng(0), WORK_SECONDS, height, SPEED)
    route, (places, spacing) = points_along(survey, 0.25), planner.thinned(FORECAST_PLACES)

    in_room = {
        place: _in_room(room, name, place, given, warnings)
        for name, place in [*given.observers.items(), *given.beacons.items()]
    }
    observers, beacons = dict(given.observers), dict(given.beacons)
    if not observers:
        sample = at_height(planner.thinned(SEARCH_PLACES)[0], height)
        # Lower over a small floor, since steep paths say little about x and y.
        high = min(np.clip(height + math.sqrt(area) / 4, *OBSERVER_HEIGHTS), wishes.ceiling - 0.3)
        found = layout.propose_observers(room, places, sample, high, wishes.target)
        observers = _named("observer", found, beacons)
    mounted = [in_room.setdefault(place, place) for place in observers.values()]
    if not beacons:
        beacons = _named("beacon", layout.propose_beacons(room, mounted, route, height), observers)
    senders = np.array([in_room.setdefault(place, place) for place in beacons.values()])

    forecaster = Forecaster(room)
    hears = np.array([forecaster.hears(observer, senders) for observer in mounted])
    groups = layout.clock_groups(hears)
    is_tied = (groups == np.bincount(groups).argmax()) & hears.any(axis=1)
    information, heard = np.zeros((len(places), 3, 3)), np.zeros(len(places))
    for observer, tied in zip(mounted, is_tied, strict=True):
        clock_std = CLOCK_STD if tied else UNKNOWN_STD
        more, is_heard = forecaster.information(observer, at_height(places, height), clock_std)
        information, heard = information + more, heard + is_heard
    warnings += _layout_warnings(observers, beacons, is_tied, hears, route)
    return SitePlan(
        floor_plan=floor_plan,
        wishes=wishes,
        area=area,
        observers=observers,
        beacons=beacons,
        in_room=in_room,
        goals=goals,
        survey=survey,
        work=work,
        places=places,
        spacing=spacing,
        error=expected_error(information),
        observers_heard=heard,
        hears=hears,
        warnings=warnings,
    )


def _planner(floor: OpenFloor, radius: float, warnings: list[str]) -> RoutePlanner:
    """Nav2 drives around every speck, so routes do too unless that bars much of the floor."""
    clean, speckled = RoutePlanner(floor.clean, radius), RoutePlanner(floor.speckled, radius)
    if clean.area < MIN_AREA / 2:
        raise floor.clean.error(f"has no free floor on which a robot of {radius:g} m radius drives")
    area = floor.clean.free.sum() * floor.clean.resolution**2
    if (barred := clean.unreached_area) >= max(MIN_AREA, area / 100):
        warnings.append(
            f"{barred:.0f} m² lie behind gaps too narrow for a robot of {radius:g} m radius, and "
            "are not surveyed; see --robot-radius"
        )
    if speckled.area >= (1 - SPECKLE_SHARE) * clean.area:
        return speckled
    warnings.append("the routes ignore the plan's many specks; erase them before Nav2 drives on it")
    return clean


def _named(role: str, places: list[Point], taken: Mapping[str, Point]) -> dict[str, Point]:
    names = (f"{role}{number}" for number in range(len(places) + len(taken)))
    return dict(zip((name for name in names if name not in taken), places, strict=False))


def _in_room(room: Room, name: str, place: Point, given: Places, warnings: list[str]) -> Point:
    """A radio on a wall may well fall within it, by the plan's errors or the tape's."""
    x, y, z = place
    if not 0 < z < room.height:
        raise given.error(
            f"{quoted(name)} is {z:g} m high, not between the floor and a ceiling of "
            f"{room.height:g} m; see --ceiling"
        )
    steps = np.linspace(-MOUNTING_ERROR, MOUNTING_ERROR, 21)
    shifts = (steps + 1j * steps[:, None]).ravel()
    nearby = at_height(complex(x, y) + shifts[np.argsort(np.abs(shifts))], z).round(3)
    as_high = [thing for thing in room.obstacles if thing.height >= z]
    for obstacles in (as_high, []):
        is_free = Room(room.outline, room.height, obstacles).is_free(nearby, 0.02)
        if is_free.any():
            if obstacles is not as_high:
                warnings.append(f"{quoted(name)} is within a wall, a rack or a closed room")
            x, y, z = place if is_free[0] else nearby[is_free.argmax()].tolist()
            return x, y, z
    raise given.error(f"{quoted(name)} at [{x:g}, {y:g}] is not on the plan's floor")


def _plan_warnings(plan: FloorPlan, floor: OpenFloor) -> list[str]:
    warnings = []
    if plan.unexplored is not None:
        warnings.append(
            "free_thresh makes the grey of unexplored cells free; they are taken for unknown, as "
            "with 0.196"
        )
    if abs(math.remainder(plan.yaw, math.tau)) > 1e-3:
        warnings.append(
            f"the origin is turned by {plan.yaw:g} rad, and so are all places here; Nav2's "
            "costmaps and AMCL ignore that turn, so set it to 0 if they are to use this plan"
        )
    if floor.left_out >= MIN_AREA:
        warnings.append(
            f"a free area of {floor.left_out:.0f} m² is not connected to the largest, and is left "
            "out; if a door was shut, erase it"
        )
    return warnings


def _layout_warnings(
    observers: Mapping[str, Point],
    beacons: Mapping[str, Point],
    is_tied: Flags,
    hears: Flags,
    route: Complexes,
) -> list[str]:
    away = [np.abs(route - complex(x, y)).min() for x, y, _ in beacons.values()]
    faults = (
        (observers, ~is_tied, "no beacon ties these observers' clocks to the others"),
        (observers, is_tied & (hears.sum(axis=1) == 1), "these observers hear only one beacon"),
        (beacons, ~hears.any(axis=0), "no observer hears these beacons"),
        (
            beacons,
            np.array(away) > layout.BEACON_REACH + 0.1,
            f"these beacons are over {layout.BEACON_REACH:g} m from the route; drive past them",
        ),
    )
    warnings = [
        f"{text}: {listed(np.array(list(radios))[which], 8)}"
        for radios, which, text in faults
        if which.any()
    ]
    return warnings + [
        f"a map needs {layout.FEWEST} {role} or more, not {len(radios)}"
        for role, radios in (("observers", observers), ("beacons", beacons))
        if len(radios) < layout.FEWEST
    ]
