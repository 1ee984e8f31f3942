"""The odds of the places where a mobile may be, and of its being at none of them.

How well frames fit a place, right or wrong, changes only over about a metre. So the latest frames
together are one look, however long the mobile stands, and each metre adds a look to the record.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from delay_ranging.tracking.hypothesis import Hypothesis
from delay_ranging.tracking.places import Place, is_far_wider, overlap

MOST_PLACES = 5
LOOK_WORTH = 0.8  # log odds for each unit of a look's log likelihood
LOOK_MEMORY = 1.5  # s
LOOK_LENGTH = 1.0  # m
WORST_LOOK = -20.0
CARRIED = -12.0  # log odds that a mobile was carried off unnoticed
USER_ERRS = -8.0  # log odds that a given pose is wrong
NEGLIGIBLE = -5.0  # log odds of a place that is not worth following, unless it is gaining
GAINING = 2.0  # log likelihood above the leader's


@dataclass(frozen=True, slots=True, eq=False)
class Rivals:
    """Log odds are a record plus a look's worth."""

    places: tuple[Place, ...] = ()
    """Likeliest first."""
    record: float = 0.0
    """Of being elsewhere."""
    look: float = 0.0
    age: float = 0.0
    """Seconds of frames."""

    def probabilities(self) -> tuple[list[float], float]:
        """Of each place, and of being elsewhere."""
        log_odds = [*map(_log_odds, self.places), _log_odds(self)]
        odds = [math.exp(each - max(log_odds)) for each in log_odds]
        *places, elsewhere = (each / sum(odds) for each in odds)
        return places, elsewhere

    def changed(self, change: Callable[[Place], Place]) -> Rivals:
        """With the same change to each place."""
        return replace(self, places=tuple(map(change, self.places)))

    def judged(
        self,
        corrected: Sequence[tuple[Place, float]],
        found: Sequence[tuple[Hypothesis, float]],
        elsewhere: float,
        surprise: float,
        elapsed: float,
        travelled: float,
        dimensions: int,
    ) -> Rivals:
        """After a frame, given the log likelihood of each known place and of each that was found.

        `elsewhere` and `surprise` are the sensor's; `elapsed` seconds and `travelled` metres have
        passed since the last frame.
        """
        best = max([elsewhere, *(fit for _, fit in (*corrected, *found))])
        age = self.age + elapsed
        share, looks = elapsed / min(age, LOOK_MEMORY), LOOK_WORTH * travelled / LOOK_LENGTH

        def after(each: Place | Rivals, fit: float) -> tuple[float, float]:
            look = max(fit - best, WORST_LOOK)
            return each.record + looks * look, each.look + min(share, 1) * (look - each.look)

        places = [Place(p.main, p.slipping, p.slip, *after(p, fit)) for p, fit in corrected]
        record, look = after(self, elsewhere)
        carried = max((each.record for each in places), default=-math.inf) + CARRIED
        known = [each.estimate for each, _ in corrected]
        for hypothesis, fit in found:
            near = [(p, e) for p, e in zip(places, known, strict=False) if overlap(e, hypothesis, dimensions)]
            if all(is_far_wider(estimate, hypothesis) for _, estimate in near):
                origin = max([record, *(each.record for each, _ in near)])
                new = Place(hypothesis, None, 0.0, max(origin - surprise, carried), fit - best)
                if (
                    not corrected
                    or fit > corrected[0][1] + GAINING
                    or _log_odds(new) > _log_odds(places[0]) + NEGLIGIBLE
                ):
                    places.append(new)
        kept = _fittest(places, dimensions)
        if not kept:
            return Rivals()
        zero = kept[0].record
        kept = [replace(each, record=each.record - zero) if zero else each for each in kept]
        return Rivals(tuple(kept), min(max(record - zero, CARRIED), -CARRIED), look, age)


def given(hypothesis: Hypothesis) -> Rivals:
    """On a user's word."""
    return Rivals((Place(hypothesis),), USER_ERRS, 0.0, LOOK_MEMORY)


def _log_odds(each: Place | Rivals) -> float:
    return each.record + LOOK_WORTH * each.look


def _fittest(places: Sequence[Place], dimensions: int) -> list[Place]:
    ranked, kept = sorted(places, key=_log_odds, reverse=True), list[Place]()
    for each in ranked:
        if len(kept) == MOST_PLACES or _log_odds(each) < _log_odds(ranked[0]) + CARRIED - GAINING:
            break
        if not any(
            overlap(each.estimate, other.estimate, dimensions)
            and not is_far_wider(other.estimate, each.estimate)
            for other in kept
        ):
            kept.append(each)
    return kept
