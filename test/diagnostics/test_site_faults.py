"""Each mistake is put into the site of a sound drive. It must be named, and never believed."""

import re
from functools import cache

import numpy as np
import pytest
from synthetic_ranges import (
    BEACONS,
    SITE,
    frames,
    in_order,
    oval,
    share_in_ellipse,
    watch,
    wheel_odometry,
)

from delay_ranging.diagnostics.site_check import SiteCheck
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.tracker import Tracker

PLACES = {name: np.array(place) for name, place in BEACONS.items()}


@cache
def ranges():
    return in_order(frames(20, std=0.05)[::2])


def problems(places, height=1.2, seconds=20):
    """Every one that comes up."""
    check, said = SiteCheck("robot", height, places), {}
    for item in (item for item in ranges() if item.stamp < seconds):
        check.add(item.a, item.stamp, item.estimate)
        said |= check.problems()
    return said


@pytest.mark.parametrize("height", [1.2, None])
def test_a_sound_site_draws_no_word(height):
    rng = np.random.default_rng(0)
    assert problems({n: p + rng.normal(0, 0.03, 3) for n, p in PLACES.items()}, height) == {}


@pytest.mark.parametrize(
    ("factor", "words"), [(3.281, "in feet"), (1000, "in millimetres"), (1.3, "1.3 times")]
)
def test_a_wrong_unit_is_named(factor, words):
    said = problems({name: factor * place for name, place in PLACES.items()}, factor * 1.2, 6)
    assert list(said) == ["site scale"]
    assert words in said["site scale"]


def test_a_wrong_height_is_named():
    (text,) = problems(PLACES, 2.4, 6).values()
    assert "height of 2.4 m" in text


def test_swapped_beacons_are_named():
    said = problems(PLACES | {"b5": PLACES["b6"], "b6": PLACES["b5"]})
    assert list(said) == ["site beacons b5 b6"]


@pytest.mark.parametrize("shift", [(0.6, -0.5, 0), (0, 15.3, 0)])
def test_a_moved_or_mistyped_beacon_is_named_and_found(shift):
    said = problems(PLACES | {"b5": PLACES["b5"] + shift})
    assert list(said) == ["site beacon b5"]
    found = re.search(r"\[(.*)\]", said["site beacon b5"])[1].split(",")
    assert [float(value) for value in found] == pytest.approx(PLACES["b5"], abs=0.21)


def test_names_in_another_order_are_blamed_on_the_whole_site():
    shuffled = np.random.default_rng(0).permutation(list(PLACES.values()))
    assert list(problems(dict(zip(PLACES, shuffled, strict=True)), seconds=8)) == ["site"]


def test_poses_on_a_site_in_feet_claim_no_precision():
    site = Site({n: tuple(3.281 * p) for n, p in PLACES.items()}, {"robot": Mobile(3.281 * 1.2)})
    poses, _, lasting = watch(Tracker(site), [item for item in ranges() if item.stamp < 5])
    assert list(lasting) == ["site scale"]
    assert share_in_ellipse(poses[10:], lambda time: 3.281 * oval(time)) > 0.9


def test_a_track_on_wide_ranges_that_err_alike_keeps_a_wide_covariance():
    def apparent(time):
        return oval(time) + np.array([0.45, 0.0, 0.0, 0.0])

    odometry = wheel_odometry(12)
    poses = watch(Tracker(SITE), in_order(frames(12, apparent, std=0.7)[::2], odometry))[0]
    assert share_in_ellipse(poses[len(poses) // 2 :]) > 0.9
