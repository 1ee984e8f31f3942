"""What a radio map adds to the way from a frame to its ranges."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.radio_map.time_base import TimeBase
from delay_ranging.ranging.frame_ranger import FrameRanger
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.roster import Roster
from delay_ranging.tracking.map_ranges import MapRanges
from delay_ranging.tracking.types import Pose

ROLL_CALL = 1.0  # s
Track = Callable[[MapFrame], Iterable[Pose]]
"""Takes a frame to a tracker, and gives the mobiles' poses that have come since the last call."""


class MapStage:
    """Unless it `gives_ranges`, paths are still ranged wherever a tracker may need them."""

    def __init__(
        self,
        radio_map: RadioMap,
        site: Site,
        ranger: FrameRanger,
        track: Track,
        *,
        gives_ranges: bool,
    ) -> None:
        self.time_base, self.places = TimeBase.of(radio_map), MapRanges(radio_map, site)
        self._ranger, self._track, self._gives_ranges = ranger, track, gives_ranges
        self._time_jumps, self._rolled, self._beacons = 0, -math.inf, site.beacons
        ranger.roster.is_mapped = self.places.suffices
        ranger.roster.is_near_on_map = self.places.are_near if gives_ranges else None

    @property
    def roster(self) -> Roster:
        """The ranger's."""
        return self._ranger.roster

    def use_map(self, radio_map: RadioMap) -> None:
        """A later version. The clocks are found anew in two seconds, bridged by untimed paths."""
        self.time_base = TimeBase.of(radio_map)
        self.places.use_map(radio_map)

    def reset(self) -> None:
        """Forget the clocks, and where everything was."""
        self.time_base.restart()
        self.places.reset()

    def range(self, frame: Frame) -> list[Range]:
        """Tie the frame's clocks to the map, have it tracked, and range it."""
        roster = self.roster
        if self._time_jumps != roster.statistics.time_jumps:
            self._time_jumps = roster.statistics.time_jumps
            self.reset()
        if roster.keeps_to_area and abs(frame.stamp - self._rolled) > ROLL_CALL:
            self._roll_call(frame.stamp)
        paths, node = self.time_base.push(frame), roster.get(frame.transmitter)
        if paths and node:
            count = len(frame.pairs) + len(frame.mapped) * self._gives_ranges
            for pose in self._track(replace(paths, ranges_in_frame=count)):
                self.places.note_pose(pose)
            self.places.add(paths, moves=node.moves)
        places = self.places if self._gives_ranges else None
        return self._ranger.range(frame, on_map=bool(paths and paths.arrivals), places=places)

    def _roll_call(self, stamp: float) -> None:
        """The radios whose frames are skipped are not missing for that."""
        self._rolled = stamp
        for node in filter(None, map(self.roster.get, self._beacons)):
            names = map(self.time_base.aliases.name_in_map, node.last_heard_by)
            self.time_base.health.hear(node.name, node.stamp, list(names))
