"""The shipped floor, surveyed and mapped once for all tests. Ideal paths keep it quick."""

import fcntl
import io
import os
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from delay_ranging import Localiser
from delay_ranging.cli.main import main
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.people import People
from delay_ranging.simulation.room import METAL, Obstacle

SCENARIOS = Path(__file__).parents[1] / "config/scenarios"
SURVEY, VISIT = (
    replace(load_scenario(SCENARIOS / name), output="mpcs", people=People())
    for name in ("floor_survey.yaml", "floor.yaml")
)
FOLDER = Path(os.environ["DELAY_RANGING_TEST_FOLDER"])
"""Shared by the workers of a run."""


@contextmanager
def _alone(name):
    with (FOLDER / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def survey_events():
    return list(simulate(SURVEY))


def survey_files():
    survey, site = FOLDER / "survey.npz", FOLDER / "site.yaml"
    with _alone("survey"):
        if not site.exists():
            write_events(survey, survey_events())
            write_site(site, SURVEY.site)
    return survey, site


def mapped():
    """The map's path, from odometry alone, and what the command printed on each stream."""
    survey, site = survey_files()
    path, report, log = (FOLDER / name for name in ("floor.map", "report", "log"))
    with _alone("map"):
        if not path.exists():
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                assert main(["map", str(survey), "--site", str(site), "-o", str(path)]) == 0
            report.write_text(out.getvalue())
            log.write_text(err.getvalue())
    return path, report.read_text(), log.read_text()


def visit(duration, **changes):
    return replace(VISIT, duration=duration, **changes)


def track(events, site=VISIT.site, radio_map=None):
    """The poses, and every problem that was named on the way."""
    localiser = Localiser(site, radio_map=radio_map or read_map(mapped()[0]))
    poses, problems = [], {}
    for count, event in enumerate(events):
        poses += localiser.push(event)
        if count % 20 == 0:
            problems |= localiser.problems()
    return poses + localiser.flush(), problems


def errors(poses, scenario, start=5.0, name="robot"):
    """Metres, and squared standard scores, of the poses from `start` seconds on."""
    poses = [pose for pose in poses if pose.stamp >= start and pose.mobile == name]
    truth = scenario.mobiles[name].route.poses(np.array([pose.stamp for pose in poses]))
    error = np.array([pose.position[:2] for pose in poses]) - truth[:, :2]
    inverse = np.linalg.inv([pose.covariance[:2, :2] for pose in poses])
    return np.hypot(*error.T), np.einsum("ni,nij,nj->n", error, inverse, error)


def assert_accurate_and_honest(poses, scenario, start=5.0, name="robot", rmse=0.15):
    distance, score = errors(poses, scenario, start, name)
    assert len(distance) >= 9 * (scenario.duration - start)
    assert np.sqrt(np.mean(distance**2)) < rmse
    assert np.mean(score < 5.99) >= 0.85
    # An honest covariance gives 2, but most of it is the map's frame, which may be a lucky draw.
    assert score.mean() > 0.04


def refitted(duration, **changes):
    """The visit after a rack was put up along the south wall, and an observer was moved."""
    rack = Obstacle([(5.2, 0.9), (9.4, 0.9), (9.4, 1.3), (5.2, 1.3)], 2.9, METAL, 200.0)
    room = replace(VISIT.room, obstacles=[*VISIT.room.obstacles, rack])
    observers = {**VISIT.observers, "north_west": (0.5, 5.8, 2.2)}
    return visit(duration, room=room, observers=observers, **changes)
