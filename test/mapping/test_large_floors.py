"""Floors on which a lane is longer than an observer's reach."""

from dataclasses import replace

import numpy as np
import pytest
from floor_runs import mapped

from delay_ranging.formats.map_file import read_map
from delay_ranging.mapping import first_paths
from delay_ranging.mapping.anchoring import bending_std
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.radio_map.likelihood import MapIndex
from delay_ranging.mapping.report import beacon_warnings
from delay_ranging.mapping.survey import distances, survey_of
from delay_ranging.simulation.driving import Route

REACH = 18.0


def there_and_back(seed):
    """Two lanes of 60 m between two rows of observers, and the route as x + iy."""
    rng = np.random.default_rng(seed)
    route = Route([(0, 1.5, 1), (60, 1.5, 1), (60, 7.5, 1), (0, 7.5, 1)], speed=1.0)
    stamps = np.arange(0, 124, 0.1)
    x, y, _, yaw = route.poses(stamps).T
    rows, motion = keyframes(stamps, Trajectory(stamps, x + 1j * y, np.unwrap(yaw)), None, 0j)
    places = np.array([(east, north, 1.5) for east in range(0, 61, 12) for north in (0.0, 9.0)])
    places += rng.uniform(-0.4, 0.4, places.shape)
    names, bias = [f"o{k}" for k in range(len(places))], rng.uniform(-5, 5, len(places))
    frames = []
    for place in np.c_[x, y][rows]:
        distance = distances(place, places)
        length = distance + bias + rng.normal(0, 0.05, len(places))
        heard = {
            names[k]: Arrivals(length[[k]], np.full(1, 0.05), np.zeros(1), 0.03)
            for k in np.flatnonzero(distance < REACH)
        }
        frames.append(MapFrame("robot", 0.0, heard))
    survey = survey_of(frames, names, replace(motion, emission_std=np.full(len(rows), 0.02)))
    earliest = np.array([min(each.length[0] for each in f.arrivals.values()) for f in frames])
    survey.length[:, :, 0] += earliest[:, None] * survey.heard
    return survey, (x + 1j * y)[rows]


@pytest.mark.parametrize("seed", range(2))
def test_the_way_back_tells_on_which_side_the_observers_are(seed, monkeypatch):
    monkeypatch.setattr(first_paths, "OPENING", 60)
    survey, truth = there_and_back(seed)
    route = first_paths.fit_first_paths(survey, np.random.default_rng(seed))[0].route[:, :2]
    found = route @ [1, 1j]
    laid = np.polyval(np.polyfit(found, truth, 1), found)
    assert np.abs(laid - truth).max() < 0.5


def test_distances_from_the_route_are_to_its_line_and_not_its_stops():
    index = MapIndex(read_map(mapped()[0]))
    first, second = index.map.stops.position[4:6]
    across = np.array([[0, -1], [1, 0]]) @ (second - first) / np.linalg.norm(second - first)
    places = (first + second) / 2 + np.array([[0.0], [0.3], [-0.3]]) * across
    assert index.distances_from_route(places) == pytest.approx([0, 0.3, 0.3], abs=0.03)
    assert index.distances_from_route(places + 100) == pytest.approx([2.5] * 3)


def test_a_beacon_that_does_not_fit_widens_the_map_around_it():
    radio_map = read_map(mapped()[0])
    misfit = dict.fromkeys(radio_map.beacon_positions, 0.2)
    assert not bending_std(radio_map, misfit).any()
    std = bending_std(radio_map, misfit | {"south": 0.7})
    gap = radio_map.stops.position - radio_map.beacon_positions["south"][:2]
    assert std.argmax() == np.hypot(*gap.T).argmin()
    assert std.min() < std.max() == pytest.approx(0.35, abs=0.02)


def test_where_most_beacons_are_off_the_route_is_blamed_and_not_the_tape():
    misfit = {"a": 0.1, "b": 0.9, "c": 2.5, "d": 1.2}
    (warning,) = beacon_warnings(misfit, has_poses=False)
    assert warning.startswith("3 beacons are found up to 2.5 m")
    assert "must not be trusted" in warning
    assert len(beacon_warnings(misfit, has_poses=True)) == 3
