"""What a node has counted and what troubles it, for its log and for /diagnostics."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

SHOWN_FOR = 3.0  # seconds that a problem stays in the diagnostics after it was last seen
FIRST_REPEAT = 10.0  # seconds until a lasting problem is logged again; doubles each time
LAST_REPEAT = 600.0
MAX_PROBLEMS = 32
MAX_MESSAGE_LENGTH = 400


@dataclass
class _Problem:
    message: str = ""
    is_error: bool = False
    seen: float = 0.0
    next_log: float = 0.0
    repeat: float = FIRST_REPEAT


class Health:
    """Counters and current problems. Memory and log stay bounded however much goes wrong."""

    def __init__(
        self, log: Callable[[str], object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._log = log
        self._clock = clock
        self._problems: dict[str, _Problem] = {}

    def count(self, name: str, amount: int = 1) -> None:
        """Add to a counter. Its name must come from a fixed set, never from a message."""
        self.counts[name] += amount

    def warn(self, key: str, message: str, *, is_error: bool = False) -> None:
        """Report a problem each time it is seen. Those of one key are logged ever more rarely."""
        now = self._clock()
        if key not in self._problems and len(self._problems) >= MAX_PROBLEMS:
            self._problems = {
                known: problem
                for known, problem in self._problems.items()
                if now - problem.seen < LAST_REPEAT
            }
            if len(self._problems) >= MAX_PROBLEMS:
                key = "others"
        problem = self._problems.setdefault(key, _Problem(next_log=now))
        if now - problem.seen > LAST_REPEAT:
            problem.repeat = FIRST_REPEAT
        problem.message, problem.is_error, problem.seen = (
            message[:MAX_MESSAGE_LENGTH],
            is_error,
            now,
        )
        if now >= problem.next_log:
            self._log(problem.message)
            problem.next_log = now + problem.repeat
            problem.repeat = min(2 * problem.repeat, LAST_REPEAT)

    def problems(self) -> list[tuple[str, bool]]:
        """The message of each problem seen lately, and whether it is an error."""
        current = (self._problems[key] for key in self.problem_keys())
        return [(problem.message, problem.is_error) for problem in current]

    def problem_keys(self) -> list[str]:
        """Of the problems seen lately."""
        now = self._clock()
        return [key for key, problem in self._problems.items() if now - problem.seen < SHOWN_FOR]
