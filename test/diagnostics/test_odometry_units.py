import math

import numpy as np
import pytest

from delay_ranging.diagnostics.odometry_units import UnitCheck


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize(("speed", "turn_rate"), [(0.5, 0.0), (0.2, 0.05), (-0.3, 0.5), (2.0, 2.0)])
@pytest.mark.parametrize(
    ("length", "angle", "words"),
    [
        (1, 1, []),
        (100, 1, ["metres"]),
        (1, 57.296, ["radians"]),
        (1e3, 57.296, ["metres", "radians"]),
    ],
)
def test_wrong_units_are_named_and_right_ones_are_not(
    wraps, speed, turn_rate, length, angle, words
):
    check, place, rng = UnitCheck(), 3 + 4j, np.random.default_rng(0)
    for time in np.arange(0, 20, 0.02):
        yaw = 1 + turn_rate * time
        place += (time > 5) * 0.02 * speed * np.exp(1j * yaw)
        yaw = math.remainder(yaw, math.tau) if wraps else yaw
        stamp = time + rng.uniform(0, 0.015)
        check.add("r", (stamp, length * place.real, length * place.imag, angle * yaw))
    check.add("r", (21.0, math.nan, 0.0, math.inf))
    assert [line.split()[-1] for line in check.warnings()] == words
