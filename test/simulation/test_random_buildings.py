from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from delay_ranging.channel.types import Cir
from delay_ranging.simulation import simulate
from delay_ranging.simulation.random_buildings import KINDS, random_building, refit
from delay_ranging.simulation.route_planner import points_along

building_of = cache(random_building)


def driven(scenario):
    (mobile,) = scenario.mobiles.values()
    return mobile.route.poses(np.arange(0, scenario.duration, 0.2))


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_radios_and_routes_are_clear_of_everything(seed):
    building = building_of(seed)
    assert building.kind == KINDS[seed]
    for radios in (building.observers, building.beacons):
        assert 6 <= len(radios) <= 8
        assert building.room.is_free(np.array(list(radios.values())), 0.1).all()
    assert all(2.5 <= z <= min(6, building.room.height) for *_, z in building.observers.values())
    for scenario in (building.survey(), refit(building, seed)[0].errands(seed)):
        assert scenario.room.is_free(driven(scenario), 0.2).all()


def test_errands_run_on_and_off_the_lanes_with_stops_and_turns():
    building = building_of(2)
    poses = driven(building.errands(1, height=0.35, duration=120))
    assert poses[:, 2] == pytest.approx(0.35)
    places = poses[:, :2] @ [1, 1j]
    aside = np.abs(places[:, None] - points_along(building.survey_route, 0.1)).min(axis=1)
    assert min(np.mean(aside < 0.3), np.mean(aside > 1)) > 0.1
    stands, turns = np.diff(places) == 0, np.diff(poses[:, 3]) != 0
    assert min(np.mean(stands & turns), np.mean(stands & ~turns)) > 0.05
    assert building.errands(1) == random_building(2).errands(1) != building.errands(2)


def test_a_refit_changes_what_it_says_and_nothing_else():
    before = building_of(3)
    after, changes = refit(before, remount=True)
    assert sorted(c.action for c in changes) == ["moved", "moved", "remounted", "removed"]
    *things, observer = changes
    for one, other, side in ((before, after, "before"), (after, before, "after")):
        only_here = [thing for thing in one.room.obstacles if thing not in other.room.obstacles]
        tops = {(*corner, thing.height) for thing in only_here for corner in thing.corners}
        assert tops == {corner for change in things for corner in getattr(change, side)}
    assert after.observers == {**before.observers, observer.name: observer.after[0]}
    assert 0.8 < np.linalg.norm(np.subtract(observer.after, observer.before)) < 2.3
    old, new = ({*map(tuple, each.room.scattering_points[0])} for each in (before, after))
    assert 0.7 * len(old) < len(old & new) < len(old)


def test_every_observer_hears_the_robot():
    scenario = replace(building_of(1).errands(), duration=0.45)
    cirs = [event.reception for event in simulate(scenario) if isinstance(event, Cir)]
    assert {cir.observer for cir in cirs if cir.transmitter == "robot"} == set(scenario.observers)
