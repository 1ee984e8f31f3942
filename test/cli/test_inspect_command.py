import csv

import pytest

from delay_ranging.cli.main import main


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("inspect") / "run.npz"
    assert main(["simulate", "-o", str(path), "--duration", "1.5", "--clock", "shared_offset"]) == 0
    return path


def test_draws_the_range_that_the_range_command_gives(recording, tmp_path, capsys):
    pairs, table, picture = (tmp_path / name for name in ("pairs.csv", "ranges.csv", "why.svg"))
    pairs.write_text("a,b\nbeacon0,robot\n")
    assert main(["range", str(recording), "--pairs", str(pairs), "-o", str(table)]) == 0
    row = list(csv.DictReader(table.read_text().splitlines()))[-2]
    words = ["--pair", "beacon0", "robot", "--time", row["time"], "-o", str(picture)]
    assert main(["inspect", str(recording), *words]) == 0
    assert (
        f"at {float(row['time']):.3f} s: {float(row['distance']):.2f} m" in capsys.readouterr().out
    )
    drawn = picture.read_text()
    assert drawn.count("level (dB)") >= 3
    assert "Likelihood" in drawn


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--pair", "beacon0", "robto"], "no transmitter named 'robto'; it has beacon0"),
        (["--pair", "robot", "robot"], "two transmitters"),
        (["--pair", "beacon0", "robot", "-o", "why.txt"], "must end in .png"),
    ],
)
def test_bad_requests_name_the_cause(recording, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["inspect", str(recording), *words]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error:Glyph")
def test_names_that_the_usual_font_lacks_draw_no_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = (
        "observers: {北: [1, 1, 2], 南: [8, 1, 2]}\nbeacons: {门: [3, 2, 1.2]}\nduration: 0.7"
    )
    (tmp_path / "room.yaml").write_text(scenario, "utf-8")
    assert main(["simulate", "room.yaml", "-o", "run.npz", "--clock", "shared_offset"]) == 0
    assert main(["inspect", "run.npz", "--pair", "门", "robot", "-o", "why.svg"]) == 0
    drawn = (tmp_path / "why.svg").read_text("utf-8")
    assert "北" in drawn or "&lt;5317&gt;" in drawn
