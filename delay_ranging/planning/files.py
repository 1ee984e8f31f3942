"""The files that a plan is handed over in."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import yaml

from delay_ranging.formats.floor_plan import floor_plan_files
from delay_ranging.formats.site import site_text
from delay_ranging.planning.forecast import REACH
from delay_ranging.planning.site_plan import WORK_SECONDS, SitePlan
from delay_ranging.radio.link_budget import BEACON_RATE
from delay_ranging.simulation.driving import Point, Route
from delay_ranging.simulation.random_buildings import CLOCK, FIELD_RADIO, TRAFFIC
from delay_ranging.simulation.scenario import SCENARIO_VERSION
from delay_ranging.site import Mobile, Site

ROOM = "room"
PLACES = "places.yaml"
SHORTEST_SURVEY = 60.0  # seconds; a shorter tour is driven again


def plan_files(plan: SitePlan) -> dict[str, bytes]:
    """By name: the site, the radios' places, scenarios and their room, and Nav2's waypoints."""
    site = Site(plan.beacons, {"robot": Mobile(plan.wishes.antenna_height)})
    places = {"observers": _lists(plan.observers), "beacons": _lists(plan.beacons)}
    texts = {
        "site.yaml": "# Measure the beacons once they are up, and add the observers' ports.\n"
        + site_text(site),
        PLACES: _yaml("Edit these, and have them judged with `plan --places`.", places),
        "survey.yaml": _yaml(
            "The drive to map the floor.", _scenario(plan, plan.survey, survey_seconds(plan), 0)
        ),
        "work.yaml": _yaml(
            "Errands between random goals.", _scenario(plan, plan.work, WORK_SECONDS, 1)
        ),
        **_waypoints([*plan.goals, plan.goals[0]]),
    }
    files = {name: text.encode() for name, text in texts.items()}
    return files | floor_plan_files(plan.floor_plan, ROOM)


def survey_seconds(plan: SitePlan) -> int:
    """How long the survey takes."""
    return math.ceil(plan.survey.wait + max(plan.survey.period, SHORTEST_SURVEY))


def _scenario(plan: SitePlan, route: Route, seconds: float, seed: int) -> dict[str, Any]:
    robot: dict[str, Any] = {
        "height": plan.wishes.antenna_height,
        "speed": route.speed,
        "wait": route.wait,
        "route": [[round(x, 3), round(y, 3)] for x, y, _ in route.waypoints],
    }
    if route.stops:
        robot["stops"] = [
            {"waypoint": index, "seconds": round(stop.seconds, 1), "yaw": round(stop.yaw, 2)}
            for index, stop in route.stops.items()
        ]
    # Boards that are mounted for good have warmed up.
    boards = {key: value for key, value in asdict(CLOCK.boards).items() if "warm" not in key}
    return {
        "version": SCENARIO_VERSION,
        "seed": seed,
        "duration": seconds,
        "room": {"floor_plan": f"{ROOM}.yaml", "height": plan.wishes.ceiling},
        "observers": _lists({name: plan.in_room[at] for name, at in plan.observers.items()}),
        "beacons": _lists({name: plan.in_room[at] for name, at in plan.beacons.items()}),
        "people": 2,
        "radio": {key: value for key, value in asdict(FIELD_RADIO).items() if value != ()},
        "clock": {"jitter": CLOCK.jitter, "wander_ppm": CLOCK.wander_ppm, **boards},
        "traffic": {"beacon_rate": BEACON_RATE, "loss": TRAFFIC.loss, "reach": REACH},
        "mobiles": {"robot": robot},
    }


def _waypoints(goals: list[complex]) -> dict[str, str]:
    """For the Nav2 panel of RViz, and as a goal of the waypoint follower."""
    for_rviz, poses = {}, []
    for number, (before, goal) in enumerate(zip([goals[-2], *goals], goals, strict=False)):
        half_turn = cmath.rect(1, cmath.phase(goal - before) / 2)  # as it arrives
        x, y = round(goal.real, 3), round(goal.imag, 3)
        w, z = round(half_turn.real, 6), round(half_turn.imag, 6)
        for_rviz[f"waypoint{number}"] = {"pose": [x, y, 0.0], "orientation": [w, 0.0, 0.0, z]}
        pose = {"position": {"x": x, "y": y}, "orientation": {"z": z, "w": w}}
        poses.append({"header": {"frame_id": "map"}, "pose": pose})
    return {
        "waypoints.yaml": _yaml("For `Load WPs` in RViz's Nav2 panel.", {"waypoints": for_rviz}),
        "waypoints_goal.yaml": _yaml("A goal of nav2_msgs/FollowWaypoints.", {"poses": poses}),
    }


def _lists(places: Mapping[str, Point]) -> dict[str, list[float]]:
    return {name: list(place) for name, place in places.items()}


def _yaml(comment: str, keys: Mapping[str, Any]) -> str:
    text = yaml.safe_dump(keys, default_flow_style=None, sort_keys=False, allow_unicode=True)
    return f"# {comment}\n{text}"
