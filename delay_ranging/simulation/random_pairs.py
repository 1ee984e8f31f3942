"""Pairs of nodes at known distances in a random room, ready for a ranging method."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, ClockMode, Reception
from delay_ranging.ranging.types import Link, Pair
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.random_rooms import random_cluster, random_room
from delay_ranging.simulation.tracing import trace

BOARD = Radio(
    499.2e6, 1 / 998.4e6, taps=64, lead=4, pulse="dw1000", gain_control_db=40, ceiling_db=39
)
RADIOS = {"1 GHz": Radio(), "500 MHz": Radio(499.2e6, 1 / 998.4e6, taps=128), "DW1000": BOARD}


def random_pairs(
    rng: np.random.Generator, kind: str, radio: Radio, count: int = 24, spread: bool = True
) -> tuple[list[Pair], Floats]:
    """Pairs heard by four observers, with a clock offset of zero, and their distances in metres.

    The observers are near the corners if `spread`, and otherwise anywhere.
    """
    room, observers = random_room(rng, kind, float(spread))
    positions = random_cluster(rng, room, count + 1)
    extractor, heard = Extractor(), []
    for index, observer in enumerate(observers[:4]):
        starts, taps = radio.render(trace(room, observer, positions), len(positions))
        signal = ClockMode.SYNCHRONOUS, radio.bandwidth, radio.propagation_speed
        cirs = [
            Cir(Reception(str(index), str(node), 0, 0.0, start, *signal), row, radio.sample_period)
            for node, (start, row) in enumerate(
                zip(starts, radio.with_noise(taps, rng), strict=True)
            )
        ]
        a, *others = extractor.extract(cirs)
        heard.append([Link(a, b, b.reception.first_tap_time - starts[0]) for b in others])
    pairs = [Pair(links) for links in zip(*heard, strict=True)]
    return pairs, np.linalg.norm(positions[1:] - positions[0], axis=1)
