import errno
import os
from dataclasses import replace

import numpy as np
import pytest
import radio_logs as logs
from radio_logs import heard_at

from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.live import LiveObserver
from delay_ranging.radio.serial_link import PortError, SerialLink, explain

BAUD = 460_800
BYTE = 10 / BAUD


def observer(**settings):
    return LiveObserver(Converter("north", **settings), BAUD, first_epoch=7)


def receive(live, heard, host_time):
    """The CIR of a frame that was received at `host_time`, and printed at once."""
    line = logs.listener_line(heard)
    (cir,) = live.feed(line, host_time + len(line) * BYTE)
    return cir.reception


def test_stamps_are_those_of_reception_although_lines_queue():
    rng, live = np.random.default_rng(0), observer()
    times = np.sort(rng.uniform(0, 20, 850))  # 60 % of the link, in random bursts
    free, errors, waits = 0.0, [], []
    for seed, time in enumerate(times):
        line = logs.listener_line(heard_at(time * (1 + 30e-6) + 9, seed))
        free = max(free, time) + len(line) * BYTE
        (cir,) = live.feed(line, 1000 + free + rng.uniform(0, 4e-3))
        errors.append(cir.reception.stamp - 1000 - time)
        waits.append(free - time)
    assert max(waits) > 0.08
    assert np.abs(errors[20:]).max() < 2e-3


def test_a_backlog_read_at_once_keeps_its_spacing():
    live = observer()
    receive(live, heard_at(1.0), 100.0)
    backlog = b"".join(logs.listener_line(heard_at(1.0 + k / 10, k)) for k in range(1, 6))
    stamps = [cir.reception.stamp for cir in live.feed(backlog, 102.0)]
    assert stamps == pytest.approx([100.1, 100.2, 100.3, 100.4, 100.5], abs=1e-3)


@pytest.mark.parametrize("first", [10.0, 2**32 * 1e-6 - 1, 2**32 * 1e-6 - 50])
def test_wraps_and_long_gaps_are_no_restart(first):
    live = observer()
    for seed, time in enumerate([0, 0.5, 2, 19, 100, 400]):
        reception = receive(live, heard_at(first + time, seed), 50 + time)
        assert reception.clock_epoch == 7
        assert reception.stamp == pytest.approx(50 + time, abs=1e-3)


@pytest.mark.parametrize("uptime", np.linspace(20, 4200, 12).tolist())
def test_a_restart_changes_the_epoch(uptime):
    live = observer()
    receive(live, heard_at(uptime), 50.0)
    reception = receive(live, heard_at(0.4, 1), 52.0)
    assert (reception.clock_epoch, live.restarts) == (8, 1)
    assert reception.stamp == pytest.approx(52.0, abs=1e-3)


def test_stamps_recover_from_a_restart_that_the_clocks_hide():
    live = observer()
    receive(live, heard_at(0.5), 50.0)
    receptions = [receive(live, heard_at(k, k), 52.0 + k) for k in range(1, 8)]
    assert receptions[-1].stamp == pytest.approx(59.0, abs=1e-3)


def test_disconnecting_forgets_the_half_line_and_changes_the_epoch():
    live = observer(addresses={0x0102030405060708: "robot"})
    assert not live.feed(logs.listener_line(heard_at(1.0))[:300], 50.0)
    live.disconnect()
    reception = receive(live, heard_at(2.0, 1), 51.0)
    assert (reception.transmitter, reception.clock_epoch, reception.sequence_wrap) == (
        "robot",
        8,
        256,
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "silent"),
        (b"\x80\xf8" * 50, "baud rate"),
        (b"\x80\xf8\n" * 50, "baud rate"),
        (logs.listener_line(heard_at(1.0)) * 9, "8 frozen"),
        (logs.listener_line(replace(heard_at(1.0), taps=np.zeros(64, complex))), "all zeros"),
        (b'{"utime":1,"ts":[5],"dlen":2,"d":"c501"}\n', "lstnr/verbose"),
        (b"".join(logs.listener_line(heard_at(1 + k / 60, k)) for k in range(60)), "nearly full"),
    ],
    ids=range(7),
)
def test_problems_are_named_and_end(data, words):
    live = observer()
    live.feed(data, 1.0)
    assert words in live.problem(1.0)
    live.feed(b"\n", 2.0)
    live.problem(1.0)
    receive(live, heard_at(3.0, 99), 3.0)
    assert live.problem(1.0) == ""


def test_the_wrong_window_rule_is_reported():
    live = observer()
    for time, heard in logs.drive(3.0, logs.nearest).heard["south_west"]:
        receive(live, heard, time)
    assert "set window_rule to round" in live.problem(3.0)


def test_a_port_is_read_lost_and_found_again(tmp_path):
    path = tmp_path / "port"
    link = SerialLink(str(path), BAUD, timeout=0.01)
    for _ in range(2):
        with pytest.raises(PortError, match="does not exist: plug the board in"):
            link.read()
        board, terminal = os.openpty()
        path.symlink_to(os.ttyname(terminal))
        assert link.read() == b""
        with pytest.raises(PortError, match="is in use"):
            SerialLink(str(path), BAUD).read()
        os.write(board, b"x")
        assert any(link.read() == b"x" for _ in range(3000))
        os.close(terminal)
        os.close(board)
        path.unlink()
        with pytest.raises(PortError, match="was lost"):
            link.read()
        assert not link.is_open


def test_a_plain_file_is_no_port(tmp_path):
    (tmp_path / "log").touch()
    with pytest.raises(PortError, match="cannot be opened as a serial port"):
        SerialLink(str(tmp_path / "log"), BAUD).read()


def test_advice_names_the_group_and_the_ports_that_exist(tmp_path):
    assert "usermod -aG dialout" in explain("/no/port", BAUD, OSError(errno.EACCES, ""))
    (tmp_path / "ttyACM3").touch()
    assert "ttyACM3" in explain("/no/port", BAUD, OSError(errno.ENOENT, ""), tmp_path)
