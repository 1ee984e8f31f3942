"""Finding where a route passes a place again, from the paths alone."""

from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.revisits import find_revisits
from delay_ranging.mapping.survey import BLOCK, Solution, survey_of
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.geometry import distances
from delay_ranging.simulation.driving import Route

OBSERVERS = ("a", "b", "c")


def there_and_back(seed, gap):
    """The way back is `gap` metres aside. The survey, and the true solution by block."""
    rng = np.random.default_rng(seed)
    route = Route([(0, 0, 1), (14, 0, 1), (15, 2, 1), (14, gap, 1), (0, gap, 1)], speed=0.8)
    stamps = np.arange(0, 40, 0.1)
    x, y, _, yaw = route.poses(stamps).T
    rows, motion = keyframes(stamps, Trajectory(stamps, x + 1j * y, np.unwrap(yaw)), None, 0j)
    images = rng.uniform([-10, -14, 1], [25, 14, 3], (len(OBSERVERS), 12, 3))
    levels = rng.uniform(-2.5, -0.5, images.shape[:2])
    frames = []
    for place in np.c_[x, y, 0 * x][rows]:
        arrivals = {}
        for name, length, level in zip(OBSERVERS, distances(place, images), levels, strict=True):
            seen = [each for k, each in enumerate(length.argsort()) if not k or rng.random() > 0.2]
            noisy = length[seen] + rng.normal(0, 0.03, len(seen))
            arrivals[name] = Arrivals(noisy, np.full(len(seen), 0.03), level[seen], 0.03)
        frames.append(MapFrame("robot", 0.0, arrivals))
    survey = survey_of(frames, OBSERVERS, motion)
    earliest = np.array([min(each.length[0] for each in f.arrivals.values()) for f in frames])
    emission = 0.02 * stamps[rows]
    survey.length[:] += ((earliest + emission)[:, None, None] * (survey.length < 1e3)).astype("f4")
    truth = np.c_[x, y, yaw][rows][::BLOCK]
    return survey, Solution(truth, emission[::BLOCK], np.zeros(3), np.zeros(0), np.zeros((1, 2)))


@pytest.mark.parametrize("seed", range(3))
def test_the_way_back_is_laid_on_the_way_there_wherever_the_fit_has_it(seed):
    survey, truth = there_and_back(seed, gap=0.05)
    drift = np.linspace(0, 1, len(truth.route))[:, None] * (1.0, 2.0, 0)
    strayed = replace(truth, route=truth.route + drift)
    found = find_revisits(survey, strayed)
    assert len(found.block) > len(truth.route) / 2
    places, yaw = truth.route[:, :2] @ [1, 1j], truth.route[found.other, 2]
    gaps = places[found.other] + found.offset * np.exp(1j * yaw) - places[found.block]
    assert 0.4 < np.sqrt(np.mean(np.abs(gaps / found.std[:, 0]) ** 2) / 2) < 1.5
    later = truth.emission[found.other] - truth.emission[found.block]
    assert np.abs((found.emission - later) / found.std[:, 2]).max() < 2
    assert found.log_likelihood(truth) > found.log_likelihood(strayed) + 20


@pytest.mark.parametrize("seed", range(3))
def test_the_next_lane_is_not_taken_for_the_same(seed):
    assert not len(find_revisits(*there_and_back(seed, gap=1.0)).block)
