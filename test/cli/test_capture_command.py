"""A first hour with boards: pseudo-terminals, `capture`, and the doctor's report."""

import os
import signal
import threading
import time
import tty
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
import radio_logs as logs
from firmware_writer import written

from delay_ranging.cli import capture_command
from delay_ranging.cli.main import main
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import open_source
from delay_ranging.radio.serial_link import SerialLink
from delay_ranging.site import SerialObserver, Site

CAPTURE = ["capture", "--site", "site.yaml", "--output", "run.npz"]
PATIENCE = 60  # seconds


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def boards(monkeypatch):
    """Gives a function that plugs one in. It prints once opened, since opening empties a port."""
    printed, opening = {}, SerialLink._open

    def open_and_print(link):
        port = opening(link)
        os.write(*printed.pop(port.port))
        return port

    def plug(data):
        ends = os.openpty()
        for end in ends:
            stack.callback(os.close, end)
        tty.setraw(ends[1])
        printed[os.ttyname(ends[1])] = (ends[0], data)
        return SerialObserver(os.ttyname(ends[1]))

    monkeypatch.setattr(SerialLink, "_open", open_and_print)
    with ExitStack() as stack:
        yield plug


def interrupt_when(condition, number):
    def wait():
        end = time.monotonic() + PATIENCE
        while not condition() and time.monotonic() < end:
            time.sleep(0.01)
        os.kill(os.getpid(), number)

    threading.Thread(target=wait, daemon=True).start()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_all_ports_are_kept_after_a_signal_and_one_is_missing(boards, tmp_path, capsys, number):
    heard = [logs.heard_at(1 + k / 100, k, sender=7, sequence=k) for k in range(3)]
    data = {
        "north": b"banner\n" + b"".join(map(written, heard)),
        "east": b"".join(map(logs.listener_line, heard)),
    }
    ports = {name: boards(each) for name, each in data.items()}
    ports["south"] = SerialObserver(str(tmp_path / "unplugged"))
    write_site("site.yaml", Site(observers=ports, addresses={7: "door"}))
    saved = {tmp_path / "raw" / f"{name}.log": each for name, each in data.items()}
    interrupt_when(lambda: all(p.exists() and p.read_bytes() == saved[p] for p in saved), number)
    before, handler = time.time(), signal.getsignal(number)
    assert main([*CAPTURE, "--logs", "raw"]) == 0
    assert signal.getsignal(number) == handler
    cirs = [cir.reception for cir in open_source("run.npz")]
    assert sorted((c.observer, c.transmitter, c.sequence) for c in cirs) == [
        (name, "door", k) for name in ("east", "north") for k in range(3)
    ]
    assert all(before - 1 < cir.stamp < time.time() for cir in cirs)
    out, err = capsys.readouterr()
    assert "north: compact, kept 3, dropped 1 (1 not a record)" in out
    assert "east: listener, kept 3, dropped 0" in out
    assert err.count("warning: south: ") == err.count("unplugged does not exist") == 1

    assert main([*CAPTURE, "--logs", "raw"]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert all(path.read_bytes() == each for path, each in saved.items())


def test_a_full_recording_ends_the_capture_and_is_kept(boards, monkeypatch, capsys):
    monkeypatch.setattr(capture_command, "MAX_CIRS", 1)
    write_site("site.yaml", Site(observers={"north": boards(written(logs.heard_at(1.0)))}))
    assert main([*CAPTURE, "--duration", str(PATIENCE)]) == 0
    assert open_source("run.npz").count == 1
    assert "the recording is full" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("site", "duration", "cause"),
    [
        ("beacons: {door: [0, 0, 1]}", "1", "lists no ports"),
        ("observers: {north: unplugged}", "nan", "--duration"),
        ("observers: {north: unplugged}", "0.05", "no CIR arrived, so nothing was written (north"),
    ],
)
def test_nothing_to_capture_is_one_error(tmp_path, capsys, site, duration, cause):
    (tmp_path / "site.yaml").write_text(site)
    assert main([*CAPTURE, "--duration", duration]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["site.yaml"]


def test_the_doctor_reports_on_logs_against_a_tape(tmp_path, capsys):
    drive = logs.drive(5.0)
    kept = {"beacon0", "beacon1", "beacon4", "beacon5", "robot"}
    site = replace(drive.site, beacons={n: p for n, p in drive.site.beacons.items() if n in kept})
    write_site("site.yaml", site)
    for name, heard in drive.heard.items():
        ours = (each for _, each in heard if site.addresses[each.sender] in kept)
        printer = logs.listener_line if name == "south_west" else written
        (tmp_path / f"{name}.txt").write_bytes(b"".join(map(printer, ours)))
    true = np.hypot(*(drive.position([4.0])[0] - site.beacons["beacon1"][:2]))
    rows = [f"robot;beacon1;{true:.2f};3,7;4,3", "beacon0;beacon1;0,4", "beacon0;dor;1"]
    rows += ["beacon0;beacon1;1,7;60;70"]
    (tmp_path / "tape.csv").write_text("\r\n".join(["A;B;Distance [m];Start;End", *rows]), "utf-16")
    files = [f"{name}.txt" for name in drive.heard]
    assert main(["doctor", *files, "--site", "site.yaml", "--tape=tape.csv", "--report=r.txt"]) == 0
    report = (tmp_path / "r.txt").read_text()
    tables = {part.split("  ")[0]: part.splitlines()[1:] for part in report.split("\n\n")}
    count, _, median = tables["taped"][0].split()[3:6]
    assert (int(count) in (5, 6, 7), float(median)) == (True, pytest.approx(true, abs=0.15))
    links = {name: (form, int(n)) for name, form, *_, n in map(str.split, tables["serial link of"])}
    assert (links["south_west"], links["north_east"]) == (("listener", 4), ("compact", 11))
    assert len(tables["clocks of"]) == 6
    for text in (" ".join(report.split()), " ".join(capsys.readouterr().out.split())):
        assert "north_east.txt: compact, kept" in text
        assert "taped 0.4 m: ranges say 1." in text
        assert "dor was never heard" in text
        assert "taped 1.7 m: no range" in text
    assert report.startswith("delay-ranging 0.")
    assert "The site:\nversion: 1" in report


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("door,robot,50", "line 2: distance must be from 0 to 20; is it in metres?"),
        ("door,door,1", "line 2: a and b are both"),
        ("door,robot,1,30,20", "line 2: start must"),
        ("door,robot,1,0:30,1:00", "line 2: column start"),
        ("", "has no rows"),
    ],
)
def test_a_bad_tape_is_one_line(tmp_path, capsys, row, cause):
    (tmp_path / "tape.csv").write_text(f"a,b,distance,start,end\n{row}\n")
    assert main(["doctor", "run.npz", "--tape", "tape.csv"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"tape.csv: {cause}" in line
