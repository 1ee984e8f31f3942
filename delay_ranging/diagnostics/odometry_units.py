"""Signs that odometry is not in metres and radians."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from delay_ranging.limits import MAX_TURN_RATE

STEP = 0.09  # seconds between the samples kept; closer stamps are too noisy for a speed
MAX_KEPT, MAX_MOBILES = 20_000, 256
MIN_STEPS = 5
MAX_USUAL_SPEED = 4.0  # metres per second
MIN_SPEED, MIN_TURN_RATE = 0.02, 0.5  # per second; below these a step is rest or noise


class UnitCheck:
    """Looks at each mobile's odometry by itself, so it needs neither ranges nor truth."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[float, float, float, float]]] = {}

    def add(self, mobile: str, row: tuple[float, float, float, float]) -> None:
        """Take a sample's stamp, x, y and yaw, which need not be valid."""
        has_room = mobile in self._rows or len(self._rows) < MAX_MOBILES
        if has_room and all(abs(value) < 1e12 for value in row):
            rows = self._rows.setdefault(mobile, [])
            if not rows or (len(rows) < MAX_KEPT and abs(row[0] - rows[-1][0]) >= STEP):
                rows.append(row)

    def warnings(self) -> Iterator[str]:
        """One line for each unit that looks wrong."""
        for mobile, rows in self._rows.items():
            stamp, x, y, yaw = np.array(rows).T
            shift, seconds = np.diff(x + 1j * y), abs(np.diff(stamp))
            speed = abs(shift) / seconds
            moves = speed > MIN_SPEED
            if moves.sum() >= MIN_STEPS and (usual := np.median(speed[moves])) > MAX_USUAL_SPEED:
                yield (
                    f"the odometry of {mobile} moves at {usual:.3g} m/s; if x and y are in "
                    "centimetres or millimetres, give them in metres"
                )
            # A wrap from pi to -pi is a step too, but a rare one.
            turn_rate = abs(np.diff(yaw)) / seconds
            turning = turn_rate[turn_rate > MIN_TURN_RATE]
            spins = len(turning) >= MIN_STEPS and np.median(turning) > MAX_TURN_RATE
            # How far the heading is from the line of travel, forwards or backwards.
            in_radians, in_degrees = (
                (np.sin(np.angle(shift) - unit * yaw[1:]) ** 2)[moves].sum() / max(moves.sum(), 1)
                for unit in (1.0, math.pi / 180)
            )
            drives_in_degrees = moves.sum() >= MIN_STEPS and 4 * in_degrees + 0.02 < in_radians
            if abs(yaw).max() > math.tau + 0.01 and (spins or drives_in_degrees):
                yield f"the odometry of {mobile} has a yaw that looks like degrees; give radians"
