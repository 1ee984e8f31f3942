"""Keeps ranges and map frames in step, though their topics drain at different rates."""

from __future__ import annotations

import math
from collections import deque

from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.ranging.types import Range
from delay_ranging.stream.timeline import is_jump

PATIENCE = 4  # ticks for which a silent topic is waited for
RANGE_LEAD = 0.3  # seconds by which ranges may run ahead, as not every frame goes onto the map
MAX_HELD = 2000  # of each kind


class Interleaver:
    """Hands items on in order of stamp, with a frame's paths before its ranges."""

    def __init__(self) -> None:
        self._frames: deque[MapFrame] = deque(maxlen=MAX_HELD)
        self._ranges: deque[Range] = deque(maxlen=MAX_HELD)
        self._ranged_until = self._mapped_until = -math.inf
        self._ticks_without_range, self._ticks_without_frame = 0, PATIENCE + 1

    def put(self, item: Range | MapFrame) -> list[Range | MapFrame]:
        """Take an item, and return those that are now due."""
        if isinstance(item, MapFrame):
            self._frames.append(item)
            self._mapped_until, self._ticks_without_frame = item.stamp, 0
        else:
            self._ranges.append(item)
            self._ranged_until, self._ticks_without_range = item.stamp, 0
        return self._due()

    def tick(self) -> list[Range | MapFrame]:
        """Note that time passes, and return what has waited in vain."""
        self._ticks_without_range += 1
        self._ticks_without_frame += 1
        return self._due()

    def _due(self) -> list[Range | MapFrame]:
        due: list[Range | MapFrame] = []
        frames, ranges = self._frames, self._ranges
        while frames or ranges:
            if frames and not (ranges and ranges[0].stamp < frames[0].stamp):
                if not ranges and self._awaits_ranges(frames[0]):
                    break
                due.append(frames.popleft())
            elif not frames and self._awaits_frames(ranges[0]):
                break
            else:
                due.append(ranges.popleft())
        return due

    def _awaits_ranges(self, frame: MapFrame) -> bool:
        if self._ticks_without_range > PATIENCE or not frame.ranges_in_frame:
            return False
        return frame.stamp > self._ranged_until and not is_jump(self._mapped_until - frame.stamp)

    def _awaits_frames(self, item: Range) -> bool:
        if self._ticks_without_frame > PATIENCE or is_jump(self._ranged_until - item.stamp):
            return False
        return item.stamp > self._mapped_until + RANGE_LEAD
