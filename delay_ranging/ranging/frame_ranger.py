"""From a frame, aligned with those of its partners, to its ranges."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

from delay_ranging.channel.types import ClockMode
from delay_ranging.ranging.methods import METHODS
from delay_ranging.ranging.pairs import PairRoster
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Estimate, Range, Status
from delay_ranging.stream.alignment import Aligned
from delay_ranging.stream.processing import Frame


class Places(Protocol):
    """Where a radio map has the transmitters."""

    def note_range(self, item: Range) -> None:
        """Take one that the paths gave."""

    def estimate(self, a: str, b: str, stamp: float) -> Estimate | None:
        """None unless it has both."""


class FrameRanger:
    """Ranges the frames of a `FrontEnd` that was given this `roster`."""

    def __init__(self, settings: RangerSettings) -> None:
        self.roster = PairRoster(settings)
        self._method = settings.method if callable(settings.method) else METHODS[settings.method]

    def range(
        self, frame: Frame, *, on_map: bool = False, places: Places | None = None
    ) -> list[Range]:
        """Associate each pair's paths and estimate its distance; that guides the next choice.

        `on_map` says that a radio map has taken the frame's paths, so that fewer ranges will do.
        Without its `places`, the partners that were left to it get none.
        """
        pairs = [each.pair for each in frame.pairs.values() if each.pair.links]
        estimates = iter(self._method(pairs) if pairs else ())
        ranges = [
            _range(a, frame, each, next(estimates) if each.pair.links else None)
            for a, each in frame.pairs.items()
        ]
        if places:
            ranges = _by_the_map(frame, ranges, places)
        self.roster.learn(frame.transmitter, ranges, on_map=on_map)
        statistics = self.roster.statistics
        statistics.ranges += len(ranges)
        statistics.unanswered += sum(math.isnan(each.estimate.distance) for each in ranges)
        return ranges


def _by_the_map(frame: Frame, by_paths: list[Range], places: Places) -> list[Range]:
    for each in by_paths:
        places.note_range(each)
    b, stamp, count = frame.transmitter, frame.stamp, len(by_paths) + len(frame.mapped)
    clock = next(
        (each.paths.reception.clock for each in frame.sightings.values()), ClockMode.PER_OBSERVER
    )
    unanswered = Estimate(Status.TOO_FEW_PATHS)
    return [
        Range(each.a, b, stamp, clock, found, 0.0, count, on_map=True)
        if (found := places.estimate(each.a, b, stamp))
        else replace(each, ranges_in_frame=count)
        for each in (*by_paths, *(Range(a, b, stamp, clock, unanswered) for a in frame.mapped))
    ]


def _range(a: str, frame: Frame, aligned: Aligned, estimate: Estimate | None) -> Range:
    age = frame.stamp - aligned.reference.stamp if estimate else 0.0
    if estimate is None:
        heard = aligned.reference.observers & frame.view.observers
        pathless = heard - (aligned.reference.sightings.keys() & frame.view.sightings.keys())
        estimate = Estimate(Status.TOO_FEW_PATHS if pathless else Status.NO_COMMON_OBSERVER)
    elif aligned.unsynchronised and estimate.status in (Status.OK, Status.AMBIGUOUS):
        estimate = replace(estimate, status=Status.UNSYNCHRONISED)
    return Range(a, frame.transmitter, frame.stamp, aligned.clock, estimate, age, len(frame.pairs))
