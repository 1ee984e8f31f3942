"""The filter's steps where there is a radio map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.mapping.arrivals import MapFrame
from delay_ranging.mapping.likelihood import FramePaths, LocalLikelihood, MapIndex
from delay_ranging.mapping.place_search import best_place_near, likely_stops
from delay_ranging.site import Mobile
from delay_ranging.tracking.belief import (
    EVIDENCE_PER_SECOND,
    FRAME_SPACING,
    RIVAL_LOG_ODDS,
    STILL_WORTH,
    Belief,
    Filter,
    MapFit,
    blend,
)
from delay_ranging.tracking.correction import Quadrature, correct
from delay_ranging.tracking.evidence import AnchorRange
from delay_ranging.tracking.fix_quality import radio_fix
from delay_ranging.tracking.hypothesis import BIAS, SIZE, Hypothesis, settle_heading
from delay_ranging.tracking.motion import predict
from delay_ranging.tracking.network import USEFUL_REACH
from delay_ranging.tracking.search import Peak, ball, moments
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.standstill import halted
from delay_ranging.tracking.types import InitialPose

FRAME_WORTH = 0.4
"""What a frame's likelihood counts for, as its paths' errors are not quite independent."""
MAP_ERROR_SHARE = 0.3
"""The map's own error, relative to the spread of one frame's fix."""
MAP_ERROR_LENGTH = 2.5  # m over which that error changes
EVIDENCE_SHARE = 0.3  # of a frame's, between rival places; it repeats from frame to frame
GOOD_FIT = 6.0  # log likelihood from which a frame counts as proof of a place
TRUSTED, PROVEN = 3.0, 12.0  # s of proof from which a track outlasts poor fits, and has its margin
PROVEN_MARGIN = 6.0  # log likelihood
"""By how much a rival, which may move as it likes, must beat an old track of known motion."""
CONTRAST = 3.0
"""Log likelihood by which one frame can at most favour a place, against the odometry."""
ASTRAY = -2.0  # `MapFit.unaided_lead` at which that track starts again from the likeliest
NO_HELP = 0.0  # log likelihood that a wrong place reaches by chance
CHANCE_FIT, EDGE = 9.0, (1.2, 2.0)  # log likelihood, and m from the route over which it sets in
FLOOR = -3.0  # log likelihood below which no place is worse than another
USUAL_MISFIT, MISFIT_IF_UNFIT = 0.45, 6.0  # see `pose_of`
POOR_FIT = 3.0  # log likelihood below which a better place is sought at every frame
QUALITY_MEMORY, LINK_MEMORY = 1.0, 10.0  # s
FIRST_SEARCHES = 4  # stops around which each frame is tried until the mobile is found
SEARCH_EVERY = 10  # frames, while they fit well
RIVAL_MARGIN = 2.0  # log likelihood by which a new place must beat the known ones
GRIDS = {0.15: Quadrature(3, 4.2, 1), 0.35: Quadrature(5, 4.3, 1), 2.0: Quadrature(9, 3.6, 1)}
"""By the metres of the prior's spread up to which each serves."""
SPREAD_GRID = 0.8 * ball(5, 2)  # m around the track
SPREAD_EVERY, SPREAD_MEMORY = 3, 1.0  # frames and s
LEAST_SPREAD = 0.04  # m
OPENING_SPREAD, OPENING_FRAMES = 3.0, 40
"""Added share of the spread at first: nothing has yet told the map's error from the heading."""


@dataclass(frozen=True, slots=True, eq=False)
class _Outcome:
    """A hypothesis after a frame."""

    hypothesis: Hypothesis
    evidence: float = NO_HELP
    """The frame's log likelihood."""
    links: Floats | None = None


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
        belief = self._with_spread(belief, paths, elapsed)
        scale = _map_error(belief.spread)
        outcomes = [
            self._outcome(h, paths, scale, worth, _is_driven(belief, h)) for h in belief.hypotheses
        ]
        if outcomes and belief.odometry_arrives:
            belief = self._with_unaided(belief, paths, scale, outcomes[0], elapsed)
        scores = [each.evidence for each in outcomes]
        if scores:
            scores[0] = self._defended(belief, scores[0])
        best = max(scores, default=NO_HELP)
        known = []
        for each, score in zip(outcomes, scores, strict=True):
            loss = min(EVIDENCE_SHARE * (best - score), 2 * EVIDENCE_PER_SECOND * elapsed)
            known.append(replace(each.hypothesis, log_weight=each.hypothesis.log_weight - loss))
        peaks, fit_elsewhere = self._search(belief, paths, best)
        hypotheses = self._fittest(known + self._rivals(peaks, known, belief))

        leader = outcomes[0] if outcomes else None
        sure = peaks if fit_elsewhere > best + CHANCE_FIT else []
        top = max(sure, key=lambda peak: peak.log_share, default=None)
        fits = leader is not None and leader.evidence > GOOD_FIT
        still_leads = bool(known) and hypotheses[0].mean is known[0].mean
        proof = still_leads * (belief.on_map.proof + fits * elapsed)
        fit = replace(_next_fit(belief, paths, leader, elapsed), proof=proof)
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
        knows_motion = fit.standstill.stands or _is_driven(belief, leader)
        return max(evidence, least) + knows_motion * PROVEN_MARGIN * min(fit.proof / PROVEN, 1.0)

    def _with_unaided(
        self, belief: Belief, paths: FramePaths, scale: Floats, leader: _Outcome, elapsed: float
    ) -> Belief:
        """Give the odometry's audit a fix that faulty odometry cannot drag along."""
        fit, outcome, lead = belief.on_map, leader, 0.0
        if belief.has_odometry and fit.unaided and fit.unaided_lead > ASTRAY:
            moved = predict(fit.unaided, elapsed, None, MAP_ERROR_LENGTH, 2, self._settings)
            worth = FRAME_WORTH * min(elapsed / FRAME_SPACING, 1.0)
            if fit.standstill.stands:
                moved, worth = halted(moved), STILL_WORTH * worth
            outcome = self._outcome(moved, paths, scale, worth, is_driven=False)
            lead = blend(
                fit.unaided_lead, outcome.evidence - leader.evidence, elapsed / QUALITY_MEMORY
            )
        unaided = outcome.hypothesis
        belief = replace(belief, on_map=replace(fit, unaided=unaided, unaided_lead=lead))
        if outcome.evidence < max(POOR_FIT, leader.evidence + ASTRAY / 2):
            return belief  # a place that fits worse is no argument against the odometry
        return replace(belief, fix=radio_fix(unaided.position, unaided.position_covariance))

    def _with_spread(self, belief: Belief, paths: FramePaths, elapsed: float) -> Belief:
        """Follow how widely single frames scatter about the track, in each direction."""
        images = self._index.images_at(belief.hypotheses[0].position) if belief.hypotheses else None
        if images is None or (belief.spread.any() and belief.on_map.frames % SPREAD_EVERY):
            return belief
        centre = belief.hypotheses[0].position
        log_value = LocalLikelihood(paths, images, centre).at(centre + SPREAD_GRID)[0]
        weight = np.exp(np.logaddexp(log_value, NO_HELP) - max(log_value.max(), NO_HELP))
        spread = moments(SPREAD_GRID, weight / weight.sum())[1]
        spread = spread + np.diag([1, 1, 0]) * LEAST_SPREAD**2
        spread *= 1 + OPENING_SPREAD * math.exp(-belief.on_map.frames / OPENING_FRAMES)
        kept = math.exp(-SPREAD_EVERY * elapsed / SPREAD_MEMORY) * belief.spread.any()
        spread += kept * (belief.spread - spread)
        hypotheses = belief.hypotheses
        if kept:  # the map's error is kept in units of the spread, but does not change with it
            hypotheses = _rescaled(hypotheses, _map_error(belief.spread), _map_error(spread))
        return replace(belief, spread=spread, hypotheses=hypotheses)

    def _outcome(
        self,
        hypothesis: Hypothesis,
        paths: FramePaths,
        scale: Floats,
        exponent: float,
        is_driven: bool,
    ) -> _Outcome:
        images = self._index.images_at(hypothesis.position)
        std = math.sqrt(np.linalg.eigvalsh(hypothesis.position_covariance)[-1])
        if images is None or std >= max(GRIDS):
            return _Outcome(hypothesis)
        likelihood = LocalLikelihood(paths, images, hypothesis.position)
        seen: list[Floats] = []

        def log_likelihood(points: Floats) -> Floats:
            total, links = likelihood.at(points, std / 6)
            seen.append(links[:, total.argmax()])
            floor = max(FLOOR, total.max() - CONTRAST) if is_driven else FLOOR
            return np.asarray(np.logaddexp(total, floor))

        grid = next(grid for widest, grid in GRIDS.items() if std < widest)
        corrected, evidence = correct(hypothesis, log_likelihood, scale, exponent, 2, grid)
        return _Outcome(settle_heading(corrected), max(evidence / exponent, NO_HELP), seen[-1])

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

    def _bias_length(self, belief: Belief) -> float:
        return MAP_ERROR_LENGTH


def _with_proof(belief: Belief, proof: float) -> Belief:
    return replace(belief, on_map=replace(belief.on_map, proof=proof))


def _is_driven(belief: Belief, hypothesis: Hypothesis) -> bool:
    """Whether odometry tells how it moves."""
    return belief.has_odometry and hypothesis.heading_found


def _map_error(spread: Floats) -> Floats:
    """Turns the bias states into metres."""
    variances, axes = np.linalg.eigh(spread)
    return np.asarray(MAP_ERROR_SHARE * (axes * np.sqrt(variances.clip(0))) @ axes.T)


def _rescaled(hypotheses: Sequence[Hypothesis], old: Floats, new: Floats) -> tuple[Hypothesis, ...]:
    change, plane = np.eye(SIZE), slice(BIAS.start, BIAS.start + 2)
    change[plane, plane] = np.linalg.solve(new[:2, :2], old[:2, :2])
    return tuple(
        replace(h, mean=change @ h.mean, covariance=change @ h.covariance @ change.T)
        for h in hypotheses
    )


def _next_fit(belief: Belief, paths: FramePaths, leader: _Outcome | None, elapsed: float) -> MapFit:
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
