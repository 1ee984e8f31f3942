"""The library and its command, installed outside the checkout and run without ROS."""

import csv
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
NOT_IN_A_CLONE = shutil.ignore_patterns(
    ".*", "__pycache__", "*.egg-info", "build", "install", "log"
)
# No index is asked, so dependencies and build tools are those of this environment.
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
WITHOUT_ROS = "import sys\nsys.modules['rclpy'] = sys.modules['std_msgs'] = None\n"


def run(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def pip(*words):
    run(sys.executable, "-m", "pip", *words, *OFFLINE)


@pytest.fixture
def repository(tmp_path):
    folder = shutil.copytree(ROOT, tmp_path / "repository", symlinks=True, ignore=NOT_IN_A_CLONE)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Copy"]):
        run("git", *identity, *words, cwd=folder)
    return folder


@pytest.mark.parametrize(("origin", "recording"), [("wheel", "run"), ("git", "run.npz")])
def test_simulate_then_track(origin, recording, repository, tmp_path):
    if recording == "run" and not importlib.util.find_spec("rosbags"):
        recording = "run.npz"
    target, desk = tmp_path / "installed", tmp_path / "desk"
    if origin == "wheel":
        pip("wheel", repository, "--wheel-dir", tmp_path)
    package = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{repository.as_uri()}"
    pip("install", package, "--target", target, "--no-compile")
    shutil.rmtree(repository)
    (target / "sitecustomize.py").write_text(WITHOUT_ROS)
    desk.mkdir()
    (desk / "short.yaml").write_text("duration: 3")
    place = {"cwd": desk, "env": os.environ | {"PYTHONPATH": str(target)}}

    found = run(sys.executable, "-c", "import delay_ranging as d; print(d.__file__)", **place)
    assert found.startswith(str(target))
    command = target / "bin/delay-ranging"
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert run(command, "--version", **place) == f"delay-ranging {version}\n"
    assert (target / f"delay_ranging-{version}.dist-info").is_dir()
    assert (target / "delay_ranging/simulation/scenarios/dwm1001.yaml").is_file()
    run(command, "simulate", "short.yaml", "--output", recording, **place)
    table = run(command, "track", recording, "--site", next(desk.glob("*site.yaml")), **place)
    poses = list(csv.DictReader(table.splitlines()))
    assert len(poses) >= 10
    assert (float(poses[-1]["x"]), float(poses[-1]["y"])) == pytest.approx((4.05, 2.36), abs=0.4)
