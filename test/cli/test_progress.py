"""The progress bar shares the terminal with results and warnings."""

import sys

import pytest
import tqdm

from delay_ranging.cli.main import main


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("progress") / "run.npz"
    words = ["--duration", "0.6", "--clock", "shared_offset", "--emit", "mpcs"]
    assert main(["simulate", "-o", str(path), *words]) == 0
    return [str(path), "--site", str(path.with_suffix(".site.yaml"))]


@pytest.mark.parametrize("command", ["range", "track"])
@pytest.mark.parametrize("rows_go_to", ["terminal", "pipe", "file"])
def test_a_bar_shows_unless_the_rows_go_to_the_terminal(
    run, command, rows_go_to, tmp_path, monkeypatch, capsys
):
    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda items, **given: real(items, **given | {"delay": 0}))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: rows_go_to != "pipe")
    output = ["-o", str(tmp_path / "out.csv")] if rows_go_to == "file" else []
    assert main([command, *run, *output]) == 0
    assert (" records" in capsys.readouterr().err) == (rows_go_to != "terminal")
