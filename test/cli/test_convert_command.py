import importlib.util
from dataclasses import replace

import numpy as np
from sample_events import assert_same, cir, everything, paths

from delay_ranging.cli.main import main
from delay_ranging.formats import open_source, write_events


def test_there_and_back_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = [*everything(), cir(8), paths(8), replace(cir(9), taps=cir(9).taps * 0)]
    write_events("a.npz", events)
    for words in ("a.npz bag", "bag other --storage sqlite3", "other b.npz"):
        assert main(["convert", *words.split()]) == 0
    assert (tmp_path / "other" / "other.db3").exists()
    assert_same(open_source("b.npz", raw=True), events)


def test_what_is_not_carried_over_is_named(tmp_path, capsys):
    write_events(tmp_path / "a.npz", [cir(0), cir(1, stamp=np.nan)])
    with np.load(tmp_path / "a.npz") as data:
        np.savez(tmp_path / "b.npz", **data, temperature=21.5)
    assert main(["convert", str(tmp_path / "b.npz"), str(tmp_path / "bag")]) == 0
    skipped, left_out, wrote = capsys.readouterr().err.splitlines()
    assert "skipped 1 record, at CIR row 1" in skipped
    assert left_out.endswith("not carried over: temperature")
    assert wrote.startswith("Wrote 1 ")


def test_bad_input_gives_one_line_and_no_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_events("a.npz", everything())
    (tmp_path / "junk.mcap").write_text("no bag")

    def fails(words, cause):
        assert main(["convert", *words.split()]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line

    fails("a.npz ./a.npz", "would overwrite the input")
    fails("junk.mcap b.npz", "junk.mcap: the file is no MCAP or SQLite bag")
    fails("nowhere b.npz", "nowhere: no such file")
    fails("a.npz junk.mcap/bag", "cannot write there")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    fails("a.npz bag", "pip install rosbags")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npz", "junk.mcap"]
