"""The filter's steps, which turn one mobile's belief into the next."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np

from delay_ranging.diagnostics.odometry_audit import Heading, examine
from delay_ranging.diagnostics.odometry_fit import Reading
from delay_ranging.site import Mobile
from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import (
    HEADING,
    VELOCITY,
    YAW_DRIFT_STD,
    as_product,
    hypothesis_at,
    mirrored,
    settle_heading,
    with_displacement,
    with_heading,
)
from delay_ranging.tracking.motion import Move, turn_on_the_spot
from delay_ranging.tracking.odometry import Step, step_between
from delay_ranging.tracking.places import Place
from delay_ranging.tracking.rivals import given, twin_of
from delay_ranging.tracking.sensor import Fix, Sensor
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.types import InitialPose, Odometry

FRAME_SPACING = 0.08  # s; frames closer than this repeat each other's errors
PARKED_SPEED = 0.05  # m/s
UNSEEN_TURN_RATE = 0.5  # rad/s at which a mobile may have turned while its odometry restarted
SILENCE_TOLERANCE = 0.5  # m by which odometry may miss the track after a pause, and still join up


class Filter:
    """It keeps no state. Times are seconds on the host's clock."""

    def __init__(self, mobile: Mobile, settings: TrackerSettings) -> None:
        self.height = mobile.height
        self.dimensions = 3 if mobile.height is None else 2
        self.antenna = complex(*mobile.antenna_offset)
        self._settings = settings

    def move(self, belief: Belief, stamp: float, odometry: Odometry | None) -> Belief:
        """Predict up to `stamp`, at which the odometry reads `odometry`."""
        step, parking, model = None, belief.parking, belief.audit.model
        duration = stamp - belief.stamp
        if odometry is None and belief.odometry_arrives and belief.leader:
            belief = replace(belief, silent_from=belief.leader.position)
        elif odometry is not None and belief.odometry is not None:
            antenna = self.antenna + model.antenna
            step = step_between(belief.odometry, odometry, antenna, model.scale, model.turn_factor)
            if step is None or not belief.odometry_arrives:
                belief, step = _rejoined(belief, step, stamp, stamp - belief.odometry.stamp), None
            elif model.is_usable:
                parking, step = parking.after(step, duration)
            else:
                step = None
        move = Move(duration, step, belief.lasting.lengths, self.dimensions, self._settings)
        return replace(
            belief,
            stamp=stamp,
            rivals=belief.rivals.changed(lambda place: place.moved(move, belief.audit.has_slipped)),
            odometry=odometry or belief.odometry,
            parking=parking,
            travelled=belief.travelled + _travelled(belief, move),
        )

    def observe(self, belief: Belief, sensor: Sensor | None) -> Belief:
        """Take in a frame, which may have nothing to say."""
        if sensor is None:
            return self._audited(belief, None)
        fix, peaks, lane = sensor.search(belief)
        if not (belief.leader or peaks):
            return sensor.noted(belief, sensor.elsewhere)
        elapsed = min(belief.stamp - belief.corrected, 1.0)
        if seen := fix or (None if belief.spread.any() else max(peaks, key=_value, default=None)):
            age = belief.stamp - belief.spread_stamp
            kept = math.exp(-age / sensor.spread_memory)
            spread = kept * belief.spread + (1 - kept) * seen.covariance
            belief = replace(belief, spread=spread, spread_stamp=belief.stamp)
        lasting, worth = (
            sensor.lasting_errors(belief),
            sensor.worth * min(elapsed / FRAME_SPACING, 1),
        )
        is_parked = belief.travelled < PARKED_SPEED * elapsed
        correct = methodcaller(
            "corrected", sensor, worth, lasting.scale, self.dimensions, is_parked
        )
        places = belief.rivals.places
        if lasting.displacement is not None:
            loosened = partial(with_displacement, gained=lasting.displacement)
            places = (places[0].changed(loosened), *places[1:])
        corrected = list(map(correct, places))
        if lane and corrected[0][0].main.heading_found and not corrected[0][0].has_twin:
            leader, fit = corrected[0]
            mirror = partial(mirrored, line=lane, keeps_heading=belief.audit.on_trial > 0)
            twin, twin_fit = correct(leader.changed(mirror))
            corrected[0] = replace(leader, has_twin=True), fit
            corrected.append((twin_of(twin, twin_fit - fit), twin_fit))
        doubt = lasting.scale @ lasting.scale.T
        found = [
            (hypothesis_at(position, covariance / sensor.worth + doubt, self.dimensions), fit)
            for position, covariance, fit in peaks
        ]
        travelled = belief.travelled * (not sensor.stands) * sensor.thoroughness
        rivals = belief.rivals.judged(
            corrected, found, sensor.elsewhere, sensor.surprise, elapsed, travelled, self.dimensions
        )
        if corrected and rivals.places[0].main is not corrected[0][0].main and sensor.surprise:
            # The fixes so far were around another place, which is no fault of the odometry.
            belief, fix = replace(belief, audit=replace(belief.audit, readings=())), None
        belief = replace(
            belief, rivals=rivals, lasting=lasting, corrected=belief.stamp, travelled=0.0
        )
        fits = [fit for _, fit in corrected or found]
        return self._audited(sensor.noted(belief, fits[0]), fix)

    def restart(self, belief: Belief, initial: InitialPose) -> Belief:
        """Drop every place for a user's. Frames that contradict it will still win."""
        yaw_known = initial.yaw_std < 1.0
        place = (
            complex(initial.x, initial.y) + yaw_known * cmath.rect(1, initial.yaw) * self.antenna
        )
        height = belief.leader.position[2] if belief.leader else 1.0
        position = np.array(
            [place.real, place.imag, height if self.height is None else self.height]
        )
        variance = max(initial.position_std, 0.01) ** 2
        covariance = np.diag([variance, variance, float(self.dimensions == 3)])
        hypothesis = hypothesis_at(position, covariance, self.dimensions)
        hypothesis = with_heading(hypothesis, initial.yaw, max(initial.yaw_std, 0.01))
        return replace(
            belief,
            rivals=given(replace(hypothesis, heading_found=yaw_known)),
            odometry=belief.odometry if belief.odometry_arrives else None,
            under_way=True,
            audit=belief.audit.afresh().with_heading_given(yaw_known),
            placed=-math.inf,
        )

    def _audited(self, belief: Belief, fix: Fix | None) -> Belief:
        """Give the odometry's audit the frame's own fix, and act on what it finds."""
        odometry, leader = belief.odometry, belief.leader
        if odometry is None or leader is None or not belief.odometry_arrives:
            return belief
        place, variance = 0j, math.inf
        if fix:
            place = complex(*fix.position[:2].tolist())
            variance = (
                float(fix.covariance[:2, :2].trace() + (belief.lasting.scale[:2] ** 2).sum()) / 2
            )
        reading = Reading(
            belief.stamp, complex(odometry.x, odometry.y), odometry.yaw, place, variance
        )
        audit = belief.audit.with_reading(
            reading, belief.rivals.places[0].slip, leader.heading_found
        )
        yaw, yaw_variance = leader.yaw()
        held = Heading(yaw - odometry.yaw, yaw_variance) if leader.heading_found else None
        audit, heading = examine(audit, self.antenna, held)
        rivals = belief.rivals
        if heading or audit.model != belief.audit.model:
            heading = heading if audit.model.is_usable else None
            rivals = rivals.changed(partial(_turned, heading=heading, odometry=odometry))
        return replace(belief, rivals=rivals, audit=audit)


def _value(fix: Fix) -> float:
    return fix.log_value


def _travelled(belief: Belief, move: Move) -> float:
    if belief.leader is None:
        return 0.0
    slip = belief.rivals.places[0].slip if move.step else 1.0
    free = move.duration * math.hypot(*belief.leader.mean[VELOCITY].tolist())
    return slip * free + (1 - slip) * (math.hypot(*move.step.shift) if move.step else 0.0)


def _turned(place: Place, heading: Heading | None, odometry: Odometry) -> Place:
    """Drop what was concluded from wrong motion."""
    hypothesis = place.slipping or place.main
    if heading is None:
        return place.restarted(with_heading(hypothesis, 0.0, math.inf))
    yaw, std = heading.turn + odometry.yaw, math.sqrt(heading.variance)
    return place.restarted(settle_heading(with_heading(hypothesis, yaw, std)))


def _rejoined(belief: Belief, step: Step | None, stamp: float, gap: float) -> Belief:
    """After `gap` seconds in which the odometry was silent, or jumped if there is no `step`."""
    leader = belief.leader
    if step and leader and leader.heading_found and belief.silent_from is not None:
        seen = (leader.position - belief.silent_from)[:2]
        miss = math.dist(seen, as_product(step.shift) @ leader.mean[HEADING])
        std = math.sqrt(leader.position_covariance[:2, :2].trace())
        if miss > SILENCE_TOLERANCE + 3 * std + 0.2 * math.hypot(*seen):
            step = None
    turn, std = (step.turn, YAW_DRIFT_STD * gap) if step else (0.0, UNSEEN_TURN_RATE * gap)
    turned = partial(turn_on_the_spot, turn=turn, std=std)
    return replace(
        belief,
        rivals=belief.rivals.changed(lambda place: place.changed(turned)),
        audit=belief.audit if step else belief.audit.after_jump(stamp),
        silent_from=None,
    )
