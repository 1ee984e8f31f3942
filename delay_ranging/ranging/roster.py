"""Who is transmitting, whose frames are needed, and who is ranged to whom."""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Collection, Iterable, Sequence

from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.ranging.alignment import MAX_MOVING_AGE
from delay_ranging.ranging.selection import BeaconMap, Neighbourhood
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site
from delay_ranging.stream.statistics import Statistics
from delay_ranging.stream.transmitter import Role, Transmitter

BEACON_PERIOD = 0.65  # seconds between the frames used of a beacon, when some may be skipped
FIRST_FRAMES = 3  # of a beacon, all used so that the clocks are soon known
GOLDEN_RATIO = 1.618034
TEACHERS = 12  # beacons from which a pair of observers' clocks are learned
GAP_TO_JOIN, GAP_TO_STAY = 0.085, 0.035  # seconds since the last frame of any of them
SILENCE = 5.5  # seconds, after which a beacon loses its place among them
MAX_UNLISTED_PARTNERS = 64  # the most recently heard, when pairs may be skipped


class Roster:
    """The transmitters, and the settings' answer to every question of who."""

    def __init__(self, settings: RangerSettings, statistics: Statistics) -> None:
        self._settings = settings
        self._statistics = statistics
        self._site = site = settings.site or Site()
        self._listed: dict[str, Transmitter] = {}
        self._unlisted: OrderedDict[str, Transmitter] = OrderedDict()
        self._served = None if settings.mobiles is None else frozenset(settings.mobiles)
        self._partners: dict[str, list[str]] | None = None
        if settings.pairs is not None:
            self._partners = {}
            for a, b in dict.fromkeys((a, b) for a, b in settings.pairs):
                self._partners.setdefault(b, []).append(a)
        self._named = {name for pair in settings.pairs or () for name in pair}
        self._selects = (
            settings.skip_distant and settings.pairs is None and bool(site.beacons or site.mobiles)
        )
        self._map = BeaconMap(site.beacons if self._selects else {})
        # Beacons that take turns keep the clocks fresh and the load even.
        self._turns = {name: k * GOLDEN_RATIO % 1 for k, name in enumerate(sorted(site.beacons))}
        self._neighbourhoods: dict[str, Neighbourhood] = {}
        self._teachers: OrderedDict[tuple[str, str], dict[str, float]] = OrderedDict()

    def get(self, name: str) -> Transmitter | None:
        """A transmitter that has been heard."""
        return self._listed.get(name) or self._unlisted.get(name)

    def enrol(self, name: str, stamp: float) -> Transmitter | None:
        """The transmitter of a frame; None if it is of no use."""
        if name in self._site.beacons or name in self._site.mobiles:
            if name not in self._listed:
                role = Role.BEACON if name in self._site.beacons else Role.MOBILE
                self._listed[name] = Transmitter(name, role, 0.0)
            return self._listed[name]
        if self._site.beacons and not self._wants_unlisted(name):
            return None
        if name not in self._unlisted:
            # Instances that share the work must agree on who is `a`, whenever each was started.
            seniority = stamp if self._served is None else 0.0
            self._unlisted[name] = Transmitter(name, Role.UNLISTED, seniority)
            if len(self._unlisted) > MAX_TRANSMITTERS:
                self._neighbourhoods.pop(self._unlisted.popitem(last=False)[0], None)
        self._unlisted.move_to_end(name)
        return self._unlisted[name]

    def serves(self, node: Transmitter) -> bool:
        """Whether ranges are due at this transmitter's frames."""
        if self._served is not None and node.name not in self._served:
            return False
        if self._partners is not None:
            return node.name in self._partners
        if node.role is Role.UNLISTED:
            return self._wants_unlisted(node.name)
        return node.role is Role.MOBILE or not self._selects

    def keeps_frame(self, node: Transmitter) -> bool:
        """Whether its latest frame is worth keeping: a beacon's frames are much alike."""
        if not self._settings.skip_distant or node.role is not Role.BEACON or self.serves(node):
            return True
        if 0 < node.due - node.stamp < 2 * BEACON_PERIOD:
            return False
        node.frames_kept += 1
        if node.frames_kept == FIRST_FRAMES:
            node.due = node.stamp + self._turns[node.name] * BEACON_PERIOD
        elif node.frames_kept > FIRST_FRAMES:
            due = max(node.due + BEACON_PERIOD, node.stamp + BEACON_PERIOD / 2)
            node.due = min(due, node.stamp + BEACON_PERIOD)
        return True

    def teaches(self, node: Transmitter, observers: Collection[str]) -> bool:
        """Whether the clocks may learn from its latest frame, heard by these static observers."""
        if not self._site.beacons:
            return True
        if node.role is not Role.BEACON:
            return False
        pairs = list(itertools.combinations(observers, 2))
        # Every pair is asked, since asking is what keeps its place.
        return sum(self._teaches_pair(node, pair) for pair in pairs) > 0 or len(observers) == 1

    def may_postpone(self, node: Transmitter) -> bool:
        """Whether its paths need be extracted only once somebody is ranged to it."""
        return self._settings.skip_distant and node.role is not Role.UNLISTED

    def partners(self, b: Transmitter, observers: Collection[str]) -> list[str]:
        """The names to range to at a frame of `b` that these observers heard."""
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
        """The site's names that will be partners of `b` once they have been heard."""
        if self._partners is not None or self._settings.skip_distant:
            return []
        roles = ((Role.BEACON, self._site.beacons), (Role.MOBILE, self._site.mobiles))
        return [
            name
            for role, names in roles
            for name in names
            if name not in self._listed and (role, 0.0, name) < b.rank
        ]

    def learn(self, b: str, ranges: Sequence[Range]) -> None:
        """Let the ranges of a frame guide the next choice of partners."""
        if b in self._neighbourhoods:
            self._neighbourhoods[b].learn(ranges)

    def _wants_unlisted(self, name: str) -> bool:
        if self._partners is not None:
            return name in self._named
        return not (self._selects and self._site.mobiles) or name in (self._served or ())

    def _neighbours(self, b: Transmitter, candidates: Sequence[Transmitter]) -> list[str]:
        if b.name not in self._neighbourhoods:
            self._neighbourhoods[b.name] = Neighbourhood(self._map, self._settings.nearest_beacons)
        beacons = {a.name for a in candidates if a.role is Role.BEACON}
        peers = [
            a.name
            for a in candidates
            if a.role is not Role.BEACON
            and (not a.moves or b.stamp - a.stamp <= max(MAX_MOVING_AGE, min(2 * a.period, 2.5)))
        ]
        chosen = self._neighbourhoods[b.name].choose(beacons, peers)
        self._statistics.skipped_pairs += len(candidates) - len(chosen)
        return chosen

    def _teaches_pair(self, node: Transmitter, pair: tuple[str, str]) -> bool:
        teachers = self._teachers.setdefault(pair, {})
        self._teachers.move_to_end(pair)
        if len(self._teachers) > MAX_OBSERVERS**2 // 2:
            self._teachers.popitem(last=False)
        for name in [name for name in teachers if abs(node.stamp - teachers[name]) > SILENCE]:
            del teachers[name]
        gap = min((abs(node.stamp - stamp) for stamp in teachers.values()), default=math.inf)
        # Beyond a full set, a beacon is worth its cost only where it fills a gap in time.
        needed_gap = GAP_TO_JOIN if teachers.pop(node.name, None) is None else GAP_TO_STAY
        if len(teachers) >= TEACHERS and gap < needed_gap:
            return False
        teachers[node.name] = node.stamp
        return True
