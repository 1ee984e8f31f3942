"""From a frame, aligned with those of its partners, to its ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from delay_ranging.ranging.methods import METHODS
from delay_ranging.ranging.pairs import PairRoster
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Estimate, Range, Status
from delay_ranging.stream.alignment import Aligned
from delay_ranging.stream.processing import Frame


class FrameRanger:
    """Ranges the frames of a `FrontEnd` that was given this `roster`."""

    def __init__(self, settings: RangerSettings) -> None:
        self.roster = PairRoster(settings)
        self._method = settings.method if callable(settings.method) else METHODS[settings.method]

    def range(
        self, frame: Frame, *, on_map: bool = False, known: Mapping[str, Estimate] | None = None
    ) -> list[Range]:
        """Associate each pair's paths and estimate its distance; that guides the next choice.

        `on_map` says that a radio map has taken the frame's paths, so that fewer ranges will do.
        `known` has the distances that the map gives, by partner.
        """
        known = known or {}
        pairs = [each.pair for a, each in frame.pairs.items() if each.pair.links and a not in known]
        estimates = iter(self._method(pairs) if pairs else ())
        ranges = [
            Range(
                a, frame.transmitter, frame.stamp, each.clock, known[a], 0.0, len(frame.pairs), True
            )
            if a in known
            else _range(a, frame, each, next(estimates) if each.pair.links else None)
            for a, each in frame.pairs.items()
        ]
        self.roster.learn(frame.transmitter, ranges, on_map=on_map)
        statistics = self.roster.statistics
        statistics.ranges += len(ranges)
        statistics.unanswered += sum(math.isnan(each.estimate.distance) for each in ranges)
        return ranges


def _range(a: str, frame: Frame, aligned: Aligned, estimate: Estimate | None) -> Range:
    age = frame.stamp - aligned.reference.stamp if estimate else 0.0
    if estimate is None:
        heard = aligned.reference.observers & frame.view.observers
        pathless = heard - (aligned.reference.sightings.keys() & frame.view.sightings.keys())
        estimate = Estimate(Status.TOO_FEW_PATHS if pathless else Status.NO_COMMON_OBSERVER)
    elif aligned.unsynchronised and estimate.status in (Status.OK, Status.AMBIGUOUS):
        estimate = replace(estimate, status=Status.UNSYNCHRONISED)
    return Range(a, frame.transmitter, frame.stamp, aligned.clock, estimate, age, len(frame.pairs))
