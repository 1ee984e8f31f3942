"""The simulated sites that the benchmark runs on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from delay_ranging.simulation.driving import Point, Route
from delay_ranging.simulation.people import People
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.scenario import (
    SHIPPED_SCENARIOS,
    Scenario,
    SimulatedMobile,
    load_scenario,
)

BEACON_SPACING = 1.7  # metres
HEIGHT = 1.2
TOUR = [(x, y, HEIGHT) for x, y in ((2.6, 2.4), (6.5, 2.3), (6.6, 4.7), (4.6, 4.1), (2.4, 4.7))]


def office(duration: float, beacon_rate: float = 1.0) -> Scenario:
    """The default scenario: 4 observers, 12 beacons and one robot, with 256 taps at 1 GHz."""
    scenario = load_scenario(None)
    traffic = replace(scenario.traffic, beacon_rate=beacon_rate)
    return replace(scenario, duration=duration, traffic=traffic)


def office_at_500_mhz(duration: float) -> Scenario:
    """The same with a DW1000's bandwidth and 128 taps, and no losses."""
    scenario = office(duration)
    radio = replace(scenario.radio, bandwidth=499.2e6, sample_period=1 / 998.4e6, taps=128)
    return replace(scenario, radio=radio, traffic=replace(scenario.traffic, loss=0.0))


def hall(duration: float, beacons: tuple[int, int] = (4, 3), robots: int = 3) -> Scenario:
    """A hall with a grid of beacons, 1.7 m apart, and robots that tour one corner of it."""
    scenario = office(duration)
    width, depth = (BEACON_SPACING * count + 2.2 for count in beacons)
    corners = ((0.6, 0.8), (width - 0.7, 0.6), (width - 0.9, depth - 0.7), (0.7, depth - 0.9))
    return replace(
        scenario,
        room=Room(((0.0, 0.0), (width, 0.0), (width, depth), (0.0, depth))),
        observers={f"observer{k}": (*corner, 1.4 + 0.25 * k) for k, corner in enumerate(corners)},
        beacons={
            f"beacon{row}_{column}": (
                1.95 + BEACON_SPACING * column,
                1.8 + BEACON_SPACING * row,
                HEIGHT,
            )
            for row in range(beacons[1])
            for column in range(beacons[0])
        },
        mobiles={f"robot{k:02}": _robot(TOUR, k / robots) for k in range(robots)},
        radio=replace(scenario.radio, snr_db=62.0),
    )


def floor_survey() -> Scenario:
    """The drive that maps `floor`."""
    return replace(load_scenario(SHIPPED_SCENARIOS / "floor_survey.yaml"), people=People())


def floor(duration: float, robots: int = 1) -> Scenario:
    """The shipped floor: 4 observers of 64 taps, 4 beacons, 3 people, and robots on one tour."""
    scenario = load_scenario(SHIPPED_SCENARIOS / "floor.yaml")
    tour = scenario.mobiles["robot"].route.waypoints
    mobiles = {f"robot{k:02}": _robot(tour, k / robots) for k in range(robots)}
    return replace(scenario, duration=duration, mobiles=mobiles)


def _robot(tour: Sequence[Point], lead: float) -> SimulatedMobile:
    """One that starts the share `lead` of the waypoints into the tour."""
    leg, share = divmod(lead * len(tour), 1)
    ahead = [*tour[int(leg) + 1 :], *tour[: int(leg) + 1]]
    (x0, y0, z), (x1, y1, _) = ahead[-1], ahead[0]
    start = (x0 + share * (x1 - x0), y0 + share * (y1 - y0), z)
    return SimulatedMobile(Route([start, *(ahead if share else ahead[:-1])]))
