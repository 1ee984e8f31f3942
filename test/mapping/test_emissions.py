"""Emission times from the continuity of paths, with no line of sight and no image known."""

import numpy as np
import pytest

from delay_ranging.mapping.emissions import with_steady_emissions
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.survey import survey_of
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.geometry import distances

OBSERVERS = ("a", "b", "c", "d")


def survey_and_emissions(seed):
    """A straight drive of 8 m among images, of which three in ten are hidden in any frame."""
    rng = np.random.default_rng(seed)
    stamps = np.arange(0, 12, 0.1)
    route = Trajectory(stamps, 0.7 * stamps + 0j, 0 * stamps)
    rows, motion = keyframes(stamps, route, None, 0j)
    images = rng.uniform([-10, -14, 1], [18, 14, 3], (len(OBSERVERS), 12, 3))
    levels = rng.uniform(-2.5, -0.5, images.shape[:2])
    frames, emissions = [], []
    for place in route.place[rows]:
        lengths, arrivals = distances(np.array([place.real, place.imag, 0]), images), {}
        for name, length, level in zip(OBSERVERS, lengths, levels, strict=True):
            seen = [each for each in np.argsort(length) if rng.uniform() > 0.3]
            noisy = length[seen] + rng.normal(0, 0.03, len(seen))
            arrivals[name] = Arrivals(noisy, np.full(len(seen), 0.03), level[seen], 0.03)
        frames.append(MapFrame("robot", 0.0, arrivals))
        emissions.append(-min(each.length[0] for each in arrivals.values()))
    return survey_of(frames, OBSERVERS, motion), np.array(emissions)


@pytest.mark.parametrize("seed", range(4))
def test_only_a_slow_drift_is_left(seed):
    survey, emissions = survey_and_emissions(seed)
    steady = with_steady_emissions(survey)
    left = emissions - (survey.length - steady.length)[:, 0, 0]
    assert np.ptp(emissions) > 2
    assert np.abs(np.diff(left)).max() < 0.1
    assert np.ptp(left) < 0.6
    assert np.isfinite(steady.motion.emission_std[1:]).all()
