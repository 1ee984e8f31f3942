from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.planning import forecast
from delay_ranging.planning.forecast import Forecaster, expected_error
from delay_ranging.planning.layout import clock_groups, propose_beacons, propose_observers
from delay_ranging.simulation.room import CONCRETE, Obstacle, Room

HALL = Room([(0, 0), (16, 0), (16, 8), (0, 8)], 4.0)
DIVIDED = replace(HALL, obstacles=[Obstacle.box((8, 4), (0.2, 8.2), 4.0, 0.0, CONCRETE, 30.0)])
FLOOR = (np.arange(1, 16, 2) + 1j * np.arange(1, 8, 2)[:, None]).ravel()
PLACES = forecast.at_height(FLOOR, 0.9)


def error(room, observers, places=PLACES, **options):
    forecaster = Forecaster(room)
    return expected_error(sum(forecaster.information(o, places, **options)[0] for o in observers))


def test_direct_paths_alone_give_the_error_of_a_simulated_filter():
    """Four observers around a place, in a room that reflects nothing."""
    room = replace(HALL, bounce_loss_db=200.0)
    observers = [(5, 4, 1), (11, 4, 1), (8, 1, 1), (8, 7, 1)]
    rng, path_std = np.random.default_rng(0), np.hypot(forecast.CLEAR_STD, forecast.CLOCK_STD)
    frame, drift, variance, miss = path_std**2 / 2, forecast.ODOMETRY_STD**2, 1.0, 0.0
    for _ in range(30):
        paths = rng.normal(0, path_std, (2, 2, 4000))
        gain = (variance + drift) / (variance + drift + frame)
        miss = miss + rng.normal(0, drift**0.5, (2, 4000))
        miss, variance = (1 - gain) * miss + gain * (paths[0] - paths[1]) / 2, gain * frame
    simulated = np.sqrt(np.mean(miss**2) * 2 + forecast.SURVEY_STD**2)
    assert error(room, observers, np.array([[8, 4, 1.0]])) == pytest.approx(simulated, rel=0.03)


def test_bunched_observers_unknown_clocks_and_walls_cost_accuracy():
    around = [(0.5, 0.5, 3), (15.5, 0.5, 3), (15.5, 7.5, 3), (0.5, 7.5, 3)]
    bunched = [(0.5, y, 3) for y in (3.4, 3.8, 4.2, 4.6)]
    assert error(HALL, bunched).mean() > 1.2 * error(HALL, around).mean()
    assert error(HALL, around, clock_std=10).mean() > 1.1 * error(HALL, around).mean()
    assert error(DIVIDED, bunched)[FLOOR.real > 8].min() > 0.5


def test_each_side_of_a_thick_wall_gets_its_observers_and_beacons():
    observers = propose_observers(DIVIDED, FLOOR, PLACES, 3.0, target=0.15)
    assert np.quantile(error(DIVIDED, observers), 0.9) < 0.15
    beacons = propose_beacons(DIVIDED, observers, FLOOR, 0.9)
    hears = np.array([Forecaster(DIVIDED).hears(each, np.array(beacons)) for each in observers])
    assert hears.sum(axis=1).min() >= 3
    assert np.bincount(clock_groups(hears)).tolist() == [4, 4]


def test_a_finer_target_takes_more_observers():
    few, many = (propose_observers(HALL, FLOOR, PLACES, 3.0, target) for target in (0.15, 0.09))
    assert 4 == len(few) < len(many)
    assert np.quantile(error(HALL, many), 0.9) < 0.09
