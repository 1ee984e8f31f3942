import numpy as np
import pytest

from delay_ranging.channel.types import ClockMode, Reception
from delay_ranging.clocks.offsets import ClockOffsets, Reading
from delay_ranging.clocks.types import LocalTime
from delay_ranging.radio_map.beacon_matching import Match

OFFSETS, RATES = np.array([0.0, 3.0, 7.0, 1.0]), np.array([0.0, 12e-6, -7e-6, 19e-6])


def readings(time, errors=(0, 0, 0, 0)):
    """Of a frame that reaches all observers at once, but is matched so many metres wrong."""
    return [
        Reading(
            observer,
            Reception(f"o{observer}", "beacon", 0, time, local, ClockMode.FREE_RUNNING, 5e8),
            LocalTime(observer, 0, local, 0.0),
            [Match(error, 0.02**2, 12.0)],
        )
        for observer, (local, error) in enumerate(
            zip(OFFSETS + (1 + RATES) * time, errors, strict=True)
        )
    ]


def worst_error(clocks, time):
    return np.ptp([lead for lead, _ in clocks.on_common_clock(readings(time)).values()])


def settled(rng):
    clocks = ClockOffsets()
    for time in np.arange(0, 20, 0.25):
        clocks.update(readings(time, rng.normal(0, 0.03, 4)))
    assert worst_error(clocks, 19.9) < 0.15
    return clocks


@pytest.mark.parametrize("seed", range(3))
def test_one_gross_false_match_is_named_and_moves_nothing(seed):
    clocks = settled(np.random.default_rng(seed))
    assert clocks.update(readings(20.0, (0, 0, 3.0, 0))) == {2}
    assert worst_error(clocks, 20.1) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_clock_that_a_false_match_sent_off_after_a_gap_is_back_in_a_second(seed):
    clocks = settled(np.random.default_rng(seed))
    for time in (20.0, 20.25, 20.5, 20.75):
        clocks.update(readings(time)[:3])
    clocks.update(readings(21.0, (0, 0, 0, 0.5)))
    assert worst_error(clocks, 21.2) > 0.4
    for time in (21.25, 21.5, 21.75, 22.0):
        clocks.update(readings(time))
    assert worst_error(clocks, 22.2) < 0.2
