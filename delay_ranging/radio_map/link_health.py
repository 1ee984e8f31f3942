"""What the beacons' paths say has changed since a map was made.

People spoil some of a link's frames, and a refit some of a radio's links. A radio that was moved
has all its links spoilt in all frames. So each link's better frames give odds for and against that,
and a radio's odds are their product.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from statistics import fmean, median
from typing import NamedTuple

from delay_ranging.limits import MAX_OBSERVERS
from delay_ranging.radio_map.beacon_matching import LEAST_SCORE

MEMORY = 20  # frames of a link
LEAST_FRAMES, PERIOD = 7, 0.5  # and s between verdicts
BEST = 0.8  # quantile of a link's frames, in which people are least in the way
MOVED_SHARE, CHANCE_SCORE = 0.55, 5.0
"""What a link to a moved radio scores: this share of the usual, as the direct, floor and ceiling
paths stay together, but no less than any two channels do."""
INTACT_STD, CHANGED_STD, MOVED_STD = 0.17, 0.3, 0.25  # of the score's logarithm
CHANGED = 0.2  # probability that something between two radios has changed
MISTIMED = 0.25  # share of a link's frames, from which it contradicts the clocks
MISTIMED_ODDS = (0.3, 0.08)  # probabilities of that, if its beacon was moved and if not
PERSISTENCE = 5.0  # s over which odds are averaged: people stand about, but a move is for good
PROOF, RESTORED = 2.6, 0.0  # log odds from which a radio is taken for moved, and no longer is
ROOM_CHANGED, CROWDED = 0.31, 0.45  # agreement of the usual link; the latter among many people
ROOM_PERSISTENCE = 1.5  # s; a clock that is still being learned mistimes sound links for a moment
NEW_AFTER = 3.0  # s, within which it may yet prove to be an old one under a new name
SILENCE, ALIVE = 10.0, 2.0  # s since an observer was heard


_Link = tuple[str, str]
"""A beacon and an observer."""


class _Figures(NamedTuple):
    """Of a link's latest frames. All but the last are agreements."""

    mean: float
    timed: float
    """The mean, with mistimed frames as nothing."""
    best: float
    """NaN if it is seldom heard."""
    mistimed: float
    """Their share."""


class LinkHealth:
    """How well each link from a beacon to an observer agrees with the map."""

    def __init__(self, links: Mapping[_Link, float]) -> None:
        """With the score of each one's stored paths against themselves."""
        self._links = links
        self._beacons = dict.fromkeys(sorted(beacon for beacon, _ in links))
        self._observers = sorted({observer for _, observer in links})
        self._hearing = defaultdict(list)
        for beacon, observer in links:
            self._hearing[beacon].append(observer)
        self.restart()

    def restart(self) -> None:
        """Forget what was heard."""
        self.moved_beacons: set[str] = set()
        self.moved_observers: set[str] = set()
        self.room_changed = False
        self.agreement: dict[str, float] = {}
        """By beacon and by observer: the mean over its links."""
        self._judged, self._usual_link = -math.inf, CROWDED
        self._lasting: dict[str, float] = {}
        self._frames: dict[_Link, deque[tuple[float | None, bool]]] = {}
        self._figures: dict[_Link, _Figures] = {}
        self._start, self._now = math.inf, -math.inf
        self._sent: dict[str, float] = {}
        self._received: dict[str, float] = {}

    def hear(self, transmitter: str, stamp: float, observers: Collection[str]) -> None:
        """Note any frame, at `stamp` seconds on the host's clock."""
        if stamp - self._now > SILENCE:  # a pause of everything is no one radio's fault
            self._start = stamp
        self._now = max(self._now, stamp)
        if transmitter in self._beacons:
            self._sent[transmitter] = stamp
        for name in observers:
            if name in self._received or len(self._received) < 2 * MAX_OBSERVERS:
                self._received[name] = max(stamp, self._received.get(name, stamp))

    def judge(self, beacon: str, agrees: Mapping[str, float], mistimed: Collection[str]) -> None:
        """Note, by observer, how well a beacon's frame matched the map: 0 to about 1.

        The clocks of those that are `mistimed` contradict their match.
        """
        alive = (
            o for o in self._hearing[beacon] if self._now - self._received.get(o, -math.inf) < ALIVE
        )
        for observer, verdict in {**dict.fromkeys(alive), **agrees}.items():
            frames = self._frames.setdefault((beacon, observer), deque(maxlen=MEMORY))
            frames.append((verdict, observer in mistimed))
            if len(frames) >= LEAST_FRAMES:
                self._figures[beacon, observer] = _figures_of(frames)
        if abs(self._now - self._judged) >= PERIOD:
            self._find_changes(abs(self._now - self._judged))
            self._judged = self._now

    def _find_changes(self, elapsed: float) -> None:
        links, by_radio = self._figures, defaultdict(list)
        for link in links:
            for name in link:
                by_radio[name].append(link)
        self.agreement = {n: fmean([links[k].mean for k in own]) for n, own in by_radio.items()}
        were_moved = self.moved_beacons | self.moved_observers
        self.moved_beacons, self.moved_observers = set(), set()
        if 2 * len(links) <= len(self._frames) or len(by_radio) < 3:
            self.room_changed = False
            return
        fading = math.exp(-elapsed / ROOM_PERSISTENCE)
        now = median(each.timed for each in links.values())
        self._usual_link = now + (self._usual_link - now) * fading
        self.room_changed = self._usual_link < ROOM_CHANGED
        if self.room_changed:
            return

        # A crowd spoils all links alike, so each is set against the usual one.
        usual = median([each.best for each in links.values() if each.best >= 0] or [0.0])
        odds = {link: _moved_odds(each, usual, self._links[link]) for link, each in links.items()}
        share = -math.expm1(-min(elapsed, SILENCE) / PERSISTENCE)
        proof = {name: self._proof(name, own, odds) for name, own in by_radio.items()}
        for name in sorted(proof, key=proof.__getitem__, reverse=True):
            before, now = self._lasting.get(name, 0.0), self._proof(name, by_radio[name], odds)
            self._lasting[name] = before + share * (now - before)
            if self._lasting[name] > (RESTORED if name in were_moved else PROOF):
                (self.moved_beacons if name in self._hearing else self.moved_observers).add(name)
            if now > PROOF:  # its links then prove nothing of their other ends
                odds |= dict.fromkeys(by_radio[name], 0.0)

    def _proof(self, radio: str, links: Collection[_Link], odds: Mapping[_Link, float]) -> float:
        """Log odds of a move. Timing says nothing of an observer, whose crystal may be warming."""
        proof = sum(odds[link] for link in links)
        for link in links if radio in self._hearing else ():
            if odds[link]:
                is_mistimed = self._figures[link].mistimed > MISTIMED
                moved, anyway = (p if is_mistimed else 1 - p for p in MISTIMED_ODDS)
                proof += math.log(moved / anyway)
        return proof

    def missing(self, kind: str) -> list[str]:
        """The map's radios of a kind, "observer" or "beacon", that have long been silent."""
        names, heard = (
            (list(self._beacons), self._sent)
            if kind == "beacon"
            else (self._observers, self._received)
        )
        return [n for n in names if self._now - max(heard.get(n, -math.inf), self._start) > SILENCE]

    def problems(self) -> dict[str, str]:
        """Sentences for the user, by a key that stays the same while the trouble lasts."""
        problems = {}
        if self.room_changed:
            problems["room changed"] = (
                "most beacons' paths are not those in the map: the room has changed, or this is "
                "the map of another floor"
            )
        for name in sorted(self.moved_observers):
            problems[f"moved observer {name}"] = (
                f"observer {name} hears the beacons otherwise than in the map, and is not used: "
                "was it moved? Put it back, or update the map"
            )
        for name in sorted(self.moved_beacons):
            problems[f"moved beacon {name}"] = (
                f"the paths of beacon {name} are not those in the map, and it is not used: was it "
                "moved or covered? Put it back, or update the map"
            )
        for kind in ("observer", "beacon"):
            for name in self.missing(kind):
                problems[f"missing {kind} {name}"] = (
                    f"{kind} {name} is in the map but is missing: check its power and its name"
                )
        for name in sorted(self._received.keys() - set(self._observers)):
            if self._now - self._received[name] < SILENCE and self._now - self._start > NEW_AFTER:
                problems[f"new observer {name}"] = (
                    f"observer {name} is new: the map does not know it; update the map to use it"
                )
        return problems


def _figures_of(frames: Collection[tuple[float | None, bool]]) -> _Figures:
    """Weak links come and go, so a frame that the observer missed is no sign of a move."""
    heard = sorted(fit for fit, _ in frames if fit is not None)
    return _Figures(
        sum(heard) / len(frames),
        sum(fit or 0.0 for fit, is_mistimed in frames if not is_mistimed) / len(frames),
        heard[round(BEST * (len(heard) - 1))] if 2 * len(heard) > len(frames) else math.nan,
        sum(is_mistimed for _, is_mistimed in frames) / len(frames),
    )


def _moved_odds(link: _Figures, usual: float, own_score: float) -> float:
    """The log likelihood that one of its ends was moved, against that neither was."""
    if math.isnan(link.best) or math.isinf(own_score):
        return 0.0
    intact, score = max(usual * own_score, LEAST_SCORE), max(link.best * own_score, LEAST_SCORE)
    moved = min(max(MOVED_SHARE * intact, CHANCE_SCORE), intact)

    def density(mean: float, std: float) -> float:
        return float((1 + (math.log(score / mean) / std) ** 2 / 6) ** -3.5 / std)

    in_place = (1 - CHANGED) * density(intact, INTACT_STD)
    in_place += CHANGED * density(math.sqrt(moved * intact), CHANGED_STD)
    return math.log(density(moved, MOVED_STD) / in_place)
