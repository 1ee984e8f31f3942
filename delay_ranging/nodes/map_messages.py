"""Frames on a radio map's time base, to and from messages. Nothing is rounded on the way."""

from __future__ import annotations

import numpy as np

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.formats.messages import seconds_from, set_stamp
from delay_ranging.limits import MAX_OBSERVERS
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame

MAP_FRAMES_TOPIC = "map_frames"


def map_frame_message(frame: MapFrame) -> msg.MapFrame:
    """What the ranging node publishes."""
    message = msg.MapFrame(transmitter=frame.transmitter, ranges_in_frame=frame.ranges_in_frame)
    set_stamp(message.header.stamp, frame.stamp)
    message.arrivals = [
        msg.MapArrivals(
            observer=observer,
            timing_std=each.timing_std,
            length=each.length.tolist(),
            std=each.std.tolist(),
            level=each.level.tolist(),
        )
        for observer, each in frame.arrivals.items()
    ]
    return message


def map_frame_from(message: msg.MapFrame) -> MapFrame:
    """The inverse; the tracker checks the numbers."""
    if len(message.arrivals) > MAX_OBSERVERS:
        raise InputError(f"a frame has more than {MAX_OBSERVERS} observers")
    arrivals = {
        each.observer: Arrivals(
            np.array(each.length), np.array(each.std), np.array(each.level), each.timing_std
        )
        for each in message.arrivals
    }
    stamp = seconds_from(message.header.stamp)
    return MapFrame(message.transmitter, stamp, arrivals, message.ranges_in_frame)
