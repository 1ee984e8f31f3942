"""Words for what can be wrong with a site file, for the tracker and the doctor alike."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

UNITS = {
    "feet": 0.3048,
    "inches": 0.0254,
    "decimetres": 0.1,
    "centimetres": 0.01,
    "millimetres": 0.001,
}
SAME_UNIT = 0.2  # natural logarithm
SCALES = (*UNITS.values(), *np.exp(0.05 * np.r_[-30:-1, 2:25]).tolist())
"""Metres in one of the site's units, as far as they are tried."""


def wrong_scale(scale: float, what: str = "the site's coordinates") -> str:
    """`scale` is the metres in one of the site's units."""
    for unit, metres in UNITS.items():
        if abs(math.log(scale / metres)) < SAME_UNIT:
            return f"{what} seem to be in {unit}; give them in metres"
    return (
        f"{what} give distances {1 / scale:.2g} times those measured; check their unit and the "
        "plan's scale, then the recording's sample period and propagation speed"
    )


def swapped(one: str, other: str) -> str:
    """Of two beacons, each of which is at the other's place."""
    first, second = sorted((one, other))
    return (
        f"beacons {first} and {second} seem to be swapped; exchange their places in the site, or "
        "correct their addresses"
    )


def misplaced(name: str, found: Iterable[float] | None) -> str:
    """Of a beacon whose ranges put it at `found`, in metres, or nowhere."""
    hint = ""
    if found is not None:
        hint = f", but fit near [{', '.join(f'{value:.1f}' for value in found)}]"
    return (
        f"the ranges of beacon {name} contradict its place in the site{hint}; it was moved or "
        "mistyped: measure it again"
    )


DISAGREES = (
    "most ranges contradict the site; check that it is this room's, that names and places are in "
    "the same order, and that every coordinate is in metres"
)
