"""A robot drives along x at 1 m/s past a beacon; its poses and ranges have known errors."""

import base64
import json
import math
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace as Blank
from xml.etree import ElementTree

import numpy as np
import pytest
from sample_events import cir

from delay_ranging import __version__
from delay_ranging.channel.types import ClockMode
from delay_ranging.cli.main import main
from delay_ranging.formats import messages, write_events
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.writer import BagWriter
from delay_ranging.formats.tables import tum_line
from delay_ranging.ranging.types import Estimate, Range, Status
from delay_ranging.tracking.types import TruePose

TRUTH = [TruePose("tag-1", t, t, 0.0, 1.0, 0.0) for t in (0.0, 1.0, 2.0, 3.0, 4.0)]
POSES = [(0.5, 0.5, 1.0), (1.5, 1.5, 0.3), (2.0, 2.4, 0.0), (3.5, 3.5, 0.0), (9.0, 9.0, 0.0)]
RANGES = [(0.4, 0.5, 0.3, 0.6), (1.0, 1.3, 1.1, 1.5), (2.0, *[math.nan] * 3), (4.0, 3.0, 2.0, 5.0)]
RMSE = math.sqrt((1 + 0.09 + 0.16) / 4)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("site.yaml", "beacons: {door: [0, 0, 1]}", "mobiles: {tag-1: {height: 1}}")
    write("truth.csv", "time,x,y,z,name", *(f"{p.stamp},{p.x},0,1,tag-1" for p in TRUTH))
    write("truth.tum", *(tum_line(p.stamp, p.x, p.y, p.z, p.yaw) for p in TRUTH))
    header = "time,x,y,var_x,cov_xy,var_y,name"
    write("track.csv", header, *(f"{t},{x},{y},0.02,0,0.02,tag-1" for t, x, y in POSES))
    write("track.tum", *(tum_line(*pose, 1.0, None) for pose in POSES))
    rows = (f"door,tag-1,{','.join(map(str, row))}" for row in RANGES)
    write("ranges.csv", "a,b,time,distance,lower,upper", *rows)


def write(name, *lines):
    Path(name).write_text("\n".join(lines), encoding="utf-8")


def scored(words, status=0):
    assert main(["evaluate", *words.split(), "--output", "out.json"]) == status
    return json.loads(Path("out.json").read_text())


def record_run(poses=POSES):
    def stamped(**fields):
        return Blank(header=Blank(stamp=Blank(), frame_id=""), **fields)

    def pose_message(pose):
        return messages.fill_true_pose(
            stamped(pose=Blank(position=Blank(), orientation=Blank())), pose
        )

    with closing(BagWriter(Path("run"))) as bag:

        def add(topic, kind, message):
            bag.add(topic, kind, 1, codec.typestore().serialize_cdr(message, kind))

        for pose in TRUTH:
            add("/tag_1/ground_truth", codec.POSE, pose_message(pose))
            add("/mocap", codec.POSE, pose_message(replace(pose, x=pose.x + 0.4)))
        for time, x, y in poses:
            message = pose_message(TruePose("", time, x, y, 0, 0))
            message.pose = Blank(pose=message.pose, covariance=np.eye(6).ravel() * 0.02)
            add("/tag_1/pose", codec.POSE_WITH_COVARIANCE, message)
            add("/initialpose", codec.POSE_WITH_COVARIANCE, message)
        for time, *lengths in RANGES:
            result = Range(
                "door", "tag-1", time, ClockMode.SYNCHRONOUS, Estimate(Status.OK, *lengths)
            )
            message = messages.fill_range(stamped(), result)
            message.likelihood_distance = message.log_likelihood = np.empty(0, np.float32)
            add("/ranges", codec.RANGE, message)


def test_figures_are_those_worked_out_by_hand(capsys):
    figures = scored("track.csv ranges.csv --truth truth.csv --site site.yaml")
    expected = {"count": 4, "without_truth": 1, "rmse": RMSE, "max": 1.0, "median": 0.35}
    expected |= {"in_95_ellipse": 0.5, "first_fix": 1.5, "longest_gap": 5.5}
    assert {key: figures["poses"]["tag-1"][key] for key in expected} == pytest.approx(expected)
    assert figures["release"] == __version__
    near, everything = figures["ranges"]["near"], figures["ranges"]["all"]
    assert (near["count"], near["unanswered"], near["bias"], near["coverage"]) == (2, 1, 0.2, 0.5)
    assert (everything["rmse"], everything["coverage"]) == pytest.approx(
        ((1.1 / 3) ** 0.5, 2 / 3), 1e-5
    )
    assert [band["bias"] for band in figures["ranges"]["bands"]] == [0.1, 0.3, None, -1.0]
    printed = capsys.readouterr()
    assert re.search(r"tag-1 +4 +0.559", printed.out)
    assert "1 poses of tag-1 have no truth" in printed.err


@pytest.mark.parametrize("run", ["track.csv", "track.tum", "run"])
@pytest.mark.parametrize("truth", ["truth.csv", "truth.tum", "truth.npz", "run"])
def test_every_form_of_run_and_truth_agrees(run, truth):
    write_events("truth.npz", TRUTH)
    record_run()
    (figures,) = scored(f"{run} --truth {truth}")["poses"].values()
    assert figures["rmse"] == pytest.approx(RMSE, abs=1e-6)


def test_a_recorded_run_needs_only_the_site():
    record_run()
    from_bag = scored("run --site site.yaml")
    from_tables = scored("track.csv ranges.csv --truth truth.csv --site site.yaml")
    assert (from_bag["poses"], from_bag["ranges"]) == (from_tables["poses"], from_tables["ranges"])
    assert scored("run --truth-topic tag-1=/mocap")["poses"]["tag-1"]["max"] == pytest.approx(
        1.077033
    )


@pytest.mark.parametrize(
    ("limit", "kept", "broken"),
    [
        ("--max-rmse", 0.56, 0.55),
        ("--max-error", 1.0, 0.99),
        ("--max-first-fix", 1.5, 1.4),
        ("--max-gap", 5.5, 5.4),
        ("--min-in-ellipse", 0.5, 0.51),
        ("--min-poses", 4, 5),
        ("--max-range-rmse", 0.23, 0.22),
        ("--min-coverage", 0.66, 0.67),
        ("--min-ranges", 2, 3),
    ],
)
def test_limits_set_the_exit_status(limit, kept, broken):
    words = f"track.csv ranges.csv --truth truth.csv --site site.yaml {limit}"
    assert scored(f"{words} {kept}")["passed"]
    assert not scored(f"{words} {broken}", status=1)["passed"]


def test_silence_fails_a_limit():
    scored("track.csv --truth truth.csv --min-coverage 0", status=1)
    scored("ranges.csv --truth truth.csv --site site.yaml --max-rmse 9")
    record_run(poses=[])
    scored("run --site site.yaml --max-rmse 9", status=1)


def test_skip_and_baseline(capsys):
    scored("track.csv --truth truth.csv")
    Path("out.json").rename("before.json")
    assert (
        scored("track.csv --truth truth.csv --skip 1 --baseline before.json")["poses"]["tag-1"][
            "max"
        ]
        == 0.4
    )
    assert re.search(r"tag-1 +3 +0.289.*\n +baseline +4 +0.559", capsys.readouterr().out)


@pytest.mark.parametrize(
    "lines", [("a,b,distance", "tag-1,door,1.3"), ("name,x,y", "door,0,0", "tag-1,0.5,1.2")]
)
def test_truth_of_nodes_that_stand_still(lines):
    write("still.csv", *lines)
    assert scored("ranges.csv --truth still.csv")["ranges"]["all"]["bias"] == pytest.approx(0.3)


def test_true_distance_is_between_antennas():
    write(
        "site.yaml",
        "beacons: {door: [0, 0, 1]}",
        "mobiles: {tag-1: {height: 1, antenna_offset: [0, -0.1]}}",
    )
    write("truth.csv", "time,x,y,z,yaw", f"0,0,0,0,{math.pi / 2}", f"4,4,0,0,{math.pi / 2}")
    assert scored("ranges.csv --truth truth.csv --site site.yaml")["ranges"]["near"]["bias"] == 0.1


def test_a_hole_in_the_truth_is_not_bridged():
    write("truth.csv", "time,x,y", *(f"{t},{t},0" for t in (0.3, 0.4, 0.5, 3.4, 3.5, 3.6)))
    assert scored("track.csv --truth truth.csv")["poses"]["tag-1"]["count"] == 2


@pytest.mark.parametrize("truth", ["mocap.tum", "mocap.npz", "mocap"])
def test_zeros_from_motion_capture_are_a_gap_however_short(capsys, truth):
    poses = [TruePose("tag-1", n / 10, n / 10, 0.0, 1.0, 0.0) for n in range(40)]
    poses[20] = TruePose("tag-1", 2.0, 0.0, 0.0, 0.0, 0.0)
    write("mocap.tum", *(tum_line(p.stamp, p.x, p.y, p.z, p.yaw) for p in poses))
    if truth != "mocap.tum":
        write_events(truth, poses)
    figures = scored(f"track.csv --truth {truth}")["poses"]["tag-1"]
    assert (figures["count"], figures["max"]) == (3, 1.0)
    assert re.search(f"{truth}: 1 of 40 poses.* zeros.* at 2.00 s", capsys.readouterr().err)


def test_zeros_of_an_estimate_are_scored():
    write("lost.tum", *(tum_line(n / 10, n / 10 * (n != 30), 0, 0, 0) for n in range(40)))
    assert scored("lost.tum --truth truth.csv")["poses"]["tag-1"]["max"] == 3.0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("track.csv", "has no ground truth"),
        ("ranges.csv --truth truth.csv", "Beacon positions come from --site"),
        ("track.csv --truth truth.csv --skip 99", "nothing to score after --skip"),
        ("track.csv --truth truth.csv --node tag-2", "did you mean 'tag-1'"),
        ("track.csv track.tum --truth truth.csv", "one at a time"),
        ("site.yaml --truth truth.csv", "neither poses"),
        ("drive.npz", "run `range` or `track`"),
        ("track.csv --truth truth.csv --report truth.csv", "would overwrite the input"),
        ("track.csv --truth truth.csv --baseline track.tum", "is not the JSON"),
    ],
)
def test_bad_input_gives_one_line(words, cause, capsys):
    write_events("drive.npz", [cir()])
    assert main(["evaluate", *words.split(), "-o", "out.json"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not Path("out.json").exists()


def test_report_is_self_contained_and_keeps_names_as_text():
    name = "<b>$x^^$&"
    for file in ("track.csv", "ranges.csv"):
        write(file, Path(file).read_text().replace("tag-1", name))
    write("site.yaml", "beacons: {door: [0, 0, 1]}")
    heard = [cir(index, observer=name) for index in range(41)] + [cir(0, observer="deaf")]
    heard.append(replace(cir(1, observer="deaf"), taps=cir().taps * 0))
    write_events("drive.npz", [*heard, *(replace(pose, name=name) for pose in TRUTH)])
    figures = scored("track.csv ranges.csv --recording drive.npz --site site.yaml --report a.html")
    deaf = figures["observers"]["deaf"]
    assert (deaf["refused"], deaf["frames_heard"], deaf["longest_silence"]) == (1, 0.0244, 4.0)
    page = Path("a.html").read_text(encoding="utf-8")
    assert name not in page
    assert "<h3>&lt;b&gt;$x^^$&amp;</h3>" in page
    assert page.count("Hears far fewer frames") == 1
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    charts = [
        ElementTree.fromstring(base64.b64decode(d)) for d in re.findall(r"base64,([^\"]+)", page)
    ]
    assert len(charts) == 10
    assert name in "".join(charts[0].itertext())


def test_errors_that_are_not_scored_do_not_set_the_axis():
    write("track.csv", "time,x,y", "0.5,0.5,50", "2,2,0.03", "3,3,0.05")
    scored("track.csv --truth truth.csv --skip 1 --report a.html")
    charts = [
        base64.b64decode(d) for d in re.findall(r"base64,([^\"]+)", Path("a.html").read_text())
    ]
    (chart,) = (chart for chart in charts if b"not scored" in chart)
    labels = [text.strip() for text in ElementTree.fromstring(chart).itertext()]
    assert "0.05" in labels
    assert "50" not in labels


def test_an_antenna_offset_needs_the_truths_yaw(capsys):
    mobile = "mobiles: {tag-1: {height: 1, antenna_offset: [0.3, 0]}}"
    write("site.yaml", "beacons: {door: [0, 0, 1]}", mobile)
    assert main(["evaluate", "ranges.csv", "--truth", "truth.csv", "--site", "site.yaml"]) == 2
    assert "'tag-1' has no yaw" in capsys.readouterr().err
    assert scored("ranges.csv --truth truth.tum --site site.yaml")["ranges"]["all"]["count"] == 3
    assert scored("track.csv --truth truth.csv --site site.yaml")["poses"]["tag-1"]["count"] == 4


@pytest.mark.parametrize(("times", "is_typo"), [([2], True), ([0, 1, 2, 3, 4], False)])
def test_a_misspelt_name_in_the_truth_is_told_from_another_robots(capsys, times, is_typo):
    rows = [f"{t},{t},0,tag-1" for t in range(5) if not (is_typo and t in times)]
    write("truth.csv", "time,x,y,name", *rows, *(f"{t},{t},0,tag-l" for t in times))
    scored("track.csv --truth truth.csv")
    assert ("'tag-l' (for 'tag-1'?)" in capsys.readouterr().err) == is_typo


def test_a_baseline_with_other_settings_draws_a_warning(capsys):
    Path("before.json").write_text(json.dumps(scored("track.csv --truth truth.csv --skip 1")))
    scored("track.csv --truth truth.csv --skip 1 --baseline before.json")
    assert "other settings" not in capsys.readouterr().err
    scored("track.csv --truth truth.csv --baseline before.json")
    assert "do not compare; give --skip 1.0," in capsys.readouterr().err
