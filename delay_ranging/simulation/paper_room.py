"""The set-up of the paper's section III-C, in a room of our choice: its floor plan is unpublished.

config/scenarios/paper.yaml holds the same set-up as a scenario.

From the paper: a height of 3 m, all devices at 1.2 m, up to three bounces of 3 dB each, 1 GHz of
bandwidth, double-exponential diffuse multipath (5 ns rise, 20 ns decay, power 1.16e-6), detection
at a SINR of 0 dB, and delay errors at the Cramér-Rao bound without path overlap.

Our assumptions, which were not adjusted to the results:

- an empty office of 9 x 7 m, less a corner of 1.5 m square;
- a carrier of 7 GHz, an SNR of 29.5 dB at 1 m, and a raised cosine of roll-off 0.6;
- diffuse power on the scale of free-space path gain, so a tenth of a path of 1 m, which sets in at
  the straight-line delay;
- at most two of a path's bounces on floor and ceiling.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.simulation.diffuse import DoubleExponential, delay_bound, sinr
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import trace

DEVICE_HEIGHT = 1.2
ROOM = Room(
    outline=[(0, 0), (9, 0), (9, 5.5), (7.5, 5.5), (7.5, 7), (0, 7)],
    height=3.0,
    bounces=3,
    bounce_loss_db=3.0,
    scatterers=0,
)
NODE_A = np.array([4.7, 3.2, DEVICE_HEIGHT])
OBSERVERS = np.array([(x, y, DEVICE_HEIGHT) for x, y in [(1.2, 2.4), (2.0, 5.9), (6.4, 5.8)]])
# The paper gives no carrier, noise level or roll-off.
RADIO = Radio(
    bandwidth=1e9, carrier=7e9, snr_db=29.5, roll_off=0.6, antenna=Antenna(dipole_exponent=0.0)
)
DIFFUSE_PROFILE = DoubleExponential()


@dataclass(frozen=True, eq=False)
class CommonPaths:
    """Positions of node B x the paths detected from node A."""

    difference: Floats
    """Seconds by which the path from B is longer; free of error."""
    std: Floats
    """Cramér-Rao bound on `difference`, seconds."""
    detected: Flags
    """Whether the path is detected from B as well; if not, the other entries mean nothing."""


def common_paths(
    positions: Floats, observers: Floats = OBSERVERS, threshold: float = 1.0
) -> CommonPaths:
    """The paths whose SINR reaches `threshold` from both nodes, for B at rows of x, y, z."""
    blocks = []
    for observer in observers:
        _, names, delay_a, std_a = detect(observer, NODE_A[None], threshold)
        row, identity, delay_b, std_b = detect(observer, positions, threshold)
        ray, column = np.nonzero(identity[:, None] == names)
        block = np.zeros((3, len(positions), len(names)))
        block[0, row[ray], column] = delay_b[ray] - delay_a[column]
        block[1, row[ray], column] = np.hypot(std_a[column], std_b[ray])
        block[2, row[ray], column] = 1
        blocks.append(block)
    difference, std, detected = np.concatenate(blocks, axis=2)
    return CommonPaths(difference, std, detected > 0)


def detect(
    observer: Floats, positions: Floats, threshold: float = 1.0
) -> tuple[Integers, Integers, Floats, Floats]:
    """Each detected path's position index, identity, and delay and its bound in seconds."""
    rays = trace(ROOM, observer, positions)
    straight = np.linalg.norm(positions - observer, axis=1)[rays.position]
    density = DIFFUSE_PROFILE.density((rays.length - straight) / RADIO.propagation_speed)
    ratio = sinr(np.abs(rays.amplitude) ** 2, density, RADIO)
    rays, ratio = rays.select(ratio >= threshold), ratio[ratio >= threshold]
    delay = rays.length / RADIO.propagation_speed
    return rays.position, rays.identity, delay, delay_bound(ratio, RADIO)
