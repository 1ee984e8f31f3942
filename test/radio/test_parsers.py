import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import radio_logs as logs
from radio_logs import TICK, Heard, noisy_taps

from delay_ranging.radio.decoder import Decoder
from delay_ranging.radio.files import read_log
from delay_ranging.radio.mac import sender_and_sequence
from delay_ranging.radio.records import Drop, DroppedError

RAW = Path(__file__).parents[3] / "shared" / "data" / "raw"
HEARD = Heard(noisy_taps())


def decode(data):
    decoder = Decoder()
    return decoder.feed(data) + decoder.end(), dict(decoder.dropped)


def only_record(data):
    (record,), dropped = decode(data)
    assert not dropped
    return record


def only_reason(data):
    records, dropped = decode(data)
    assert not records
    ((reason, count),) = dropped.items()
    assert count == 1
    return reason


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ("c52a0807060504030201", (0x0102030405060708, 42)),
        ("c52a0807060504030201aabbcc", (0x0102030405060708, 42)),
        ("418807cadeffff3412", (0x1234, 7)),
        ("018807cadeffffcade3412", (0x1234, 7)),  # both PANs
        ("41c809cadeffff0807060504030201", (0x0102030405060708, 9)),
        ("418c09cade11111111111111113412", (0x1234, 9)),
        ("008005cade3412", (0x1234, 5)),  # a beacon frame has no destination
        ("41ec0311111111111111110807060504030201", (0x0102030405060708, 3)),  # 2015: no PAN
        ("01ec03cade11111111111111110807060504030201", (0x0102030405060708, 3)),
        ("41a003" + "3412", (0x1234, 3)),
    ],
)
def test_sender_and_sequence(frame, expected):
    assert sender_and_sequence(bytes.fromhex(frame)) == expected


@pytest.mark.parametrize(
    "frame", ["", "c5", "c52a0807", "020007", "418807cadeffff34", "41a9cadeffff3412"]
)
def test_frames_without_sender_or_counter_are_refused(frame):
    with pytest.raises(DroppedError):
        sender_and_sequence(bytes.fromhex(frame))


@pytest.mark.parametrize("line", [logs.listener_line, logs.cir_line])
def test_first_tap_time_follows_the_fractional_first_path(line):
    record = only_record(line(HEARD))
    np.testing.assert_array_equal(record.taps, HEARD.taps)
    assert (record.sender, record.sequence, record.uptime) == (HEARD.sender, 42, pytest.approx(5))
    assert round(record.first_tap_time() / TICK) == HEARD.timestamp - 464  # 7.25 taps


@pytest.mark.parametrize(
    ("first_path", "ceil", "rounded"),
    [(744.0, 512, 512), (744 + 1 / 64, 449, 513), (744 + 31 / 64, 479, 543), (744.5, 480, 480)],
)
def test_window_rules(first_path, ceil, rounded):
    record = only_record(logs.listener_line(replace(HEARD, first_path=first_path)))
    before = [HEARD.timestamp - round(record.first_tap_time(r) / TICK) for r in ("ceil", "round")]
    assert before == [ceil, rounded]


def test_first_tap_before_the_clock_wraps():
    record = only_record(logs.listener_line(replace(HEARD, timestamp=100)))
    assert round(record.first_tap_time() / TICK) == 2**40 - 364


@pytest.mark.parametrize("time", [{"ts": HEARD.timestamp}, {"ts0": HEARD.timestamp, "ts1": 5}])
@pytest.mark.parametrize("index", [744.25, "744.250"])
def test_older_listener_layouts(time, index):
    fields = logs.listener_fields(HEARD)
    (cir,) = fields.pop("cir")
    del fields["ts"], cir["rts"]
    other = {**cir, "real": cir["imag"]}
    record = only_record(
        logs.json_line({**fields, **time, "cir0": {**cir, "fp_idx": index}, "cir1": other})
    )
    np.testing.assert_array_equal(record.taps, HEARD.taps)
    assert round(record.first_tap_time() / TICK) == HEARD.timestamp - 464


def test_listener_without_offset_is_off_by_a_constant():
    fields = logs.listener_fields(HEARD)
    del fields["cir"][0]["o"]
    record = only_record(logs.json_line(fields))
    assert round(record.first_tap_time() / TICK) == HEARD.timestamp - 464 + 64 * logs.LEAD


@pytest.mark.parametrize(
    "wrap",
    [
        lambda taps: {"utime": 1, "cir": {"idx": 0x443A1000, **taps}},
        lambda taps: {"cir": {"fp_idx": 47632, **taps}},
        lambda taps: {"utime": 1, "cir_type": "x", "fp_idx": 744.25, "offset": 8, **taps},
        lambda taps: {
            "utime": 1,
            "fp_idx": struct.unpack("Q", struct.pack("d", 744.25))[0],
            **taps,
        },
    ],
)
def test_layouts_without_a_frame(wrap):
    record = only_record(
        logs.json_line(wrap(dict(zip(("real", "imag"), HEARD.parts, strict=True))))
    )
    assert (record.first_path, record.sender, record.is_timed) == (744.25, None, False)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"ts": [0]}, Drop.RECEIVE_ERROR),
        ({"ts": [2**40]}, Drop.BROKEN),
        ({"ts": [True]}, Drop.BROKEN),
        ({"d": "c52a08070605040302"}, Drop.BROKEN),
        ({"d": "020007", "dlen": 3}, Drop.NO_SENDER),
        ({"d": 5}, Drop.BROKEN),
        ({"cir": []}, Drop.NO_CIR),
        ({"cir": [{"o": 8, "fp_idx": 745.0}]}, Drop.NO_CIR),
        ({"cir": [{"real": [1] * 9, "imag": [1] * 8}]}, Drop.TRUNCATED),
        ({"cir": [{"real": [float("nan")] * 9, "imag": [1] * 9}]}, Drop.BROKEN),
        ({"cir": [{"real": [10**40] * 9, "imag": [1] * 9}]}, Drop.BROKEN),
        ({"cir": [{"fp_idx": "nan", "real": [1] * 9, "imag": [1] * 9}]}, Drop.BROKEN),
    ],
)
def test_bad_listener_lines(change, reason):
    assert only_reason(logs.json_line({**logs.listener_fields(HEARD), **change})) is reason


def test_a_listener_line_of_half_the_length_is_dropped_but_a_new_length_is_followed():
    lengths = [64, 64, 64, 32, 64, 64, 64, 16, 16, 16]
    lines = [logs.listener_line(Heard(noisy_taps(k, n))) for k, n in enumerate(lengths)]
    records, dropped = decode(b"".join(lines))
    assert [len(record.taps) for record in records] == [64] * 6 + [16] * 2
    assert dropped == {Drop.TRUNCATED: 2}


def test_the_drivers_copy_of_a_cir_does_not_displace_the_listeners():
    later = Heard(noisy_taps(1), sequence=43)
    copy = logs.json_line({"utime": 1, **logs.listener_fields(later)["cir"][0]})
    records, _ = decode(logs.listener_line(HEARD) + copy + logs.listener_line(later))
    assert [record.sequence for record in records] == [42, 43]


def test_cir_line_carries_the_18_bits_of_a_dw3000():
    taps = noisy_taps()
    taps[9] = 131071 - 131072j
    np.testing.assert_array_equal(
        only_record(logs.cir_line(Heard(taps), checksum=False)).taps, taps
    )


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (b",42,", b",43,", Drop.BROKEN),
        (b",737,64,", b",737,65,", Drop.TRUNCATED),
        (b"*", b"", Drop.BROKEN),
        (b"$CIR,1,", b"$CIR,2,", Drop.NEWER_VERSION),
        (b"$", b"$CIR,1,99,$", Drop.RUN_TOGETHER),
    ],
)
def test_bad_cir_lines(old, new, reason):
    assert only_reason(logs.cir_line(HEARD).replace(old, new)) is reason


@pytest.mark.parametrize("start", [b"-8", b"0", b"65528", b"4294967288"])
def test_a_dw3000_without_diagnostics_is_not_taken_for_a_wrong_baud_rate(start):
    fields = logs.cir_line(HEARD, checksum=False).split(b",")
    fields[6:8] = [b"0", start]
    assert only_reason(b",".join(fields)) is Drop.NO_FIRST_PATH


def test_decaranging_leaves_out_failed_and_cut_records():
    good, failed, cut, last = (Heard(noisy_taps(k, 1016), sequence=k) for k in range(4))
    data = b"File:a.log, created by DecaRanging\r\nMode: 2, Chan 7, Code 9\r\n"
    data += logs.decaranging_record(good) + logs.decaranging_record(failed, failed=True)
    data += logs.decaranging_record(cut)[:4000] + b"\r\n" + logs.decaranging_record(last)
    records, dropped = decode(data + logs.decaranging_record(cut)[:4000])
    assert [record.sequence for record in records] == [0, 3]
    assert dropped == {Drop.RECEIVE_ERROR: 1, Drop.TRUNCATED: 2}
    np.testing.assert_array_equal(records[1].taps, last.taps)
    assert (records[0].sender, records[0].bandwidth) == (good.sender, 900e6)
    assert round(records[0].first_tap_time() / TICK) == good.timestamp - 47632


def test_contiki_lines():
    taps = noisy_taps()
    record = only_record(logs.contiki_line(taps))
    np.testing.assert_array_equal(record.taps, taps)
    assert (record.receiver, record.sender, record.first_path) == (0x102E, 0x4C07, 745.25)
    bare = only_record(b"CIR[740:8] 6400feffd4fe0102" + b"01000200" * 6)
    assert (bare.taps[:2].tolist(), bare.sender) == ([100 - 2j, -300 + 513j], None)
    assert only_reason(logs.contiki_line(taps)[:-9]) is Drop.TRUNCATED


def test_contiki_time_goes_on_when_the_rounds_restart():
    rounds = [5, 6, 0, 1]
    lines = [logs.contiki_line(noisy_taps(k), f" [{n}] 102e->4c07 ") for k, n in enumerate(rounds)]
    records, dropped = decode(b"TS [5] 102e->4c07: 1 2 3 4 0 0\n".join(lines))
    assert [record.shared_time for record in records] == pytest.approx([0.5, 0.6, 0.7, 0.8])
    assert dropped == {}


@pytest.mark.parametrize(("ids", "sender"), [("11,10,3", 10), ("10,10,3", 3), ("3,10,3", 10)])
def test_miluv_sender_is_the_other_end(ids, sender):
    record = only_record(logs.MILUV_HEADER + logs.miluv_row(HEARD.taps, ids=ids))
    assert (record.sender, record.shared_time, record.first_path) == (sender, 12.5, 745.25)
    np.testing.assert_array_equal(record.taps, np.abs(HEARD.taps).astype(int))


def test_miluv_as_a_spreadsheet_saves_it():
    taps = np.abs(HEARD.taps).astype(int).tolist()
    text = f"\ufeffIdx;Timestamp;My_ID;From_ID;To_ID;CIR\r\n;;;;;\r\n745,25;12,5;11;10;3;{taps}\r\n"
    record = only_record(text.encode())
    assert (record.shared_time, record.first_path, record.taps.tolist()) == (12.5, 745.25, taps)


def test_short_miluv_rows_are_dropped():
    rows = [logs.miluv_row(noisy_taps(k, n)) for k, n in enumerate([64, 32, 64])]
    records, dropped = decode(logs.MILUV_HEADER + b"".join(rows) + rows[0][:-40])
    assert (len(records), dropped) == (2, {Drop.TRUNCATED: 2})


@pytest.mark.skipif(not RAW.exists(), reason="the external logs are not here")
class TestRealLogs:
    @pytest.mark.parametrize(
        ("name", "first_path", "ticks", "taps"),
        [
            ("10", 744.0938, 0xCBCBDD71F1, [2175 - 16175j, 1820 - 15452j, 1309 + 5701j]),
            ("13", 745.4219, 0xD8B29A125E, [-1647 + 2237j, -9693 + 15690j, -10011 + 15991j]),
        ],
    )
    def test_decaranging(self, name, first_path, ticks, taps):
        log = read_log(RAW / "decaranging" / f"{name}_head.log")
        assert [len(record.taps) for record in log.records] == [1016] * 12
        assert log.dropped == {Drop.RECEIVE_ERROR: 1}
        first = log.records[0]
        assert (first.first_path, first.timestamp) == (pytest.approx(first_path, abs=1e-4), ticks)
        assert first.taps[745:748].tolist() == taps

    def test_uwb_apps(self):
        def read(name):
            return read_log(RAW / "uwb_apps_listener" / f"{name}.jsonl")

        (record,) = read("listener").records
        assert (len(record.taps), record.taps[0], record.first_path) == (16, 92 - 172j, 745.1875)
        assert read("listener").dropped == {Drop.NO_CIR: 2}
        assert [r.first_path for r in read("twr_node_tdma").records] == [741.359375, 735.71875]
        (record,) = read("readme_2019").records
        assert (len(record.taps), record.first_path) == (256, 48047 / 64)
