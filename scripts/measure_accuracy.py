#!/usr/bin/env python3
"""Print the ranging methods' accuracy in random simulated rooms that the fit has not seen."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from delay_ranging.arrays import Floats
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.types import Pair
from delay_ranging.simulation.random_pairs import RADIOS, random_pairs

KINDS = ("furnished", "screened", "crowded")
NO_ANSWER = 2.0  # metres of error


class SetUp(NamedTuple):
    name: str
    method: str = DEFAULT_METHOD
    radio: str = "1 GHz"
    observers: int = 4
    spread: bool = True
    clock: str = "shared_offset"


SET_UPS = (
    SetUp("1 GHz"),
    SetUp("500 MHz", radio="500 MHz"),
    SetUp("DW1000", radio="DW1000"),
    SetUp("3 observers", observers=3),
    SetUp("`synchronous`", clock="synchronous"),
    SetUp("Observers anywhere", spread=False),
    SetUp("1 observer", observers=1),
    SetUp("`per_observer`", clock="per_observer"),
    *(SetUp(f"`--method {m}`", m) for m in ("first_arrival", "signal_strength", "nearest")),
)


@cache
def cases(kind: str, radio: str, spread: bool, rooms: int, seed: int) -> tuple[list[Pair], Floats]:
    """Pairs and their true distances."""
    generators = [np.random.default_rng([seed, room, 2]) for room in range(rooms)]
    drawn = [random_pairs(rng, kind, RADIOS[radio], spread=spread) for rng in generators]
    return [pair for pairs, _ in drawn for pair in pairs], np.hstack([truth for _, truth in drawn])


def restricted(pair: Pair, set_up: SetUp) -> Pair:
    links = pair.links[: set_up.observers]
    if set_up.clock == "per_observer":
        links = tuple(replace(link, timing_std=math.inf) for link in links)
    return Pair(links, set_up.clock == "synchronous")


def figures(set_up: SetUp, pairs: Sequence[Pair], truth: Floats) -> str:
    """RMSE up to 2 m, coverage, and the share of pairs beyond 2 m put under 1 m."""
    estimates = METHODS[set_up.method]([restricted(pair, set_up) for pair in pairs])
    distance, lower, upper = np.array([(e.distance, e.lower, e.upper) for e in estimates]).T
    error = np.nan_to_num(distance - truth, nan=NO_ANSWER)
    rmse = np.sqrt(np.mean(error[truth <= 2] ** 2))
    coverage = np.mean((lower <= truth) & (truth <= upper))
    return f"{rmse:.2f} / {coverage:.2f} / {np.mean(distance[truth > 2] < 1):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=30, help="of each kind, with 24 pairs each")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("RMSE in metres up to 2 m / coverage of the 90 % interval / false near\n")
    print("| |", " | ".join(KINDS), "|\n|" + " --- |" * (1 + len(KINDS)))
    for set_up in tqdm(SET_UPS, leave=False, disable=None):
        cells = [
            figures(set_up, *cases(kind, set_up.radio, set_up.spread, args.rooms, args.seed))
            for kind in KINDS
        ]
        tqdm.write(f"| {set_up.name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
