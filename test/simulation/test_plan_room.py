import numpy as np
import pytest
from drawn_plans import ORIGIN, in_map, saved, two_rooms
from scipy import ndimage

from delay_ranging.errors import InputError
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.simulation import load_scenario
from delay_ranging.simulation.driving import Stop
from delay_ranging.simulation.open_floor import open_floor
from delay_ranging.simulation.plan_room import room_of
from delay_ranging.simulation.robot import Robot, occupancy
from delay_ranging.simulation.room import CONCRETE, METAL

SCENARIO = """
room:
  floor_plan: map.yaml
  height: 5
  obstacles: [{kind: person, centre: [-5, -7]}]
observers: {a: [-10.5, -7.5, 2]}
beacons: {}
mobiles:
  robot: {route: [[-10, -4], [-4, -4]], stops: [{waypoint: 1, seconds: 2, yaw: 1}]}
"""


def plan_of(free, resolution=0.05):
    return FloorPlan(free, ~free, resolution)


@pytest.mark.parametrize(("yaw", "ragged"), [(0.0, False), (2.0, True)])
def test_walls_come_out_straight_and_in_their_places(yaw, ragged):
    room = room_of(open_floor(two_rooms(yaw, ragged=ragged)).clean)
    corners = in_map([1 + 1j, 9 + 1j, 9 + 6j, 1 + 6j], yaw)
    assert len(room.outline) == 4
    assert np.linalg.norm(corners[:, None] - room.outline, axis=2).min(axis=1).max() < 0.06
    wall, cabinet = room.obstacles
    assert (wall.permittivity, wall.height) == (CONCRETE, 4)
    assert (cabinet.permittivity, cabinet.height) == (METAL, 2)
    assert len(room.panels.edge) <= 16
    assert room.is_free(in_map([5 + 5j, 4.7 + 2j, 2.2 + 3.3j], yaw), 0.2).all()
    assert not room.is_free(in_map([5 + 1.1j, 5 + 4.4j, 3 + 3.3j, 0.5 + 2.5j], yaw), 0.1).any()


@pytest.mark.parametrize("seed", range(6))
def test_on_any_blotchy_floor_what_is_clear_stays_clear(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(90, 110)), 2 + seed)
    floor = open_floor(plan_of(noise > np.quantile(noise, 0.25), 0.08)).clean
    room = room_of(floor)
    for side, is_free in ((floor.free, True), (floor.occupied, False)):
        places = floor.places(
            *np.nonzero(ndimage.distance_transform_edt(np.pad(side, 1))[1:-1, 1:-1] > 5)
        )
        assert (room.is_free(np.c_[places.real, places.imag][::7]) == is_free).all()


def test_the_white_margin_of_a_drawing_is_not_its_floor():
    floor = open_floor(plan_of(np.pad(~two_rooms().occupied, 60, constant_values=True))).clean
    assert floor.free.sum() * 0.05**2 == pytest.approx(40 - 0.35 - 0.6, abs=0.1)


@pytest.mark.parametrize(
    ("free", "resolution", "message"),
    [
        (np.zeros((50, 50), bool), 0.05, "no free floor"),
        (np.eye(200, dtype=bool), 0.05, "no free floor"),
        (np.ones((10, 500), bool), 0.5, "span 250 x 5 m, and the limit is 200"),
        (np.ones((72, 72), bool), 1.0, "5184 m² of floor, and the limit is 5000"),
    ],
)
def test_plans_without_a_floor_or_with_too_much(free, resolution, message):
    with pytest.raises(InputError, match=message):
        open_floor(plan_of(free, resolution))


def test_a_scenario_names_a_plan_and_a_robot_drives_in_it(tmp_path):
    saved(two_rooms(), tmp_path)
    (tmp_path / "run.yaml").write_text(SCENARIO)
    scenario = load_scenario(tmp_path / "run.yaml")
    assert [thing.height for thing in scenario.room.obstacles] == [5, 2, 1.75]
    assert scenario.mobiles["robot"].route.stops == {1: Stop(2, 1)}
    assert Robot(scenario.room, scenario.mobiles["robot"], 0.2).pose == (-10, -4, 0)
    origin, resolution, occupied = occupancy(scenario.room)
    published = FloorPlan(~occupied, occupied, resolution, complex(*origin))
    assert occupied[published.cells(ORIGIN + np.array([3 + 3.3j, 3 + 2j]))].tolist() == [
        True,
        False,
    ]

    (tmp_path / "run.yaml").write_text(SCENARIO.replace("waypoint: 1", "waypoint: 2"))
    with pytest.raises(InputError, match="waypoint: must be from 0 to 1"):
        load_scenario(tmp_path / "run.yaml")
    (tmp_path / "map.pgm").unlink()
    with pytest.raises(InputError, match=r"run.yaml: line 3: room.floor_plan: .*no file 'map.pgm'"):
        load_scenario(tmp_path / "run.yaml")
