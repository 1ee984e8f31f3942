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

MOST_PLACES = 7
LOOK_WORTH = 0.8  # log odds for each unit of a look's log likelihood
LOOK_MEMORY = 1.5  # s
LOOK_LENGTH = 1.0  # m
FIRST_LOOK = 0.5  # share of a look that the frame is in which a place is found
TURNED = 3.0  # log odds against a heading being wrong, until the track is sure
SAME_HEADING = 0.3  # rad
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
        elapsed = min(elapsed, LOOK_MEMORY / 5)  # one frame is never a whole look
        age = self.age + elapsed
        share, looks = elapsed / min(age, LOOK_MEMORY), LOOK_WORTH * travelled / LOOK_LENGTH

        def after(each: Place | Rivals, fit: float) -> tuple[float, float]:
            look = max(fit - best, WORST_LOOK)
            return each.record + looks * look, each.look + share * (look - each.look)

        places = [
            Place(p.main, p.slipping, p.slip, *after(p, fit), p.has_twin) for p, fit in corrected
        ]
        record, look = after(self, elsewhere)
        carried = max((each.record for each in places), default=-math.inf) + CARRIED
        known, is_sure = [each.estimate for each, _ in corrected], record <= carried
        for hypothesis, fit in found:
            near = [
                p for p, e in zip(places, known, strict=False) if overlap(e, hypothesis, dimensions)
            ]
            if any(_stands_for(each.estimate, hypothesis, is_sure) for each in near):
                continue
            # It was carried there, or has been there all along: unseen, or within a wider place.
            origins = [(carried, 0.0), (record - surprise, look)]
            origins += [(each.record - max(surprise, TURNED), each.look) for each in near]
            start, seen = max(origins, key=lambda origin: origin[0] + LOOK_WORTH * origin[1])
            new = Place(hypothesis, None, 0.0, start, seen + FIRST_LOOK * (fit - best - seen))
            settled = start + LOOK_WORTH * (fit - best)
            if (
                not corrected
                or fit > corrected[0][1] + GAINING
                or settled > _log_odds(places[0]) + NEGLIGIBLE
            ):
                places.append(new if corrected else replace(new, look=fit - best))
        kept = _fittest(places, is_sure, dimensions)
        if not kept:
            return Rivals()
        zero = kept[0].record
        kept = [replace(each, record=each.record - zero) if zero else each for each in kept]
        return Rivals(tuple(kept), min(max(record - zero, CARRIED), -CARRIED), look, age)


def given(hypothesis: Hypothesis) -> Rivals:
    """On a user's word."""
    return Rivals((Place(hypothesis, has_twin=True),), USER_ERRS, 0.0, LOOK_MEMORY)


def twin_of(image: Place, gain: float) -> Place:
    """A place's mirror image, which one frame fits better by `gain`.

    It inherits the record: a track that began on one side of a lane has said nothing of the other.
    """
    return replace(image, look=image.look + FIRST_LOOK * min(gain, 0.0), has_twin=True)


def _log_odds(each: Place | Rivals) -> float:
    return each.record + LOOK_WORTH * each.look


def _stands_for(one: Hypothesis, other: Hypothesis, is_sure: bool) -> bool:
    """Of two at one position. Until the track is sure, a heading may be from a wrong place."""
    if is_far_wider(one, other):
        return False
    if one.heading_found and other.heading_found:
        return abs(math.remainder(one.yaw()[0] - other.yaw()[0], math.tau)) < SAME_HEADING
    return one.heading_found == other.heading_found or (one.heading_found and is_sure)


def _fittest(places: Sequence[Place], is_sure: bool, dimensions: int) -> list[Place]:
    ranked, kept = sorted(places, key=_log_odds, reverse=True), list[Place]()
    for each in ranked:
        if len(kept) == MOST_PLACES or _log_odds(each) < _log_odds(ranked[0]) + CARRIED - GAINING:
            break
        own = each.estimate
        others = (other.estimate for other in kept)
        if not any(overlap(own, o, dimensions) and _stands_for(o, own, is_sure) for o in others):
            kept.append(each)
    return kept
