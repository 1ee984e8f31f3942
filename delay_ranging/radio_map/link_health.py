"""What the beacons' paths say has changed since a map was made."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean, median

from delay_ranging.limits import MAX_OBSERVERS

MEMORY = 12  # frames of a link
LEAST_FRAMES = 7
MOVED = (0.57, 0.48)  # of the others' agreement, below which a beacon or an observer was moved
ROOM_CHANGED = 0.31  # of the usual link; among many people it is about 0.45
SILENCE = 10.0  # s


class LinkHealth:
    """How well each link from a beacon to an observer agrees with the map."""

    def __init__(self, links: Sequence[tuple[str, str]]) -> None:
        self._links = links
        self._beacons = sorted({beacon for beacon, _ in links})
        self._observers = sorted({observer for _, observer in links})
        self.restart()

    def restart(self) -> None:
        """Forget what was heard."""
        self.moved_beacons: set[str] = set()
        self.moved_observers: set[str] = set()
        self.room_changed = False
        self._agreement: dict[tuple[str, str], tuple[int, float]] = {}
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

    def judge(self, beacon: str, agrees: Mapping[str, float]) -> None:
        """Note, by observer, how well a beacon's frame matched the map: 0 to about 1."""
        for observer, verdict in agrees.items():
            frames, share = self._agreement.get((beacon, observer), (0, 0.0))
            frames = min(frames + 1, MEMORY)
            self._agreement[beacon, observer] = (frames, share + (verdict - share) / frames)
        shares = {link: s for link, (n, s) in self._agreement.items() if n >= LEAST_FRAMES}
        self.moved_beacons, self.moved_observers = set(), set()
        judged = 2 * len(shares) > len(self._links)
        self.room_changed = judged and median(shares.values()) < ROOM_CHANGED
        if self.room_changed or not judged:
            return
        # A crowd spoils all links alike, so each radio is set against the others of its kind.
        for end, moved in enumerate((self.moved_beacons, self.moved_observers)):
            by_radio = defaultdict(list)
            for link, share in shares.items():
                by_radio[link[end]].append(share)
            ranked = sorted((fmean(own), name) for name, own in by_radio.items())
            for rank, (mean, name) in enumerate(ranked[:-1]):
                others = [value for value, _ in (*ranked[:rank], *ranked[rank + 1 :])]
                if mean >= MOVED[end] * median(others):
                    break
                moved.add(name)

    def problems(self) -> dict[str, str]:
        """Sentences for the user, by a key that stays the same while the trouble lasts."""
        problems = {}
        if self.room_changed:
            problems["room changed"] = (
                "most beacons' paths are not those in the map: the room has changed, or this is "
                "the map of another floor; map again"
            )
        for name in sorted(self.moved_observers):
            problems[f"moved observer {name}"] = (
                f"observer {name} hears the beacons otherwise than in the map, and is not used: "
                "was it moved? Put it back, or map again"
            )
        for name in sorted(self.moved_beacons):
            problems[f"moved beacon {name}"] = (
                f"the paths of beacon {name} are not those in the map, and it is not used: was it "
                "moved or covered? Put it back, or map again"
            )
        for kind, names, heard in (
            ("observer", self._observers, self._received),
            ("beacon", self._beacons, self._sent),
        ):
            for name in names:
                if self._now - max(heard.get(name, -math.inf), self._start) > SILENCE:
                    problems[f"missing {kind} {name}"] = (
                        f"{kind} {name} is in the map but is missing: check its power and its name"
                    )
        for name in sorted(self._received.keys() - set(self._observers)):
            if self._now - self._received[name] < SILENCE:
                problems[f"new observer {name}"] = (
                    f"observer {name} is new: the map does not know it; map again to use it"
                )
        return problems
