"""The front end by itself, with no ranging."""

import numpy as np
from mirror_world import SITE, World, rms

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
