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
    RIVAL_LOG_ODDS,
    Belief,
    Filter,
    MapFit,
    blend,
)
from delay_ranging.tracking.correction import Quadrature, correct
from delay_ranging.tracking.evidence import AnchorRange
from delay_ranging.tracking.fix_quality import radio_fix
from delay_ranging.tracking.hypothesis import BIAS, SIZE, Hypothesis, settle_heading
from delay_ranging.tracking.network import USEFUL_REACH
from delay_ranging.tracking.search import Peak, ball, moments
from delay_ranging.tracking.settings import TrackerSettings

FRAME_WORTH = 0.5
"""What a frame's likelihood counts for, as its paths' errors are not quite independent."""
MAP_ERROR_SHARE = 0.3
"""The map's own error, relative to the spread of one frame's fix."""
MAP_ERROR_LENGTH = 1.5  # m over which that error changes
EVIDENCE_SHARE = 0.3  # of a frame's, between rival places; it repeats from frame to frame
NO_HELP = 0.0  # log likelihood that a wrong place reaches by chance
CHANCE_FIT, EDGE = 9.0, (1.2, 2.0)  # log likelihood, and m from the route over which it sets in
FLOOR = -3.0  # log likelihood below which no place is worse than another
USUAL_MISFIT, MISFIT_IF_UNFIT = 0.7, 6.0  # see `pose_of`
POOR_FIT = 3.0  # log likelihood below which a better place is sought at every frame
QUALITY_MEMORY, LINK_MEMORY = 1.0, 10.0  # s
FIRST_SEARCHES = 4  # stops around which each frame is tried until the mobile is found
SEARCH_EVERY = 10  # frames, while they fit well
RIVAL_MARGIN = 2.0  # log likelihood by which a new place must beat the known ones
FINE, WIDE = Quadrature(cells=3, sigmas=4.2, passes=1), Quadrature(cells=5, sigmas=4.3, passes=1)
FINE_STD, WIDEST_STD = 0.15, 1.2  # m of the prior up to which each grid serves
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
    least: float = NO_HELP
    """What it counts for at least, against rivals."""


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
        return super().observe(belief, ranges)

    def observe_paths(self, belief: Belief, frame: MapFrame) -> Belief:
        """Take in a frame's paths."""
        paths = FramePaths(self._index, frame, self.height)
        if not paths.names:  # the map does not hold, so neither does what it said before
            return replace(belief, inherited=self._floor_variance, on_map=MapFit())
        elapsed = min(belief.stamp - belief.on_map.stamp, 1.0)
        worth = self._worth(belief, elapsed)[0] if belief.hypotheses else 1.0
        belief = self._with_spread(belief, paths, elapsed)
        scale = _map_error(belief.spread)
        outcomes = [self._outcome(h, paths, scale, FRAME_WORTH * worth) for h in belief.hypotheses]
        scores = [max(each.evidence, each.least) for each in outcomes]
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
        fit = _next_fit(belief, paths, leader, elapsed)
        images = self._index.images_at(hypotheses[0].position) if hypotheses else None
        belief = replace(
            belief,
            hypotheses=hypotheses,
            fix=radio_fix(top.position, top.covariance + belief.spread / 2) if top else belief.fix,
            on_map=fit,
            inherited=images.position_std**2 if images else self._worst_variance,
            misfit=USUAL_MISFIT + MISFIT_IF_UNFIT * math.exp(-max(fit.quality, 0) / POOR_FIT),
        )
        if not (peaks or any(each.evidence > NO_HELP + 1 for each in outcomes)):
            return belief
        gained = EVIDENCE_PER_SECOND * elapsed * bool(outcomes)
        return replace(
            belief,
            corrected=belief.stamp,
            placed=belief.stamp,
            confidence=min(belief.confidence + gained, RIVAL_LOG_ODDS),
            anchoring=1.0,
            # These widen a fix from ranges for errors that here the bias states hold.
            fix_scatter=np.zeros((3, 3)),
            stillness=0.0,
        )

    def _with_spread(self, belief: Belief, paths: FramePaths, elapsed: float) -> Belief:
        """Follow how widely single frames scatter about the track, in each direction."""
        images = self._index.images_at(belief.hypotheses[0].position) if belief.hypotheses else None
        if images is None or (belief.spread.any() and belief.on_map.frames % SPREAD_EVERY):
            return belief
        centre = belief.hypotheses[0].position
        log_value = LocalLikelihood(paths, images, centre).at(centre + SPREAD_GRID)[0]
        weight = np.exp(np.logaddexp(log_value, NO_HELP) - max(log_value.max(), NO_HELP))
        shift, spread = moments(SPREAD_GRID, weight / weight.sum())
        spread = spread + np.diag([1, 1, 0]) * LEAST_SPREAD**2
        spread *= 1 + OPENING_SPREAD * math.exp(-belief.on_map.frames / OPENING_FRAMES)
        kept = math.exp(-SPREAD_EVERY * elapsed / SPREAD_MEMORY) * belief.spread.any()
        spread += kept * (belief.spread - spread)
        if log_value.max() > POOR_FIT:  # what the frame says alone, to test the odometry by
            belief = replace(belief, fix=radio_fix(centre + shift, spread))
        hypotheses = belief.hypotheses
        if kept:  # the map's error is kept in units of the spread, but does not change with it
            hypotheses = _rescaled(hypotheses, _map_error(belief.spread), _map_error(spread))
        return replace(belief, spread=spread, hypotheses=hypotheses)

    def _outcome(
        self, hypothesis: Hypothesis, paths: FramePaths, scale: Floats, exponent: float
    ) -> _Outcome:
        images = self._index.images_at(hypothesis.position)
        std = math.sqrt(np.linalg.eigvalsh(hypothesis.position_covariance)[-1])
        # Where the map is silent, a rival must beat what some place on it reaches by chance.
        away = self._index.distance_from_route(hypothesis.position)
        least = float(np.interp(away, EDGE, (NO_HELP, CHANCE_FIT)))
        if images is None or std > WIDEST_STD:
            return _Outcome(hypothesis, least=least)
        likelihood = LocalLikelihood(paths, images, hypothesis.position)
        seen: list[Floats] = []

        def log_likelihood(points: Floats) -> Floats:
            total, links = likelihood.at(points, std / 4)
            seen.append(links[:, total.argmax()])
            return np.asarray(np.logaddexp(total, FLOOR))

        grid = FINE if std < FINE_STD else WIDE
        corrected, evidence = correct(hypothesis, log_likelihood, scale, exponent, 2, grid)
        return _Outcome(
            settle_heading(corrected), max(evidence / exponent, NO_HELP), seen[-1], least
        )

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
    return MapFit(fit.frames + 1, quality, links, unfit_for, belief.stamp)
