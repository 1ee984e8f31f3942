"""The observer node on pseudo-terminals, alone and under real.launch.py."""

import os
import signal
import threading
import time
import tty
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
import radio_logs as logs
from delay_ranging.msg import Cir, MpcArray, RangeEstimate
from firmware_writer import DW1000, DW3000, written
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_harness import seconds

from delay_ranging.errors import InputError
from delay_ranging.formats.site import read_site, write_site
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.launching.plan import share
from delay_ranging.nodes.observer_node import ObserverNode
from delay_ranging.site import SerialObserver, Site

BYTE = 10 / 460_800  # seconds on the link
GARBLED = "dropped: partial or garbled"
# On a busy machine the results may come late, but must be the same.
PATIENT = "/**: {ros__parameters: {max_backlog: 0, max_wait: 60, frame_wait: 0.5, reliable: true}}"


class Board:
    """A pseudo-terminal behind a lasting name, like those in /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self.cut_next = None
        """`head` to unplug in the middle of the next line, `tail` to send only its end."""
        self._ends = None
        self._lock = threading.RLock()

    def plug(self):
        with self._lock:
            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            self.path.symlink_to(os.ttyname(self._ends[1]))
        return self

    def close(self):
        with self._lock:
            if self._ends:
                self.path.unlink()
                for end in self._ends:
                    os.close(end)
                self._ends = None

    def print(self, line):
        with self._lock:
            cut, self.cut_next = self.cut_next, None
            if self._ends:
                with suppress(BlockingIOError):  # nobody reads
                    os.write(self._ends[0], {"head": line[:300], "tail": line[300:]}.get(cut, line))
            if cut == "head":
                self.close()


class Playback(threading.Thread):
    """Prints a drive in real time, each line when a 460800 baud link would have delivered it."""

    def __init__(self, drive, boards):
        super().__init__(daemon=True)
        self._lines = []
        for name, board in boards.items():
            free = 0.0
            for received, registers in drive.heard[name]:
                line = logs.listener_line(registers)
                free = max(free, received) + len(line) * BYTE
                self._lines.append((free, board, line))
        self._lines.sort(key=lambda entry: entry[0])
        self._ending = threading.Event()
        self.began = time.time()
        self.start()

    def run(self):
        for due, board, line in self._lines:
            if self._ending.wait(max(self.began + due - time.time(), 0)):
                return
            board.print(line)

    def close(self):
        self._ending.set()
        self.join()


@pytest.fixture
def board(tmp_path):
    with closing(Board(tmp_path / "port")) as board:
        yield board


def connected(status):
    return status.values["connected"] == "True"


def test_four_observers_track_the_robot_and_one_comes_back(ros, tmp_path):
    drive = logs.drive(40.0)
    boards = {name: Board(tmp_path / name).plug() for name in drive.heard}
    ports = {name: SerialObserver(str(board.path)) for name, board in boards.items()}
    write_site(tmp_path / "site.yaml", replace(drive.site, observers=ports))
    poses = ros.listen(PoseWithCovarianceStamped, "/robot/pose")
    ranges = ros.listen(RangeEstimate, "/ranges")
    (tmp_path / "patient.yaml").write_text(PATIENT)
    launch = ros.launch("real", site=tmp_path / "site.yaml", params_file=tmp_path / "patient.yaml")
    ros.wait_until(
        lambda: (
            ros.node.count_publishers("/cir") == 4 and ros.node.count_subscribers("/ranges") > 1
        ),
        "the nodes",
    )

    def stamped_after(moment, messages, count, condition=lambda message: True):
        """The first `count` such messages, as soon as they have come."""
        found, seen = [], 0

        def enough():
            nonlocal seen
            new, seen = messages[seen:], len(messages)
            found.extend(m for m in new if seconds(m.header.stamp) > moment and condition(m))
            return len(found) >= count

        ros.wait_until(enough, f"{count} messages")
        return found[:count]

    def errors_after(moment, count):
        found = stamped_after(moment, poses, count)
        times = np.array([seconds(pose.header.stamp) for pose in found]) - playback.began
        places = [(pose.pose.pose.position.x, pose.pose.pose.position.y) for pose in found]
        return np.hypot(*(places - drive.position(times)).T)

    def use_of_all_four(moment):
        def is_complete(each):
            return (each.b, each.observers_used, each.status) == ("robot", 4, each.STATUS_OK)

        return seconds(stamped_after(moment, ranges, 1, is_complete)[0].header.stamp)

    with closing(Playback(drive, boards)) as playback:
        victim = boards["north_east"]
        ros.status("/observer_north_east", lambda status: status.count("published") > 100)
        victim.cut_next = "head"
        lost = ros.status("/observer_north_east", lambda status: status.level == 2)
        victim.plug()
        ros.status("/observer_north_east", connected)
        victim.cut_next = "tail"
        back = ros.status(
            "/observer_north_east",
            lambda status: status.count(GARBLED) > lost.count(GARBLED),
        )
        resumed = use_of_all_four(time.time())
        before, after = errors_after(use_of_all_four(0) + 2, 20), errors_after(resumed, 20)
    assert launch.stop() == 0
    for board in boards.values():
        board.close()

    print(f"median errors {np.median(before):.3f} and {np.median(after):.3f} m")
    assert max(np.median(before), np.median(after)) < 0.25
    assert max(before.max(), after.max()) < 1.0
    assert (connected(lost), "observer north_east" in lost.message) == (False, True)
    assert back.count("disconnections") == 1


def test_messages_diagnostics_and_a_port_that_comes_late(ros, board, tmp_path):
    site = Site(observers={"north": SerialObserver(str(board.path))}, addresses={0x1234: "door"})
    write_site(tmp_path / "site.yaml", site)
    cirs = ros.listen(Cir, "/cir")
    ros.host(ObserverNode, {"observer": "north", "site": str(tmp_path / "site.yaml")})
    ros.status("/observer", lambda status: "does not exist: plug the board in" in status.message)
    board.plug()
    ros.status("/observer", connected)

    first = logs.heard_at(5.0, sender=0x1234)
    sent = time.time()
    board.print(logs.cir_line(first) + logs.cir_line(logs.heard_at(5.02, 1, sender=0xBEEF)))
    ros.wait_until(lambda: len(cirs) == 2, "two CIRs")
    cir = cirs[0]
    assert (cir.observer, cir.transmitter, cir.sequence, cir.sequence_wrap) == (
        "north",
        "door",
        42,
        256,
    )
    assert (list(cir.real), list(cir.imag)) == first.parts
    assert (cir.clock, round(cir.first_tap_time / logs.TICK)) == (
        Cir.CLOCK_FREE_RUNNING,
        first.timestamp - 464,
    )
    assert sent - 0.1 < seconds(cir.header.stamp) < time.time()

    def frozen(status):
        board.print(logs.cir_line(first))
        return "frozen" in status.message

    status = ros.status("/observer", frozen)
    assert "observer north: dropped" in status.message
    assert (status.values["unnamed senders"], len(cirs)) == ("0xbeef", 2)

    board.close()
    ros.status("/observer", lambda status: not connected(status))
    board.plug()
    ros.status("/observer", connected)
    board.print(logs.listener_line(logs.heard_at(5.5, 2)))
    ros.wait_until(lambda: len(cirs) == 3, "a CIR after reconnecting")
    assert cirs[0].clock_epoch == cirs[1].clock_epoch != cirs[2].clock_epoch


def test_the_firmwares_writer_reaches_the_node_through_garbage(ros, board):
    cirs = ros.listen(Cir, "/cir")
    ros.host(ObserverNode, {"observer": "north", "port": str(board.plug().path)})
    ros.status("/observer", connected)
    weak, strong = (logs.heard_at(5 + k / 100, k, sender=0x1234, sequence=k) for k in range(2))
    strong = replace(strong, taps=20 * strong.taps)
    first, second = written(weak, DW1000), written(strong, DW3000)
    board.print(bytes(range(256)) + first.replace(b"\n", b"\r\n") + first[:150] + second)
    ros.wait_until(lambda: len(cirs) == 2, "two CIRs")
    for cir, heard, step in zip(cirs, (weak, strong), (4, 64), strict=True):
        assert (cir.transmitter, cir.sequence) == ("0x1234", heard.sequence)
        assert round(cir.first_tap_time / logs.TICK) == heard.timestamp - 464
        assert np.abs(np.array([cir.real, cir.imag]) - heard.parts).max() <= step / 2
    status = ros.status("/observer", lambda status: status.values["published"] == "2")
    assert (status.values["format"], status.count(GARBLED)) == ("compact", 1)


def test_an_observer_alone_sends_paths_and_keeps_its_cirs(ros, board, tmp_path):
    observers = {"7": SerialObserver(str(board.plug().path)), "far": SerialObserver("/no/port")}
    write_site(tmp_path / "site.yaml", Site(observers=observers))
    paths = ros.listen(MpcArray, "/mpcs")
    launch = ros.launch("real", site=tmp_path / "site.yaml", observers="7", ranging="false")
    frames = iter(range(10**6))

    def heard():
        count = next(frames)
        board.print(logs.listener_line(logs.heard_at(time.monotonic(), count, sequence=count)))
        return paths

    assert ros.wait_until(heard, "paths")[0].observer == "7"
    assert ros.node.count_publishers("/cir") == 0
    assert {"observer_n7", "extractor_n7", "probe"} >= {
        name for name in ros.node.get_node_names() if not name.startswith("launch")
    }
    assert launch.stop(signal.SIGINT) == 0


def test_an_unknown_observer_is_refused_with_a_suggestion(ros):
    with pytest.raises(InputError, match="did you mean 'north'"):
        ros.host(
            ObserverNode, {"observer": "nort", "site": str(share("config/sites/example.yaml"))}
        )


def test_what_the_example_site_starts(tmp_path):
    site = share("config", "sites", "example.yaml")

    def names(**given):
        return [each.name for each in planned_processes("real", {"site": str(site), **given})]

    observers = [f"observer_{name}" for name in read_site(site).observers]
    assert names() == [*observers, "ranging", "tracking"]
    assert names(observers="none") == ["ranging", "tracking"]
    assert names(observers="none", mobiles="robot") == ["ranging_robot", "tracking_robot"]
    assert "recorder" in names(record=str(tmp_path / "bag"))[-1]
    with pytest.raises(InputError, match="did you mean 'east'"):
        names(observers="west,eats")
    with pytest.raises(InputError, match="nothing to start"):
        names(observers="none", ranging="false")


def test_two_observers_on_one_port_must_be_on_two_computers(tmp_path):
    write_site(
        tmp_path / "site.yaml", Site(observers=dict.fromkeys("ab", SerialObserver("/a/port")))
    )
    given = {"site": str(tmp_path / "site.yaml")}
    with pytest.raises(InputError, match="both have the port"):
        planned_processes("real", given)
    assert [p.name for p in planned_processes("real", {**given, "observers": "b"})] == [
        "observer_b",
        "ranging",
    ]
