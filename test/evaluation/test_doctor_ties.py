"""The doctor on common frames, and on the layout for a radio map."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import pytest

from delay_ranging.channel.types import Paths
from delay_ranging.evaluation.doctor.advice import advise
from delay_ranging.evaluation.doctor.checkup import examine
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.simulation.people import People
from delay_ranging.simulation.scenario import SimulatedMobile

FLOOR = replace(
    load_scenario("floor"),
    duration=6,
    output="mpcs",
    people=People(),
    mobiles={"robot": SimulatedMobile(Route([(2.2, 2.2, 0.9)]), rate=5, odometry=None)},
)


@cache
def heard(beacon_rate):
    scenario = replace(FLOOR, traffic=replace(FLOOR.traffic, beacon_rate=beacon_rate))
    return [event for event in simulate(scenario) if isinstance(event, Paths)]


def check(beacon_rate, misses=lambda heard: False):
    events = [event for event in heard(beacon_rate) if not misses(event.reception)]
    checkup = examine(events, len(events), FLOOR.site)
    return checkup.ties, advise(checkup, FLOOR.site)


def test_four_beacons_for_a_map_are_enough():
    ties, advice = check(1)
    assert advice == []
    assert [tie.beacons for tie in ties.values()] == [4] * 6
    frames = defaultdict(set)
    for about in (event.reception for event in heard(1) if event.reception.transmitter != "robot"):
        frames[about.observer].add((about.transmitter, about.sequence))
    for (a, b), tie in ties.items():
        assert tie.rate == pytest.approx(len(frames[a] & frames[b]) / 5.8, rel=0.04)


def test_slow_beacons_are_told_to_send_faster_and_none_is_to_be_added():
    advice = check(0.6)[1]
    assert any("too few common frames" in x and "beacons send at 2 Hz" in x for x in advice)
    assert "add beacons" not in " ".join(advice).lower()


def test_two_observers_with_one_beacon_between_them_are_named_however_fast_it_sends():
    deaf = {("south_west", "east"), ("south_west", "north"), ("north_east", "west")}
    ties, advice = check(3, lambda heard: (heard.observer, heard.transmitter) in deaf)
    (line,) = (line for line in advice if "too few common frames" in line)
    assert line.startswith("north_east and south_west (1.5 from 1 beacon(s)): ")
    assert ties["north_west", "south_west"].beacons == 2


def test_observers_that_never_hear_the_same_frame_of_a_robot_need_no_tie():
    def misses(heard):
        if heard.observer not in ("south_west", "north_east") or heard.transmitter != "robot":
            return False
        return (heard.stamp < 3) == (heard.observer == "south_west")

    ties, _ = check(1, misses)
    assert len(ties) == 5
    assert ("north_east", "south_west") not in ties
