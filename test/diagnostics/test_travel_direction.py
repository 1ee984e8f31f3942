from types import SimpleNamespace

import numpy as np
import pytest

from delay_ranging.diagnostics.travel_direction import Direction


def yaw_factor(travel, yaw):
    """Of steps of 0.1 m in these directions, each taken at that yaw."""
    steps = np.c_[0 * travel, 0.1 * np.exp(1j * travel)].ravel()
    stretch = SimpleNamespace(base=steps.cumsum(), yaw=yaw.repeat(2), travelled=abs(steps).sum())
    return Direction().in_view_of(stretch).yaw_factor


@pytest.mark.parametrize("turn", [1.7, 2.1, -2.4])
def test_a_wide_turn_on_the_spot_is_no_fault_even_if_the_robot_drives_askew(turn):
    yaw = np.repeat([0.0, turn], 30)
    assert yaw_factor(yaw + 0.15, yaw) is None


def test_a_yaw_that_turns_half_as_far_as_the_path_is():
    travel = np.linspace(0, 2, 60)
    assert yaw_factor(travel, travel / 2) == pytest.approx(0.5)
