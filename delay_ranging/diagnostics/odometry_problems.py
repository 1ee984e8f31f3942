"""What to tell the user about a mobile's odometry."""

from __future__ import annotations

import math
from collections.abc import Iterator

from delay_ranging.diagnostics.odometry_audit import JUMPS_KEPT, Audit
from delay_ranging.diagnostics.odometry_fit import Fault, Model
from delay_ranging.diagnostics.travel_direction import BACKWARD_TO_WARN

SHOWN_FOR = 5.0  # s after an event
OFTEN_SLIPPING = 0.35  # share of the last seconds
JUMPS_WITHIN = 20.0  # s


def odometry_problems(
    name: str, audit: Audit, now: float, antenna: complex, lead: float | None
) -> dict[str, str]:
    """Sentences for the user, by a key that stays the same while the trouble lasts.

    `lead` is the seconds by which unused odometry comes stamped ahead of the ranges, if it does.
    """
    found = _problems(name, audit, now, antenna, lead)
    return {f"{name} odometry {key}": text for key, text in found}


def _problems(
    name: str, audit: Audit, now: float, antenna: complex, lead: float | None
) -> Iterator[tuple[str, str]]:
    its = f"the odometry of {name}"
    if lead is not None:
        yield "clock", _sentence(name, Model(Fault.CLOCK, round(lead, 1)), antenna)
    elif audit.model.fault is not Fault.NONE:
        yield audit.model.fault.name.lower(), _sentence(name, audit.model, antenna)
    if len(audit.jumps) == JUMPS_KEPT and now - audit.jumps[0] < JUMPS_WITHIN:
        yield (
            "jumps",
            f"{its} keeps jumping; give it in metres and radians, and let only one node publish it",
        )
    elif audit.jumps and 0 < now - audit.jumps[-1] < SHOWN_FOR:
        yield (
            "restart",
            f"{its} restarted or jumped; check its driver, and if the heading is now unknown, "
            "drive a metre or publish initialpose",
        )
    if not audit.model.is_usable:
        return
    direction = audit.direction
    if direction.yaw_factor is not None:
        how = f"turns {direction.yaw_factor:.1f} times as far as its path"
        yield (
            "yaw",
            f"{its} has a yaw that {how if direction.yaw_factor else 'never changes in bends'}, so "
            "there is no heading; check the orientation that its driver publishes",
        )
    elif direction.may_be_reversed and direction.backward > BACKWARD_TO_WARN:
        yield (
            "reversed",
            f"{its} has only gone backwards, so there is no heading; if the robot drove forwards, "
            "reverse the sign of its wheels, else drive forwards or publish initialpose",
        )
    if audit.slipping > OFTEN_SLIPPING:
        yield (
            "misfit",
            f"{its} has lately not matched the radio's path; unless the robot was carried, check "
            "for slipping wheels, its stamps' clock, and antenna_offset in the site",
        )
    if now - audit.overruled[0] < SHOWN_FOR:
        yield (
            "heading",
            f"the heading of {name} proved {math.degrees(audit.overruled[1]):.0f} degrees wrong "
            "and was corrected; check initial_yaw or initialpose, and whether its odometry slips",
        )


def _sentence(name: str, model: Model, antenna: complex) -> str:
    its, value = f"the odometry of {name}", model.value.real
    outcome = "that is allowed for" if model.is_usable else "it is not used until it fits again"
    match model.fault:
        case Fault.SCALE:
            return (
                f"{its} gives {1 / value:.3g} times the distance that the radio sees; {outcome}, "
                "but check its wheel radius and unit, and the site's unit"
            )
        case Fault.ANTENNA:
            offset = antenna + model.value
            return (
                f"in turns, the antenna of {name} swings about the base frame of its odometry; "
                f"{outcome}, but measure it and give it in the site: about antenna_offset: "
                f"[{offset.real:.2f}, {offset.imag:.2f}]"
            )
        case Fault.TURN_RATE:
            how = f"{1 / value:.2g} times as far as" if value > 0 else "while the radio sees that"
            how += " the radio sees" if value > 0 else " it does not"
            return f"{its} turns {how}; {outcome}; check its wheel separation or its gyro's scale"
        case Fault.DRIFT:
            return (
                f"{its} drifts {'left' if value > 0 else 'right'} by {abs(value):g} rad/s; "
                f"{outcome}; calibrate its gyro, or the radii of its wheels"
            )
        case Fault.CLOCK:
            return (
                f"the stamps of {its} are about {abs(value):g} s "
                f"{'ahead of' if value > 0 else 'behind'} the radios'; {outcome}; synchronise the "
                "computers' clocks with chrony or PTP"
            )
        case Fault.MIRRORED:
            return (
                f"{its} turns left where the radio sees it turn right; {outcome}; either its "
                "wheels or the sign of its turns are swapped, or the site is mirrored: seen from "
                "above, y must be to the left of x"
            )
        case Fault.FROZEN:
            return (
                f"{its} stands still while the radio sees it move; {outcome}; check the encoders, "
                "and that its driver fills the pose; if the robot was carried, drive a metre"
            )
        case Fault.SPINNING:
            return (
                f"{its} moves while the radio sees it stand; {outcome}; check whether the wheels "
                "slip, and whether the odometry is this robot's"
            )
    return (
        f"{its} does not match the radio's path; {outcome}; check its turns, its stamps' clock, "
        "that it is this robot's, and the site with `delay-ranging doctor --site`"
    )
