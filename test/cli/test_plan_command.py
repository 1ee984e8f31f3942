import io
import shutil
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest
import yaml
from drawn_plans import in_map, saved, two_rooms

from delay_ranging.cli import plan_command
from delay_ranging.cli.main import main
from delay_ranging.formats.site import read_site
from delay_ranging.simulation import load_scenario
from delay_ranging.simulation.route_planner import points_along

YAW = 2.0
PLAN = two_rooms(YAW, ragged=True)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    with redirect_stdout(io.StringIO()) as report:
        assert main(["plan", str(saved(PLAN, folder)), "-o", str(folder / "out")]) == 0
    return folder / "out", report.getvalue()


@pytest.fixture
def plan(tmp_path, capsys, monkeypatch):
    """Runs the command on a clean plan, and spares the picture."""
    monkeypatch.setattr(plan_command, "plan_picture", lambda _: b"")
    monkeypatch.chdir(tmp_path)
    saved(two_rooms(), tmp_path)

    def run(*words, places=None):
        if places:
            (tmp_path / "own.csv").write_text(f"name,role,x,y,z\n{places}")
            words = (*words, "--places", "own.csv")
        return main(["plan", "map.yaml", "-o", "out", *words]), *capsys.readouterr()

    return run


def test_the_folder_stands_alone_and_its_routes_cover_the_floor(planned, tmp_path):
    folder = shutil.copytree(planned[0], tmp_path / "moved")
    survey, work = (load_scenario(folder / name) for name in ("survey.yaml", "work.yaml"))
    assert read_site(folder / "site.yaml") == survey.site == work.site
    assert list(survey.mobiles) == ["robot"]
    assert min(len(survey.observers), len(survey.beacons)) >= 4
    lane, errands = (points_along(each.mobiles["robot"].route, 0.05) for each in (survey, work))
    assert survey.duration >= survey.mobiles["robot"].route.period
    assert work.duration >= 60
    for route in (lane, errands):
        assert PLAN.free[PLAN.cells(route)].all()
        assert survey.room.is_free(np.c_[route.real, route.imag], 0.2).all()
    beacons = np.array(list(survey.beacons.values()))[:, :2] @ [1, 1j]
    assert np.abs(np.r_[errands[::9], beacons][:, None] - lane).min(axis=1).max() < 2
    run = str(tmp_path / "run.npz")
    assert main(["simulate", str(folder / "work.yaml"), "--duration", "0.3", "-o", run]) == 0


def test_waypoints_report_and_picture(planned):
    folder, report = planned
    for_rviz = yaml.safe_load((folder / "waypoints.yaml").read_text())["waypoints"].values()
    poses = yaml.safe_load((folder / "waypoints_goal.yaml").read_text())["poses"]
    places = np.array([complex(*each["pose"][:2]) for each in for_rviz])
    assert places.tolist() == [complex(*each["pose"]["position"].values()) for each in poses]
    assert PLAN.free[PLAN.cells(places)].all()
    facing = np.array([complex(*each["orientation"][::3]) ** 2 for each in for_rviz])
    assert facing[1:] == pytest.approx(np.diff(places) / np.abs(np.diff(places)), abs=0.01)
    assert "heights and materials are assumed" in report
    assert "origin is turned" in (folder / "report.txt").read_text("utf-8")
    assert (folder / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_own_places_are_kept_and_judged(plan, tmp_path):
    places = "$a_1$,observer,-11,-7,2.5\nno,beacon,-3.2,-4,1\n"  # the first is on the wall itself
    status, report, log = plan("--robots", "12", places=places)
    assert status == 0
    assert "Parts: 14 " in report
    assert report.split("$a_1$")[1].split()[:6] == ["-11.00", "-7.00", "2.50", "1", "84%", "11"]
    for warning in ("only 0% of the floor", "needs 4 observers", "12 robots fill", "one beacon"):
        assert warning in log
    scenario = load_scenario(tmp_path / "out/survey.yaml")
    assert scenario.beacons == {"no": (-3.2, -4, 1)}
    assert scenario.observers["$a_1$"] == pytest.approx((-11, -7, 2.5), abs=0.06)


def test_it_replaces_only_what_it_wrote(plan, planned, tmp_path):
    out = shutil.copytree(planned[0], tmp_path / "out")
    (x, y), (u, v) = in_map([2 + 2j, 8 + 5j])
    (out / "places.yaml").write_text(
        own := f"observers: {{a: [{x}, {y}, 2]}}\nbeacons: {{b: [{u}, {v}, 1]}}"
    )
    assert plan("--places", "out/places.yaml")[0] == 0
    assert (out / "places.yaml").read_text() == own
    assert list(read_site(out / "site.yaml").beacons) == ["b"]
    (out / "work.yaml").write_text("duration: 5")
    before = {file: file.read_bytes() for file in out.iterdir()}
    status, _, log = plan("--places", "out/places.yaml", "--antenna-height", "0,5")
    assert (status, "work.yaml: would be overwritten" in log) == (2, True)
    assert before == {file: file.read_bytes() for file in out.iterdir()}


@pytest.mark.parametrize(
    ("words", "places", "message"),
    [
        (["--robot-radius", "2.5"], None, "map.yaml: has no free floor on which a robot of 2.5 m"),
        (["--target", "15"], None, "--target must be from"),
        (["-o", "map.pgm"], None, "map.pgm: is not a folder"),
        ([], "a,observer,5,5,2", "own.csv: 'a' at [5, 5] is not on the plan's floor"),
        ([], "a,observer,-10,-7,6", "own.csv: 'a' is 6 m high"),
    ],
)
def test_bad_input_gets_one_line(plan, tmp_path, words, places, message):
    status, _, log = plan(*words, places=places)
    assert (status, log.count("\n"), message in log) == (2, 1, True), log
    assert not (tmp_path / "out").exists()


def test_a_plan_without_floor_gets_one_line(plan, tmp_path):
    saved(replace(PLAN, free=np.zeros_like(PLAN.free)), tmp_path)
    status, _, log = plan()
    assert (status, log.count("\n"), "map.yaml: has no free floor" in log) == (2, 1, True)
