import csv
from dataclasses import replace

import numpy as np
import pytest
from floor_runs import (
    SURVEY,
    VISIT,
    assert_accurate_and_honest,
    errors,
    mapped,
    survey_events,
    survey_files,
    track,
    visit,
)
from matplotlib.image import imread

from delay_ranging import Odometry
from delay_ranging.channel.types import ClockMode, Paths
from delay_ranging.cli.main import main
from delay_ranging.formats.events import stamp_of
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.site import read_site, write_site
from delay_ranging.formats.sources import open_source, write_events
from delay_ranging.formats.tables import tum_line
from delay_ranging.formats.trajectory.survey_poses import read_survey_poses
from delay_ranging.mapping import builder
from delay_ranging.mapping.drives import Drive, SurveyRoster
from delay_ranging.mapping.image_search import SAME_IMAGE
from delay_ranging.simulation import simulate
from delay_ranging.simulation.driving import Route
from delay_ranging.stream.front_end import FrontEnd


def run_map(folder, *words, site=None):
    words = (*words, "--site", site or survey_files()[1], "-o", folder / "out.map")
    return main(["map", *map(str, words)])


def recording(path, events):
    write_events(path, events)
    return path


def poses_file(path, *, late=0.0, turn=0.0, until=SURVEY.duration):
    """As from AMCL: at 2 Hz, a few centimetres off, and with a gap."""
    times = np.arange(0, until, 0.5)
    times = times[(times < 20) | (times > 24)]
    x, y, z, yaw = SURVEY.mobiles["robot"].route.poses(times).T
    place = (x + 1j * y + 0.03 * np.exp(0.7j * times)) * np.exp(1j * turn)
    path.write_text("".join(map(tum_line, times + late, place.real, place.imag, z, yaw + turn)))
    return path


def test_one_core_gives_the_same_map_as_all(tmp_path, capsys):
    assert run_map(tmp_path, survey_files()[0], "--jobs", 0) == 2
    assert "--jobs must be 1 or more" in capsys.readouterr().err
    assert run_map(tmp_path, survey_files()[0], "--jobs", 1) == 0
    alone, shared = read_map(tmp_path / "out.map"), read_map(mapped()[0])
    np.testing.assert_array_equal(alone.landmarks.position, shared.landmarks.position)
    np.testing.assert_array_equal(alone.stops.position, shared.stops.position)


def test_odometry_alone_gives_the_route_the_observers_a_report_and_a_picture():
    path, report, log = mapped()
    radio_map = read_map(path)
    route = SURVEY.mobiles["robot"].route.poses(np.arange(0, SURVEY.duration, 0.02))[:, :2]
    off_route = np.linalg.norm(radio_map.stops.position[:, None, :2] - route, axis=2).min(axis=1)
    assert np.sqrt(np.mean(off_route**2)) < 0.1
    for name, place in zip(radio_map.observers, radio_map.observer_positions, strict=True):
        assert place[:2] == pytest.approx(SURVEY.observers[name][:2], abs=0.6)
    assert all(word in report for word in ("Route: ", "Fit: ", "Odometry: ", *SURVEY.beacons))
    assert "warning" not in log
    assert imread(f"{path}.png").std() > 0.05
    assert path.stat().st_size < 1e6


def test_track_takes_the_map_and_places_a_tag(tmp_path, capsys):
    scenario = visit(7, beacons={**VISIT.beacons, "crate": (8.2, 6.8, 1.0)})
    drive = recording(tmp_path / "visit.npz", simulate(scenario))
    words = ["track", drive, "--site", survey_files()[1], "--map", mapped()[0], "--tag", "crate"]
    assert main([*map(str, words)]) == 0
    output = capsys.readouterr()
    latest = {row["name"]: row for row in csv.DictReader(output.out.splitlines())}
    last, crate = latest["robot"], latest["crate"]
    assert (float(crate["x"]), float(crate["y"])) == pytest.approx((8.2, 6.8), abs=0.4)
    truth = VISIT.mobiles["robot"].route.poses(np.array([float(last["time"])]))[0]
    assert (float(last["x"]), float(last["y"])) == pytest.approx(truth[:2], abs=0.25)
    assert output.err == ""


def test_poses_with_errors_and_a_gap_and_a_mistyped_beacon(tmp_path, capsys):
    site = tmp_path / "site.yaml"
    write_site(site, replace(SURVEY.site, beacons={**SURVEY.beacons, "south": (6.4, 0.15, 0.9)}))
    assert run_map(tmp_path, *with_poses(tmp_path), site=site) == 0
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert float(warning.split("beacon south is found ")[1].split()[0]) == pytest.approx(
        1.8, abs=0.3
    )
    poses, _ = track(simulate(visit(12)), radio_map=read_map(tmp_path / "out.map"))
    assert_accurate_and_honest(poses, visit(12), rmse=0.1)
    assert 0.4 < errors(poses, visit(12))[1].mean() < 4  # the covariance is right to a factor of 5


def test_poses_a_tenth_of_a_millimetre_apart_give_nearly_the_same_landmarks():
    mobile = SURVEY.mobiles["robot"]
    front_end = FrontEnd(SurveyRoster(SURVEY.site, "robot"))
    events = [e for e in survey_events() if isinstance(e, Paths) and stamp_of(e) < 30]
    frames = [frame for event in events for frame in front_end.push(event)]
    times = np.arange(0, 30, 0.1)
    poses = np.c_[times, mobile.route.poses(times)[:, [0, 1, 3]]]
    jitter = np.random.default_rng(0).choice([-1e-4, 1e-4], poses.shape) * (0, 1, 1, 0)
    one, other = (
        builder.build_map([Drive("", frames, poses, each)], SURVEY.site, "robot")[0].landmarks
        for each in (poses, poses + jitter)
    )
    gaps = np.linalg.norm(one.position[:, None] - other.position, axis=2).min(axis=1)
    assert np.mean(gaps < SAME_IMAGE) > 0.9


def test_rough_positions_of_observers_are_held_against_the_map(tmp_path, capsys):
    rough = {name: (round(x), round(y), z) for name, (x, y, z) in SURVEY.observers.items()}
    rough |= {"north_west": (4, 6, 2.5), "attic": (1, 1, 3)}
    write_site(site := tmp_path / "site.yaml", replace(SURVEY.site, observer_positions=rough))
    assert read_site(site).observer_positions == rough
    assert run_map(tmp_path, *with_poses(tmp_path), site=site) == 0
    far, unknown = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert "observer north_west is found 3." in far
    assert "'attic'" in unknown
    radio_map = read_map(tmp_path / "out.map")
    for name, place in zip(radio_map.observers, radio_map.observer_positions, strict=True):
        assert place[:2] == pytest.approx(SURVEY.observers[name][:2], abs=0.4)


def test_beacons_need_no_places_and_are_written_in_the_poses_frame(tmp_path):
    site = tmp_path / "site.yaml"
    names = "".join(f"  {name}:\n" for name in SURVEY.beacons)
    site.write_text(f"beacons:\n{names}mobiles:\n  robot: {{height: 0.9}}\n")
    assert run_map(tmp_path, *with_poses(tmp_path, turn=0.5), site=site) == 0
    found = read_site(tmp_path / "out.map.site.yaml").beacons
    for name, (x, y, _) in SURVEY.beacons.items():
        assert abs(complex(*found[name][:2]) - complex(x, y) * np.exp(0.5j)) < 0.4


def test_a_map_of_shuffled_frames_fails_and_the_old_one_stays(tmp_path, capsys):
    events = [e for e in survey_events() if stamp_of(e) < 25]
    rows = [k for k, e in enumerate(events) if isinstance(e, Paths)]
    rows = [k for k in rows if events[k].reception.transmitter == "robot"]
    donors = [events[k] for k in np.random.default_rng(0).permutation(rows)]
    for row, donor in zip(rows, donors, strict=True):
        events[row] = replace(donor, reception=events[row].reception)
    (tmp_path / "out.map").write_text("old")
    drive, poses = recording(tmp_path / "a.npz", events), poses_file(tmp_path / "p.tum", until=25)
    assert run_map(tmp_path, drive, "--poses", poses) == 1
    assert "Verdict: fail" in capsys.readouterr().out
    assert (tmp_path / "out.map").read_text() == "old"


def test_a_second_drive_with_other_clocks_and_odometry_joins_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(builder, "ROUNDS", 2)
    second = recording(tmp_path / "second.npz", simulate(visit(15)))
    assert run_map(tmp_path, survey_files()[0], second) == 0
    stops = read_map(tmp_path / "out.map").stops
    route = VISIT.mobiles["robot"].route.poses(np.arange(0, 15, 0.02))[:, :2]
    own = stops.position[stops.drive == 1, :2]
    assert len(own) > 10
    assert np.linalg.norm(own[:, None] - route, axis=2).min(axis=1).max() < 0.25


def test_poses_come_from_a_topic_of_the_bag(tmp_path, capsys):
    bag = recording(tmp_path / "bag", [e for e in survey_events() if stamp_of(e) < 5])
    poses = read_survey_poses("robot/ground_truth", open_source(bag), "robot", pytest.fail)
    assert (poses.shape, poses[0, 1]) == ((50, 4), pytest.approx(1.4))
    assert run_map(tmp_path, bag, "--poses", "/robot/odom") == 2
    assert "not in the map frame" in capsys.readouterr().err


@pytest.mark.parametrize("picture", ["folder", "out.map/below.png", "out.map"])
def test_outputs_are_checked_before_a_drive_is_read(tmp_path, capsys, picture):
    (tmp_path / "folder").mkdir()
    (tmp_path / "out.map").write_text("old")
    assert run_map(tmp_path, survey_files()[0], "--picture", tmp_path / picture) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert str(tmp_path / picture) in line
    assert (tmp_path / "out.map").read_text() == "old"


def test_odometry_in_centimetres_is_named(tmp_path, capsys):
    wheels = [e for e in survey_events() if isinstance(e, Odometry) and e.stamp < 9]
    rows = [f"{e.stamp},{100 * e.x},{100 * e.y},{e.yaw}\n" for e in wheels]
    (tmp_path / "odom.csv").write_text("".join(["time,x,y,yaw\n", *rows]))
    assert run_map(tmp_path, *first_seconds(tmp_path, 9), "--odometry", tmp_path / "odom.csv") == 2
    assert "centimetres" in capsys.readouterr().err


def parked(folder):
    robot = replace(SURVEY.mobiles["robot"], route=Route([(3, 3, 0.9)]))
    scenario = replace(SURVEY, duration=8, mobiles={"robot": robot})
    return [recording(folder / "a.npz", simulate(scenario))]


def untimed(folder):
    scenario = replace(SURVEY, duration=5, clock=replace(SURVEY.clock, mode=ClockMode.PER_OBSERVER))
    return [recording(folder / "a.npz", simulate(scenario))]


def first_seconds(folder, seconds, *, odometry=True):
    events = [e for e in survey_events() if odometry or not isinstance(e, Odometry)]
    return [recording(folder / "a.npz", [e for e in events if stamp_of(e) < seconds])]


def with_poses(folder, **faults):
    return [survey_files()[0], "--poses", poses_file(folder / "poses.tum", **faults)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (parked, "stands still"),
        (untimed, "no usable timestamps"),
        (lambda folder: first_seconds(folder, 9), "too short"),
        (lambda folder: first_seconds(folder, 9, odometry=False), "no odometry"),
        (lambda folder: with_poses(folder, late=1.7e9), "another clock"),
        (lambda folder: with_poses(folder, late=2.0), "about 2 s less"),
        (lambda folder: [survey_files()[0], *with_poses(folder)], "once for each"),
    ],
)
def test_a_drive_that_cannot_give_a_map_is_refused(tmp_path, capsys, monkeypatch, words, cause):
    monkeypatch.setattr(builder, "ROUNDS", 1)
    assert run_map(tmp_path, *words(tmp_path)) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out.map").exists()
