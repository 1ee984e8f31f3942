"""Mobiles that place each other."""

import math

import numpy as np
import pytest
from synthetic_ranges import (
    BEACONS,
    errors,
    frames,
    in_order,
    range_of,
    rms,
    share_in_ellipse,
    track,
)

from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import InitialPose

RELAYS = {"r0": (1.2, 0.8), "r1": (3.9, 0.8), "r2": (2.55, 3.0)}
SITE = Site(BEACONS, dict.fromkeys([*RELAYS, "scout"], Mobile(1.2)))


def scout(time):
    return np.array([2.55, 1.5 + 0.5 * math.sin(0.6 * time), 1.2, 0.0])


@pytest.mark.parametrize("scout_is_named_first", [False, True])
def test_a_mobile_is_placed_by_its_ranges_to_others_alone(scout_is_named_first):
    rng, ranges = np.random.default_rng(0), []
    for seed, (name, place) in enumerate(RELAYS.items()):
        path = np.array([*place, 1.2, 0.0])
        for frame in frames(6, lambda _, path=path: path, SITE, name, seed):
            stamp = frame[0].stamp
            distance = math.dist(place, scout(stamp)[:2]) + rng.normal(0, 0.1)
            if scout_is_named_first:
                ranges.append([range_of("scout", name, stamp, distance, count=13), *frame])
            else:
                ranges += [frame, [range_of(name, "scout", stamp, distance, count=3)]]
    poses = [
        p for p in track(Tracker(SITE), in_order(ranges)) if p.mobile == "scout" and p.stamp >= 3
    ]
    assert len(poses) >= 29
    assert rms(errors(poses, scout)) < 0.15
    assert share_in_ellipse(poses, scout) > 0.9


def test_mobiles_without_a_beacon_do_not_make_each_other_surer():
    def variance_after(ranges):
        tracker = Tracker(SITE)
        for name, place in RELAYS.items():
            tracker.place(InitialPose(name, *place, position_std=0.3), now=0.0)
        poses = track(tracker, ranges) + tracker.advance(3.2)
        return np.trace([pose for pose in poses if pose.mobile == "r1"][-1].covariance)

    pairs = [("r0", "r1"), ("r0", "r2"), ("r1", "r2")]
    ranges = [
        range_of(a, b, k / 10, math.dist(RELAYS[a], RELAYS[b]))
        for k in range(1, 31)
        for a, b in pairs
    ]
    assert variance_after(ranges) == pytest.approx(variance_after([]), rel=0.1)
