"""Which lasting fault, if any, a mobile's odometry has.

The filter itself tells when the wheels are not being followed (see `tracking.places`). Only then
are the last seconds of odometry and radio fixes laid onto each other under each kind of fault, and
one that clearly explains them is adopted. Recovery is the same test, with sound odometry as rival.
"""

from __future__ import annotations

import cmath
import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from delay_ranging.diagnostics.odometry_fit import STANDING, Fault, Fit, Model, Reading, Stretch
from delay_ranging.diagnostics.travel_direction import Direction

READING_PERIOD, AUDIT_PERIOD = 0.19, 0.55  # s
WINDOWS = (3.0, 8.0, 20.0)  # s
FROZEN_WINDOW = 1.5  # s
LEAST_FIXES = 5
SPAN_PER_METRE = 15.0  # s that a stretch must last for each metre of spread in its fixes
# Costs are twice the negative log likelihood. With sound odometry a fix costs 0.2 to 0.6.
CALM, EXPLAINED = 0.55, 1.3  # for each fix
LEAST_GAIN, LEAST_RATIO = 20.0, 2.5  # of a better explanation over the present one
NARROW_FIX = 0.2  # m; fixes that are wider must gain more
MARGIN = 4.0  # of the best explanation over one of another kind
CONFIRMATIONS, OTHER_FAULT = 3, 3  # audits in a row, and times as many to replace a fault
SLIPPING, SUSPECT_FOR = 0.2, 8.0  # probability of a slip, and s for which faults are then sought
SLIP_MEMORY, USELESS = 10.0, 0.55  # s, and the share of them in slips that ends the trust
RECOVERY_TURN = 0.6  # rad that odometry must have turned soundly after an unexplained fault
FIXES_PER_ERROR, FIXES_PER_METRE = 3.0, 25.0  # that err alike: at least, and for their spread
MAX_HEADING_STD = 0.25  # rad, for a stretch to tell the heading
WRONG_HEADING, OVERRULING_SCORE = 0.3, 4.0  # rad, and standard deviations
HEADING_WITHIN = 1.5  # m of driving that show it, if the odometry is sound
JUMPS_KEPT = 4


class Heading(NamedTuple):
    """Radians from the odometry's frame to the map's, and their variance."""

    turn: float
    variance: float


class _Finding(NamedTuple):
    stretch: Stretch
    fit: Fit
    gain: float
    is_clear: bool
    """Whether no other kind of fault explains as much."""


@dataclass(frozen=True, slots=True, eq=False)
class Audit:
    """Times are seconds on the host's clock."""

    model: Model = field(default_factory=Model)
    """What is taken to be wrong."""
    readings: tuple[Reading, ...] = ()
    examined: float = -math.inf
    suspect: Fault | None = None
    suspicions: int = 0
    """Audits in a row that found the suspect."""
    slipped: float = -math.inf
    """When the filter last had doubts about the wheels."""
    slipping: float = 0.0
    """The share of the last seconds in which it has not followed them."""
    unoriented: float = 0.0
    """Metres that the wheels have run without a heading."""
    on_trial: float = 0.0
    """Metres still to drive before a given heading is proven."""
    direction: Direction = field(default_factory=Direction)
    turn: float | None = None
    """From the odometry's frame to the map's when it was last known, radians."""
    overruled: tuple[float, float] = (-math.inf, 0.0)
    """When the fixes last overruled the heading, and by how many radians."""
    jumps: tuple[float, ...] = ()
    """When the odometry last jumped or restarted."""

    @property
    def has_slipped(self) -> bool:
        """Lately."""
        return self.slipped + SUSPECT_FOR > self.examined

    @property
    def is_in_doubt(self) -> bool:
        """Whether there is a fault, or a reason to look for one."""
        lacks_proof = self.unoriented > HEADING_WITHIN or self.on_trial > 0
        return self.has_slipped or lacks_proof or self.model.fault is not Fault.NONE

    def afresh(self) -> Audit:
        """For a track that starts over. Faults of the odometry last; being carried does not."""
        passing = self.model.fault in (Fault.FROZEN, Fault.SPINNING, Fault.UNEXPLAINED)
        return Audit(Model() if passing else self.model, direction=self.direction)

    def after_jump(self, stamp: float) -> Audit:
        """The odometry's frame has changed, so earlier readings do not join up with later ones."""
        return replace(self, readings=(), turn=None, jumps=(*self.jumps, stamp)[-JUMPS_KEPT:])

    def with_heading_given(self, stands: bool = True) -> Audit:
        """A user has said which way the mobile faces, and that `stands` or no longer does."""
        direction = replace(self.direction, forward=math.inf if stands else 0.0)
        return replace(self, turn=None, direction=direction, on_trial=HEADING_WITHIN * stands)

    def with_reading(self, reading: Reading, slip: float, has_heading: bool) -> Audit:
        """Keep a reading if one is due, with the probability that the wheels slip.

        One without a fix waits longer for a better.
        """
        if not self.readings:
            return replace(self, readings=(reading,))
        last = self.readings[-1]
        if reading.stamp - last.stamp < READING_PERIOD * (1 + math.isinf(reading.variance)):
            return self
        ahead = ((reading.base - last.base) * cmath.exp(-1j * reading.yaw)).real
        readings = (*_since(self.readings, reading.stamp - WINDOWS[-1]), reading)
        return replace(
            self,
            readings=readings,
            direction=self.direction.after(ahead),
            unoriented=(not has_heading) * (self.unoriented + abs(ahead)),
            on_trial=max(self.on_trial - abs(ahead), 0.0),
            slipped=reading.stamp if slip > SLIPPING else self.slipped,
            slipping=slip
            + (self.slipping - slip) * math.exp((last.stamp - reading.stamp) / SLIP_MEMORY),
        )


def examine(audit: Audit, antenna: complex, held: Heading | None) -> tuple[Audit, Heading | None]:
    """The audit after a look at its readings, and the heading to take instead of the `held` one."""
    last = audit.readings[-1]
    if last.stamp - audit.examined < AUDIT_PERIOD:
        return audit, None
    is_sound = not replace(audit, examined=last.stamp).is_in_doubt
    spans = WINDOWS[1:2] if is_sound else WINDOWS
    windows = {len(each): each for each in (_since(audit.readings, last.stamp - w) for w in spans)}
    stretches = [Stretch(readings, antenna) for readings in windows.values()]
    direction = audit.direction.in_view_of(stretches[:2][-1])
    if (
        held
        and audit.turn is not None
        and abs(math.remainder(held.turn - audit.turn, math.tau)) > math.pi / 2
    ):
        direction = Direction(yaw_factor=direction.yaw_factor)  # forwards is in question again
    turn = held.turn if held else audit.turn
    audit = replace(audit, examined=last.stamp, direction=direction, turn=turn)
    if is_sound:
        return replace(audit, suspect=None, suspicions=0), None

    tested = [(each, each.fit(audit.model)) for each in stretches if _is_telling(each)]
    findings = [found for each in tested if (found := _explanation(*each))]
    finding = _frozen(audit, antenna) or max(
        findings, key=lambda each: (each.is_clear, each.gain), default=None
    )
    if finding and finding.is_clear:
        fault, stretch = finding.fit.model.fault, finding.stretch
        suspicions = 1 + audit.suspicions * (fault is audit.suspect)
        # A stretch in which one fault ends looks like another for a while.
        is_other = fault is not audit.model.fault and Fault.NONE not in (fault, audit.model.fault)
        if suspicions >= CONFIRMATIONS * (OTHER_FAULT if is_other else 1):
            return _adopt(audit, finding.fit.model, stretch.span), _heading_of(finding.fit, stretch)
        audit = replace(audit, suspect=fault, suspicions=suspicions)
    else:
        audit = replace(audit, suspect=None, suspicions=0)
    if not audit.model.is_usable:
        return audit, None
    if audit.slipping > USELESS and not audit.suspicions:
        return _adopt(audit, Model(Fault.UNEXPLAINED), WINDOWS[-1]), None
    return _with_heading_checked(audit, tested, held)


def _frozen(audit: Audit, antenna: complex) -> _Finding | None:
    """Odometry that stops dead drags the track fastest, and takes the shortest stretch to tell."""
    latest = _since(audit.readings, audit.examined - FROZEN_WINDOW)
    if not audit.model.is_usable or abs(latest[0].base - latest[-1].base) > STANDING:
        return None
    stretch = Stretch(latest, antenna)
    found = _explanation(stretch, stretch.fit(audit.model)) if _is_telling(stretch) else None
    return found if found and found.fit.model.fault is Fault.FROZEN else None


def _is_telling(stretch: Stretch) -> bool:
    """Wide fixes err alike for a long time, and can then look like any fault."""
    return stretch.fixes >= LEAST_FIXES and stretch.span > min(
        SPAN_PER_METRE * stretch.fix_std, 0.9 * WINDOWS[-1]
    )


def _explanation(stretch: Stretch, present: Fit) -> _Finding | None:
    """A model that explains the stretch, and far better than the present one does."""
    least_gain = LEAST_GAIN * max(stretch.fix_std / NARROW_FIX, 1.0)
    if present.cost < max(CALM * stretch.fixes, least_gain):
        return None
    fits = stretch.alternatives()
    # Any fault, if it is small enough, fits sound odometry as well.
    sound = next(fit for fit in fits if fit.model.fault is Fault.NONE)
    best = sound if sound.cost < fits[0].cost + 2 * MARGIN else fits[0]
    gain = present.cost - best.cost
    is_clear = best is sound or fits[1].cost > best.cost + MARGIN
    if best is sound and present.model.fault is Fault.UNEXPLAINED:
        turned = stretch.yaw.max() - stretch.yaw.min() > RECOVERY_TURN
        is_long = stretch.span > (WINDOWS[0] if turned else WINDOWS[1]) + 3
        is_clear = is_long and best.cost < (CALM + EXPLAINED) / 2 * stretch.fixes
    is_better = gain > least_gain and present.cost > LEAST_RATIO * best.cost
    explains = best.cost < EXPLAINED * stretch.fixes
    return _Finding(stretch, best, gain, is_clear) if is_better and explains else None


def _with_heading_checked(
    audit: Audit, tested: list[tuple[Stretch, Fit]], held: Heading | None
) -> tuple[Audit, Heading | None]:
    """Sound wheels also seem to slip if the heading is wrong, as the shortest stretch will tell."""
    for stretch, fit in tested:
        found = _heading_of(fit, stretch)
        if held and found.variance < MAX_HEADING_STD**2:
            error = abs(math.remainder(found.turn - held.turn, math.tau))
            limit = max(WRONG_HEADING, OVERRULING_SCORE * math.sqrt(found.variance))
            if error > limit and fit.cost < EXPLAINED * stretch.fixes:
                return replace(audit, overruled=(audit.examined, error), slipping=0.0), found
            break
    return audit, None


def _adopt(audit: Audit, model: Model, span: float) -> Audit:
    """Older readings than those that showed the change would only argue for undoing it."""
    readings = _since(audit.readings, audit.examined - span - 0.01)
    return Audit(model, readings, audit.examined, direction=audit.direction, jumps=audit.jumps)


def _heading_of(fit: Fit, stretch: Stretch) -> Heading:
    alike = max(FIXES_PER_ERROR, FIXES_PER_METRE * stretch.fix_std)
    return Heading(cmath.phase(fit.factor), alike * fit.turn_variance)


def _since(readings: tuple[Reading, ...], stamp: float) -> tuple[Reading, ...]:
    return readings[bisect_left(readings, stamp, key=lambda reading: reading.stamp) :]
