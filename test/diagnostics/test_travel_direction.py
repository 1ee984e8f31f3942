from types import SimpleNamespace

import numpy as np
import pytest

from delay_ranging.diagnostics.travel_direction import Direction


def yaw_factor(length, travel, yaw):
    """Of steps of these lengths and directions, with the yaw before the first and after each."""
    base = np.r_[0, np.cumsum(length * np.exp(1j * travel))]
    stretch = SimpleNamespace(base=base, yaw=yaw, travelled=length.sum())
    return Direction().in_view_of(stretch).yaw_factor


@pytest.mark.parametrize("turn", [1.7, 2.1, -2.4])
def test_a_wide_turn_on_the_spot_is_no_fault_even_if_the_robot_drives_askew(turn):
    yaw = np.repeat([0.0, turn], 30)
    assert yaw_factor(0.1 * (np.diff(yaw) == 0), yaw[1:] + 0.15, yaw) is None


def test_steps_that_end_or_begin_a_turn_on_the_spot_are_no_fault():
    travel = np.array([-1.55, -1.35, -1.35, -1.35, -1.36, 0, 0, -0.39])
    length = np.array([0.41, 0.4, 0.41, 0.41, 0.25, 0, 0, 0.1])
    yaw = np.array([-1.73, -1.38, -1.35, -1.35, -1.35, -1.6, -2.63, -0.95, -0.39])
    assert yaw_factor(length, travel, yaw) is None


def test_a_yaw_that_turns_half_as_far_as_the_path_is():
    travel = np.linspace(0, 2, 60)
    assert yaw_factor(np.full(59, 0.1), travel[1:], travel / 2) == pytest.approx(0.5)
