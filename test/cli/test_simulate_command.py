import pytest

from delay_ranging.channel.types import Cir, ClockMode, Paths
from delay_ranging.cli.main import main
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import open_source
from delay_ranging.formats.tables import read_truth
from delay_ranging.simulation import load_scenario
from delay_ranging.tracking.types import Odometry, TruePose


@pytest.mark.parametrize("name", ["run.npz", "run"])
def test_writes_the_output_with_site_and_truth_beside_it(tmp_path, name):
    if name == "run":
        pytest.importorskip("rosbags")
    assert main(["simulate", "--output", str(tmp_path / name), "--duration", "1.5"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {name, "run.site.yaml", "run.truth.csv"}
    events = list(open_source(tmp_path / name))
    assert {type(event) for event in events} == {Cir, Odometry, TruePose}
    assert read_site(tmp_path / "run.site.yaml") == load_scenario().site
    recorded = [event.x for event in events if isinstance(event, TruePose)]
    assert len(recorded) == 15
    truth = read_truth(tmp_path / "run.truth.csv")
    assert [pose.x for pose in truth] == pytest.approx(recorded, abs=1e-5)


def test_options_change_the_scenario(tmp_path):
    options = ["--duration", "0.3", "--clock", "synchronous", "--emit", "identified_mpcs"]
    assert main(["simulate", "-o", str(tmp_path / "run.npz"), *options]) == 0
    paths = next(e for e in open_source(tmp_path / "run.npz") if isinstance(e, Paths))
    assert paths.reception.clock is ClockMode.SYNCHRONOUS
    assert paths.identity is not None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run.site.yaml"], "would overwrite"),
        (["missing.yaml"], "missing.yaml"),
        (["--duration", "nan"], "--duration"),
        (["--seed", "-1"], "--seed"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.site.yaml").write_text("duration: 1")
    assert main(["simulate", "--output", "run.npz", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["duration: 1"]


@pytest.mark.parametrize("suffix", ["site.yaml", "truth.csv"])
def test_only_its_own_files_are_replaced(tmp_path, capsys, suffix):
    words = ["simulate", "--duration", "0.1", "--emit", "mpcs", "-o", str(tmp_path / "hall")]
    path = tmp_path / f"hall.{suffix}"
    path.write_text("beacons: {door: [0, 0, 1]}\n")
    assert main(words) == 2
    assert f"{path}: would be overwritten" in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["beacons: {door: [0, 0, 1]}\n"]
    path.unlink()
    assert main(words) == main(words) == 0

    site = tmp_path / "hall.site.yaml"
    signed = site.read_text()
    site.write_text(signed.replace("1.2", "1.3"))
    assert main(words) == 2
    site.write_text(signed.partition("\n")[2])  # as release 0.1 wrote it
    assert main(words) == 0


def test_a_shipped_scenario_is_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch, capsys):
    def taps():
        assert main(["simulate", "dwm1001", "--duration", "0.1", "-o", "run.npz"]) == 0
        return {len(event.taps) for event in open_source("run.npz") if isinstance(event, Cir)}

    monkeypatch.chdir(tmp_path)
    assert taps() == {64}
    (tmp_path / "dwm1001").write_text("radio: {taps: 100}")
    assert taps() == {100}
    assert main(["simulate", "dwm1000", "-o", "run.npz"]) == 2
    assert "nor one of collisions, default, dwm1001" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("room:\n  size: [9, 7]\n\theight: 3\n", "line 3: indented with a tab"),
        ("room:\n\theight: 3\n  size: [9, 7]\n", "line 2: indented with a tab"),
        ("seed: 1\n\tduration: 3\n", "line 2: indented with a tab"),
        ("room:\n  size: [9, 7]\n   height: 3\n", "line 3: not valid YAML: check its indentation"),
    ],
)
def test_wrong_indentation_is_named_in_plain_words(tmp_path, capsys, text, cause):
    (tmp_path / "room.yaml").write_text(text)
    assert main(["simulate", str(tmp_path / "room.yaml"), "-o", str(tmp_path / "run.npz")]) == 2
    assert cause in capsys.readouterr().err
