"""The choice of pairs: who is ranged to whom, and whose next frame is worth waiting for."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from weakref import WeakKeyDictionary

from delay_ranging.ranging.selection import BeaconMap, Neighbourhood
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.stream.alignment import MAX_MOVING_AGE
from delay_ranging.stream.roster import PARTNER_WAIT, Roster
from delay_ranging.stream.transmitter import Role, Transmitter
from delay_ranging.stream.views import View

MAX_UNLISTED_PARTNERS = 64  # the most recently heard, when pairs may be skipped


class PairRoster(Roster):
    """Asks the front end for the pairs that the settings call for."""

    def __init__(self, settings: RangerSettings) -> None:
        super().__init__(settings.site, skips_beacon_frames=settings.skip_distant)
        self._settings, site = settings, self._site
        self._served = None if settings.mobiles is None else frozenset(settings.mobiles)
        self._partners: dict[str, list[str]] | None = None
        if settings.pairs is not None:
            self._partners = {}
            for a, b in dict.fromkeys((a, b) for a, b in settings.pairs):
                self._partners.setdefault(b, []).append(a)
        self._named = {name for pair in settings.pairs or () for name in pair}
        self._navigates = settings.skip_distant and bool(site.beacons)
        self._selects = (
            settings.skip_distant and settings.pairs is None and bool(site.beacons or site.mobiles)
        )
        self.overload = 0.0
        """From 0 to 1: how far to cut down on partners, where they may be chosen."""
        self.is_near_on_map: Callable[[str, str, float], bool] | None = None
        """Whether a radio map has two transmitters near enough for proximity to matter."""
        self._map = BeaconMap(site.beacons if self._selects else {})
        # An entry goes with its transmitter, when the roster forgets that.
        self._neighbourhoods: WeakKeyDictionary[Transmitter, Neighbourhood] = WeakKeyDictionary()

    def serves(self, node: Transmitter) -> bool:
        if self._served is not None and node.name not in self._served:
            return False
        if self._partners is not None:
            return node.name in self._partners
        if node.role is Role.UNLISTED:
            return self._wants_unlisted(node.name)
        return node.role is Role.MOBILE or not self._selects

    def partners(self, b: Transmitter, observers: Collection[str]) -> list[str]:
        if self._partners is not None:
            return self._partners[b.name]
        unlisted: Iterable[Transmitter] = self._unlisted.values()
        if self._settings.skip_distant:
            recent = itertools.islice(reversed(self._unlisted.values()), MAX_UNLISTED_PARTNERS)
            unlisted = list(recent)
        heard_by = observers if self._selects else b.heard_by
        candidates = [
            a
            for a in itertools.chain(self._listed.values(), unlisted)
            if a.rank < b.rank and not a.heard_by.keys().isdisjoint(heard_by)
        ]
        candidates.sort(key=lambda a: a.rank)
        return self._neighbours(b, candidates) if self._selects else [a.name for a in candidates]

    def unheard_partners(self, b: Transmitter) -> list[str]:
        if self._partners is not None or self._settings.skip_distant:
            return []
        roles = ((Role.BEACON, self._site.beacons), (Role.MOBILE, self._site.mobiles))
        return [
            name
            for role, names in roles
            for name in names
            if name not in self._listed and (role, 0.0, name) < b.rank
        ]

    def is_worth_awaiting(self, name: str, view: View) -> bool:
        a = self.get(name)
        if a is None or a.heard_by.keys().isdisjoint(view.observers):
            return True
        if not (view.has_moving_observer or (a.moves and not self._navigates)):
            return False  # poses should not be held up for a slightly fresher neighbour
        if self._navigates and a.role is Role.BEACON:
            return False
        age = view.stamp - a.stamp
        until_next = a.period - age
        return age > MAX_MOVING_AGE or (until_next < age and until_next < PARTNER_WAIT)

    def learn(self, b: str, ranges: Sequence[Range], *, on_map: bool) -> None:
        """Let the ranges of a frame guide the next choice of partners."""
        if (node := self.get(b)) and node in self._neighbourhoods:
            self._neighbourhoods[node].learn(ranges)
            self._neighbourhoods[node].on_map = on_map

    def _seniority(self, stamp: float) -> float:
        # Instances that share the work must agree on who is `a`, whenever each was started.
        return stamp if self._served is None else 0.0

    def _wants_unlisted(self, name: str) -> bool:
        if name in self._settings.tags:
            return True
        if self._partners is not None:
            return name in self._named
        return not (self._selects and self._site.mobiles) or name in (self._served or ())

    def _neighbours(self, b: Transmitter, candidates: Sequence[Transmitter]) -> list[str]:
        if b not in self._neighbourhoods:
            turn = self._turns.get(b.name, 0.0)
            self._neighbourhoods[b] = Neighbourhood(self._map, self._settings.nearest_beacons, turn)
        beacons = {a.name for a in candidates if a.role is Role.BEACON}
        peers = [
            a.name
            for a in candidates
            if a.role is not Role.BEACON
            and (not a.moves or b.stamp - a.stamp <= max(MAX_MOVING_AGE, min(2 * a.period, 2.5)))
        ]
        chosen, shed = self._neighbourhoods[b].choose(beacons, peers, b.stamp, self.overload)
        if self.is_near_on_map and self._neighbourhoods[b].has_turn and not self.overload:
            others = (a.name for a in candidates if a.name not in chosen)
            chosen += [a for a in others if self.is_near_on_map(a, b.name, b.stamp)]
        self.statistics.shed_pairs += shed
        self.statistics.skipped_pairs += len(candidates) - len(chosen) - shed
        return chosen
