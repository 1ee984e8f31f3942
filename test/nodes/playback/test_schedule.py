import math

from delay_ranging.nodes.playback.schedule import Schedule
from delay_ranging.tracking.types import Odometry


def due_times(stamps):
    schedule = Schedule(Odometry("robot", stamp, 0, 0, 0) for stamp in stamps)
    times, played = [], []
    while schedule.due < math.inf:
        times.append(schedule.due)
        played.append(schedule.pop().stamp)
    assert played == stamps
    return schedule.start, times


def test_events_are_due_at_their_stamps_also_after_a_pause():
    stamps = [n / 10 for n in range(30)] + [60 + n / 10 for n in range(30)]
    assert due_times(stamps) == (0, stamps)


def test_stray_stamps_are_not_waited_for():
    stamps = [1e9 + n / 10 for n in range(40)]
    stamps[0], stamps[20] = 0.0, 2e9
    start, times = due_times(stamps)
    assert start == stamps[1]
    assert max(times) == stamps[-1]
