import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from delay_ranging.channel.types import ClockMode, Reception
from delay_ranging.clocks.unwrapping import Unwrapper

TICK = 1 / (128 * 499.2e6)


def reading(ticks, bits=40, **fields):
    fields = {"clock": ClockMode.FREE_RUNNING, "clock_wrap": 2**bits * TICK, **fields}
    return Reception("o", "t", 0, 0.0, ticks % 2**bits * TICK, bandwidth=1e9, **fields)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    gaps=st.lists(st.floats(0, 2e4), min_size=1, max_size=8),
    rate=st.floats(-1e-4, 1e-4),
    stamp_error=st.floats(-0.05, 0.05),
)
def test_gaps_of_any_length_are_bridged_to_the_picosecond(gaps, rate, stamp_error):
    unwrapper, ticks, stamp = Unwrapper(itertools.count()), 12345, 1.7e9
    first = unwrapper.read(reading(ticks), stamp)
    for gap in gaps:
        ticks, stamp = ticks + round(gap * (1 + rate) / TICK), stamp + gap
        last = unwrapper.read(reading(ticks), stamp + stamp_error)
    soon = unwrapper.read(reading(ticks + 10**10 + 1), stamp + 10**10 * TICK)
    assert (last.run, unwrapper.restarts) == (first.run, 0)
    assert last.since(first) == pytest.approx((ticks - 12345) * TICK, abs=1e-9)
    assert soon.since(last) == pytest.approx((10**10 + 1) * TICK, abs=1e-13)


def test_stamps_count_the_wraps_of_a_32_bit_clock():
    unwrapper = Unwrapper(itertools.count())
    first = unwrapper.read(reading(0, bits=32), 0.0)
    later = unwrapper.read(reading(round(1.0 / TICK), bits=32), 1.01)
    assert later.since(first) == pytest.approx(1.0, abs=1e-10)


def test_a_slip_is_forgotten_and_a_restart_is_followed():
    unwrapper = Unwrapper(itertools.count())
    errors = [0, 0, 5, 0, 9, 9, 9]
    runs = [unwrapper.read(reading(round((k + e) / TICK)), k).run for k, e in enumerate(errors)]
    assert runs == [0, 0, 1, 0, 2, 2, 2]
    assert (unwrapper.run, unwrapper.restarts) == (2, 1)


def test_a_clock_that_means_nothing_gives_no_time():
    assert Unwrapper(itertools.count()).read(reading(0, clock=ClockMode.PER_OBSERVER), 0) is None
