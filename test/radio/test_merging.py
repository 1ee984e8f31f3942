"""Logs without host time against the truth that they were made from."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from radio_logs import TICK, noisy_taps

from delay_ranging.channel.types import ClockMode
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.merging import ObserverLog, merge
from delay_ranging.radio.records import Record

UPTIME_WRAP = 2**32 * 1e-6


def traffic(duration, rng, rates=(10, 1, 1, 1), jitter=1e-3, crystals=20e-6):
    """Rows of true time, sender and frame count."""
    rows = []
    for sender, rate in enumerate(rates):
        count = np.arange(int(duration * rate))
        period = (1 + crystals * rng.uniform(-1, 1)) / rate
        time = (count + rng.uniform()) * period + rng.uniform(0, jitter, len(count))
        rows += zip(time, [sender] * len(count), count + rng.integers(256), strict=True)
    return sorted(rows)


def observe(name, frames, rng, *spans, loss=0.1, restarts=True):
    """A log of these spans of time. Each record's truth rides in its first three taps."""
    records = []
    flight = rng.uniform(0, 100e-9, 16)
    for index, (start, stop) in enumerate(spans):
        if restarts or not index:
            epoch, drift = rng.uniform(0, 17), rng.uniform(-20e-6, 20e-6)
            boot = start - (0.3 if index else rng.uniform(0, UPTIME_WRAP))
        for time, sender, count in frames:
            if start <= time < stop and rng.uniform() >= loss:
                local = epoch + time * (1 + drift) + 1e-5 * np.sin(time / 40) + flight[sender]
                record = Record(
                    np.array([time, sender, count], complex),
                    sender,
                    int(count) % 256,
                    first_path=745.0,
                    timestamp=round(local / TICK) % 2**40,
                    uptime=(time - boot) * (1 - drift) % UPTIME_WRAP,
                    uptime_wrap=UPTIME_WRAP,
                )
                records.append(record)
    return ObserverLog(Converter(name), records)


def assert_true_to_life(logs):
    cirs, notes = merge(logs)
    assert len(cirs) == sum(len(log.records) for log in logs)
    stamps = np.array([cir.reception.stamp for cir in cirs])
    times = np.array([cir.taps[0].real for cir in cirs])
    assert stamps[0] == 0
    assert (np.diff(stamps) >= 0).all()
    # Stamps run at the rate of one of the crystals.
    assert np.abs(times - np.polyval(np.polyfit(stamps, times, 1), stamps)).max() < 2e-3
    assert np.ptp(stamps) == pytest.approx(np.ptp(times), rel=1e-4)
    shifts = defaultdict(set)
    for cir in cirs:
        shifts[cir.reception.transmitter].add(cir.reception.sequence - cir.taps[2].real)
    assert all(len(shift) == 1 for shift in shifts.values())
    return cirs, notes


@pytest.mark.parametrize("seed", range(6))
def test_logs_that_start_and_stop_at_any_time(seed):
    rng = np.random.default_rng(seed)
    frames = traffic(120, rng)
    spans = [(rng.uniform(0, 55), rng.uniform(60, 120)) for _ in range(4)]
    _, notes = assert_true_to_life([observe(f"o{k}", frames, rng, s) for k, s in enumerate(spans)])
    assert not notes


@pytest.mark.parametrize("jitter", [1e-3, 0.0])
@pytest.mark.parametrize("rates", [(10, 1, 1, 1), (10, 1)])
def test_a_short_overlap_wins_over_counters_that_repeat(jitter, rates):
    """After 256 s, the counters at 1 Hz and at 10 Hz all read the same again."""
    rng = np.random.default_rng(1)
    frames = traffic(600, rng, rates, jitter)
    assert_true_to_life(
        [observe("a", frames, rng, (0, 300)), observe("b", frames, rng, (290, 600))]
    )


def test_logs_that_connect_only_through_a_third():
    rng = np.random.default_rng(2)
    frames = traffic(100, rng)
    spans = {"a": (0, 45), "b": (55, 100), "c": (40, 60)}
    assert_true_to_life([observe(name, frames, rng, span) for name, span in spans.items()])


def test_one_transmitter_is_told_apart_by_its_timing_jitter():
    rng = np.random.default_rng(3)
    frames = traffic(100, rng, rates=(10,))
    assert_true_to_life([observe("a", frames, rng, (0, 60)), observe("b", frames, rng, (50, 100))])


def test_a_perfectly_regular_transmitter_is_called_ambiguous():
    rng = np.random.default_rng(3)
    frames = traffic(100, rng, rates=(10,), jitter=0)
    _, notes = assert_true_to_life([observe(name, frames, rng, (0, 100)) for name in "ab"])
    assert any("several shifts" in note for note in notes)


def test_an_observer_that_restarts_gets_a_new_epoch_and_its_place():
    rng = np.random.default_rng(4)
    frames = traffic(90, rng)
    logs = [observe("a", frames, rng, (0, 40), (44, 90)), observe("b", frames, rng, (5, 60))]
    cirs, notes = assert_true_to_life(logs)
    of_a = [cir for cir in cirs if cir.reception.observer == "a"]
    assert all(cir.reception.clock_epoch == (cir.taps[0].real > 42) for cir in of_a)
    assert notes == ["a: its clock restarted or jumped 1 time(s)"]


def test_silence_longer_than_both_the_clock_and_the_counter_wrap():
    rng = np.random.default_rng(5)
    frames = traffic(120, rng)
    logs = [observe(name, frames, rng, (0, 20), (90, 120), restarts=False) for name in "ab"]
    cirs, _ = assert_true_to_life(logs)
    assert {cir.reception.clock_epoch for cir in cirs} == {0}


@pytest.mark.parametrize("seed", range(4))
def test_logs_of_different_times_are_not_made_to_share_frames(seed):
    rng = np.random.default_rng(seed)
    frames = traffic(330, rng)
    logs = [observe("a", frames, rng, (0, 60)), observe("b", frames, rng, (266, 330))]
    cirs, notes = merge(logs)
    heard = [cir.reception for cir in cirs]
    assert len({(h.transmitter, h.sequence) for h in heard}) == len(heard)
    assert [h.observer for h in heard] == sorted(h.observer for h in heard)
    assert sum("could not be lined up" in note for note in notes) == 2


def test_one_corrupt_time_stamp_moves_nothing_else():
    rng = np.random.default_rng(6)
    frames = traffic(40, rng)
    logs = [observe(name, frames, rng, (0, 40), loss=0) for name in "abc"]
    victim = logs[0].records[200]
    logs[0].records[200] = replace(victim, timestamp=(victim.timestamp + 2**38) % 2**40)
    assert_true_to_life(logs)


def test_records_with_host_time_are_one_frame_when_close():
    def log(name, times):
        records = [Record(noisy_taps(), sender=3, shared_time=time) for time in times]
        return ObserverLog(Converter(name), records)

    cirs, notes = merge([log("a", [10.0, 10.5, 11.0]), log("b", [10.503, 11.2])])
    assert [(c.reception.stamp, c.reception.sequence) for c in cirs] == [
        *((10.0, 0), (10.5, 1), (10.503, 1), (11.0, 2), (11.2, 3))
    ]
    assert {cir.reception.clock for cir in cirs} == {ClockMode.PER_OBSERVER}
    assert len(notes) == 2
