"""A plan in words: the forecast, the parts, the links' loads, and what was assumed."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping

import numpy as np

from delay_ranging.formats.text import listed
from delay_ranging.planning.files import survey_seconds
from delay_ranging.planning.forecast import REACH
from delay_ranging.planning.layout import OBSERVERS_HEARD, SERVED_SHARE
from delay_ranging.planning.site_plan import SitePlan
from delay_ranging.radio.link_budget import BEACON_RATE, MAX_LOAD, LinkBudget
from delay_ranging.simulation.driving import Point
from delay_ranging.simulation.plan_room import ASSUMPTIONS

WIDTH = 100
SAMPLING_ERROR = 0.03  # share of the floor; layouts are sought on fewer places than judge them


def report_text(plan: SitePlan, robots: int, link: LinkBudget) -> str:
    """For so many robots, all of which any observer may hear at once."""
    observers, beacons = len(plan.observers), len(plan.beacons)
    metres = np.linalg.norm(
        np.diff([*plan.survey.waypoints, plan.survey.waypoints[0]], axis=0), axis=1
    )
    loads = [
        f"{heard:>9}{link.load(robots, count):>7.0%}{link.robots(count):>13}"
        for heard, count in zip(plan.hears.sum(axis=1), _beacons_in_reach(plan), strict=True)
    ]
    heard_by = [f"{count:>11}" for count in plan.hears.sum(axis=0)]
    assumed = (
        "The walls' heights and materials are assumed, as a floor plan shows neither. "
        f"{ASSUMPTIONS} The ceiling is {plan.wishes.ceiling:g} m high, and radios reach "
        f"{REACH:g} m at most. The forecast is for tracking with odometry, on a map made with a "
        "lidar localiser's poses."
    )
    lines = [
        f"Floor           {plan.area:.0f} m²",
        f"Expected error  {math.sqrt(np.mean(plan.error**2)):.3f} m RMS; "
        f"{np.quantile(plan.error, SERVED_SHARE):.3f} m or less on {SERVED_SHARE:.0%} of the floor",
        f"Served          {plan.served_share:.0%} of the floor: {plan.wishes.target:g} m or less, "
        f"and {OBSERVERS_HEARD} observers or more",
        f"Survey          {metres.sum():.0f} m through {len(plan.goals)} waypoints, "
        f"{survey_seconds(plan) / 60:.1f} minutes at {plan.survey.speed:g} m/s",
        "",
        f"Parts: {observers + beacons + robots} DWM1001-DEV boards",
        f"{observers:>5}  as observers, each with a firm mount and USB to a computer",
        f"{beacons:>5}  as beacons at {BEACON_RATE:g} Hz, each with a mount and power",
        f"{robots:>5}  on robots, {plan.wishes.antenna_height:g} m above the floor",
        "",
        f"Links: {link.baud} baud, {link.taps} taps, {link.format} records; robots: {robots}",
        *_table("observer", plan.observers, "  beacons   load  most robots", loads),
        "",
        *_table("beacon", plan.beacons, "  observers", heard_by),
        "",
        *textwrap.wrap(assumed, WIDTH),
    ]
    return "\n".join(lines) + "\n"


def shortfalls(plan: SitePlan, robots: int, link: LinkBudget) -> list[str]:
    """Warnings for a layout that misses the target, and for links that are too full."""
    warnings = []
    if plan.served_share < SERVED_SHARE - SAMPLING_ERROR:
        warnings.append(
            f"only {plan.served_share:.0%} of the floor is expected to reach "
            f"{plan.wishes.target:g} m with {OBSERVERS_HEARD} observers; see the picture"
        )
    counts = dict(zip(plan.observers, _beacons_in_reach(plan), strict=True))
    if full := [name for name, count in counts.items() if link.load(robots, count) > MAX_LOAD]:
        warnings.append(
            f"{robots} robots fill these observers' links to over {MAX_LOAD:.0%}; all carry "
            f"{link.robots(max(counts.values()))}: {listed(full, 8)}"
        )
    return warnings


def _beacons_in_reach(plan: SitePlan) -> list[int]:
    """By observer. Frames too weak to rely on may still fill its link."""
    return [
        sum(math.dist(observer, beacon) <= REACH for beacon in plan.beacons.values())
        for observer in plan.observers.values()
    ]


def _table(role: str, radios: Mapping[str, Point], heading: str, ends: list[str]) -> list[str]:
    width = max(map(len, [role, *radios]))
    return [f"{role:<{width}}{'x':>9}{'y':>9}{'z':>6}{heading}"] + [
        f"{name:<{width}}{x:>9.2f}{y:>9.2f}{z:>6.2f}{end}"
        for (name, (x, y, z)), end in zip(radios.items(), ends, strict=True)
    ]
