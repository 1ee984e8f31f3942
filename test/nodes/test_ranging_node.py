"""The ranging node in this process, fed over DDS."""

import math
from array import array
from collections import deque
from types import SimpleNamespace

import office_runs
import pytest
from office_runs import OFFICE, assert_ranges_are_true, cirs, stamp
from ros_harness import seconds, set_stamp

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.formats.messages import fill_cir
from delay_ranging.limits import MAX_OBSERVERS
from delay_ranging.nodes import base, ranging_node
from delay_ranging.nodes.extractor_node import ExtractorNode
from delay_ranging.nodes.inbox import Inbox
from delay_ranging.nodes.ranging_node import RangingNode


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    monkeypatch.setattr(base, "DIAGNOSTICS_PERIOD", 0.1)
    monkeypatch.setattr(ranging_node, "CLOCK_OFFSET_PERIOD", 0.1)


class Bench:
    """A ranging node on simulated time, and a best-effort source that never outruns it."""

    def __init__(self, ros, folder, **parameters):
        self.ros = ros
        defaults = {"site": office_runs.site_file(folder), "use_sim_time": True, "max_backlog": 0}
        self.node = ros.host(RangingNode, defaults | parameters)
        self.ranges = ros.listen(msg.RangeEstimate, "ranges")
        self.source = ros.publisher(msg.Cir, "cir", reliable=False)
        ros.set_clock(0.001)

    def send(self, messages, publisher=None):
        for message in messages:
            expected = self.node.arrivals + 1
            (publisher or self.source).publish(message)
            self.ros.wait_until(lambda count=expected: self.node.arrivals == count, "an arrival")
        self.ros.wait_until(lambda: not self.node.inbox, "an empty inbox")

    def play(self, start, stop, without=""):
        self.send(
            fill_cir(msg.Cir(), cir)
            for cir in cirs()
            if start <= cir.reception.stamp < stop and cir.reception.observer != without
        )

    def status(self):
        """The report after all that was sent, once its ranges have come too."""
        status = self.ros.status("/ranging", lambda s: s.count("received") == self.node.arrivals)
        self.ros.wait_until(lambda: len(self.ranges) >= status.count("ranges"), "the ranges")
        return status

    def since(self, start):
        return [item for item in self.ranges if stamp(item) >= start]


def altered(index=0, when=None, **fields):
    message = fill_cir(msg.Cir(), cirs()[index])
    for name, value in fields.items():
        setattr(message, name, value)
    if when is not None:
        set_stamp(message.header.stamp, when)
    return message


def bad_cirs():
    taps = len(cirs()[0].taps)
    return [
        altered(real=array("f", [math.nan] * taps)),
        altered(real=array("f"), imag=array("f")),
        altered(imag=array("f", [1.0] * 3)),
        altered(real=array("f", [0.0] * taps), imag=array("f", [0.0] * taps)),
        altered(real=array("f", [1.0] * 17_000), imag=array("f", [1.0] * 17_000)),
        altered(sample_period=1e9),
        altered(sample_period=0.0),
        altered(bandwidth=math.inf),
        altered(first_tap_time=math.nan),
        altered(kind=9),
        altered(clock=9),
        altered(observer=""),
        altered(transmitter="x" * 1000),
    ]


def test_bad_messages_are_counted_and_the_ranges_stay_right(ros, tmp_path, capfd):
    bench = Bench(ros, tmp_path)
    bench.play(0, 2)
    bad_paths = msg.MpcArray(observer="o", transmitter="t", bandwidth=1e9)
    bad_paths.paths = [msg.Mpc(delay=math.nan, amplitude=1.0)]
    bench.send(bad_cirs())
    bench.send([bad_paths], ros.publisher(msg.MpcArray, "mpcs"))
    status = bench.status()
    assert (status.level, status.count("refused")) == (1, len(bad_cirs()) + 1)
    assert "refused input from mpcs: observer 'o': a path holds NaN" in status.message
    latest = max(i for i, cir in enumerate(cirs()) if cir.reception.stamp < 2)
    bench.send([altered(latest), altered(when=0), altered(when=2e9)])
    bench.play(2, 3)
    status = bench.status()
    assert (status.count("duplicates"), status.count("stray_stamps")) == (1, 2)
    assert_ranges_are_true(bench.since(2), at_least=20)
    assert capfd.readouterr().err.count("refused input") == 2


def test_an_endless_supply_of_names_is_bounded(ros, tmp_path, capfd):
    bench = Bench(ros, tmp_path)
    bench.play(0, 2)
    flood = range(MAX_OBSERVERS + 50)
    bench.send(altered(when=2.0, observer=f"o{n}", transmitter=f"t{n}") for n in flood)
    bench.play(2, 3)
    status = bench.status()
    assert status.count("refused") >= 50
    assert sum(key.startswith("observer ") for key in status.values) <= MAX_OBSERVERS
    assert_ranges_are_true(bench.since(2.2), at_least=15)
    assert len(capfd.readouterr().err.splitlines()) < 10


def test_clock_offsets_and_a_silent_observer(ros, tmp_path, monkeypatch):
    monkeypatch.setattr("delay_ranging.stream.observers.SILENCE", 1.0)
    bench = Bench(ros, tmp_path)
    reports = ros.listen(msg.ClockOffsetArray, "clock_offsets")
    bench.play(0, 3)
    ros.wait_until(lambda: reports and stamp(reports[-1]) > 2.8, "clock offsets")
    readings = {}
    for cir in cirs():
        if cir.reception.transmitter == "beacon0" and cir.reception.sequence in (0, 1, 2, 3):
            readings.setdefault(cir.reception.observer, {})[cir.reception.sequence] = cir.reception
    offsets = [item for item in reports[-1].offsets if item.observer != item.reference]
    assert len(offsets) == len(OFFICE.observers) - 1
    for item in offsets:
        own, reference = readings[item.observer], readings[item.reference]
        first, *_, last = sorted(own.keys() & reference.keys())
        gaps = [own[n].first_tap_time - reference[n].first_tap_time for n in (first, last)]
        wrap = own[first].clock_wrap
        rate = math.remainder(gaps[1] - gaps[0], wrap) / (last - first)
        assert item.rate == pytest.approx(rate, abs=5e-8)
        then = item.offset - rate * (seconds(item.stamp) - own[first].stamp)
        assert math.remainder(then - gaps[0], wrap) == pytest.approx(0, abs=3e-7)

    bench.play(3, 4.5, without="north_east")
    assert "observer north_east is silent" in bench.status().message
    assert_ranges_are_true(bench.since(3.2), at_least=20)
    assert max(item.observers_used for item in bench.since(3.2)) == 3


def test_the_last_frame_closes_when_the_clock_moves_on(ros, tmp_path):
    bench = Bench(ros, tmp_path)
    bench.play(0, 1.99)
    lone = next(
        c for c in cirs() if c.reception.stamp > 1.99 and c.reception.transmitter == "robot"
    )
    ros.set_clock(lone.reception.stamp)
    ros.wait_until(lambda: bench.node.now() > 1)
    bench.send([fill_cir(msg.Cir(), lone)])
    bench.status()
    assert not bench.since(1.99)
    ros.set_clock(2.3)
    assert ros.wait_until(lambda: bench.since(1.99))[0].observers_used == 1


def test_overload_sheds_old_frames_first_and_passes(ros, tmp_path, monkeypatch):
    """On the inbox's clock here, three times as many messages come as can be worked on."""
    clock, waits = SimpleNamespace(now=0.0), []
    bench = Bench(ros, tmp_path)
    inbox = bench.node.inbox = Inbox(0.3, lambda: clock.now)
    bench.play(0, 2)
    coming = deque(cir for cir in cirs() if 2 <= cir.reception.stamp < 4)
    process = bench.node.process

    def slowly(entries):
        waits.extend(clock.now - entry.arrived for entry in entries)
        process(entries)
        for _ in range(min(3 * len(entries), len(coming))):
            clock.now += 0.01
            inbox.put(fill_cir(msg.Cir(), coming.popleft()), "cir")

    monkeypatch.setattr(bench.node, "process", slowly)
    bench.send([fill_cir(msg.Cir(), coming.popleft())])
    status = ros.status("/ranging", lambda status: status.count("shed_frames"))
    assert not coming
    assert "overloaded" in status.message
    assert status.count("shed_pairs") > 0
    assert 0.15 < max(waits) <= 0.6
    bench.play(4, 5)
    assert bench.status().count("shed_frames") == status.count("shed_frames") > 5
    assert_ranges_are_true(bench.since(4), at_least=20)


def test_no_backlog_hides_in_dds_while_the_node_works(ros, tmp_path, monkeypatch):
    bench = Bench(ros, tmp_path)
    seen = []
    monkeypatch.setattr(bench.node, "process", lambda _: seen.append(bench.node.arrivals))
    source = ros.publisher(msg.Cir, "cir")
    for index in range(400):
        source.publish(altered(index))
    assert ros.wait_until(lambda: seen)[0] == 400


def test_the_extractor_serves_its_observers_and_refuses_bad_cirs(ros):
    ros.host(ExtractorNode, {"observers": ["north_east"], "max_backlog": 0, "reliable": True})
    extracted = ros.listen(msg.MpcArray, "mpcs")
    source = ros.publisher(msg.Cir, "cir")
    source.publish(altered(observer="north_east", sample_period=-1.0))
    for index in range(40):
        source.publish(altered(index))
    expected = [cir.reception for cir in cirs()[:40] if cir.reception.observer == "north_east"]
    ros.wait_until(lambda: len(extracted) == len(expected))
    assert [item.first_tap_time for item in extracted] == [r.first_tap_time for r in expected]
    assert all(len(item.paths) > 3 and item.paths[0].delay_std > 0 for item in extracted)
    assert ros.status("/extractor", lambda status: status.count("refused") == 1).level == 1


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"method": "best"}, "parameter method must be one of"),
        ({"site": "nowhere.yaml"}, "nowhere.yaml"),
        ({"cir_topics": ["my cirs"]}, "'my cirs' cannot be a topic"),
    ],
)
def test_bad_settings_are_named(ros, parameters, words):
    with pytest.raises((InputError, OSError), match=words):
        ros.host(RangingNode, parameters)
