from datetime import datetime

import numpy as np
import pytest
import trajectory_files as files
from trajectory_files import lines, route

from delay_ranging.errors import InputError
from delay_ranging.formats import csv_file
from delay_ranging.formats.events import Problems
from delay_ranging.formats.tables import read_odometry
from delay_ranging.formats.trajectory.files import read_trajectories
from delay_ranging.formats.trajectory.series import STD, TIME, YAW, X, Y

DATE = 1.7e9


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return tmp_path / "in.csv"

    return write


def planar(path, *mobiles, **options):
    (series,) = read_trajectories(path, mobiles, **options)
    return series.rows[:, [TIME, X, Y, YAW]]


def assert_same(rows, expected):
    np.testing.assert_allclose(rows, expected, rtol=0, atol=2e-6)


@pytest.mark.parametrize("write", files.WRITERS)
@pytest.mark.parametrize(("seed", "start"), [(0, 0.0), (1, 1234.5), (2, DATE)])
def test_every_program_gives_the_same_route(file, write, seed, start):
    rows = route(start=start, seed=seed)
    assert_same(planar(file(write(rows))), rows)


@pytest.mark.parametrize("write", [files.echo_odometry, files.euroc, files.motive])
def test_so_it_does_from_a_german_spreadsheet(file, write):
    text = write(route()).replace(",", ";").replace(".", ",").replace("\n", ";;\r\n")
    assert_same(planar(file(f"Fahrt 1\r\n\r\n{text}", "utf-16")), route())


@pytest.mark.parametrize("write", [files.echo_covariance, files.echo_odometry, files.plotjuggler])
def test_a_covariance_gives_the_positions_error(file, write):
    (series,) = read_trajectories(file(write(route())))
    assert series.rows[:, STD] == pytest.approx(0.03)


@pytest.mark.parametrize("start", [0.0, 1700.0, 2e6, DATE])
@pytest.mark.parametrize("step", [0.005, 0.1, 1.0, 5.0])
@pytest.mark.parametrize("per_second", [1e3, 1e6, 1e9])
def test_the_unit_of_time_shows_in_rate_and_speed(file, start, step, per_second):
    rows = route(8, start, step)
    table = ([round(time * per_second), *rest] for time, *rest in rows.tolist())
    assert_same(planar(file(lines(table, "time,x,y,yaw\n"))), rows)


@pytest.mark.parametrize("start", [0.0, DATE])
@pytest.mark.parametrize("step", [1.0, 10.0])
def test_whole_seconds_stay_seconds(file, start, step):
    rows = route(8, start, step)
    assert_same(planar(file(lines(rows.tolist(), "time,x,y,yaw\n"))), rows)


@pytest.mark.parametrize("heading", ["Time [ms]", "time_ms", "timestamp (milliseconds)"])
def test_a_stated_unit_counts(file, heading):
    assert planar(file(f"{heading},x,y\n1500.5,1,2\n"))[0, 0] == 1.5005


def test_odometry_is_told_from_the_localiser_and_keeps_its_zeros(file):
    for write, shift in ((files.plotjuggler, 7), (files.echo_tf, -1), (files.echo_odometry, 0)):
        samples = read_odometry(file(write(route())))
        assert [each.x for each in samples] == pytest.approx(route()[:, 1] + shift)
    reset = route() * np.c_[np.ones(30), np.tile(np.arange(30) != 9, (3, 1)).T]
    assert read_odometry(file(files.nanoseconds(reset)))[9].x == 0


def test_plotjugglers_own_time_serves_where_stamps_are_zero(file):
    head = "__time,/p/header/stamp,/p/pose/position/x,/p/pose/position/y,/p/pose/orientation/yaw\n"
    assert_same(planar(file(lines(([t, 0, *r] for t, *r in route().tolist()), head))), route())


def test_one_of_several_is_chosen_by_name(file):
    path = file(files.motive(route(), ("Cart", "Tag 1")))
    assert_same(planar(path, "tag-1")[:, 1], route()[:, 1] + 1)
    assert_same(planar(f"{path}:Cart", "tag-1"), route())
    with pytest.raises(InputError, match=r"several trajectories: Cart, Tag 1; .*in.csv:Cart"):
        planar(path, "robot")
    with pytest.raises(InputError, match="did you mean 'Cart'"):
        planar(f"{path}:cart1")
    assert_same(planar(f"{file(files.plotjuggler(route()))}:/odom")[:, 1], route()[:, 1] + 7)


@pytest.mark.parametrize(("up", "cells"), [("y", "0,30,0,1,0.2,{}"), ("z", "0,0,30,1,{},0.2")])
def test_motive_with_euler_angles_and_either_axis_up(file, up, cells):
    head = "Format Version,1.23,Rotation Type,XYZ,Length Units,Meters\n"
    head += lines(
        [["", "Type", *["Rigid Body"] * 6], ["", "Name", *"aaaaaa"], ["", "ID", *"111111"]]
    )
    head += ",," + "Rotation," * 3 + "Position," * 3 + "\nFrame,Time (Seconds),X,Y,Z,X,Y,Z\n"
    rows = ([y, y, cells.format(-y if up == "y" else y)] for y in range(3))
    assert_same(planar(file(lines(rows, head))), [[y, 1, y, np.pi / 6] for y in range(3)])


def test_motive_counts_from_its_start_in_any_time_zone(file):
    path = file(files.motive(route()))
    start = datetime(2024, 3, 1, 14, 30, 0, 250_000).timestamp() - 5 * 3600
    rows = planar(path, problems=(problems := Problems(path)), near=start + 40)
    assert_same(rows, route(start=start))
    assert "Capture Start Time" in problems.lines()[0]


@pytest.mark.parametrize(
    "blank",
    ["{t} 0 0 0 0 0 0 0", "{t} 0 0 0 0 0 0 1", "0 0 0 0 0 0 0 0", "{t}" + " nan" * 7],
)
@pytest.mark.parametrize("lost", [range(10, 14), range(25, 30)])
def test_rows_of_zeros_are_gaps(file, blank, lost):
    rows = [" ".join(map(str, [time, *pose])) for time, pose in files.poses(route())]
    text = "\n".join(blank.format(t=n / 10) if n in lost else row for n, row in enumerate(rows))
    (series,) = read_trajectories(path := file(text), (), problems := Problems(path))
    assert np.flatnonzero(series.is_gap).tolist() == list(lost)
    assert f"in.csv: {len(lost)} of 30 poses are zeros" in problems.lines()[0]


def test_a_robot_may_start_at_the_origin_and_cross_it(file):
    x = np.r_[0, 0, 0, 1, 2, 1, 0, -1, -2] * 0.05
    rows = np.c_[np.arange(9) / 10, x, 0 * x, 0 * x]
    assert_same(planar(file(lines(rows.tolist(), "time,x,y,yaw\n"))), rows)


def test_a_last_line_cut_short_is_left_out(file):
    path = file(files.echo_odometry(route())[:-200])
    assert_same(planar(path, problems=(problems := Problems(path))), route()[:-1])
    assert "at line 30" in problems.lines()[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 0 5 0 1 0 2 0 0 1 0\n", "line 1: KITTI.* no times"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1\n", "line 1: .*g2o poses have no times"),
        ("1,0,map,1,2,3,4,5\n", "line 1: its 8 values are no PoseStamped"),
        (files.echo_pose(route(3)).replace("0.25", "0.2x", 1), "line 4: '0.2x' is not"),
        (files.echo_pose(route(3)).replace("map", "odom", 1), "line 5: .*'map', but .*'odom'"),
        (files.motive(route(3)).replace("Millimeters", "Feet"), "Length Units"),
        (files.motive(route(3)).replace("Rigid Body,", "Bone,"), "no rigid body"),
        ("time,x,y\n0,1,1\n200000,1,1\n400000,1,1\n", r"may be in us or ns; .*`time \[ns\]`"),
        ("start_time,end_time,x,y\n1,2,3,4\n", "both 'start_time' and 'end_time' may be time"),
    ],
    ids=range(9),
)
def test_what_cannot_be_told_is_asked(file, text, message):
    with pytest.raises(InputError, match=f"in.csv: .*{message}"):
        planar(file(text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_too_many_rows_are_refused_before_any_is_parsed(file, monkeypatch, encoding):
    monkeypatch.setattr(csv_file, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1000 rows"):
        planar(file("time,x,y\nfaulty,1,2\n" + "1,2,3\n" * 1200, encoding))
