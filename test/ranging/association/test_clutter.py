"""Channels whose echoes say nothing, built by hand rather than by the simulator of the fit."""

import math

import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT, ClockMode, Paths, Reception
from delay_ranging.ranging.association.method import is_tidy, soft_association
from delay_ranging.ranging.types import Link, Pair, Status
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.random_pairs import random_pairs

SIGNALS = {
    "500 MHz": (499.2e6, SPEED_OF_LIGHT),
    "1 GHz": (1e9, SPEED_OF_LIGHT),
    "sound": (8e3, 343),
}


def heard(rng, signal, first_length, echo_level):
    """A first path, and 23 echoes that are drawn anew each time."""
    bandwidth, speed = SIGNALS[signal]
    pulse = speed / bandwidth
    late = 0.6 * pulse * np.arange(1, 24) + np.sort(rng.exponential(4, 23)) + pulse
    amplitude = np.r_[1, echo_level * (0.3 + rng.rayleigh(0.6, 23)) * np.exp(-late / 14)]
    std = pulse * np.minimum(0.15 * echo_level / amplitude, 0.4)
    length = rng.normal(first_length + np.r_[0, late], std / 2)
    reception = Reception("o", "t", 0, 0.0, 0.0, ClockMode.SHARED_OFFSET, bandwidth, speed)
    return Paths(reception, length / speed, std / speed, amplitude, None, 0.006, 30 / speed)


def pairs_apart(distance, signal, echo_level, count=30):
    rng = np.random.default_rng(4)

    def link(bearing):
        first = rng.uniform(3, 6)
        a, b = (heard(rng, signal, first + step, echo_level) for step in (0, distance * bearing))
        return Link(a, b)

    angles = rng.uniform(0, 7, (count, 1)) + np.arange(4) * np.pi / 2
    return [Pair(tuple(map(link, np.cos(row)))) for row in angles]


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("distance", [0.05, 0.3, 1.0])
def test_clear_first_arrivals_decide_where_no_echo_matches(signal, distance):
    estimates = soft_association(pairs_apart(distance, signal, echo_level=0.1))
    errors = [abs(each.distance - distance) for each in estimates]
    assert np.quantile(errors, 0.9) < 0.1 + 0.25 * distance
    assert np.mean([each.lower <= distance <= each.upper for each in estimates]) >= 0.85


@pytest.mark.parametrize("signal", SIGNALS)
def test_unrelated_echoes_without_timestamps_are_neither_surely_far_nor_surely_near(signal):
    pairs = pairs_apart(0.3, signal, echo_level=0.5)
    untimed = [Pair(tuple(Link(x.a, x.b, 0, math.inf) for x in pair.links)) for pair in pairs]
    estimates = soft_association(untimed)
    assert np.mean([each.status is Status.AMBIGUOUS for each in estimates]) >= 0.8
    assert np.median([each.lower for each in estimates]) < 0.6


def test_clutter_is_told_from_plain_walls():
    plain, _ = random_pairs(np.random.default_rng([0, 9]), "furnished", Radio(), 12)
    assert np.mean([is_tidy(pair) for pair in plain]) > 0.8
    assert np.mean([is_tidy(pair) for pair in pairs_apart(0.05, "1 GHz", 0.1, 12)]) < 0.2
