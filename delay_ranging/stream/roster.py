"""Who is transmitting, whose frames are needed, and from whose the clocks are learned.

Where beacons' frames may be skipped, one is used every 0.65 s; from 12 beacons on every 0.85 s, or
1.3 s if they send at over 4 Hz; and all if an observer moves. Its paths are extracted only if a
mobile or the clocks need them.
"""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Collection

from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.site import Site
from delay_ranging.stream.statistics import Statistics
from delay_ranging.stream.transmitter import Role, Transmitter
from delay_ranging.stream.views import View

PARTNER_WAIT = 0.125  # seconds for which a frame of `b` waits for one of `a`
BEACON_PERIOD = 0.65  # seconds between the frames used of a beacon, when some may be skipped
MANY_BEACONS_PERIOD = 0.85  # the same where there are plenty; still every frame at about 1 Hz
FAST_BEACONS_PERIOD, FAST = 1.3, 0.25  # and where they send so often that they can be spread evenly
FIRST_FRAMES = 3  # of a beacon, all used so that the clocks are soon known
GOLDEN_RATIO = 1.618034
CLOCK_REFERENCES = 12  # beacons from which a pair of observers' clocks are learned
GAP_TO_JOIN, GAP_TO_STAY = 0.085, 0.035  # seconds since the last frame of any of them
LARGE_SITE, AREA_MEMORY = 24, 20.0  # beacons, and seconds since an observer heard a mobile
SILENCE = 5.5  # seconds, after which a beacon is no longer one of them


class Roster:
    """The transmitters that have been heard. It asks for every frame, and pairs none."""

    def __init__(self, site: Site | None = None, *, skips_beacon_frames: bool = False) -> None:
        self.statistics = Statistics()
        self._site = site = site or Site()
        self._skips = skips_beacon_frames
        self.is_mapped: Callable[[str, str, float], bool] | None = None
        """With a radio map: whether that alone gives two transmitters' distance at a stamp."""
        # Taking turns keeps the clocks fresh and the load even.
        names = [*sorted(site.beacons), *sorted(site.mobiles)]
        self._turns = {name: k * GOLDEN_RATIO % 1 for k, name in enumerate(names)}
        self.reset()

    def reset(self) -> None:
        """Forget every transmitter."""
        self._listed: dict[str, Transmitter] = {}
        self._unlisted: OrderedDict[str, Transmitter] = OrderedDict()
        self._area: dict[str, float] = {}
        """By observer: the latest stamp of a served transmitter that it heard."""
        self._references: OrderedDict[tuple[str, str], dict[str, float]] = OrderedDict()
        """By pair of observers: the latest stamp of each beacon that ties their clocks."""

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
            self._unlisted[name] = Transmitter(name, Role.UNLISTED, self._seniority(stamp))
            if len(self._unlisted) > MAX_TRANSMITTERS:
                self._unlisted.popitem(last=False)
        self._unlisted.move_to_end(name)
        return self._unlisted[name]

    @property
    def keeps_to_area(self) -> bool:
        """Whether it skips all that the observers around its own mobiles do not hear."""
        return bool(self._skips and self.is_mapped) and len(self._site.beacons) > LARGE_SITE

    @property
    def lets_clocks_rest(self) -> bool:
        """Whether they are needed only while paths are paired, as a map has clocks of its own."""
        return bool(self.is_mapped)

    def keeps_frame(self, node: Transmitter) -> bool:
        """Whether its latest frame is worth keeping: a beacon's frames are much alike."""
        if self.serves(node):
            self._area.update(
                dict.fromkeys(node.last_heard_by if self.keeps_to_area else (), node.stamp)
            )
            return True
        if self.keeps_to_area and not self._is_in_area(node):
            return False
        if not self._skips or node.role is not Role.BEACON:
            return True
        period = self._beacon_period(node)
        if 0 < node.due - node.stamp < 2 * period:
            return False
        node.frames_kept += 1
        if node.frames_kept == FIRST_FRAMES:
            node.due = node.stamp + self._turns[node.name] * period
        elif node.frames_kept > FIRST_FRAMES:
            due = max(node.due + period, node.stamp + period / 2)
            node.due = min(due, node.stamp + period)
        return True

    def is_far(self, transmitter: str, observer: str, stamp: float) -> bool:
        """While it `keeps_to_area`: whether such a report will be skipped, going by the last."""
        node = self.get(transmitter)
        if node is None or abs(stamp - self._area.get(observer, -math.inf)) < AREA_MEMORY:
            return False
        return not (self.serves(node) or self._is_in_area(node))

    def is_clock_reference(self, node: Transmitter, observers: Collection[str]) -> bool:
        """Whether the clocks may learn from its latest frame, heard by these static observers."""
        if not self._site.beacons:
            return True
        if node.role is not Role.BEACON:
            return False
        # Not `any`, which stops early: each pair's record of the beacon must be renewed.
        enlisted = sum(
            self._enlist_reference(node, p) for p in itertools.combinations(observers, 2)
        )
        return enlisted > 0 or len(observers) == 1

    def may_postpone(self, node: Transmitter) -> bool:
        """Whether its paths need be extracted only once somebody is ranged to it."""
        return self._skips and node.role is not Role.UNLISTED

    def serves(self, node: Transmitter) -> bool:
        """Whether this transmitter's frames are to be paired, as `b`."""
        return False

    def partners(self, b: Transmitter, observers: Collection[str]) -> list[str]:
        """The names to pair with a frame of `b` that these observers heard."""
        return []

    def unheard_partners(self, b: Transmitter) -> list[str]:
        """The site's names that will be partners of `b` once they have been heard."""
        return []

    def is_worth_awaiting(self, name: str, view: View) -> bool:
        """Whether a partner's next frame will go better with a view of `b` than its last."""
        return False

    def _is_in_area(self, node: Transmitter) -> bool:
        stamps = (self._area.get(observer, -math.inf) for observer in node.last_heard_by)
        return any(abs(node.stamp - stamp) < AREA_MEMORY for stamp in stamps)

    def _beacon_period(self, node: Transmitter) -> float:
        if len(self._site.beacons) < CLOCK_REFERENCES:
            return BEACON_PERIOD
        return FAST_BEACONS_PERIOD if node.period < FAST else MANY_BEACONS_PERIOD

    def _wants_unlisted(self, name: str) -> bool:
        return True

    def _seniority(self, stamp: float) -> float:
        return stamp

    def _enlist_reference(self, node: Transmitter, pair: tuple[str, str]) -> bool:
        references = self._references.setdefault(pair, {})
        self._references.move_to_end(pair)
        if len(self._references) > MAX_OBSERVERS**2 // 2:
            self._references.popitem(last=False)
        for name in [name for name, last in references.items() if abs(node.stamp - last) > SILENCE]:
            del references[name]
        gap = min((abs(node.stamp - stamp) for stamp in references.values()), default=math.inf)
        # Beyond a full set, a beacon is worth its cost only where it fills a gap in time.
        needed_gap = GAP_TO_JOIN if references.pop(node.name, None) is None else GAP_TO_STAY
        if len(references) >= CLOCK_REFERENCES and gap < needed_gap:
            return False
        references[node.name] = node.stamp
        return True
