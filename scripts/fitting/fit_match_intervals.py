"""Choose `Doubt` of ranging/identified.py: intervals that hold the truth in random rooms.

Take the lowest mean score among the choices whose coverage is at least 0.90 in every set-up.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, ClockMode, Paths, Reception
from delay_ranging.ranging.identified import Doubt, estimate
from delay_ranging.ranging.types import Link, Pair
from delay_ranging.simulation.links import channels
from delay_ranging.simulation.random_rooms import KINDS, random_cluster, random_room
from delay_ranging.simulation.scenario import Scenario

ROOMS = 32
POSITIONS = 9


def random_pairs(output: str) -> tuple[list[list[Link]], Floats]:
    """The links to four observers of many pairs, and their true distances in metres."""
    rng, pairs, distances = np.random.default_rng(0), [], []
    for kind in KINDS * (ROOMS // len(KINDS)):
        room, observers = random_room(rng, kind)
        scenario = Scenario(room, {}, {}, {}, output=output)
        places = random_cluster(rng, room, POSITIONS)
        heard = [_paths(scenario, observer, places, rng) for observer in observers[:4]]
        for index in range(1, len(places)):
            ends = [(paths[0], paths[index]) for paths in heard]
            pairs.append(
                [
                    Link(a, b, b.reception.first_tap_time - a.reception.first_tap_time)
                    for a, b in ends
                ]
            )
            distances.append(np.linalg.norm(places[index] - places[0]))
    return pairs, np.array(distances)


def _paths(
    scenario: Scenario, observer: Floats, places: Floats, rng: np.random.Generator
) -> list[Paths]:
    found = []
    for index, link in enumerate(channels(scenario, observer, np.c_[places, 0 * places[:, 0]])):
        reception = Reception("o", str(index), 0, 0.0, link.start, ClockMode.SYNCHRONOUS, 1e9)
        found.append(link.observe(reception, 0.0, scenario.radio, rng))
    cirs = [cir for cir in found if isinstance(cir, Cir)]
    return Extractor().extract(cirs) if cirs else [p for p in found if isinstance(p, Paths)]


def report(output: str, choices: Sequence[Doubt]) -> None:
    """Print coverage and mean interval score for each set-up, and the mean score."""
    links, truth = random_pairs(output)
    setups = {
        "synchronous": [Pair(tuple(four), synchronous=True) for four in links],
        "shared": [Pair(tuple(four)) for four in links],
        "one observer": [Pair(tuple(four[:1])) for four in links],
        "per observer": [Pair(tuple(replace(x, timing_std=math.inf) for x in f)) for f in links],
    }
    print(f"{output}, {len(truth)} pairs: {', '.join(setups)}")
    for doubt in choices:
        cells, scores = [], []
        for pairs in setups.values():
            answers = estimate(pairs, "umvue", doubt=doubt)
            lower, upper = np.array([(answer.lower, answer.upper) for answer in answers]).T
            miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
            scores.append(np.nanmean(upper - lower + 20 * miss))
            cells.append(f"{np.mean(miss == 0):.2f} {scores[-1]:.2f} m")
        print(doubt, *cells, f"{np.mean(scores):.2f} m", sep=" | ")


if __name__ == "__main__":
    report("identified_mpcs", [Doubt(independent_paths=n) for n in (3.0, 4.0, 6.0, 9.0, 14.0)])
    slopes = itertools.product((0.25, 0.5), (1.0, 2.0, 3.0))
    report("cir", [Doubt(inflated=below, deflated=above) for below, above in slopes])
