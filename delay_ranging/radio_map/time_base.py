"""Puts frames on a map's time base, by recognising the beacons' paths that the map holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from delay_ranging.channel.types import Paths
from delay_ranging.clocks.offsets import ClockOffsets, Match, Reading
from delay_ranging.radio_map.aliases import Aliases
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame, arrivals_of
from delay_ranging.radio_map.beacon_matching import matches
from delay_ranging.radio_map.link_health import LinkHealth
from delay_ranging.radio_map.lost_paths import LostPaths
from delay_ranging.radio_map.model import BeaconPaths, RadioMap
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.timeline import is_jump

Matcher = Callable[[Arrivals, Paths], list[Match]]
"""The ways to lay stored paths on a frame's, best first."""


def match_paths(stored: Arrivals, paths: Paths) -> list[Match]:
    """The usual `Matcher`."""
    return matches(stored, _arrivals(paths))


@lru_cache(maxsize=1)
def _arrivals(paths: Paths) -> Arrivals:
    return arrivals_of(paths, 0.0, 0.0)


class TimeBase:
    """Causal. With `learning`, the beacons' lengths may each be off by a constant."""

    def __init__(
        self,
        observers: Sequence[str],
        beacon_paths: BeaconPaths,
        *,
        learning: bool = False,
        matcher: Matcher = match_paths,
    ) -> None:
        self._match = matcher
        self._columns = {name: column for column, name in enumerate(observers)}
        self._beacon_paths = beacon_paths
        links = [(beacon, observer) for beacon, heard in beacon_paths.items() for observer in heard]
        self._unknown = {link: index for index, link in enumerate(links)} if learning else {}
        self._clocks = ClockOffsets(len(self._unknown))
        self._stamp = -math.inf
        self._places: Mapping[str, tuple[float, float, float]] = {}
        self._best_scores = {
            (beacon, observer): max(
                (match.score for match in matches(each, each)), default=math.inf
            )
            for beacon, heard in beacon_paths.items()
            for observer, each in heard.items()
        }
        self._lost = LostPaths(beacon_paths)
        self.health, self.aliases = LinkHealth(self._best_scores), Aliases(observers)

    @classmethod
    def of(cls, radio_map: RadioMap) -> TimeBase:
        """For tracking on it."""
        time_base = cls(radio_map.observers, radio_map.beacon_paths)
        time_base._places = radio_map.beacon_positions
        return time_base

    def restart(self) -> None:
        """Forget the clocks, as between two recordings."""
        self._clocks.restart()
        self.health.restart()

    def push(self, frame: Frame) -> MapFrame | None:
        """Learn from a beacon's frame; give any other on the time base, if the map can use it."""
        if is_jump(frame.stamp - self._stamp):
            self.restart()
        self._stamp = frame.stamp
        heard = {self.aliases.name_in_map(name): each for name, each in frame.sightings.items()}
        self.health.hear(frame.transmitter, frame.stamp, heard)
        if frame.transmitter in self._beacon_paths:
            self._recognise(frame)
            return None
        if self.health.room_changed:
            return MapFrame(frame.transmitter, frame.stamp, {})
        moved = self.health.moved_observers
        sightings = {
            name: each
            for name, each in heard.items()
            if name in self._columns and name not in moved
        }
        starts = self._clocks.on_common_clock(
            [
                Reading(self._columns[name], each.paths.reception, each.time)
                for name, each in sightings.items()
                if each.time
            ]
        )
        arrivals = {
            name: arrivals_of(each.paths, *starts.get(self._columns[name], (0.0, math.inf)))
            for name, each in sightings.items()
        }
        timed = MapFrame(frame.transmitter, frame.stamp, arrivals)
        return timed if arrivals else None

    def problems(self) -> dict[str, str]:
        """What looks wrong with the radios: a sentence for each key, while it lasts."""
        problems = self.aliases.problems() | self.health.problems()
        health = self.health
        beacon = self._lost.worst_beacon(health.moved_beacons | health.moved_observers)
        if beacon and beacon in self._places and not health.room_changed:
            x, y, _ = self._places[beacon]
            problems["changed between radios"] = (
                f"the building has changed within reach of ({x:.1f}, {y:.1f}): many paths of the "
                "beacons are gone there; update the map with a drive through that area"
            )
        return problems

    def learned_paths(self) -> BeaconPaths:
        """The beacons' paths with the constants that were learned."""
        lengths = self._clocks.lengths
        return {
            beacon: {
                observer: replace(
                    each, length=each.length + lengths[self._unknown[beacon, observer]]
                )
                for observer, each in heard.items()
            }
            for beacon, heard in self._beacon_paths.items()
        }

    def _agreement(self, beacon: str, observer: str, options: Sequence[Match]) -> float:
        return options[0].score / self._best_scores[beacon, observer] if options else 0.0

    def _recognise(self, frame: Frame) -> None:
        beacon, stored = frame.transmitter, self._beacon_paths[frame.transmitter]
        found, readings, fits = {}, [], {}
        for now, sighting in sorted(frame.sightings.items()):
            name, paths = self.aliases.name_in_map(now), sighting.paths
            options = self._match(stored[name], paths) if name in stored else []
            fits[now] = self._agreement(beacon, name, options)
            if name in stored:
                found[name] = fits[now]
            elif name in self._columns:
                del fits[now]
            if options and self._places:
                self._lost.note(beacon, name, _arrivals(paths), options[0].shift)
            if options and sighting.time:
                column, unknown = self._columns[name], self._unknown.get((beacon, name))
                readings.append(Reading(column, paths.reception, sighting.time, options, unknown))

        def fit_as(now: str, name: str) -> float:
            options = self._match(stored[name], frame.sightings[now].paths)
            return self._agreement(beacon, name, options)

        if self.aliases.examine(frame.stamp, fits, stored, fit_as):
            self.restart()
            return
        trusted = beacon not in self.health.moved_beacons
        wrong = self._clocks.update(readings, trusted=trusted) if readings else set()
        self.health.judge(beacon, found, {name for name in found if self._columns[name] in wrong})
