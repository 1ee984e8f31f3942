"""From a stream of observations to a stream of ranges."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from delay_ranging.channel.pulse import PulseInUse
from delay_ranging.channel.types import Observation
from delay_ranging.clocks.types import ClockEstimate
from delay_ranging.errors import InputError
from delay_ranging.ranging.frame_ranger import FrameRanger
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Estimate, Range
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.statistics import Statistics

if TYPE_CHECKING:
    from delay_ranging.radio_map.model import RadioMap
    from delay_ranging.radio_map.time_base import TimeBase
    from delay_ranging.tracking.map_ranges import MapRanges
    from delay_ranging.tracking.types import Odometry

__all__ = ["Ranger", "RangerSettings"]


class Ranger:
    """Ranges transmitters from what observers report of them.

    Time comes from the stamps alone, so the same observations in the same order give the same
    ranges, offline or live. The ranges of one frame come together and share its stamp.
    """

    def __init__(
        self,
        settings: RangerSettings | None = None,
        *,
        on_frame: Callable[[Frame], bool | None] | None = None,
        radio_map: RadioMap | None = None,
    ) -> None:
        """`on_frame` sees each frame before it is ranged, and says if a radio map has taken it.

        With a `radio_map`, distances come from that wherever it places both transmitters. The
        settings' site must then list the map's beacons.
        """
        self._on_frame = on_frame
        self._on_map: tuple[TimeBase, MapRanges] | None = None
        settings = settings or RangerSettings()
        self._site, self._time_jumps = settings.site, 0
        if radio_map:
            settings = replace(settings, pulse=settings.pulse or radio_map.pulse)
            self.use_map(radio_map)
        self._time_jumps = 0
        self._ranger = FrameRanger(settings)
        self._front_end = FrontEnd(self._ranger.roster, settings.pulse, settings.frame_wait)

    def use_map(self, radio_map: RadioMap) -> None:
        """From now on; every transmitter is found on it anew."""
        # These build on this package, so they cannot be imported before it.
        from delay_ranging.radio_map.time_base import TimeBase
        from delay_ranging.tracking.map_ranges import MapRanges

        if self._site is None:
            raise InputError("ranging on a radio map needs the site too")
        time_base = TimeBase(radio_map.observers, radio_map.beacon_paths)
        self._on_map = time_base, MapRanges(radio_map, self._site)

    def reset(self) -> None:
        """Forget frames, transmitters and clocks, but keep the counts."""
        self._front_end.reset()
        self._forget_places()

    def push(self, observation: Observation) -> list[Range]:
        """Take a CIR or its paths, and return the ranges that have become due.

        Raises `InputError` for one that cannot be used, and is none the worse for it.
        """
        return self._range(self._front_end.push(observation))

    def push_odometry(self, sample: Odometry) -> None:
        """Take a finite sample of a mobile's odometry, which helps on a radio map only."""
        if self._on_map:
            self._on_map[1].add_odometry(sample)

    def advance(self, stamp: float) -> list[Range]:
        """Stop waiting for what has not come by `stamp`, in seconds on the host's clock."""
        return self._range(self._front_end.advance(stamp))

    def flush(self) -> list[Range]:
        """Stop waiting for anything, at the end of the data."""
        return self._range(self._front_end.flush())

    def set_overload(self, overload: float) -> None:
        """From 0 to 1: with `skip_distant` and a site, range ever fewer of a mobile's partners."""
        self._ranger.roster.overload = overload

    def clock_estimates(self) -> list[ClockEstimate]:
        """Offset and rate of each free-running observer clock that is known."""
        return self._front_end.processor.clocks.estimates()

    def pulse_in_use(self) -> PulseInUse | None:
        """The pulse that paths are extracted with; None before the first CIR."""
        return self._front_end.processor.extractor.pulse_in_use()

    @property
    def statistics(self) -> Statistics:
        """Counts, and each observer's present health."""
        return self._front_end.statistics

    def _range(self, frames: Iterable[Frame]) -> list[Range]:
        ranges: list[Range] = []
        for frame in frames:
            on_map = bool(self._on_frame and self._on_frame(frame))
            ranges += self._ranger.range(frame, on_map=on_map, known=self._from_map(frame))
        return ranges

    def _from_map(self, frame: Frame) -> dict[str, Estimate]:
        if self._on_map is None:
            return {}
        (time_base, places), roster, b = self._on_map, self._ranger.roster, frame.transmitter
        if self._time_jumps != roster.statistics.time_jumps:
            self._forget_places()
        if (paths := time_base.push(frame)) and (node := roster.get(b)):
            places.add(paths, moves=node.moves)
        return {a: found for a in frame.pairs if (found := places.estimate(a, b, frame.stamp))}

    def _forget_places(self) -> None:
        self._time_jumps = self._ranger.roster.statistics.time_jumps
        if self._on_map:
            self._on_map[0].restart()
            self._on_map[1].reset()
