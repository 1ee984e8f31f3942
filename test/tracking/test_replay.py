"""Ranging and tracking together, on simulated paths."""

from dataclasses import replace
from itertools import chain

import numpy as np

from delay_ranging.formats.events import stamp_of
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.tracking.replay import Replay
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import TruePose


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
    site = before.site
    replay = Replay(Ranger(RangerSettings(site=site, skip_distant=True)), Tracker(site))
    poses = [p for event in events if not isinstance(event, TruePose) for p in replay.push(event)]

    stamps = np.array([pose.stamp for pose in poses])
    truth = after.mobiles["robot"].antennas(stamps)[:, :2]
    errors = np.hypot(*(np.array([pose.position[:2] for pose in poses]) - truth).T)
    assert errors[stamps < carried][-1] > 1.5  # how far it was carried
    assert (stamps > carried + 3).sum() >= 8
    assert errors[stamps > carried + 3].max() < 0.3
