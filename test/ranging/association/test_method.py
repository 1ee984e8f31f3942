import math
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.ranging.association import method
from delay_ranging.ranging.association.layers import Layers
from delay_ranging.ranging.association.method import likely_matches, soft_association
from delay_ranging.ranging.methods import METHODS
from delay_ranging.ranging.types import Link, Pair, Status
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.random_pairs import random_pairs


@pytest.fixture(scope="module")
def cases():
    """144 pairs in six rooms that the fit has not seen."""
    kinds = ("furnished", "screened", "crowded") * 2
    rooms = [
        random_pairs(np.random.default_rng([k, 9]), kind, Radio()) for k, kind in enumerate(kinds)
    ]
    return [pair for pairs, _ in rooms for pair in pairs], np.hstack([d for _, d in rooms])


def columns(estimates):
    return np.array([(each.distance, each.lower, each.upper) for each in estimates]).T


def with_links(pairs, change):
    return [Pair(tuple(change(k, link) for k, link in enumerate(pair.links))) for pair in pairs]


def rmse_2m(distance, truth):
    return np.sqrt(np.mean((distance - truth)[truth <= 2] ** 2))


def coverage(lower, upper, truth):
    return np.mean((lower <= truth) & (truth <= upper))


def test_beats_the_papers_20_cm_and_every_baseline_with_honest_intervals(cases):
    pairs, truth = cases
    distance, lower, upper = columns(soft_association(pairs))
    assert rmse_2m(distance, truth) < 0.2
    assert 0.82 <= coverage(lower, upper, truth) <= 0.98
    assert (distance[truth > 2] > 1).all()
    for name in ("first_arrival", "signal_strength", "nearest"):
        other = columns(METHODS[name](pairs))[0]
        assert rmse_2m(distance, truth) < 0.8 * rmse_2m(other, truth) < 2


@pytest.mark.parametrize("set_up", ["one observer", "no timestamps", "unsure clocks"])
def test_less_evidence_gives_wider_intervals_that_still_hold(cases, set_up):
    pairs, truth = cases
    rng = np.random.default_rng(0)

    def unsure(_, link, error=0.25 / SPEED_OF_LIGHT):
        return replace(link, origin_gap=rng.normal(link.origin_gap, error), timing_std=error)

    weaker = {
        "one observer": [Pair(pair.links[:1]) for pair in pairs],
        "no timestamps": with_links(pairs, lambda k, link: Link(link.a, link.b, k, math.inf)),
        "unsure clocks": with_links(pairs, unsure),
    }[set_up]
    _, lower, upper = columns(soft_association(weaker))
    _, full_lower, full_upper = columns(soft_association(pairs))
    assert coverage(lower, upper, truth) >= 0.8
    assert np.median((upper - lower) / (full_upper - full_lower)) > 1.2


def test_one_observer_with_wrong_timestamps_does_not_mislead_within_2_m(cases):
    """Further apart, an undeclared 3 m looks like distance; only beacons can reveal it."""
    pairs, truth = cases
    wrong = with_links(pairs, lambda k, x: replace(x, origin_gap=x.origin_gap + 1e-8 * (k == 1)))
    distance, lower, upper = columns(soft_association(wrong))
    near = truth <= 2
    assert coverage(lower[near], upper[near], truth[near]) >= 0.8
    assert np.median(np.abs(distance - truth)[near]) < 0.15


def test_the_shared_offset_is_estimated_and_changes_no_distance(cases):
    pairs, truth = cases
    offset = 0.0371
    late = soft_association(
        with_links(pairs, lambda _, x: replace(x, origin_gap=x.origin_gap + offset))
    )
    assert columns(late) == pytest.approx(columns(soft_association(pairs)), abs=0.02)
    error, std = np.array([(each.clock_offset - offset, each.clock_offset_std) for each in late]).T
    assert np.median(np.abs(error[truth <= 2])) * SPEED_OF_LIGHT < 0.06
    assert np.mean(np.abs(error) < 2 * std) > 0.85


def test_status_tells_near_far_and_unsure_apart(cases):
    pairs, truth = cases
    status = np.array([each.status for each in soft_association(pairs)])
    assert np.mean(status[truth < 1] == Status.OK) > 0.9
    assert np.mean(status[truth > 3.4] == Status.FAR) > 0.6
    alone = np.array([each.status for each in soft_association([Pair(p.links[:1]) for p in pairs])])
    assert np.mean(alone[truth > 1] != Status.OK) > 0.8


def test_a_node_is_at_distance_zero_from_itself_and_its_paths_match(cases):
    same = Pair(tuple(Link(link.a, link.a) for link in cases[0][0].links))
    assert soft_association([same])[0].upper < 0.05
    for matches in likely_matches(same):
        likely = matches.probability > 0.5
        assert likely.sum() >= 5
        assert np.mean(matches.a[likely] == matches.b[likely]) > 0.9


def test_batching_and_the_order_of_paths_and_observers_do_not_matter(cases):
    pairs = cases[0][:6]

    def flipped(p):
        return replace(
            p, delay=p.delay[::-1], delay_std=p.delay_std[::-1], amplitude=p.amplitude[::-1]
        )

    shuffled = [Pair(tuple(replace(x, b=flipped(x.b)) for x in pair.links[::-1])) for pair in pairs]
    singly = [soft_association([pair])[0] for pair in shuffled]
    assert columns(singly) == pytest.approx(columns(soft_association(pairs)), abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["soft", "first_arrival", "signal_strength"])
def test_any_valid_paths_give_an_ordered_interval_or_a_status(cases, method):
    rng = np.random.default_rng(1)

    def arbitrary():
        count = rng.choice([0, 1, 2, 20, 300])
        return replace(
            cases[0][0].links[0].a,
            delay=rng.normal(0, 10 ** rng.uniform(-12, -3), count),
            delay_std=rng.choice([0, 1e-10, 1e-3], count),
            amplitude=10 ** (rng.uniform(-30, 30) + rng.normal(0, rng.choice([0, 0.5, 5]), count)),
            noise_amplitude=rng.choice([0, 1e-3, 1e9]),
            window=rng.choice([0, 1e-7]),
        )

    def link():
        return Link(
            arbitrary(), arbitrary(), rng.choice([0, 17.0]), rng.choice([0, 1e-9, math.inf])
        )

    pairs = [Pair(tuple(link() for _ in range(rng.integers(15))), k % 3 == 0) for k in range(50)]
    for estimate in METHODS[method](pairs):
        if estimate.status is Status.TOO_FEW_PATHS:
            assert math.isnan(estimate.distance)
        else:
            assert 0 <= estimate.lower <= estimate.distance <= estimate.upper < math.inf
            assert np.isfinite(estimate.likelihood.log_value).all()


def test_the_quick_layers_agree_with_those_that_are_fitted(cases, monkeypatch):
    pairs = cases[0][::15]
    quick = soft_association(pairs)
    plain = Layers(np, method._network().weights)
    monkeypatch.setattr(method, "_network", lambda: plain)
    for one, other in zip(quick, soft_association(pairs), strict=True):
        assert one.likelihood.log_value == pytest.approx(other.likelihood.log_value, abs=1e-3)
