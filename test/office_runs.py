"""The built-in scenario as input for nodes, and checks of their output against its truth."""

import csv
import functools
import math
from dataclasses import replace

import numpy as np

from delay_ranging.channel.types import Cir
from delay_ranging.cli.main import main
from delay_ranging.formats.bag.files import Bag
from delay_ranging.formats.events import Problems
from delay_ranging.formats.messages import seconds_from
from delay_ranging.formats.site import write_site
from delay_ranging.simulation.scenario import load_scenario
from delay_ranging.simulation.simulator import simulate

OFFICE = load_scenario()
SECONDS = 5.0


@functools.cache
def events():
    return list(simulate(replace(OFFICE, duration=SECONDS)))


def cirs():
    return [event for event in events() if isinstance(event, Cir)]


def site_file(folder):
    write_site(folder / "site.yaml", OFFICE.site)
    return str(folder / "site.yaml")


def stamp(message):
    return seconds_from(message.header.stamp)


def true_position(time):
    return OFFICE.mobiles["robot"].antennas(np.array([time]))[0, :3]


def assert_ranges_are_true(ranges, at_least, shift=0.0):
    """Guessing a constant would be off by 0.45 m."""
    rows = [
        (
            math.dist(OFFICE.beacons[r.a], true_position(stamp(r) - shift)),
            r.distance,
            r.lower,
            r.upper,
        )
        for r in ranges
        if r.b == "robot" and r.a in OFFICE.beacons and r.status < r.STATUS_UNSYNCHRONISED
    ]
    true, distance, lower, upper = np.array([row for row in rows if row[0] <= 2]).reshape(-1, 4).T
    assert len(true) >= at_least
    assert np.sqrt(np.mean((distance - true) ** 2)) < 0.2
    assert np.mean((lower <= true) & (true <= upper)) > 0.75


def assert_poses_are_true(poses, at_least, shift=0.0):
    """Poses count once each beacon has been heard twice, so that the clocks are known."""
    places = [(stamp(p), p.pose.pose.position) for p in poses if stamp(p) - shift >= 2]
    errors = [math.dist((p.x, p.y), true_position(time - shift)[:2]) for time, p in places]
    assert len(errors) >= at_least
    assert np.sqrt(np.mean(np.square(errors))) < 0.2


def offline(command, *words, folder):
    """The rows that `delay-ranging range` or `track` writes."""
    assert main([command, *map(str, words), "--output", str(folder / "offline.csv")]) == 0
    with (folder / "offline.csv").open() as table:
        return list(csv.DictReader(table))


def recorded(path, topic):
    """The messages of one topic in a bag."""
    bag = Bag(path, Problems(path))
    return list(bag.read([bag.topics[topic]], lambda _, message: message))


def by_pair_and_time(ranges):
    """Distance, lower and upper of each range message, none of which may come twice."""
    table = {(r.a, r.b, round(stamp(r), 6)): (r.distance, r.lower, r.upper) for r in ranges}
    assert len(table) == len(ranges)
    return table


def assert_same(live, expected, tolerance):
    assert live.keys() == expected.keys()
    np.testing.assert_allclose(
        [live[key] for key in expected], [*expected.values()], atol=tolerance
    )
