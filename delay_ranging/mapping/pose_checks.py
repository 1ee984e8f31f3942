"""Whether another localiser's poses share the recording's clock and the site's frame."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from delay_ranging.errors import InputError
from delay_ranging.mapping.anchoring import (
    CLEARLY_BETTER,
    FOUND,
    Anchoring,
    BeaconSearch,
    Similarity,
    found_elsewhere,
    support_for,
)
from delay_ranging.mapping.drives import Drive, TimedDrives
from delay_ranging.mapping.first_paths import OPENING, first_path_score
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.survey import BLOCK, survey_of

CLOCK_SHIFTS = (0.5, 1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 18.0, 27.0, 37.0)  # s, either way
BETTER_CLOCK = 0.15  # log density for each CIR
OTHER_FRAME = 0.7  # m by which the beacons must be off


def check_clock(drives: Sequence[Drive], timed: TimedDrives, antenna: complex) -> None:
    """Refuse poses that the first paths follow far better at another time."""
    for drive, frames in zip(drives, timed.frames, strict=True):
        assert drive.poses is not None
        poses = Trajectory.of(drive.poses)
        usable = {frame.stamp: frame for frame in frames if len(frame.arrivals) > 1}
        stamps = np.array(sorted(usable))
        scores = {}
        for shift in (0.0, *CLOCK_SHIFTS, *(-each for each in CLOCK_SHIFTS)):
            rows, motion = keyframes(stamps + shift, None, poses, antenna)
            rows, motion = rows[: OPENING * BLOCK], motion.part(slice(OPENING * BLOCK))
            if len(rows) and (not shift or poses.covers(stamps + shift).mean() > 0.5):
                chosen = [usable[stamp] for stamp in stamps[rows]]
                scores[shift] = first_path_score(survey_of(chosen, timed.observers, motion))
        best = max(scores, key=scores.__getitem__, default=0.0)
        if 0.0 in scores and scores[best] > scores[0.0] + BETTER_CLOCK:
            raise InputError(
                f"{drive.name}: the poses are on another clock: they fit the paths far better if "
                f"their times are about {abs(best):g} s {'less' if best > 0 else 'more'}"
            )


def check_frame(
    name: str, beacons: list[BeaconSearch], anchoring: Anchoring | None
) -> Mapping[str, float]:
    """Refuse poses whose frame is not the site's. Returns the metres that each beacon is off."""
    if anchoring is not None:
        similarity = anchoring.similarity
        gap = max(abs(similarity.to_map(each.site_place) - each.site_place) for each in beacons)
        better = anchoring.support - support_for(beacons, Similarity())
        if gap > OTHER_FRAME and better > CLEARLY_BETTER:
            raise InputError(
                f"{name}: the poses are in another frame than the site: the beacons fit once the "
                f"poses are turned by {math.degrees(cmath.phase(similarity.factor)):.0f} degrees "
                f"and moved by ({similarity.shift.real:.1f}, {similarity.shift.imag:.1f}) m; "
                "correct one of them, or map without --poses"
            )
    misfit = {
        each.name: abs(each.near(each.site_place)[0] - each.site_place)
        for each in beacons
        if each.support(each.site_place) > FOUND
    }
    if not misfit and sum(bool(each.peaks()) for each in beacons) > 1:
        raise InputError(
            f"{name}: no beacon is found where the site has it: the poses are in another frame "
            "than the site, or in another unit"
        )
    return misfit | found_elsewhere(beacons, Similarity())
