"""Ranging and tracking together, on simulated paths."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from delay_ranging import Localiser, Odometry
from delay_ranging.cli.main import main
from delay_ranging.formats.events import stamp_of
from delay_ranging.simulation import load_scenario, simulate


def test_a_robot_carried_across_the_room_is_found_within_three_seconds():
    before = replace(load_scenario(None), duration=8.5, output="mpcs")
    robot = before.mobiles["robot"]
    corners = list(robot.route.waypoints)
    route = replace(robot.route, waypoints=corners[2:] + corners[:2])
    after = replace(before, mobiles={"robot": replace(robot, route=route)})
    carried = 4.55
    events = chain(
        (event for event in simulate(replace(before, duration=5)) if stamp_of(event) < carried),
        (event for event in simulate(after) if stamp_of(event) >= carried),
    )
    localiser = Localiser(before.site)
    poses = [pose for event in events for pose in localiser.push(event)]

    stamps = np.array([pose.stamp for pose in poses])
    truth = after.mobiles["robot"].antennas(stamps)[:, :2]
    errors = np.hypot(*(np.array([pose.position[:2] for pose in poses]) - truth).T)
    assert errors[stamps < carried][-1] > 1.5  # how far it was carried
    assert (stamps > carried + 3).sum() >= 8
    assert errors[stamps > carried + 3].max() < 0.3


def test_the_readmes_example_tracks_the_robot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("short.yaml").write_text("duration: 1.5\noutput: mpcs\n")
    assert main(["simulate", "short.yaml", "--output", "run.npz"]) == 0
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    exec(readme.split("```python")[1].split("```")[0], names := {})
    truth = load_scenario(None).mobiles["robot"].antennas(np.array([names["pose"].stamp]))
    assert np.linalg.norm(names["pose"].position - truth[0, :3]) < 0.2
    assert capsys.readouterr().out.count("robot") > 10


def test_fast_odometry_whose_clock_is_ahead_does_not_take_over_the_time():
    scenario = replace(load_scenario(), duration=5, output="mpcs")
    radio = [(e.reception.stamp, e) for e in simulate(scenario) if hasattr(e, "reception")]
    wheels = [(k / 100, Odometry("robot", k / 100 + 2, 0.0, 0.0, 0.0)) for k in range(500)]
    localiser = Localiser(scenario.site)
    arrivals = sorted(radio + wheels, key=lambda each: each[0])
    poses = [(time, pose) for time, event in arrivals for pose in localiser.push(event) if time > 3]
    assert sum(pose.state.value == "tracking" for _, pose in poses) >= 18
    assert all(pose.stamp <= time for time, pose in poses)
