import numpy as np
import pytest

from delay_ranging.diagnostics.map_watch import DISPLACED
from delay_ranging.tracking.displacement import ASIDE, Displacement


def driven(metres, peak, aside, state=None):
    """Frames 0.1 m apart, whose log likelihood peaks so far to either side in turn."""
    state = state or Displacement()
    for step in range(round(metres * 10)):
        state = state.after(peak - ((ASIDE - aside * (-1) ** step) / 0.1) ** 2 / 2, 0.1)
    return state


@pytest.mark.parametrize(("peak", "aside"), [(20, 0.2), (5, 0.8)], ids=["sound", "poor fit"])
def test_the_radio_stays_tied_to_the_pose(peak, aside):
    state = driven(10, peak, aside)
    assert state.variance == 0
    assert state.usual < DISPLACED**2


def test_good_fits_beside_the_track_let_it_loose_until_they_end():
    state = driven(5, 20, 0.8)
    assert state.variance > 0.3
    assert state.usual > DISPLACED**2
    later = driven(25, 20, 0.0, state)
    assert later.variance < 0.01
    assert later.usual < 0.02


@pytest.mark.parametrize(("lane", "is_loose"), [(0.4, False), (-0.4, True), (0.0, True)])
def test_frames_may_fit_the_mirror_image_of_the_track_in_the_lane(lane, is_loose):
    state, both = Displacement(), 20 - (np.minimum(abs(ASIDE), abs(ASIDE - 0.8)) / 0.1) ** 2 / 2
    for _ in range(50):
        state = state.after(both, 0.1, lane)
    assert (state.variance > 0) == is_loose
