"""The filter: a few rival hypotheses about one mobile, carried from frame to frame."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.site import Mobile
from delay_ranging.tracking.correction import Quadrature, correct
from delay_ranging.tracking.evidence import AnchorRange, log_likelihood, misfit
from delay_ranging.tracking.fix_quality import RadioFix, UsualWidth, radio_fix
from delay_ranging.tracking.hypothesis import (
    HEADING,
    VELOCITY,
    YAW_DRIFT_STD,
    Hypothesis,
    as_product,
    hypothesis_at,
    settle_heading,
    with_heading,
)
from delay_ranging.tracking.motion import Memory, predict, turn_on_the_spot
from delay_ranging.tracking.odometry import Parking, Step, step_between
from delay_ranging.tracking.odometry_audit import Audit
from delay_ranging.tracking.search import Fix, Peak, search, starting_point
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.standstill import Standstill
from delay_ranging.tracking.types import InitialPose, Odometry

MAX_HYPOTHESES = 4
FRAME_SPACING = 0.08  # s; frames closer than this repeat each other's errors
STILL_SPEED = 0.08  # m/s below which frames repeat them too
STILL_WORTH = 0.15
"""What a frame counts for while the odometry stands."""
STILLNESS_MEMORY = 1.5  # s
MISFIT_MEMORY = 1.0  # s
BIAS_LENGTH = 0.35  # m that the mobile moves while the ranges' slow error changes
BIAS_LENGTH_PER_VARIANCE = 10.0  # m / m^2
VELOCITY_MEMORY = 8.0  # s
SPREAD_MEMORY = 0.3  # s
FIX_SCATTER_MEMORY = 1.0  # s
MAX_SPREAD = 1.5  # m
# A rival is born this unlikely, and gains at most at this rate: a second of wrong ranges does
# not move the track, while a robot that was carried away is found within two.
RIVAL_LOG_ODDS = 14.0
EVIDENCE_PER_SECOND = 10.0
SAME_PLACE = 2.0  # squared Mahalanobis distance
SAME_SIZE = 100.0  # ratio of variances; a far wider rival stands for "anywhere else"
INITIAL_YAW_STD = 0.1  # rad
UNSEEN_TURN_RATE = 0.5  # rad/s at which a mobile may have turned while its odometry restarted
SILENCE_TOLERANCE = 0.5  # m by which odometry may miss the track after a pause, and still join up
QUADRATURE = {2: Quadrature(cells=9), 3: Quadrature(cells=5)}  # by dimensions


@dataclass(frozen=True, slots=True, eq=False)
class MapFit:
    """How a mobile's frames have fitted the radio map, if there is one."""

    frames: int = 0
    quality: float = 0.0
    """Running mean of the log likelihood at the likeliest place; about 0 if the map is no help."""
    links: Mapping[str, float] = field(default_factory=dict)
    """The same by observer, over a longer time."""
    unfit_for: float = 0.0
    """Seconds for which `quality` has been poor."""
    stamp: float = -math.inf
    """Of the last frame."""
    proof: float = 0.0
    """Seconds of frames that fitted the likeliest hypothesis well, since it took the lead."""
    unaided: Hypothesis | None = None
    """The track that the frames give without odometry, which is tested against it."""
    unaided_lead: float = 0.0
    """Running mean of the log likelihood by which that beats the likeliest hypothesis."""
    standstill: Standstill = field(default_factory=Standstill)


@dataclass(frozen=True, slots=True, eq=False)
class Belief:
    """All that is known of a mobile at `stamp`, in seconds on the host's clock."""

    stamp: float
    hypotheses: tuple[Hypothesis, ...] = ()
    """Likeliest first, with a log weight of 0; none before the first fix."""
    odometry: Odometry | None = None
    """The last that was used: of this `stamp`, unless it has stopped."""
    corrected: float = -math.inf
    """Stamp of the last frame with ranges."""
    placed: float = -math.inf
    """Stamp of the last frame with a range that said "near"."""
    confidence: float = 0.0
    """Log odds against a new rival; grows from 0 after the first fix."""
    spread: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """Running mean of the covariance of single frames' fixes."""
    usual_width: UsualWidth = field(default_factory=UsualWidth)
    fix_scatter: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """Running mean of those fixes' second moment about the track."""
    misfit: float = 0.5
    """Running mean of how badly the ranges agree with the track; 0.5 if as they promise."""
    squared_miss: float = 0.0
    """Running mean of the square metres by which most ranges contradict the track."""
    stillness: float = 1.0
    """From 0 if the mobile has been moving to 1 if it has been standing."""
    anchoring: float = 0.0
    """How directly beacons place the mobile; see `network`."""
    inherited: float = 0.0
    """Square metres of error taken over from the mobiles that place this one."""
    under_way: bool = False
    """Whether the start is over, so that the initial yaw no longer holds."""
    fix: RadioFix | None = None
    """Of the frame at `stamp`, if it gave one."""
    lag: complex = 0j
    """Running mean of the metres by which fixes are farther from the track than they should be."""
    checked: float = -math.inf
    """Stamp of the last fix that went into `lag`."""
    audit: Audit = field(default_factory=Audit)
    parking: Parking = field(default_factory=Parking)
    silent_from: Floats | None = None
    """The antenna's position when the odometry fell silent."""
    on_map: MapFit = field(default_factory=MapFit)

    @property
    def odometry_arrives(self) -> bool:
        """Whether there is odometry of this instant."""
        return self.odometry is not None and self.odometry.stamp == self.stamp

    @property
    def has_odometry(self) -> bool:
        """Whether odometry is arriving, and trusted."""
        return self.odometry_arrives and self.audit.model.is_usable


class Filter:
    """The steps that turn one mobile's belief into the next. It keeps no state."""

    def __init__(self, mobile: Mobile, settings: TrackerSettings) -> None:
        self.height = mobile.height
        self.dimensions = 3 if mobile.height is None else 2
        self.antenna = complex(*mobile.antenna_offset)
        self._settings = settings

    def move(self, belief: Belief, stamp: float, odometry: Odometry | None) -> Belief:
        """Predict up to `stamp`, at which the odometry reads `odometry`."""
        step, parking, model = None, belief.parking, belief.audit.model
        if odometry is None and belief.odometry_arrives and belief.hypotheses:
            belief = replace(belief, silent_from=belief.hypotheses[0].position)
        elif odometry is not None and belief.odometry is not None:
            antenna = self.antenna + model.antenna
            step = step_between(belief.odometry, odometry, antenna, model.scale, model.turn_factor)
            if step is None or not belief.odometry_arrives:
                belief, step = _rejoined(belief, step, stamp, stamp - belief.odometry.stamp), None
            elif model.is_usable:
                parking, step = parking.after(step, stamp - belief.stamp)
            else:
                step = None
        memory = self._memory(belief)
        moved = (
            predict(h, stamp - belief.stamp, step, memory, self.dimensions, self._settings)
            for h in belief.hypotheses
        )
        return replace(
            belief,
            stamp=stamp,
            hypotheses=tuple(moved),
            odometry=odometry or belief.odometry,
            parking=parking,
            fix=None,
        )

    def observe(self, belief: Belief, ranges: Sequence[AnchorRange]) -> Belief:
        """Take in a frame's ranges, nearest first."""
        near = bool(ranges) and math.isfinite(ranges[0].curve.reach)
        if not (near or (ranges and belief.hypotheses)):
            return belief
        if near:
            start = starting_point(ranges, self.height)
            centre, reach = self._at_height(start.anchor), start.curve.reach
            belief = replace(belief, placed=belief.stamp)
        else:
            centre, reach = belief.hypotheses[0].position, math.inf
        fix = search(ranges, centre, reach, self.dimensions)
        if not belief.hypotheses:
            vague = fix.covariance.trace() > self.dimensions * MAX_SPREAD**2
            return belief if vague else self._first_fix(belief, fix)

        elapsed = min(belief.stamp - belief.corrected, 1.0)
        kept = math.exp(-elapsed / SPREAD_MEMORY) if belief.spread.any() else 0.0
        spread = kept * belief.spread + (1 - kept) * fix.covariance if near else belief.spread
        worth, still = self._worth(belief, elapsed)
        usual = belief.usual_width.after(fix.covariance, elapsed) if near else belief.usual_width
        variances, axes = np.linalg.eigh(spread)
        scale = usual.bias_share * (axes * np.sqrt(variances.clip(0, MAX_SPREAD**2))) @ axes.T
        hypotheses = self._corrected(belief.hypotheses, ranges, scale, worth, elapsed)
        hypotheses += self._rivals(fix.peaks, hypotheses, belief)
        fittest = self._fittest(hypotheses)
        drop, squared_miss = misfit(ranges, fittest[0].position)
        gap = fix.position - fittest[0].position
        kept = math.exp(-elapsed / FIX_SCATTER_MEMORY) * self._same_place(fittest[0], hypotheses[0])
        return replace(
            belief,
            hypotheses=fittest,
            fix_scatter=kept * belief.fix_scatter
            + (1 - kept) * (fix.covariance + np.outer(gap, gap)),
            misfit=blend(belief.misfit, drop, elapsed / MISFIT_MEMORY),
            squared_miss=blend(belief.squared_miss, squared_miss, elapsed / MISFIT_MEMORY),
            stillness=blend(belief.stillness, still, elapsed / STILLNESS_MEMORY),
            corrected=belief.stamp,
            confidence=min(belief.confidence + EVIDENCE_PER_SECOND * elapsed / 2, RIVAL_LOG_ODDS),
            spread=spread,
            fix=radio_fix(fix.position, fix.covariance) if near else belief.fix,
            usual_width=usual,
        )

    def restart(self, belief: Belief, initial: InitialPose) -> Belief:
        """Drop every hypothesis for a user's. Ranges that contradict it will still win."""
        yaw_known = initial.yaw_std < 1.0
        place = (
            complex(initial.x, initial.y) + yaw_known * cmath.rect(1, initial.yaw) * self.antenna
        )
        height = belief.hypotheses[0].position[2] if belief.hypotheses else 1.0
        position = self._at_height(np.array([place.real, place.imag, height]))
        variance = max(initial.position_std, 0.01) ** 2
        covariance = np.diag([variance, variance, float(self.dimensions == 3)])
        hypothesis = hypothesis_at(position, covariance, self.dimensions)
        hypothesis = with_heading(hypothesis, initial.yaw, max(initial.yaw_std, 0.01))
        return replace(
            belief,
            hypotheses=(replace(hypothesis, heading_found=yaw_known),),
            odometry=belief.odometry if belief.odometry_arrives else None,
            under_way=True,
            lag=0j,
            audit=belief.audit.afresh().with_heading_given(yaw_known),
            confidence=RIVAL_LOG_ODDS,
            placed=-math.inf,
            fix_scatter=np.zeros((3, 3)),
        )

    def _memory(self, belief: Belief) -> Memory:
        # A wide fix comes of poor geometry, which lasts longer than the errors of a good one.
        length = BIAS_LENGTH + BIAS_LENGTH_PER_VARIANCE * float(belief.spread.trace())
        return Memory(length, VELOCITY_MEMORY)

    def _worth(self, belief: Belief, elapsed: float) -> tuple[float, float]:
        """What a frame counts for, `elapsed` seconds after the last, and how still it stands."""
        leader = belief.hypotheses[0]
        still = math.exp(-((np.linalg.norm(leader.mean[VELOCITY]) / STILL_SPEED) ** 2))
        worth = min(elapsed / FRAME_SPACING, 1.0)
        if belief.has_odometry and leader.heading_found:
            worth *= 1 - (1 - STILL_WORTH) * still
        return worth, still

    def _first_fix(self, belief: Belief, fix: Fix) -> Belief:
        return replace(
            belief,
            hypotheses=self._fittest(self._rivals(fix.peaks, [], belief)),
            corrected=belief.stamp,
            spread=fix.covariance,
        )

    def _corrected(
        self,
        hypotheses: Sequence[Hypothesis],
        ranges: Sequence[AnchorRange],
        scale: Floats,
        exponent: float,
        elapsed: float,
    ) -> list[Hypothesis]:
        likelihood, grid = partial(log_likelihood, ranges), QUADRATURE[self.dimensions]
        results = [
            correct(h, likelihood, scale, exponent, self.dimensions, grid) for h in hypotheses
        ]
        floor = max(evidence for _, evidence in results) - EVIDENCE_PER_SECOND * elapsed
        return [
            replace(settle_heading(h), log_weight=h.log_weight + max(evidence - floor, 0.0))
            for h, evidence in results
        ]

    def _rivals(
        self, peaks: Sequence[Peak], known: Sequence[Hypothesis], belief: Belief
    ) -> list[Hypothesis]:
        best = max((h.log_weight for h in known), default=0.0)
        rivals = []
        for peak in peaks:
            rival = hypothesis_at(peak.position, 2 * peak.covariance, self.dimensions)
            if not any(self._same_place(rival, other) for other in known):
                rivals.append(replace(rival, log_weight=best - belief.confidence + peak.log_share))
        return rivals

    def _fittest(self, hypotheses: Sequence[Hypothesis]) -> tuple[Hypothesis, ...]:
        ranked = sorted(hypotheses, key=lambda h: -h.log_weight)
        kept: list[Hypothesis] = []
        for hypothesis in ranked:
            log_weight = hypothesis.log_weight - ranked[0].log_weight
            if len(kept) == MAX_HYPOTHESES or log_weight < -RIVAL_LOG_ODDS - 3:
                break
            if not any(self._same_place(hypothesis, other) for other in kept):
                kept.append(replace(hypothesis, log_weight=log_weight))
        return tuple(kept)

    def _same_place(self, one: Hypothesis, other: Hypothesis) -> bool:
        if one is other:
            return True
        free = slice(self.dimensions)
        gap = one.mean[free] - other.mean[free]
        first, second = one.covariance[free, free], other.covariance[free, free]
        sizes = sum(first.diagonal().tolist()), sum(second.diagonal().tolist())
        if not 1 / SAME_SIZE < sizes[0] / sizes[1] < SAME_SIZE:
            return False
        if self.dimensions == 3:
            return bool(gap @ np.linalg.solve(first + second, gap) < SAME_PLACE)
        # Written out, which is several times faster than NumPy at this size.
        (x, y), ((xx, xy), (_, yy)) = gap.tolist(), (first + second).tolist()
        return bool(yy * x * x - 2 * xy * x * y + xx * y * y < SAME_PLACE * (xx * yy - xy * xy))

    def _at_height(self, position: Floats) -> Floats:
        return position if self.height is None else np.r_[position[:2], self.height]


def _rejoined(belief: Belief, step: Step | None, stamp: float, gap: float) -> Belief:
    """After `gap` seconds in which the odometry was silent, or jumped if there is no `step`."""
    leader = belief.hypotheses[0] if belief.hypotheses else None
    if step and leader and leader.heading_found and belief.silent_from is not None:
        seen = (leader.position - belief.silent_from)[:2]
        miss = math.dist(seen, as_product(step.shift) @ leader.mean[HEADING])
        std = math.sqrt(leader.position_covariance[:2, :2].trace())
        if miss > SILENCE_TOLERANCE + 3 * std + 0.2 * math.hypot(*seen):
            step = None
    turn, std = (step.turn, YAW_DRIFT_STD * gap) if step else (0.0, UNSEEN_TURN_RATE * gap)
    return replace(
        belief,
        hypotheses=tuple(turn_on_the_spot(h, turn, std) for h in belief.hypotheses),
        audit=belief.audit if step else belief.audit.after_jump(stamp),
        silent_from=None,
    )


def blend(mean: float, value: float, age: float) -> float:
    """The next running mean, after `age` times its memory."""
    return value + (mean - value) * math.exp(-age)
