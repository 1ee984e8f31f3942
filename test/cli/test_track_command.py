"""`delay-ranging track` on a simulated drive."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.cli.main import main
from delay_ranging.formats.events import stamp_of
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.tracking.types import Odometry

SCENARIO = replace(load_scenario(None), duration=5.0, output="mpcs")


@pytest.fixture(scope="module")
def events():
    return list(simulate(SCENARIO))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, events):
    folder = tmp_path_factory.mktemp("drive")
    write_events(folder / "run.npz", events)
    write_site(folder / "site.yaml", SCENARIO.site)
    return folder


@pytest.fixture(scope="module")
def rows(folder):
    return track(folder, "run.npz")


def track(folder, recording, *options):
    words = [folder / recording, "--site", folder / "site.yaml", "-o", folder / "out.csv", *options]
    assert main(["track", *map(str, words)]) == 0
    return list(csv.DictReader(io.StringIO((folder / "out.csv").read_text())))


def numbers(rows):
    return np.array([list(row.values())[:6] for row in rows], float)


def test_follows_the_robot_with_the_agreed_columns(rows):
    assert list(rows[0])[:6] == ["time", "x", "y", "var_x", "cov_xy", "var_y"]
    table = numbers(rows)
    table = table[table[:, 0] > 3]
    truth = SCENARIO.mobiles["robot"].antennas(table[:, 0])
    assert len(table) >= 19
    assert np.hypot(*(table[:, 1:3] - truth[:, :2]).T).max() < 0.3
    assert rows[0]["yaw"] == ""
    assert float(rows[-1]["yaw"]) == pytest.approx(truth[-1, 3], abs=0.3)


def test_a_bag_cut_short_gives_the_same_earlier_poses(folder, events):
    pytest.importorskip("rosbags")
    write_events(folder / "cut", [event for event in events if stamp_of(event) < 3.5])
    write_events(folder / "whole", events)  # a bag too, since messages round to float32
    cut, whole = numbers(track(folder, "cut")), numbers(track(folder, "whole"))
    cut = cut[cut[:, 0] < 3.35]
    assert len(cut) > 10
    np.testing.assert_array_equal(cut, whole[: len(cut)])


def test_odometry_from_a_spreadsheet_equals_the_recordings_own(folder, events, rows):
    lines = [f"{e.stamp};{e.x};{e.y};{e.yaw}" for e in events if isinstance(e, Odometry)]
    text = "\r\n".join(["Time;X;Y;Yaw", *lines]).replace(".", ",")
    (folder / "odometry.csv").write_text(text, "utf-16")
    assert track(folder, "run.npz", "--odometry", folder / "odometry.csv") == rows


def test_says_when_the_odometry_is_from_another_time(folder, capsys):
    (folder / "other.csv").write_text("time,x,y,yaw\n900,0,0,0\n901,1,0,0\n")
    alone = track(folder, "run.npz", "--odometry", folder / "other.csv")
    assert {row["yaw"] for row in alone} == {""}
    assert "other.csv: not used" in capsys.readouterr().err


def test_says_when_the_odometry_has_other_units(folder, events, capsys):
    samples = (e for e in events if isinstance(e, Odometry))
    lines = [f"{e.stamp},{-100 * e.y},{100 * e.x},{np.degrees(e.yaw) + 90}" for e in samples]
    (folder / "units.csv").write_text("\n".join(["time,x,y,yaw", *lines]))
    track(folder, "run.npz", "--odometry", folder / "units.csv")
    jumps, lengths, angles = capsys.readouterr().err.splitlines()
    assert "keeps jumping" in jumps
    assert "units.csv" in lengths and "centimetres" in lengths and "degrees" in angles


def test_writes_tum_by_the_outputs_name(folder, rows):
    track(folder, "run.npz", "--node", "robot", "-o", folder / "out.tum")
    tum = np.loadtxt(folder / "out.tum")
    np.testing.assert_allclose(tum[:, :3], numbers(rows)[:, :3], atol=1e-5)
    assert 2 * np.arctan2(*tum[-1, 6:]) == pytest.approx(float(rows[-1]["yaw"]), abs=1e-4)


@pytest.mark.parametrize(
    ("site", "options", "cause"),
    [
        ("mobiles: {robot: {}}", [], "at least one entry under `beacons`"),
        ("beacons: {b: [0, 0, 1]}\nmobiles: {robot: {}}", ["--node", "x"], "there are: robot"),
        ("beacons: {b: [0, 0, 1]}\nmobiles: {m: {}, n: {}}", ["--format", "tum"], "give --node"),
        ("beacons: {b: [0, 0, 1]}\nmobiles: {m: {}}", [], "no position for m"),
        ("beacons: {b: [0, 0, 1]}\nmobiles: {m: {}}", ["--initial-yaw", "90"], "initial_yaw must"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(folder, tmp_path, capsys, site, options, cause):
    (tmp_path / "site.yaml").write_text(site)
    words = [folder / "run.npz", "--site", tmp_path / "site.yaml", "-o", tmp_path / "out", *options]
    assert main(["track", *map(str, words)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()
