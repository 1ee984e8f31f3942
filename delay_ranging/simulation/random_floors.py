"""Random floors with DW1000 radios, each with a drive to map it and another to track on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from delay_ranging.simulation.clocks import ClockModel
from delay_ranging.simulation.driving import OdometryErrors, Point, Route
from delay_ranging.simulation.people import People
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.room import CONCRETE, METAL, PLASTERBOARD, Obstacle, Room
from delay_ranging.simulation.scenario import Scenario, SimulatedMobile
from delay_ranging.simulation.traffic import Traffic

KINDS = ("open", "offices", "racks")
MARGIN = 1.5  # m from the walls to the survey's route
ANTENNA_HEIGHT = 0.9  # m
VISIT_DURATION = 40.0  # s
RADIO = Radio(
    bandwidth=499.2e6,
    sample_period=1 / 998.4e6,
    taps=64,
    lead=4,
    pulse="dw1000",
    snr_db=56,
    gain_control_db=40,
    ceiling_db=39,
    antenna=Antenna(irregularity_db=2, irregularity_length=0.03),
)


def random_floor(seed: int, bays: int = 1) -> tuple[Scenario, Scenario]:
    """The survey and the visit; the seed also picks one of `KINDS`, in turn.

    The visit runs the other way, up to 0.7 m beside the survey, among more people, and after some
    furniture has gone. `bays` such floors lie end to end, with more radios for each.
    """
    rng = np.random.default_rng(seed)
    length, width = bays * rng.uniform(10, 15), rng.uniform(8, 10)
    lanes = np.linspace(MARGIN, width - MARGIN, 3)
    fixed = _between_lanes(KINDS[seed % len(KINDS)], length, (lanes[1:] + lanes[:-1]) / 2, rng)
    loose = [
        Obstacle.box((x, y), (rng.uniform(0.8, 1.6), 0.4), rng.uniform(0.7, 2.0))
        for x, y in zip(rng.uniform(2, length - 2, 4), [0.45, width - 0.45] * 2, strict=True)
    ]
    outline = [(0.0, 0.0), (length, 0.0), (length, width), (0.0, width)]
    room = Room(outline, rng.uniform(3.0, 4.5), [*fixed, *loose], seed=seed)
    observers = [
        (x + rng.uniform(-0.3, 0.3), y + rng.uniform(-0.3, 0.3), rng.uniform(2.0, 2.8))
        for x in np.linspace(0.6, length - 0.6, bays + 1)
        for y in (0.6, width - 0.6)
    ]
    places = [(0.15, rng.uniform(2, width - 2)), (length - 0.15, rng.uniform(2, width - 2))]
    places += [
        (length * (bay + rng.uniform(0.2, 0.8)) / bays, y)
        for bay in range(bays)
        for y in (0.15, width - 0.15)
    ]
    survey_route = _tour(MARGIN, length - MARGIN, list(lanes), speed=0.8)
    survey = Scenario(
        room,
        {f"observer{n}": place for n, place in enumerate(observers)},
        {f"beacon{n}": (x, y, rng.uniform(0.8, 1.2)) for n, (x, y) in enumerate(places)},
        {"robot": random_robot(survey_route, rng)},
        duration=math.ceil(survey_route.wait + survey_route.period),
        seed=2 * seed,
        radio=RADIO,
        clock=ClockModel(wander_ppm=0.001, jitter=100e-12),
        traffic=Traffic(loss=0.05, reach=20.0),
        people=People(count=2),
    )
    inset, aside = rng.uniform(0.2, 0.7, 2), rng.uniform(0.3, 0.6, 3) * rng.choice([-1, 1], 3)
    visit_route = _tour(length - MARGIN - inset[0], MARGIN + inset[1], list(lanes + aside), 0.6)
    return survey, replace(
        survey,
        room=replace(room, obstacles=[*fixed, *loose[1:]]),
        mobiles={"robot": random_robot(visit_route, rng)},
        duration=VISIT_DURATION,
        seed=2 * seed + 1,
        people=People(count=4),
    )


def _between_lanes(
    kind: str, length: float, rows: np.ndarray, rng: np.random.Generator
) -> list[Obstacle]:
    span = length - 2 * (MARGIN + 1.5)
    if kind == "open":
        centres = [(length / 2 + rng.uniform(-0.5, 0.5) * span, y) for y in rows]
        return [Obstacle.box(each, (0.4, 0.4), 2.9, 0.0, CONCRETE, 15.0) for each in centres]
    if kind == "offices":
        ends = [[((length - span) / 2, y), ((length + span) / 2, y)] for y in rows]
        return [Obstacle(each, 2.9, PLASTERBOARD, rng.uniform(3, 12)) for each in ends]
    return [Obstacle.box((length / 2, y), (span, 0.8), 2.6, 0.0, METAL, 12.0) for y in rows]


def _tour(near: float, far: float, lanes: list[float], speed: float) -> Route:
    """Around the floor, then along the middle lane."""
    first, middle, last = lanes
    corners = [(near, first), (far, first), (far, last), (near, last), (near, middle)]
    corners += [(far, middle), (far, first)]
    waypoints: list[Point] = [(x, y, ANTENNA_HEIGHT) for x, y in corners]
    return Route(waypoints, speed, wait=2.0)


def random_robot(route: Route, rng: np.random.Generator) -> SimulatedMobile:
    """A robot on that route, with odometry errors of its own."""
    errors = OdometryErrors(rng.uniform(-0.03, 0.03), rng.uniform(-0.01, 0.01))
    return SimulatedMobile(route, odometry=errors)
