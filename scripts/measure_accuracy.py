#!/usr/bin/env python3
"""Print the ranging methods' accuracy in random simulated rooms that the fit has not seen."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.types import Pair
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.random_pairs import random_pairs

KINDS = ("furnished", "screened", "crowded")
RADIOS = {
    "1 GHz": Radio(),
    "500 MHz": Radio(bandwidth=499.2e6, sample_period=1 / 998.4e6, taps=128),
}
# Name, radio, observers, clocks.
SET_UPS = (
    ("1 GHz", "1 GHz", 4, "shared_offset"),
    ("500 MHz", "500 MHz", 4, "shared_offset"),
    ("synchronous", "1 GHz", 4, "synchronous"),
    ("3 observers", "1 GHz", 3, "shared_offset"),
    ("1 observer", "1 GHz", 1, "shared_offset"),
    ("no timestamps", "1 GHz", 4, "per_observer"),
)
BASELINES = ("first_arrival", "signal_strength", "nearest")
NO_ANSWER = 2.0  # metres of error


def restricted(pair: Pair, observers: int, clock: str) -> Pair:
    links = pair.links[:observers]
    if clock == "per_observer":
        links = tuple(replace(link, timing_std=math.inf) for link in links)
    return Pair(links, clock == "synchronous")


def figures(method: str, pairs: Sequence[Pair], truth: np.ndarray) -> str:
    """RMSE up to 2 m, coverage, and the share of pairs beyond 2 m put under 1 m."""
    distance, lower, upper = np.array(
        [(e.distance, e.lower, e.upper) for e in METHODS[method](pairs)]
    ).T
    error = np.nan_to_num(distance - truth, nan=NO_ANSWER)
    rmse = np.sqrt(np.mean(error[truth <= 2] ** 2))
    coverage = np.mean((lower <= truth) & (truth <= upper))
    return f"{rmse:.2f} / {coverage:.2f} / {np.mean(distance[truth > 2] < 1):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=20, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    cases = {}
    for kind, radio in tqdm([(k, r) for k in KINDS for r in RADIOS], leave=False, disable=None):
        rooms = [
            random_pairs(np.random.default_rng([args.seed, room, 2]), kind, RADIOS[radio])
            for room in range(args.rooms)
        ]
        cases[kind, radio] = (
            [p for pairs, _ in rooms for p in pairs],
            np.hstack([d for _, d in rooms]),
        )

    print("RMSE in metres up to 2 m / coverage of the 90 % interval / far pairs called near\n")
    print("| method | set-up |", " | ".join(KINDS), "|\n|" + " --- |" * (2 + len(KINDS)))
    rows = [(DEFAULT_METHOD, *each) for each in SET_UPS] + [(m, *SET_UPS[0]) for m in BASELINES]
    for method, name, radio, observers, clock in rows:
        cells = [
            figures(method, [restricted(pair, observers, clock) for pair in pairs], truth)
            for pairs, truth in (cases[kind, radio] for kind in KINDS)
        ]
        print(f"| `{method}` | {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
