"""Network localisation: mobiles that know where they are serve as beacons for the others.

Knowledge flows only away from the beacons, from a lower tier to a higher one. Otherwise two
mobiles would confirm each other's errors, and both grow ever surer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.tracking.evidence import MAX_RANGES, Curve, Sighting, blurred

WELL_PLACED = 3
"""Near beacons with which a mobile needs no help."""
UNPLACED = 8
"""The tier of a mobile that nothing places; ends the count within an island of mobiles."""
MAX_PEER_STD = 1.0  # m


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
    tier: int


Locate = Callable[[str, float], Whereabouts | None]
"""The latest that is settled of a mobile at a stamp."""


def with_peers(
    beacons: Sequence[Sighting],
    peers: Sequence[PeerRange],
    locate: Locate,
    stamp: float,
    velocity: Floats,
) -> tuple[list[Sighting], int]:
    """The sightings of a frame at `stamp` with those of better placed mobiles, and its tier."""
    near = sum(math.isfinite(sighting.curve.reach) for sighting in beacons)
    if near >= WELL_PLACED:
        return list(beacons), 0
    known = [
        (peer, place)
        for peer in sorted(peers, key=lambda peer: (peer.curve.reach, peer.peer))[:MAX_RANGES]
        if (place := locate(peer.peer, peer.peer_stamp)) is not None and place.std < MAX_PEER_STD
    ]
    tier = WELL_PLACED - near
    if near == 0:
        tiers = [place.tier + 1 for peer, place in known if math.isfinite(peer.curve.reach)]
        tier = max(tier, min([*tiers, UNPLACED]))
    helpers = [
        Sighting(
            place.position
            + place.velocity * (peer.peer_stamp - place.stamp)
            + velocity * (stamp - peer.own_stamp),
            blurred(peer.curve, place.std),
        )
        for peer, place in known
        if place.tier < min(tier, UNPLACED - 1)
    ]
    return [*beacons, *helpers], tier


def largest_std(covariance: Floats) -> float:
    """Along the least certain axis."""
    return math.sqrt(np.linalg.eigvalsh(covariance)[-1])
