"""The front end by itself, with no ranging."""

import numpy as np
from mirror_world import SITE, World, circling, rms

from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.roster import Roster


def test_every_frame_comes_with_what_was_heard_and_goes_on_any_others_time_base():
    world = World(loss=0.1)
    events, front_end = world.events(4), FrontEnd(Roster(SITE))
    latest, heard, errors = {}, 0, []
    for frame in (frame for event in events for frame in front_end.push(event)):
        latest[frame.transmitter] = frame
        heard += len(frame.sightings)
        if frame.transmitter == "robot" and frame.stamp > 2:
            (aligned,) = front_end.align(frame, [latest["beacon1"]])
            errors += world.gap_errors(aligned.pair)[:, 0].tolist()
    heard += sum(len(frame.sightings) for frame in front_end.flush())
    assert heard == len(events) - front_end.statistics.late
    assert len(errors) > 60
    assert rms(np.array(errors)) < 0.025


def _delay_of_the_frame_that_lost_a_report(events):
    """Seconds until it comes out, and the counts; the robots send 7 ms apart."""
    lost = next(e for e in events if e.reception.transmitter == "a" and e.reception.stamp > 5.95)
    front_end, delay = FrontEnd(Roster(SITE)), None
    for event in events:
        for frame in front_end.push(event) if event is not lost else ():
            if (frame.transmitter, len(frame.sightings)) == ("a", 3):
                delay = event.reception.stamp - frame.stamp
    return delay, front_end.statistics


def test_a_report_is_given_up_once_its_observer_has_gone_on_to_a_later_frame():
    world = World({"a": circling, "b": circling, "c": circling})
    delay, statistics = _delay_of_the_frame_that_lost_a_report(world.events(7))
    assert (delay < 0.02, statistics.incomplete_frames, statistics.late) == (True, 1, 0)


def test_observers_whose_reports_come_out_of_order_are_waited_for():
    world = World({"a": circling, "b": circling, "c": circling})
    events = world.events(7)
    events.sort(key=lambda e: e.reception.stamp + 0.03 * (e.reception.transmitter == "b"))
    delay, statistics = _delay_of_the_frame_that_lost_a_report(events)
    assert (delay > 0.07, statistics.incomplete_frames, statistics.late) == (True, 1, 0)
