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
from delay_ranging.ranging.types import Range
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.statistics import Statistics

if TYPE_CHECKING:
    from delay_ranging.radio_map.arrivals import MapFrame
    from delay_ranging.radio_map.model import RadioMap
    from delay_ranging.tracking.map_stage import MapStage, Track
    from delay_ranging.tracking.tracker import Tracker
    from delay_ranging.tracking.types import Odometry, Pose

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
        track: Track | None = None,
    ) -> None:
        """`on_frame` sees each frame before it is ranged, and says if a radio map has taken it.

        With a `radio_map`, distances come from that wherever it places both transmitters. The
        settings' site must then list the map's beacons. Its mobiles are tracked here, unless
        `track` takes their frames to a tracker elsewhere and gives the poses that have come back.
        """
        settings = settings or RangerSettings()
        self._on_frame, self._ranger = on_frame, FrameRanger(settings)
        pulse = settings.pulse or (radio_map.pulse if radio_map else None)
        self._front_end = FrontEnd(self._ranger.roster, pulse, settings.frame_wait)
        self._tracker: Tracker | None = None
        self.map_stage: MapStage | None = None
        """For the ranging node; not a public name."""
        if radio_map:
            # These build on this package, so they cannot be imported before it.
            from delay_ranging.tracking import map_stage, tracker

            if (site := settings.site) is None:
                raise InputError("ranging on a radio map needs the site too")
            self._tracker = None if track else tracker.Tracker(site, radio_map=radio_map)
            self.map_stage = map_stage.MapStage(
                radio_map, site, self._ranger, track or self._track, gives_ranges=True
            )

    def reset(self) -> None:
        """Forget frames, transmitters and clocks, but keep the counts."""
        self._front_end.reset()
        if self.map_stage:
            self.map_stage.reset()
        if self._tracker:
            self._tracker.reset()

    def push(self, observation: Observation) -> list[Range]:
        """Take a CIR or its paths, and return the ranges that have become due.

        Raises `InputError` for one that cannot be used, and is none the worse for it.
        """
        return self._range(self._front_end.push(observation))

    def push_odometry(self, sample: Odometry) -> None:
        """Take a sample of a mobile's odometry, which helps on a radio map only."""
        if self._tracker:
            self._tracker.push(sample)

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
            stage = self.map_stage
            ranges += stage.range(frame) if stage else self._ranger.range(frame, on_map=on_map)
        return ranges

    def _track(self, paths: MapFrame) -> list[Pose]:
        assert self._tracker is not None
        return self._tracker.push(replace(paths, ranges_in_frame=0)) + self._tracker.flush()
