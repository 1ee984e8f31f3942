import csv
import math
from dataclasses import replace

import numpy as np
import pytest
import radio_logs as logs
from radio_logs import heard_at, noisy_taps

from delay_ranging.channel.types import CirKind, ClockMode
from delay_ranging.cli.main import main
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import open_source

GOOD = b"".join(logs.listener_line(heard_at(1 + k / 10, k, sequence=254 + k)) for k in range(5))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(tmp_path, contents, *options, output="run.npz"):
    for name, data in contents.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    assert main(["import", *contents, "--output", output, *options]) == 0
    return list(open_source(output))


@pytest.mark.parametrize(
    ("line", "rounding"),
    [(logs.listener_line, logs.nearest), (logs.cir_line, math.ceil)],
    ids=["older listener", "cir-line"],
)
def test_logs_started_at_different_moments_track_the_robot(tmp_path, line, rounding):
    drive = logs.drive(9.0, rounding)
    write_site(tmp_path / "site.yaml", drive.site)
    contents, first = {}, math.inf
    for (name, heard), start in zip(drive.heard.items(), (1.7, 0.4, 2.5, 0.9), strict=True):
        lines = [line(registers) for time, registers in heard if time > start]
        contents[f"{name}.log"] = lines[0][100:] + b"".join(lines[1:])
        first = min(first, [time for time, _ in heard if time > start][1])
    imported(tmp_path, contents, "--site", "site.yaml")
    assert main(["track", "run.npz", "--site", "site.yaml", "--output", "track.csv"]) == 0
    with (tmp_path / "track.csv").open() as stream:
        rows = np.array(
            [[float(row[c]) for c in ("time", "x", "y")] for row in csv.DictReader(stream)]
        )
    rows = rows[rows[:, 0] + first > 5.5]  # all observers and beacons have been heard twice
    errors = np.hypot(*(rows[:, 1:] - drive.position(rows[:, 0] + first)).T)
    assert len(rows) >= 30
    # A frame matched wrongly costs kilometres; the wrong window rule about doubles the error.
    assert np.sqrt(np.mean(errors**2)) < 0.3


def test_the_report_counts_by_reason(tmp_path, capsys):
    zeros = logs.listener_line(replace(heard_at(2.0), taps=np.zeros(64, complex)))
    cirs = imported(tmp_path, {"north.log": b"boot\n" + GOOD + zeros * 3 + GOOD[:99]})
    assert [cir.reception.sequence for cir in cirs] == [254, 255, 256, 257, 258]
    assert {(c.reception.observer, c.reception.transmitter) for c in cirs} == {
        ("north", "0x0102030405060708")
    }
    out, err = capsys.readouterr()
    assert "listener, kept 5, dropped 5 (3 all zeros, 1 not a record, 1 partial or garbled)" in out
    assert "line 7: all zeros: the accumulator is not read" in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_logs_as_windows_saves_them(tmp_path, encoding):
    assert len(imported(tmp_path, {"a.log": GOOD.decode().encode(encoding)})) == 5


def test_line_noise_is_no_byte_order_mark(tmp_path):
    assert len(imported(tmp_path, {"a.log": b"\xff\xfe\x00\x80\n" + GOOD})) == 5


@pytest.mark.parametrize("output", ["run.npz", "bag"])
def test_miluv_files_are_named_by_folder_and_receiver(tmp_path, output):
    rows = [
        logs.miluv_row(noisy_taps(k), 5 + k, ids) for k, ids in enumerate(["10,10,3", "11,3,0"])
    ]
    contents = {
        "ifo001/uwb_cir.csv": logs.MILUV_HEADER + b"".join(rows),
        "ifo002/uwb_cir.csv": logs.MILUV_HEADER + logs.miluv_row(noisy_taps(), 5.001, "20,3,10"),
    }
    cirs = imported(tmp_path, contents, output=output)
    heard = [cir.reception for cir in cirs]
    assert [(h.observer, h.transmitter, h.sequence) for h in heard] == [
        ("ifo001_uwb_cir_10", "3", 0),
        ("ifo002_uwb_cir", "3", 0),
        ("ifo001_uwb_cir_11", "3", 1),
    ]
    assert {(c.kind, c.reception.clock) for c in cirs} == {
        (CirKind.MAGNITUDE, ClockMode.PER_OBSERVER)
    }
    assert heard[0].stamp == 5


def test_a_rule_that_the_cirs_contradict_is_obeyed_with_a_warning(tmp_path, capsys):
    heard = logs.drive(3.0, logs.nearest).heard["south_west"]
    contents = {"a.log": b"".join(logs.listener_line(registers) for _, registers in heard)}
    found = imported(tmp_path, contents)
    forced = imported(tmp_path, contents, "--window-rule", "ceil")
    assert "look like window rule round" in capsys.readouterr().err
    shifts = {
        round((b.reception.first_tap_time - a.reception.first_tap_time) / logs.TICK)
        for a, b in zip(found, forced, strict=True)
    }
    assert shifts == {0, 64}


def test_a_dead_observer_does_not_stop_the_others(tmp_path, capsys):
    contents = {"a.log": GOOD, "b.log": b'{"utime":1,"ts":[5],"dlen":2,"d":"c501"}\n'}
    assert len(imported(tmp_path, contents)) == 5
    assert (
        "b.log: no usable CIR (1 no CIR); line 1: no CIR: switch CIRs on" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("data", "words", "expected"),
    [
        (b"", ["a.log"], "a.log: the file is empty"),
        (b"\x80\x81 hello\n", ["a.log"], "a.log: no line is in a known format"),
        (GOOD[:200], ["a.log"], "a.log: no usable CIR (1 partial or garbled)"),
        (b"time,my_id,cir\n\n1,2,[3]\n", ["a.log"], "line 3: column missing"),
        (GOOD, ["b.log"], "b.log: No such file"),
        (GOOD, ["."], "Is a directory"),
        (GOOD, ["a.log", "./a.log"], "given twice"),
        (GOOD, ["a.log", "--bandwidth", "500"], "--bandwidth must be from"),
        (GOOD, ["a.log", "--output", "a.log"], "would overwrite the input"),
    ],
    ids=range(9),
)
def test_bad_input_gives_one_line_and_no_output(tmp_path, capsys, data, words, expected):
    (tmp_path / "a.log").write_bytes(data)
    assert main(["import", "--output", "run.npz", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data]
