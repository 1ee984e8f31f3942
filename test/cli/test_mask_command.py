"""The keepout mask, read back by the map server's rules."""

import floor_runs
import numpy as np
import pytest

from delay_ranging.cli.main import main
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.formats.floor_plan import floor_plan_files, read_floor_plan
from delay_ranging.navigation.error_grid import ErrorGrid, open_parts
from delay_ranging.simulation.route_planner import points_along

FREE = np.ones((160, 300), bool)


@pytest.fixture
def mask(tmp_path):
    for stem, origin in (("lidar", -4 - 3j), ("elsewhere", 90j)):
        for name, content in floor_plan_files(FloorPlan(FREE, ~FREE, 0.1, origin), stem).items():
            (tmp_path / name).write_bytes(content)

    def run(name, *words, plan="lidar.yaml"):
        files = ["--floor-plan", str(tmp_path / plan), "--output", str(tmp_path / name)]
        return main(["mask", str(floor_runs.mapped()[0]), *files, *words])

    return run


def test_only_the_surveyed_floor_is_open_on_the_cells_of_the_plan(mask, tmp_path):
    assert mask("keepout.yaml") == 0
    hard = read_floor_plan(tmp_path / "keepout.yaml")
    assert (hard.free.shape, hard.origin, hard.resolution) == (FREE.shape, -4 - 3j, 0.1)
    assert hard.free[hard.cells(points_along(floor_runs.SURVEY.mobiles["robot"].route, 0.2))].all()
    assert hard.occupied[hard.cells(np.array([-3 + 4j, 5 + 12j, 20 + 4j]))].all()
    assert mask("keepout.yaml", "--cost", "50", "--max-error", "0.15") == 0
    soft = read_floor_plan(tmp_path / "keepout.yaml")
    assert 0 < soft.free.sum() < hard.free.sum()
    assert not soft.occupied.any()


@pytest.mark.parametrize(
    ("words", "plan", "message"),
    [
        (["new.yaml", "--max-error", "0.001"], "lidar.yaml", "bars all the floor"),
        (["new.yaml", "--cost", "0"], "lidar.yaml", "from 1 to 100"),
        (["new.yaml"], "elsewhere.yaml", "the same frame?"),
        (["new.pgm"], "lidar.yaml", "must end in .yaml"),
        (["lidar.yaml"], "lidar.yaml", "would overwrite the input"),
        (["elsewhere.yml"], "lidar.yaml", "elsewhere.pgm: exists, and is no mask"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(mask, tmp_path, capsys, words, plan, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert mask(*words, plan=plan) == 2
    assert message in capsys.readouterr().err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_weak_cell_cuts_a_corridor_but_floor_behind_a_wall_is_not_counted():
    places = np.array([[-3, 1], [-2, 1], [-1, 1], [0, 1], [1, 1], [2, 1], [3, 1], [4, 1]])
    grid = ErrorGrid.of(places, np.array([0.1, 0.1, 0.9, 0.1, 0.1, 0.1, 0.1, 0.1]), 1.0)
    free = np.ones((4, 20), bool)
    free[:, 15] = False
    plan = FloorPlan(free, ~free, 0.5, -4.5 + 0j)
    (area, place), (cut_off, there) = open_parts(plan, grid.within(0.2, plan), 0.5)
    assert (area, cut_off) == (3.5, 2.0)
    assert -3.5 < there.real < -1.5 < -0.5 < place.real < 3
