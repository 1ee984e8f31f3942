"""Enter and leave events from noisy ranges."""

import math

import numpy as np
import pytest
from synthetic_ranges import range_of

from delay_ranging.errors import InputError
from delay_ranging.tracking import proximity
from delay_ranging.tracking.proximity import Crossing, ProximityDetector


def verdicts(distances, std=0.15, seed=0):
    rng, detector = np.random.default_rng(seed), ProximityDetector(1.0)
    noisy = np.abs(distances + rng.normal(0, std, len(distances)))
    return [detector.push(range_of("door", "tag", k / 10, d, std)) for k, d in enumerate(noisy)]


def events(results):
    return [(k, v.crossing) for k, v in enumerate(results) if v.crossing is not Crossing.NONE]


@pytest.mark.parametrize("seed", range(3))
def test_a_visit_gives_one_enter_and_one_leave_near_the_radius(seed):
    distances = np.hypot(0.2, np.linspace(-4, 4, 130))
    (entered, first), (left, second) = events(verdicts(distances, seed=seed))
    assert (first, second) == (Crossing.ENTER, Crossing.LEAVE)
    assert 0.5 < distances[entered] < 1.0 < distances[left] < 1.7


@pytest.mark.parametrize("distance", [1.0, 1.1, 1.2])
def test_standing_at_the_edge_does_not_chatter(distance):
    # A plain threshold on these ranges would switch about a hundred times.
    assert len(events(verdicts(np.full(400, distance)))) <= 1


def test_one_wild_range_causes_no_event():
    assert events(verdicts(np.r_[[2.5] * 20, 0.2, [2.5] * 20])) == []
    assert events(verdicts(np.r_[[0.4] * 20, 9.0, [0.4] * 20])) == [(0, Crossing.ENTER)]


def test_the_probability_is_a_half_at_the_radius():
    means = [np.mean([v.probability for v in verdicts(np.full(100, d))]) for d in (0.6, 1.0, 1.4)]
    assert means == pytest.approx([1.0, 0.5, 0.0], abs=0.1)


def test_a_tag_that_falls_silent_leaves():
    detector = ProximityDetector(1.0)
    assert detector.push(range_of("door", "tag", 10.0, 0.3)).inside
    assert detector.push(range_of("door", "tag", 9.9, 5.0)) is None
    assert detector.advance(12.0) == []
    assert [verdict.crossing for verdict in detector.advance(13.1)] == [Crossing.LEAVE]
    assert detector.advance(20.0) == []


def test_endless_names_are_refused_until_old_ones_expire(monkeypatch):
    monkeypatch.setattr(proximity, "MAX_PAIRS", 5)
    detector = ProximityDetector(1.0)
    answers = [detector.push(range_of("door", f"tag{k}", 0.0, 2.0)) for k in range(9)]
    assert sum(answer is not None for answer in answers) == 5
    detector.advance(4.0)
    assert detector.push(range_of("door", "late", 4.0, 0.2)).inside


def test_an_absurd_radius_is_refused():
    with pytest.raises(InputError, match="radius"):
        ProximityDetector(math.nan)
