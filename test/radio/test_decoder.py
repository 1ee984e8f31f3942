import math

import numpy as np
import pytest
import radio_logs as logs
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_logs import Heard, noisy_taps

from delay_ranging.limits import MAX_LINE_BYTES
from delay_ranging.radio.decoder import Decoder
from delay_ranging.radio.lines import LineSplitter
from delay_ranging.radio.records import Drop, DroppedError
from delay_ranging.radio.screening import Screen
from delay_ranging.radio.window_rule import WindowRuleEvidence

LINES = [logs.listener_line(Heard(noisy_taps(k), sequence=k)) for k in range(6)]
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def sequences(records):
    return [record.sequence for record in records]


@quick
@given(st.lists(st.text("ab\r\n", max_size=12).map(str.encode), max_size=8))
def test_lines_do_not_depend_on_where_chunks_end(chunks):
    splitter = LineSplitter(limit=5)
    lines = [line.text for chunk in [*chunks, b"\n"] for line in splitter.feed(chunk)]
    assert lines == [line if len(line) <= 5 else None for line in b"".join(chunks).split()]


def test_an_endless_line_is_counted_once_and_not_kept():
    splitter = LineSplitter()
    lines = [line for _ in range(64) for line in splitter.feed(b"x" * (MAX_LINE_BYTES // 8))]
    assert [line.text for line in lines] == [None]
    assert splitter.feed(b"x\r\n\nnext\nab") == [(3, b"next", 7)]


def test_garbage_partial_and_run_together_lines_are_counted():
    decoder = Decoder()
    stream = b"\xff\xfe\x00\x80\n" + b'{"device_id"="DECA0130","addr"="12AB"}\n' + LINES[0]
    stream += LINES[1][300:] + LINES[2][:300] + LINES[3] + b"004711 compat> " + LINES[4]
    assert sequences(decoder.feed(stream + LINES[5][:200])) == [0, 4]
    assert not decoder.end()
    assert decoder.dropped == {Drop.OTHER: 2, Drop.BROKEN: 2, Drop.RUN_TOGETHER: 1}
    assert (decoder.format, decoder.kept) == ("listener", 2)


@quick
@given(st.binary(max_size=200), st.integers(1, 900))
def test_reading_resumes_after_any_garbage(garbage, size):
    decoder, stream = Decoder(), garbage + b"\n" + LINES[0] + garbage + b"\n" + LINES[1]
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert sequences(record for chunk in chunks for record in decoder.feed(chunk)) == [0, 1]


def test_a_chance_signature_does_not_settle_the_format():
    decoder = Decoder()
    assert sequences(decoder.feed(b"my_id is 7\nAccum Len\n" + LINES[0])) == [0]


def reason(*cirs):
    """Why the last of these CIRs is refused, if it is."""
    screen = Screen()
    for taps in cirs[:-1]:
        screen.check(taps)
    try:
        screen.check(cirs[-1])
    except DroppedError as error:
        return error.reason
    return None


@pytest.mark.parametrize("bits", [16, 18, 24, 32])
def test_unsigned_taps_are_refused(bits):
    taps = noisy_taps()
    assert reason((taps.real % 2**bits + 1j * (taps.imag % 2**bits)).astype("c8")) is Drop.UNSIGNED


def test_magnitudes_of_unsigned_taps_are_refused():
    taps = noisy_taps()
    assert reason(np.hypot(taps.real % 2**16, taps.imag % 2**16)) is Drop.UNSIGNED
    assert reason(np.abs(taps) * 9) is None


def test_empty_short_and_padded_cirs_are_refused():
    assert reason(np.zeros(64, complex)) is Drop.ALL_ZERO
    assert reason(noisy_taps(count=4)) is Drop.TOO_SHORT
    assert reason(np.r_[noisy_taps(count=32), np.zeros(32)]) is Drop.TRUNCATED
    assert reason(np.r_[noisy_taps(count=20), np.zeros(12), noisy_taps(1, 32)]) is Drop.TRUNCATED


def test_a_cir_that_fades_to_zero_is_not_taken_for_padded():
    assert reason(np.round(-4000j * np.exp(-np.arange(64) / 3))) is None


def test_a_stale_accumulator_is_noticed_through_a_moving_window():
    stale = noisy_taps(count=80)
    assert reason(stale[:64], noisy_taps(1), stale[:64]) is Drop.FROZEN
    assert reason(stale[:64], stale[3:67]) is Drop.FROZEN


def test_real_noise_is_never_refused():
    clipped = [noisy_taps(seed, 16) for seed in range(300)]
    for taps in clipped:
        taps[9] = 32767 + 32767j
    assert reason(*clipped) is None


@pytest.mark.parametrize(("rounding", "rule"), [(math.ceil, "ceil"), (logs.nearest, "round")])
def test_the_window_rule_shows_in_the_cirs(rounding, rule):
    for heard in logs.drive(3.0, rounding).heard.values():
        evidence = WindowRuleEvidence()
        assert evidence.verdict() is None
        for record in Decoder().feed(b"".join(logs.listener_line(h) for _, h in heard)):
            evidence.add(record)
        assert evidence.verdict() == rule
