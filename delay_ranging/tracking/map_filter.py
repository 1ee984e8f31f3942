"""The filter's steps where there is a radio map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.likelihood import FramePaths, MapIndex
from delay_ranging.radio_map.place_search import best_place_near, likely_stops
from delay_ranging.site import Mobile
from delay_ranging.tracking.belief import (
    EVIDENCE_PER_SECOND,
    RIVAL_LOG_ODDS,
    STILL_WORTH,
    Belief,
    Filter,
    MapFit,
    blend,
)
from delay_ranging.tracking.evidence import AnchorRange
from delay_ranging.tracking.fix_quality import radio_fix
from delay_ranging.tracking.hypothesis import BIAS, SIZE, Hypothesis
from delay_ranging.tracking.map_evidence import (
    FRAME_WORTH,
    MAP_MEMORY,
    NO_HELP,
    POOR_FIT,
    QUALITY_MEMORY,
    MapEvidence,
    Motion,
    Outcome,
    map_error,
)
from delay_ranging.tracking.motion import Memory
from delay_ranging.tracking.network import USEFUL_REACH
from delay_ranging.tracking.search import Peak
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.standstill import halted
from delay_ranging.tracking.types import InitialPose
from delay_ranging.tracking.unaided import with_unaided

EVIDENCE_SHARE = 0.3  # of a frame's, between rival places; it repeats from frame to frame
GOOD_FIT = 6.0  # log likelihood from which a frame counts as proof of a place
TRUSTED, PROVEN = 3.0, 12.0  # s of proof from which a track outlasts poor fits, and has its margin
PROVEN_MARGIN = 6.0  # log likelihood
"""By how much a rival, which may move as it likes, must beat an old track of known motion."""
CHANCE_FIT, EDGE = 9.0, (1.2, 2.0)  # log likelihood, and m from the route over which it sets in
USUAL_MISFIT, MISFIT_IF_UNFIT = 0.45, 6.0  # see `pose_of`
LINK_MEMORY = 10.0  # s
FIRST_SEARCHES = 4  # stops around which each frame is tried until the mobile is found
FIRST_GUESSES = 20  # frames in which the likeliest place may well be a wrong one
SEARCH_EVERY = 10  # frames, while they fit well; otherwise every one
RIVAL_MARGIN = 2.0  # log likelihood by which a new place must beat the known ones
SPREAD_EVERY, SPREAD_MEMORY = 4, 1.0  # frames and s
OPENING_SPREAD, OPENING_FRAMES = 3.0, 40
"""Added share of the spread at first: nothing has yet told the map's error from the heading."""


class MapFilter(Filter):
    """Corrects by a frame's paths where the map knows them, and by its ranges elsewhere."""

    def __init__(self, mobile: Mobile, settings: TrackerSettings, index: MapIndex) -> None:
        height = index.map.height if mobile.height is None else mobile.height
        super().__init__(replace(mobile, height=height), settings)
        self._index = index
        self._worst_variance = float(index.map.stops.position_std.max()) ** 2
        self._floor_variance = float(index.map.stops.position.var(axis=0).sum())

    def observe(self, belief: Belief, ranges: Sequence[AnchorRange]) -> Belief:
        """Ranges come from the same paths and say far less, so near ones only fill in."""
        fit = belief.on_map
        if fit.stamp == belief.stamp and belief.hypotheses:
            helps = belief.placed < belief.stamp and fit.quality < POOR_FIT
            ranges = [each for each in ranges if helps and each.curve.reach < USEFUL_REACH]
            belief = _with_proof(belief, max(fit.proof, TRUSTED)) if ranges else belief
        return super().observe(belief, ranges)

    def restart(self, belief: Belief, initial: InitialPose) -> Belief:
        """A user's pose holds even where the map does not."""
        return super().restart(_with_proof(belief, TRUSTED), initial)

    def observe_paths(self, belief: Belief, frame: MapFrame) -> Belief:
        """Take in a frame's paths."""
        paths = FramePaths(self._index, frame, self.height)
        if not paths.names:  # the map does not hold, so neither does what it said before
            return replace(belief, inherited=self._floor_variance, on_map=MapFit())
        elapsed = min(belief.stamp - belief.on_map.stamp, 1.0)
        worth = FRAME_WORTH * (self._worth(belief, elapsed)[0] if belief.hypotheses else 1.0)
        standstill = belief.on_map.standstill.after(frame)
        belief = replace(belief, on_map=replace(belief.on_map, standstill=standstill))
        if standstill.stands and not belief.has_odometry:
            belief = replace(belief, hypotheses=tuple(map(halted, belief.hypotheses)))
            worth *= STILL_WORTH
        evidence = MapEvidence(paths)
        belief = _with_spread(belief, evidence, elapsed)
        outcomes = [
            evidence.outcome(h, _motion(belief, h), belief.spread, worth) for h in belief.hypotheses
        ]
        if outcomes and belief.odometry_arrives:
            belief = with_unaided(belief, evidence, outcomes[0], elapsed, self._settings)
        return self._judged(belief, paths, outcomes, elapsed)

    def _judged(
        self, belief: Belief, paths: FramePaths, outcomes: Sequence[Outcome], elapsed: float
    ) -> Belief:
        """Rank the corrected hypotheses among new rivals, and note how well the frame fitted."""
        scores = [each.evidence for each in outcomes]
        if scores:
            scores[0] = self._defended(belief, scores[0])
        best = max(scores, default=NO_HELP)
        known = []
        for each, score in zip(outcomes, scores, strict=True):
            loss = min(EVIDENCE_SHARE * (best - score), 2 * EVIDENCE_PER_SECOND * elapsed)
            known.append(replace(each.hypothesis, log_weight=each.hypothesis.log_weight - loss))
        peaks, fit_elsewhere = self._search(belief, paths, best)
        contenders = known + self._rivals(peaks, known, belief)
        hypotheses = self._fittest(contenders)

        leader = outcomes[0] if outcomes else None
        sure = peaks if fit_elsewhere > best + CHANCE_FIT else []
        top = max(sure, key=lambda peak: peak.log_share, default=None)
        fits = leader is not None and leader.evidence > GOOD_FIT
        still_leads = bool(known) and known[0].log_weight == max(h.log_weight for h in contenders)
        proof = still_leads * (belief.on_map.proof + fits * elapsed)
        fit = replace(_next_fit(belief, paths, leader, elapsed), proof=proof)
        if not still_leads and fit.frames < FIRST_GUESSES:  # that was no fault of the odometry
            belief = replace(belief, audit=replace(belief.audit, readings=()), fix=None)
            fit = replace(fit, unaided=None)
        gained = EVIDENCE_PER_SECOND * elapsed * (1 if fits else -(proof < TRUSTED))
        images = self._index.images_at(hypotheses[0].position) if hypotheses else None
        belief = replace(
            belief,
            hypotheses=hypotheses,
            fix=radio_fix(top.position, top.covariance + belief.spread / 2) if top else belief.fix,
            on_map=fit,
            confidence=min(max(belief.confidence + gained, 0.0), RIVAL_LOG_ODDS),
            inherited=images.position_std**2 if images else self._worst_variance,
            misfit=USUAL_MISFIT + MISFIT_IF_UNFIT * math.exp(-max(fit.quality, 0) / POOR_FIT),
        )
        if not (peaks or any(each.evidence > NO_HELP + 1 for each in outcomes)):
            return belief
        return replace(
            belief,
            corrected=belief.stamp,
            placed=belief.stamp,
            anchoring=1.0,
            # These widen a fix from ranges for errors that here the bias states hold.
            fix_scatter=np.zeros((3, 3)),
            stillness=0.0,
        )

    def _defended(self, belief: Belief, evidence: float) -> float:
        """What a rival must beat, when the likeliest hypothesis has this log likelihood."""
        leader, fit = belief.hypotheses[0], belief.on_map
        # Where the map is silent, some other place on it would always fit better by chance.
        away = self._index.distance_from_route(leader.position)
        least = float(np.interp(away, EDGE, (NO_HELP, CHANCE_FIT))) * min(fit.proof / TRUSTED, 1.0)
        knows_motion = fit.standstill.stands or _motion(belief, leader) is Motion.DRIVEN
        return max(evidence, least) + knows_motion * PROVEN_MARGIN * min(fit.proof / PROVEN, 1.0)

    def _search(
        self, belief: Belief, paths: FramePaths, to_beat: float
    ) -> tuple[list[Peak], float]:
        """Places that beat those known, and the best log likelihood; at a fixed effort."""
        fit = belief.on_map
        if belief.confidence < RIVAL_LOG_ODDS:
            count = FIRST_SEARCHES
        else:
            count = int(fit.quality < POOR_FIT or fit.frames % SEARCH_EVERY == 0)
        stops = likely_stops(paths, fit.frames, count) if count else np.zeros((0, 2))
        found = [each for stop in stops if (each := best_place_near(paths, stop))]
        best = max((log_value for *_, log_value in found), default=0.0)
        peaks = [
            Peak(
                np.r_[place, self.height],
                np.pad(covariance, (0, 1)),
                EVIDENCE_SHARE * (log_value - best),
            )
            for place, covariance, log_value in found
            if log_value > to_beat + RIVAL_MARGIN
        ]
        return peaks, best

    def _memory(self, belief: Belief) -> Memory:
        return MAP_MEMORY


def _with_proof(belief: Belief, proof: float) -> Belief:
    return replace(belief, on_map=replace(belief.on_map, proof=proof))


def _motion(belief: Belief, hypothesis: Hypothesis) -> Motion:
    if belief.has_odometry:
        return Motion.DRIVEN if hypothesis.heading_found else Motion.OPENING
    return Motion.UNAIDED if belief.odometry_arrives else Motion.FREE


def _with_spread(belief: Belief, evidence: MapEvidence, elapsed: float) -> Belief:
    """Follow how widely single frames scatter about the track, in each direction."""
    is_due = not belief.spread.any() or belief.on_map.frames % SPREAD_EVERY == 0
    hypotheses = belief.hypotheses
    spread = evidence.spread_around(hypotheses[0].position) if hypotheses and is_due else None
    if spread is None:
        return belief
    spread *= 1 + OPENING_SPREAD * math.exp(-belief.on_map.frames / OPENING_FRAMES)
    kept = math.exp(-SPREAD_EVERY * elapsed / SPREAD_MEMORY) * belief.spread.any()
    spread += kept * (belief.spread - spread)
    if kept:  # the map's error is kept in units of the spread, but does not change with it
        hypotheses = _rescaled(hypotheses, map_error(belief.spread), map_error(spread))
    return replace(belief, spread=spread, hypotheses=hypotheses)


def _rescaled(hypotheses: Sequence[Hypothesis], old: Floats, new: Floats) -> tuple[Hypothesis, ...]:
    change, plane = np.eye(SIZE), slice(BIAS.start, BIAS.start + 2)
    change[plane, plane] = np.linalg.solve(new[:2, :2], old[:2, :2])
    return tuple(
        replace(h, mean=change @ h.mean, covariance=change @ h.covariance @ change.T)
        for h in hypotheses
    )


def _next_fit(belief: Belief, paths: FramePaths, leader: Outcome | None, elapsed: float) -> MapFit:
    fit = belief.on_map
    quality = blend(fit.quality, leader.evidence if leader else NO_HELP, elapsed / QUALITY_MEMORY)
    links = dict(fit.links)
    if leader and leader.links is not None and quality >= POOR_FIT:
        for name, value in zip(paths.names, leader.links.tolist(), strict=True):
            links[name] = blend(links.get(name, 0.0), value, elapsed / LINK_MEMORY)
    unfit_for = fit.unfit_for + elapsed if quality < POOR_FIT else 0.0
    return replace(
        fit,
        frames=fit.frames + 1,
        quality=quality,
        links=links,
        unfit_for=unfit_for,
        stamp=belief.stamp,
    )
