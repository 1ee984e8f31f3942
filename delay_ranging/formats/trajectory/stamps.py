"""The unit of a column of times."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.formats.trajectory.gaps import top_speed
from delay_ranging.formats.trajectory.series import POSITION, TIME
from delay_ranging.limits import MAX_SPEED

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us \u03bcs usec micros microseconds",
        "ns": "ns nsec nanos nanoseconds",
    }.items()
    for spelling in spellings.split()
}
DATES = (9e8, 4.2e9)  # s since 1970: the years 1998 to 2103
STEPS = (1e-4, 60.0)  # s from one pose to the next
SLOWEST = 0.01  # m/s; MAX_SPEED is less than 1000 times this, so that only one unit fits
WHOLE_SECONDS = 4  # smaller steps are poses at about 1 Hz, rather than milliseconds


def guess_unit(rows: Floats) -> str:
    """The key of `PER_SECOND` that gives a robot's rate and speed, or else today's date."""
    rows = rows[np.unique(rows[:, TIME], return_index=True)[1]]
    stamp = rows[:, TIME]
    if abs(stamp).max() > 1e30:
        return "s"
    middle = float(np.median(stamp))
    dated = [unit for unit, count in PER_SECOND.items() if DATES[0] < middle / count < DATES[1]]
    if len(stamp) < 3 or (stamp % 1).any():
        return next(iter(dated), "s")
    step, speed = float(np.median(np.diff(stamp))), top_speed(stamp, rows[:, POSITION])
    units = [unit for unit, count in PER_SECOND.items() if STEPS[0] <= step / count <= STEPS[1]]
    driven = [unit for unit in units if SLOWEST <= speed * PER_SECOND[unit] <= MAX_SPEED]
    if dated and (dated[0] in driven or not driven or step / PER_SECOND[dated[0]] <= 1):
        return dated[0] if dated[0] in units or len(units) != 1 else units[0]
    units = driven or units
    if not units or "s" in units or step < WHOLE_SECONDS:
        return "s"
    if len(units) > 1:
        raise InputError(
            f"its times may be in {' or '.join(units)}; say which in a header, as in "
            f"`time [{units[-1]}]`"
        )
    return units[0]
