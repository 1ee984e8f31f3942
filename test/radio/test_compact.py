"""The compact record, from the C writer to the decoder."""

import random
from dataclasses import replace

import numpy as np
import pytest
import radio_logs as logs
from firmware_writer import DW1000, DW3000, written
from radio_logs import Heard, heard_at, noisy_taps

from delay_ranging.radio.compact import format_shown_by
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.decoder import Decoder
from delay_ranging.radio.files import read_log
from delay_ranging.radio.link_budget import LinkBudget
from delay_ranging.radio.live import LiveObserver
from delay_ranging.radio.records import Drop

LINES = [logs.compact_line(heard_at(1 + k / 10, k, sequence=k)) for k in range(30)]


def decoded(data):
    decoder = Decoder()
    return decoder.feed(data) + decoder.end(), decoder.dropped


@pytest.mark.parametrize(("chip", "bits"), [(DW1000, 16), (DW3000, 18), (DW3000, 24)])
def test_every_field_arrives_and_taps_are_within_half_a_step(chip, bits):
    rng = np.random.default_rng(bits)
    for _ in range(100):
        limit = 2 ** int(rng.integers(7, bits))
        parts = rng.integers(-limit, limit, 2 * int(rng.choice([24, 25, 64, 1016])))
        parts[:2] = rng.choice([-limit, limit - 1], 2)
        sender, timestamp, first_path, start, sequence, uptime = (
            int(rng.integers(1, 2**size, dtype=np.uint64)) for size in (64, 40, 16, 10, 8, 32)
        )
        taps = parts.astype(float).view(complex)
        heard = Heard(taps, sender, sequence, timestamp, first_path / 64, start, uptime / 1e3)
        line = written(heard, chip)
        assert line == logs.compact_line(heard)
        (got,), _ = decoded(line)
        assert (got.sender, got.sequence, got.timestamp) == (sender, sequence, timestamp)
        assert (64 * got.first_path, got.window_start) == (first_path, start)
        assert round(1e3 * got.uptime) == uptime % 2**24
        assert np.abs(got.taps.view(np.float32) - parts).max() <= got.tap_step // 2
        assert got.tap_step <= max(limit // 1024, 1)


@pytest.mark.parametrize("taps", [32, 64, 128])
def test_the_budget_counts_the_bytes_that_a_console_sends(taps):
    line = written(Heard(noisy_taps(count=taps))).replace(b"\n", b"\r\n")
    assert len(line) == LinkBudget(taps=taps).record_bytes
    assert LinkBudget().record_bytes <= 320


def test_the_writer_refuses_what_it_cannot_write_whole():
    heard = heard_at(1.0)
    assert len(written(heard, room=297)) == 297
    assert written(heard, room=296) == b""
    assert written(heard, chip=4) == b""
    assert written(replace(heard, start=1024)) == b""
    assert written(replace(heard, taps=noisy_taps(count=1024))) == b""


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"timestamp": 0}, Drop.RECEIVE_ERROR),
        ({"first_path": 0, "start": 65528}, Drop.NO_FIRST_PATH),
        ({"taps": np.zeros(0)}, Drop.TOO_SHORT),
        ({"taps": np.zeros(64)}, Drop.ALL_ZERO),
        ({"taps": np.r_[noisy_taps(count=32), np.zeros(32)]}, Drop.TRUNCATED),
    ],
)
def test_a_boards_fault_is_named(changes, reason):
    assert decoded(written(replace(heard_at(1.0), **changes))) == ([], {reason: 1})


def test_noise_that_rounds_to_zero_is_not_taken_for_a_short_read():
    taps = np.r_[np.full(8, 5), 130_000, np.full(12, 70), np.full(43, -9)]
    assert len(decoded(written(Heard(taps), DW3000))[0]) == 1


def test_a_newer_version_is_told_from_a_damaged_one():
    assert decoded(logs.sealed(b"\2" + bytes(40))) == ([], {Drop.NEWER_VERSION: 1})
    assert decoded(LINES[0].replace(b"$UWBA", b"$UWBB")) == ([], {Drop.BROKEN: 1})


def test_no_flipped_bit_goes_unnoticed():
    line = LINES[0]
    flipped = (
        line[:at] + bytes([line[at] ^ 1 << bit]) + line[at + 1 :]
        for at in range(len(line) - 1)
        for bit in range(8)
    )
    assert decoded(b"".join(flipped))[0] == []


@pytest.mark.parametrize("seed", range(10))
def test_every_whole_record_is_found_whatever_lies_between(seed):
    rng, stream = random.Random(seed), b""
    for line in LINES:
        junk = (rng.randbytes(rng.randrange(400)), line[: rng.randrange(290)], b'{"utime":', b"Ab9")
        stream += b"".join(rng.choices(junk, k=rng.randrange(3))) + line[: rng.choice((-1, None))]
    decoder, records = Decoder(), []
    while stream:
        size = rng.randrange(1, 700)
        records += decoder.feed(stream[:size])
        stream = stream[size:]
    assert [record.sequence for record in records + decoder.end()] == list(range(len(LINES)))
    assert decoder.format == "compact"


def test_records_in_one_line_are_each_timed_from_their_mark():
    live = LiveObserver(Converter("north"), 460_800)
    (cir,) = live.feed(b"x" * 5000 + LINES[0][:-1] + LINES[1][:99] + b"\n", 10.0)
    assert cir.reception.stamp == pytest.approx(10 - (296 + 99) / 46_080, abs=1e-4)


def test_the_uptime_wraps_without_a_restart():
    live = LiveObserver(Converter("north"), 460_800)
    for k, time in enumerate(2**24 / 1e3 + np.array([-20, -1, 25])):
        (cir,) = live.feed(written(heard_at(time, k)), time)
        assert cir.reception.stamp == pytest.approx(time, abs=0.01)
    assert live.restarts == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_terminal_programs_log_reads_like_a_clean_one(tmp_path, encoding):
    text = "Log of COM3\r\n\r\n" + "".join(f"[12:00] {x.decode().strip()} \r\n" for x in LINES)
    (tmp_path / "north.txt").write_text(text, encoding)
    log = read_log(tmp_path / "north.txt")
    assert (log.format, len(log.records), log.dropped) == ("compact", 30, {Drop.OTHER: 1})


def test_taps_show_the_format_only_if_they_are_large_counts():
    (record,), _ = decoded(LINES[0])
    shown = [format_shown_by(x) for x in (record.taps, noisy_taps(), noisy_taps() / 1.1)]
    assert shown == ["compact", "listener", None]
    assert format_shown_by(np.round(noisy_taps() / 4)) is None
