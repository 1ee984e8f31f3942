import math
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT, ClockMode, Paths, Reception
from delay_ranging.ranging import estimators
from delay_ranging.ranging.identified import METHODS
from delay_ranging.ranging.types import Link, Pair, Status
from delay_ranging.simulation import paper_room

RECEPTION = Reception("observer", "node", 0, 0.0, 0.0, ClockMode.SHARED_OFFSET, 1e9)
OFFSET = 2e-7


def paths(metres, identity, std=0.0):
    delay = np.asarray(metres, float) / SPEED_OF_LIGHT
    names = None if identity is None else np.array(identity, int)
    return Paths(RECEPTION, delay, np.full(len(delay), std), np.ones(len(delay)), names)


def room_pairs(count, named=True, observers=3, **link_options):
    rng = np.random.default_rng(0)
    angle, distance = rng.uniform(0, 2 * np.pi, count), rng.uniform(0.2, 2.8, count)
    level = np.c_[np.cos(angle), np.sin(angle), np.zeros(count)]
    places = paper_room.NODE_A + np.r_[np.zeros((1, 3)), distance[:, None] * level]
    heard = []
    for observer in paper_room.OBSERVERS[:observers]:
        row, identity, delay, std = paper_room.detect(observer, places)
        noisy = rng.normal(delay, std)
        heard.append(
            [
                Paths(RECEPTION, noisy[m], std[m], 1e-11 / std[m], identity[m] if named else None)
                for m in row == np.arange(len(places))[:, None]
            ]
        )
    links = [[Link(h[0], h[k + 1], OFFSET, **link_options) for h in heard] for k in range(count)]
    return [Pair(tuple(some)) for some in links], distance


def coverage(estimates, truth):
    return np.mean([e.lower <= d <= e.upper for e, d in zip(estimates, truth, strict=True)])


@pytest.mark.parametrize("method", ["mle", "unbiased"])
def test_identities_give_the_papers_accuracy_and_honest_intervals(method):
    pairs, truth = room_pairs(60)
    estimates = METHODS[method](pairs)
    assert np.sqrt(np.mean(([e.distance for e in estimates] - truth) ** 2)) < 0.2
    assert coverage(estimates, truth) >= 0.85
    assert np.median([e.upper - e.lower for e in estimates]) < 0.8
    for estimate, distance in zip(estimates, truth, strict=True):
        assert estimate.lower <= estimate.distance <= estimate.upper
        assert abs(estimate.clock_offset - OFFSET) < 3 * estimate.clock_offset_std
        assert estimate.likelihood.log_at(distance) > estimate.likelihood.log_at(distance + 3)


@pytest.mark.parametrize(
    "options", [{"named": False}, {"observers": 1}, {"timing_std": math.inf}], ids=str
)
def test_intervals_stay_honest_with_less_to_go_on(options):
    pairs, truth = room_pairs(40, **options)
    assert coverage(METHODS["mle"](pairs), truth) >= 0.85


def test_methods_are_the_estimators_on_paths_of_equal_identity():
    # Identity 7 is ambiguous, -1 unknown and 9 unmatched.
    a = paths([3, 5, 8, 9, 11, 12], [1, 2, 3, 7, 7, -1], std=1e-10)
    b = paths([8.4, 2.8, 5.1, 30, 40, 50], [3, 1, 2, 7, -1, 9], std=1e-10)
    shifts, std = np.array([-0.2, 0.1, 0.4]) / SPEED_OF_LIGHT, 2**0.5 * 1e-10
    pairs = [Pair((Link(a, b),)), Pair((Link(a, b),), synchronous=True)]
    expected = {
        "umvue": (estimators.asynchronous_umvue(shifts)[0], estimators.synchronous_umvue(shifts)),
        "mle": (
            estimators.noisy_asynchronous_mle(shifts, std).distance,
            estimators.noisy_synchronous_mle(shifts, std),
        ),
        "unbiased": (
            estimators.noisy_asynchronous_unbiased(shifts, std).distance,
            estimators.noisy_synchronous_unbiased(shifts, std),
        ),
    }
    for method, distances in expected.items():
        estimates = METHODS[method](pairs)
        assert [e.distance for e in estimates] == pytest.approx(distances, rel=1e-4)
        assert [e.paths_used for e in estimates] == [3, 3]


def test_nearest_ignores_identities():
    pair = Pair((Link(paths([3, 6], [1, 2]), paths([3, 6], [2, 1])),), synchronous=True)
    assert METHODS["nearest"]([pair])[0].distance == 0
    assert METHODS["umvue"]([pair])[0].distance == pytest.approx(4.5)


def test_an_unknown_clock_gets_an_offset_of_its_own():
    link = Link(paths([3, 5], [1, 2]), paths([3.2, 4.8], [1, 2]))
    stray = replace(link, origin_gap=math.nan, timing_std=math.inf)
    mixed, alone = METHODS["mle"]([Pair((link, stray)), Pair((stray,))])
    assert (mixed.distance, alone.distance) == pytest.approx((0.2, 0.2))
    assert (mixed.observers_used, mixed.clock_offset) == (2, pytest.approx(0, abs=1e-15))
    assert math.isnan(alone.clock_offset)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_paths_give_no_distance(method):
    one, none = paths([3], [1]), paths([], [])
    pairs = [Pair(()), Pair((Link(one, none),), synchronous=True), Pair((Link(one, one),))]
    assert [e.status for e in METHODS[method](pairs)] == [Status.TOO_FEW_PATHS] * 3
    assert METHODS[method]([]) == []
