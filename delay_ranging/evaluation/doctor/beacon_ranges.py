"""Ranges between the site's beacons, from the first part of a recording."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Observation
from delay_ranging.errors import InputError
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.posterior import DISTANCES
from delay_ranging.ranging.types import Estimate, Pair, Status
from delay_ranging.site import Site

_FRAMES, _SECONDS = 12, (3.0, 40.0)  # of each beacon; and how long to listen, at least and at most
_FRAMES_APART, _TRIES = 3, 3  # for each pair
_MAX_PAIRS = 700  # all those of 37 beacons
_LEAST_PARTNERS = 8


@dataclass(frozen=True, eq=False)
class BeaconRange:
    """What a few frames say of one pair. Lengths are metres, and medians over the frames."""

    a: str
    b: str
    distance: float
    lower: float
    upper: float
    log_likelihood: Floats
    """Over `DISTANCES`, and 0 at its highest. A mean, since the frames share their errors."""


class BeaconRanging:
    """Aligns the beacons' frames as they come, and associates only the last few of each pair."""

    def __init__(self, site: Site, pulse: Pulse | None) -> None:
        self._beacons = site.beacons
        self._ranger = Ranger(
            RangerSettings(_pairs(site), Site(site.beacons), method=self._keep, pulse=pulse)
        )
        self._kept: defaultdict[tuple[str, str], dict[int, Pair]] = defaultdict(dict)
        self._heard: Counter[tuple[str, str]] = Counter()
        self._frames: Counter[str] = Counter()
        self._start, self._is_done = math.nan, False

    def add(self, observation: Observation) -> None:
        """Take the next usable observation."""
        heard = observation.reception
        if self._is_done or heard.transmitter not in self._beacons:
            return
        self._start = self._start if self._heard else heard.stamp
        link = (heard.transmitter, heard.observer)
        self._heard[link] += 1
        self._frames[link[0]] = max(self._frames[link[0]], self._heard[link])
        elapsed = heard.stamp - self._start
        has_enough = elapsed > _SECONDS[0] and min(self._frames.values()) > _FRAMES
        self._is_done = has_enough or _SECONDS[1] < elapsed < 2 * _SECONDS[1]
        with suppress(InputError):
            self._ranger.push(observation)

    def finish(self) -> list[BeaconRange]:
        """A range for each pair that gave a distance."""
        self._ranger.flush()
        ranges = []
        for (a, b), kept in sorted(self._kept.items()):
            estimates = METHODS[DEFAULT_METHOD](list(kept.values()))
            curves = [e.likelihood.log_at(DISTANCES) for e in estimates if e.likelihood]
            if curves:
                rows = [(e.distance, e.lower, e.upper) for e in estimates if e.likelihood]
                mean = np.mean(curves, axis=0)
                distance, lower, upper = np.median(rows, axis=0).tolist()
                ranges.append(BeaconRange(a, b, distance, lower, upper, mean - mean.max()))
        return ranges

    def _keep(self, pairs: Sequence[Pair]) -> list[Estimate]:
        """Stands in for the ranging method."""
        for pair in pairs:
            a, b = (end.reception.transmitter for end in (pair.links[0].a, pair.links[0].b))
            kept = self._kept[a, b]
            kept[self._frames[b] // _FRAMES_APART] = pair
            if len(kept) > _TRIES:
                del kept[min(kept)]
        return [Estimate(Status.TOO_FEW_PATHS)] * len(pairs)


def _pairs(site: Site) -> list[tuple[str, str]]:
    """All pairs, since the site may be wrong about which are near; of a large site, the nearest."""
    names, places = list(site.beacons), np.array(list(site.beacons.values())).reshape(-1, 3)
    partners = max(2 * _MAX_PAIRS // max(len(names), 1), _LEAST_PARTNERS)
    chosen = {
        (min(row, other), max(row, other))
        for row, place in enumerate(places)
        for other in np.argsort(((places - place) ** 2).sum(axis=1))[: partners + 1].tolist()
        if other != row
    }
    return [(names[a], names[b]) for a, b in sorted(chosen)]
