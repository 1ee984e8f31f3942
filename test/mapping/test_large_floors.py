"""Floors on which a lane is longer than an observer's reach."""

from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.mapping import first_route
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.survey import BLOCK, survey_of
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.geometry import distances
from delay_ranging.simulation.driving import Route

REACH = 18.0


def there_and_back(seed, detour=0.0):
    """Two lanes of 60 m between two rows of observers, and the route as x + iy.

    With a `detour`, racks make the paths to the far row up to twice so many metres late, and the
    route goes on along a third lane in the middle.
    """
    rng = np.random.default_rng(seed)
    corners = [(0, 1.5), (60, 1.5), (60, 7.5), (0, 7.5), *[(0, 4.5), (60, 4.5)] * bool(detour)]
    route = Route([(*corner, 1) for corner in corners], speed=1.0)
    stamps = np.arange(0, 188 if detour else 124, 0.1)
    x, y, _, yaw = route.poses(stamps).T
    rows, motion = keyframes(stamps, Trajectory(stamps, x + 1j * y, np.unwrap(yaw)), None, 0j)
    places = np.array([(east, north, 1.5) for east in range(0, 61, 12) for north in (0.0, 9.0)])
    places += rng.uniform(-0.4, 0.4, places.shape)
    names, bias = [f"o{k}" for k in range(len(places))], rng.uniform(-5, 5, len(places))
    frames = []
    for place in np.c_[x, y, 0 * x][rows]:
        distance = distances(place, places)
        length = distance + bias + rng.normal(0, 0.05, len(places))
        is_behind = (3 < place[0] < 57) & (np.abs(places[:, 1] - place[1]) > 6)
        length += is_behind * detour * rng.uniform(1, 2, len(places)) if detour else 0.0
        heard = {
            names[k]: Arrivals(length[[k]], np.full(1, 0.05), np.zeros(1), 0.03)
            for k in np.flatnonzero(distance < REACH)
        }
        frames.append(MapFrame("robot", 0.0, heard))
    survey = survey_of(frames, names, replace(motion, emission_std=np.full(len(rows), 0.02)))
    earliest = np.array([min(each.length[0] for each in f.arrivals.values()) for f in frames])
    survey.length[:, :, 0] += earliest[:, None] * survey.heard
    return survey, (x + 1j * y)[rows][::BLOCK]


@pytest.mark.parametrize("seed", range(2))
def test_the_way_back_tells_on_which_side_the_observers_are(seed, monkeypatch):
    monkeypatch.setattr(first_route, "OPENING", 60)
    survey, truth = there_and_back(seed)
    route = first_route.fit_first_paths(survey, np.random.default_rng(seed)).solution.route[:, :2]
    found = route @ [1, 1j]
    laid = np.polyval(np.polyfit(found, truth, 1), found)
    assert np.abs(laid - truth).max() < 0.5


def test_detours_over_racks_do_not_push_the_lanes_apart():
    survey, truth = there_and_back(0, detour=2.5)
    route = first_route.fit_first_paths(survey, np.random.default_rng(0)).solution.route[:, :2]
    found = route @ [1, 1j]
    assert np.abs(np.polyval(np.polyfit(found, truth, 1), found) - truth).max() < 0.5
