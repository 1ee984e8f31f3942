import csv
import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from delay_ranging.channel.types import ClockMode
from delay_ranging.cli.main import main
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import load_scenario, simulate

SHARED = Path(__file__).parents[3] / "shared" / "data"


def table(capsys, *words):
    assert main(["range", *map(str, words)]) == 0
    captured = capsys.readouterr()
    assert captured.out.startswith("a,b,time,distance,lower,upper,status\n")
    return list(csv.DictReader(io.StringIO(captured.out))), captured.err


def record(folder, mode):
    scenario = load_scenario(None)
    near = sorted(
        scenario.beacons, key=lambda name: math.dist(scenario.beacons[name], (2.6, 2.4, 1))
    )
    scenario = replace(
        scenario,
        duration=1.2,
        beacons={name: scenario.beacons[name] for name in near[:2]},
        clock=replace(scenario.clock, mode=mode),
        traffic=replace(scenario.traffic, beacon_rate=10, loss=0),
    )
    write_events(folder / "run.npz", simulate(scenario))
    write_site(folder / "site.yaml", scenario.site)
    return scenario


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("range")
    record(folder, ClockMode.SHARED_OFFSET)
    return folder


@pytest.mark.parametrize("mode", ClockMode)
def test_every_clock_mode_gives_a_row_per_frame_near_the_truth(tmp_path, capsys, mode):
    scenario = record(tmp_path, mode)
    beacon = next(iter(scenario.beacons))
    (tmp_path / "pairs.csv").write_text(f"a,b\n{beacon},robot\n")
    rows, warnings = table(capsys, tmp_path / "run.npz", "--pairs", tmp_path / "pairs.csv")
    assert (len(rows), warnings) == (12, "")
    time, lower, distance, upper = np.array(
        [[float(row[key]) for key in ("time", "lower", "distance", "upper")] for row in rows[4:]]
    ).T
    antennas = scenario.mobiles["robot"].antennas(time)[:, :3]
    truth = np.linalg.norm(antennas - scenario.beacons[beacon], axis=1)
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.5
    assert mode is ClockMode.PER_OBSERVER or np.median(np.abs(distance - truth)) < 0.3


def test_with_a_site_all_pairs_come_in_order_of_time_with_beacons_as_a(folder, capsys):
    rows, _ = table(
        capsys, folder / "run.npz", "--site", folder / "site.yaml", "--method", "nearest"
    )
    assert len({(row["a"], row["b"]) for row in rows}) == 3
    assert all(row["a"] != "robot" for row in rows)
    assert sum(row["b"] == "robot" for row in rows) == 2 * 12
    times = [float(row["time"]) for row in rows]
    assert times == sorted(times)


def test_a_misspelt_name_gives_rows_with_a_status_and_a_warning(folder, capsys):
    (folder / "pairs.csv").write_text("a,b\ndoor,robot\n")
    rows, warnings = table(capsys, folder / "run.npz", "--pairs", folder / "pairs.csv")
    assert [(row["distance"], row["status"]) for row in rows] == [("", "no_common_observer")] * 12
    assert "no transmitter named door" in warnings


def test_an_input_is_never_overwritten(folder, capsys):
    site = folder / "site.yaml"
    before = site.read_text()
    assert main(["range", str(folder / "run.npz"), "--site", str(site), "-o", str(site)]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert site.read_text() == before


@pytest.mark.skipif(not SHARED.exists(), reason="needs the external data sets")
def test_a_measured_recording_whose_stamps_are_all_equal(capsys):
    recording = SHARED / "room_acoustic" / "recording.npz"
    rows, warnings = table(capsys, recording, "--method", "first_arrival")
    assert len({frozenset((row["a"], row["b"])) for row in rows}) == len(rows) == 37 * 36 // 2
    assert all(row["distance"] for row in rows)
    assert not warnings
