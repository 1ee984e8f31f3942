"""Each radio's condition, from what the nodes report."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from enum import Enum
from typing import NamedTuple

CURRENT = 3.5  # s for which a report holds
MAX_REPORTERS = 1_000


class Condition(Enum):
    """Of one radio."""

    UNKNOWN = "unknown"
    """No node could tell if it failed."""
    OK = "ok"
    SUSPECT = "suspect"
    MISSING = "missing"


class _Report(NamedTuple):
    time: float
    observers: Mapping[str, str]
    problems: Collection[str]


class RadioHealth:
    """Times are seconds on any steady clock. The worst that any node says counts."""

    def __init__(self, watched_beacons: Collection[str]) -> None:
        """Ranging misses only the beacons of its radio map."""
        self._watched = watched_beacons
        self._reports: dict[str, _Report] = {}

    def note(
        self, node: str, now: float, values: Mapping[str, str], problems: Collection[str]
    ) -> None:
        """Take one node's diagnostic values, and the keys of its problems."""
        if len(self._reports) >= MAX_REPORTERS:
            del self._reports[next(iter(self._reports))]
        # With no input at all, a node's verdicts are those of the past.
        is_live = "silence" not in problems and values.get("state") == "active"
        observers = {
            key.removeprefix("observer "): value
            for key, value in values.items()
            if is_live and key.startswith("observer ")
        }
        self._reports[node] = _Report(now, observers, problems)

    def of(self, role: str, name: str, now: float) -> tuple[Condition, str]:
        """For an `observer` or a `beacon`; also a word or two on it."""
        reports = [report for report in self._reports.values() if now - report.time < CURRENT]
        problems = {key for report in reports for key in report.problems}
        said = [r.observers[name] for r in reports if role == "observer" and name in r.observers]
        if f"missing {role} {name}" in problems or any("silent" in text for text in said):
            return Condition.MISSING, "missing"
        for key, word in (
            (f"moved {role} {name}", "moved?"),
            (f"unfit {role} {name}", "does not fit the map"),
            (f"site {role} {name}", "misplaced in the site?"),
            (f"{role} {name} in the site", "misplaced in the site?"),
        ):
            if key in problems:
                return Condition.SUSPECT, word
        pairs = (key for key in problems if key.startswith(f"site {role}s "))
        if any(f" {name} " in f"{key} " for key in pairs):
            return Condition.SUSPECT, "swapped?"
        if any(text != "ok" for text in said):
            return Condition.SUSPECT, "see /diagnostics"
        is_watched = role == "beacon" and name in self._watched
        if said or (is_watched and any(report.observers for report in reports)):
            return Condition.OK, "ok"
        return Condition.UNKNOWN, "unknown"
