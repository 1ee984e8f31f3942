"""What the beacons' paths say has changed since a map was made."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean, median, median_high

from delay_ranging.limits import MAX_OBSERVERS

MEMORY = 20  # frames of a link
LEAST_FRAMES, PERIOD = 7, 0.5  # and s between verdicts
MOVED = ((0.42, 0.72), (0.47, 0.63))
"""For beacons and observers: the shares of the usual radio's mean and best agreement, below both of
which one was moved. Other changes spare some of its links, and people some of its frames."""
MISTIMED, MISTIMED_FRAMES = (0.45, 0.88), 11  # as `MOVED`, with mistimed frames as nothing
MATCHED = (0.57, 0.68)  # as `MOVED`, over the frames that had a match
RESTORED = 1.4  # times those, for a radio that was taken for moved
SHADED = (0.5, 0.85)
"""The shares below and above which an observer is in its place, and the building around it is
not. Its mistimed frames count here, but not towards a move: a warming crystal gives those too."""
BEST = 0.8  # quantile of a link's frames
ROOM_CHANGED = 0.31  # of the usual link; among many people it is about 0.45
NEW_AFTER = 3.0  # s, within which it may yet prove to be an old one under a new name
SILENCE, ALIVE = 10.0, 2.0  # s since an observer was heard


class LinkHealth:
    """How well each link from a beacon to an observer agrees with the map."""

    def __init__(self, links: Sequence[tuple[str, str]]) -> None:
        self._links = links
        self._beacons = sorted({beacon for beacon, _ in links})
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
        self.shaded_observers: set[str] = set()
        self.agreement: dict[str, float] = {}
        """By beacon and by observer: the mean over its links."""
        self._judged = -math.inf
        self._agreement: dict[tuple[str, str], deque[tuple[float, bool]]] = {}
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
                self._received[name] = stamp

    def judge(self, beacon: str, agrees: Mapping[str, float], mistimed: Collection[str]) -> None:
        """Note, by observer, how well a beacon's frame matched the map: 0 to about 1.

        The clocks of those that are `mistimed` contradict their match.
        """
        alive = (
            o for o in self._hearing[beacon] if self._now - self._received.get(o, -math.inf) < ALIVE
        )
        for observer, verdict in (dict.fromkeys(alive, 0.0) | dict(agrees)).items():
            self._agreement.setdefault((beacon, observer), deque(maxlen=MEMORY)).append(
                (verdict, observer not in mistimed)
            )
        if abs(self._now - self._judged) >= PERIOD:
            self._judged = self._now
            self._find_moved()

    def _find_moved(self) -> None:
        known = {link: own for link, own in self._agreement.items() if len(own) >= LEAST_FRAMES}
        shares = {link: fmean(fit for fit, _ in own) for link, own in known.items()}
        timed = {link: fmean(fit * ok for fit, ok in own) for link, own in known.items()}
        best = {link: sorted(own)[int(BEST * (len(own) - 1))][0] for link, own in known.items()}
        were_moved = self.moved_beacons | self.moved_observers
        self.moved_beacons, self.moved_observers, self.shaded_observers = set(), set(), set()
        judged = 2 * len(shares) > len(self._links)
        self.room_changed = judged and median(timed.values()) < ROOM_CHANGED
        # A crowd spoils all links alike, so each radio is set against the others of its kind.
        for end, moved in enumerate((self.moved_beacons, self.moved_observers)):
            by_radio = defaultdict(list)
            for link in known:
                by_radio[link[end]].append(link)
            figures = {
                name: (fmean(map(shares.__getitem__, links)), max(map(best.__getitem__, links)))
                for name, links in by_radio.items()
            }
            self.agreement |= {name: mean for name, (mean, _) in figures.items()}
            if judged and not self.room_changed and len(figures) > 1:
                usual = [median_high(column) for column in zip(*figures.values(), strict=True)]
                moved.update(
                    name
                    for name, own in figures.items()
                    if all(
                        a < share * b * (RESTORED if name in were_moved else 1)
                        for a, share, b in zip(own, MOVED[end], usual, strict=True)
                    )
                )
                # Every link mistimed, and for longer than a crystal takes to be learned.
                moved.update(
                    name
                    for name, links in by_radio.items()
                    if min(len(known[link]) for link in links) >= MISTIMED_FRAMES
                    and fmean(map(timed.__getitem__, links)) < MISTIMED[0] * usual[0]
                    and figures[name][1] < MISTIMED[1] * usual[1]
                )
                # Weak links come and go, so a smaller loss counts only in the frames that matched.
                moved.update(
                    name
                    for name, links in by_radio.items()
                    if min(len(known[link]) for link in links) >= MISTIMED_FRAMES
                    and figures[name][1] < MATCHED[1] * usual[1]
                    and fmean([fit for link in links for fit, _ in known[link] if fit] or [0.0])
                    < MATCHED[0] * usual[0]
                )
                self.shaded_observers = {
                    name
                    for name, links in by_radio.items()
                    if end
                    and fmean(map(timed.__getitem__, links)) < SHADED[0] * usual[0]
                    and figures[name][1] > SHADED[1] * usual[1]
                }

    def missing(self, kind: str) -> list[str]:
        """The map's radios of a kind, "observer" or "beacon", that have long been silent."""
        names, heard = (
            (self._beacons, self._sent) if kind == "beacon" else (self._observers, self._received)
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
