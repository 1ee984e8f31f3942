"""Network localisation: mobiles that know where they are serve as beacons for the others.

Knowledge flows only away from the beacons, to mobiles that are clearly less well anchored.
Otherwise two mobiles would confirm each other's errors, and both grow ever surer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.belief import Belief
from delay_ranging.tracking.hypothesis import VELOCITY
from delay_ranging.tracking.range_curves import (
    MAX_RANGES,
    TRUSTED_REACH,
    AnchorRange,
    Curve,
    blurred,
)

# A mobile's anchoring is the sum of 1 / reach^2 over three beacons, or a share of a neighbour's.
WELL_ANCHORED = 1.2  # three beacons within about 1.5 m: no help is needed
MIN_ANCHORING = 0.01  # ends the chain within an island of mobiles
PER_HOP = 0.35
ADVANTAGE = 1.25
ANCHORING_KEPT = 0.8  # from frame to frame
MAX_PEER_STD = 1.0  # m
USEFUL_REACH = 1.8  # m


@dataclass(frozen=True, slots=True, eq=False)
class PeerRange:
    """A range to another mobile. Stamps are those of the two frames, in seconds."""

    peer: str
    peer_stamp: float
    own_stamp: float
    curve: Curve


@dataclass(frozen=True, slots=True, eq=False)
class Whereabouts:
    """What other mobiles need to know of one's antenna."""

    stamp: float
    position: Floats
    velocity: Floats
    std: float
    """Metres along the least certain axis."""
    anchoring: float


Locate = Callable[[str, float], Whereabouts | None]
"""The latest that is settled of a mobile at a stamp."""


def with_peers(
    beacons: Sequence[AnchorRange], peers: Sequence[PeerRange], locate: Locate, belief: Belief
) -> tuple[list[AnchorRange], Belief]:
    """A frame's ranges with those of better placed mobiles, and the belief's new anchoring."""
    reaches = sorted(each.curve.reach for each in beacons)
    anchoring = sum(max(reach, 0.5) ** -2 for reach in reaches[:3])
    near = sorted(
        (peer for peer in peers if peer.curve.reach < TRUSTED_REACH and anchoring < WELL_ANCHORED),
        key=lambda peer: (peer.curve.reach, peer.peer),
    )
    known = [
        (peer, place)
        for peer in near[:MAX_RANGES]
        if (place := locate(peer.peer, peer.peer_stamp)) is not None and place.std < MAX_PEER_STD
    ]
    anchoring = max([anchoring, *(PER_HOP * place.anchoring for _, place in known)])
    if belief.leader:
        anchoring += ANCHORING_KEPT * (belief.anchoring - anchoring)
    velocity = belief.leader.mean[VELOCITY] if belief.leader else np.zeros(3)
    known = [
        (peer, place)
        for peer, place in known
        if place.anchoring > max(ADVANTAGE * anchoring, MIN_ANCHORING)
    ]
    helpers = [
        AnchorRange(
            place.position
            + place.velocity * (peer.peer_stamp - place.stamp)
            + velocity * (belief.stamp - peer.own_stamp),
            blurred(peer.curve, place.std),
        )
        for peer, place in known
    ]
    inherited = min((place.std**2 for _, place in known), default=0.0)
    inherited += ANCHORING_KEPT * (belief.inherited - inherited)
    if helpers:
        # Beyond the useful range, the ranges to all beacons err alike, and would outvote the peers.
        beacons = [each for each in beacons if each.curve.reach < USEFUL_REACH]
    return [*beacons, *helpers], replace(belief, anchoring=anchoring, inherited=inherited)


def largest_std(covariance: Floats) -> float:
    """Along the least certain axis."""
    return math.sqrt(np.linalg.eigvalsh(covariance)[-1])
