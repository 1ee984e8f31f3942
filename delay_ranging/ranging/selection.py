"""Choosing a mobile's neighbours, so that its cost does not grow with the site.

beacons    The nearest five to where its own ranges put it; those beyond the fourth take turns with
           the next nearest. Every eighth frame, one of the rest.
searching  If no beacon proves near for two frames: the last 3 and 10 others, spread over the site.
           120 beacons take 1.2 s at 10 Hz.
mobiles    The 3 nearest and 2 more in turn; 6 and 2 while neither beacon nor map places it.
on a map   Once a second, every partner that the map places within 14 m. In between, those surely
           within 2 m, and every third frame those within 2.5 m.
overload   Up to two thirds of each kind are left out, though 4 near beacons stay. On a map, only
           those within 1 m are then ranged at every frame.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.types import Range, Status

NEAR = 2.5  # metres: a range whose interval ends below this places the mobile
CLOSE = 1.0  # metres: one such range is proof; otherwise it takes two
DOUBTS_TO_SEARCH = 2  # frames in a row without proof
KEPT_IN_SEARCH, TRIED_IN_SEARCH = 3, 10  # beacons a frame
STEADY_BEACONS = 4  # the nearest, which never take turns
FRAMES_PER_TRY = 8  # of a distant beacon, in case the near ones only seem near
NEAR_PEERS, TRIED_PEERS = 3, 2  # mobiles a frame
PEER_REACH = 4.0  # metres
DISTANT_PERIOD = 1.0  # seconds between ranges to partners that are not near, on a radio map
FRINGE, FRAMES_PER_FRINGE = 2.0, 3  # metres from which a near one is only watched, and how often
LEAST_SHARE = 1 / 3  # of each kind of partner that is kept under overload
LEAST_BEACONS = 4  # under overload; with three, a mobile can settle among the wrong ones


class BeaconMap:
    """The site's beacons, in an order in which any stretch is spread over all of it."""

    def __init__(self, beacons: Mapping[str, tuple[float, float, float]]) -> None:
        names = sorted(beacons)
        places = np.array([beacons[name] for name in names], float).reshape(-1, 3)
        self.names: list[str] = []
        gap = np.full(len(names), np.inf)
        for _ in names:
            farthest = int(gap.argmax())
            self.names.append(names[farthest])
            gap = np.minimum(gap, np.linalg.norm(places - places[farthest], axis=1))
            gap[farthest] = -1.0
        self.place = {name: np.array(beacons[name], float) for name in self.names}
        self._places = np.array(list(self.place.values())).reshape(-1, 3)

    def nearest(self, position: Floats, candidates: Collection[str], count: int) -> list[str]:
        """The candidates nearest to a position in the map frame."""
        order = np.argsort(((self._places - position) ** 2).sum(axis=1), kind="stable")
        return [name for index in order if (name := self.names[index]) in candidates][:count]


@dataclass(eq=False)
class Neighbourhood:
    """Where one mobile roughly is, by the evidence of its own ranges.

    It is ranged to the nearest beacons and mobiles, and in turn to a few others. While no beacon
    proves to be near, most of the effort goes into trying the others. While a radio map places it,
    only near partners can help, so the rest are ranged once in `DISTANT_PERIOD`.
    """

    beacons: BeaconMap
    nearest_beacons: int
    turn: float = 0.0
    """Share of `DISTANT_PERIOD` at which its turn comes, so that mobiles spread the load."""
    on_map: bool = False
    """Whether its latest frame went onto a radio map."""
    _reach: dict[str, float] = field(default_factory=dict)
    """Metres within which each partner of this `DISTANT_PERIOD` was when last ranged."""
    _period: int | None = None
    _frames_in_period: int = 0
    _position: Floats | None = None
    _doubts: int = DOUBTS_TO_SEARCH
    _peer_distance: dict[str, float] = field(default_factory=dict)
    _last_tried: dict[str, int] = field(default_factory=dict)
    _frames: int = 0

    @property
    def has_turn(self) -> bool:
        """Whether the last choice was that of a whole `DISTANT_PERIOD`, on a radio map."""
        return self.on_map and not self._frames_in_period

    def choose(
        self, beacons: Collection[str], peers: Sequence[str], stamp: float, overload: float = 0.0
    ) -> tuple[list[str], int]:
        """Which of the beacons and mobiles that share an observer with it to range to now.

        Also returns how many more it would have been without `overload`, which is from 0 to 1.
        """
        share = 1 - overload * (1 - LEAST_SHARE)
        period, self._period = self._period, math.floor(stamp / DISTANT_PERIOD - self.turn)
        if self.on_map and period == self._period:
            self._frames_in_period += 1
            limit = FRINGE if self._frames_in_period % FRAMES_PER_FRINGE else NEAR
            near = [name for name in (*beacons, *peers) if self._reach.get(name, math.inf) < limit]
            near.sort(key=lambda name: (self._reach[name], name))
            close = sum(self._reach[name] < CLOSE for name in near)
            chosen = _first(near, 1 - overload, close)
            return chosen, len(near) - len(chosen)

        near, *others = self._wanted(beacons, peers)
        chosen = _first(near, share, LEAST_BEACONS)
        chosen += [name for names in others for name in _first(names, share)]
        self._frames += 1
        self._frames_in_period, self._reach = 0, {}
        distance = self._peer_distance
        self._peer_distance = {name: distance[name] for name in peers if name in distance}
        present = {*self.beacons.place, *peers}
        self._last_tried = {
            name: frame for name, frame in self._last_tried.items() if name in present
        } | dict.fromkeys(chosen, self._frames)
        return chosen, sum(map(len, (near, *others))) - len(chosen)

    def learn(self, ranges: Sequence[Range]) -> None:
        """Take in the ranges of one frame."""
        near = {}
        for each in ranges:
            estimate = each.estimate
            if math.isnan(estimate.distance):
                continue
            reach = math.inf if estimate.status is Status.FAR else estimate.upper
            self._reach[each.a] = estimate.distance if estimate.distance < CLOSE else reach
            if each.a in self.beacons.place:
                if reach < NEAR:
                    near[each.a] = max(reach, 0.1)
            elif estimate.distance < PEER_REACH and reach < math.inf:
                self._peer_distance[each.a] = estimate.distance
            else:
                self._peer_distance.pop(each.a, None)
        proven = False
        if near:
            best = min(near, key=near.__getitem__)
            places = np.array([self.beacons.place[name] for name in near])
            agrees = np.linalg.norm(places - self.beacons.place[best], axis=1) < 2 * NEAR
            weight = agrees / np.array(list(near.values())) ** 2
            self._position = weight @ places / weight.sum()
            proven = near[best] < CLOSE or agrees.sum() > 1
        self._doubts = 0 if proven else self._doubts + 1

    def _wanted(self, beacons: Collection[str], peers: Sequence[str]) -> list[list[str]]:
        """Near beacons, beacons to try, near mobiles and mobiles to try; the most useful first."""
        searching = self._doubts >= DOUBTS_TO_SEARCH
        kept, tried = self.nearest_beacons, int(self._frames % FRAMES_PER_TRY == 0)
        if searching:
            kept, tried = KEPT_IN_SEARCH, TRIED_IN_SEARCH
        near = self._near_beacons(beacons, kept)
        others = [name for name in self.beacons.names if name in beacons and name not in near]
        tried = max(kept + tried, self.nearest_beacons) - len(near)
        wanted = [near, self._longest_untried(others, tried)]

        kept = self.nearest_beacons + 1 if searching and not self.on_map else NEAR_PEERS
        distance = self._peer_distance
        near = sorted((name for name in peers if name in distance), key=distance.__getitem__)[:kept]
        others = [name for name in peers if name not in near]
        return [*wanted, near, self._longest_untried(others, kept + TRIED_PEERS - len(near))]

    def _near_beacons(self, beacons: Collection[str], count: int) -> list[str]:
        """The farther ones take turns with the next, as a range's error lasts for some frames."""
        if self._position is None:
            return []
        near = self.beacons.nearest(self._position, beacons, count + 1)
        steady = min(count, STEADY_BEACONS)
        return near[:steady] + self._longest_untried(near[steady:], count - steady)

    def _longest_untried(self, names: Sequence[str], count: int) -> list[str]:
        return sorted(names, key=lambda name: self._last_tried.get(name, 0))[:count]


def _first(names: list[str], share: float, least: int = 0) -> list[str]:
    return names[: max(math.ceil(share * len(names) - 1e-9), least)]
