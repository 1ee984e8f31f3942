#!/usr/bin/env python3
"""Calibrate the default method's interval for observers that surround the nodes in a tidy room.

The model is fitted on observers placed well and badly alike, so its posterior is wider than an
installation that follows the guide needs. This finds the narrowest intervals that still hold the
truth nine times in ten. Run it after each new fit, and copy the result into `surrounded`.
"""

from __future__ import annotations

import itertools

import numpy as np
from tqdm import trange

from delay_ranging.ranging.association.method import is_tidy, soft_association
from delay_ranging.ranging.association.readings import surrounded
from delay_ranging.ranging.types import Pair
from delay_ranging.simulation.random_pairs import RADIOS, random_pairs

KINDS = ("furnished", "screened", "crowded")
ROOMS = 180
COVERAGE = 0.9


def main() -> None:
    curves, distances, radios = [], [], list(RADIOS.values())
    for room in trange(ROOMS, disable=None):
        rng = np.random.default_rng([room, 3])
        pairs, truth = random_pairs(rng, KINDS[room % 3], radios[room // 3 % len(radios)], 16)
        some_with_three = [Pair(pair.links[: 4 - (k % 3 == 0)]) for k, pair in enumerate(pairs)]
        estimates = soft_association(some_with_three)
        for pair, estimate, distance in zip(some_with_three, estimates, truth, strict=True):
            if estimate.likelihood and is_tidy(pair):
                curves.append(estimate.likelihood.log_value)
                distances.append(distance)
    truth, rows = np.array(distances), []
    for sharpening, tilt in itertools.product(np.arange(1, 1.41, 0.02), (0, 0.5, 1, 1.5)):
        lower, _, upper = np.array([surrounded(sharpening, tilt).read(c) for c in curves]).T
        coverage = np.mean((lower <= truth) & (truth <= upper))
        rows.append((np.mean(upper - lower), coverage, sharpening, tilt))
    _, coverage, sharpening, tilt = min(row for row in rows if row[1] >= COVERAGE)
    print(f"sharpening {sharpening:.2f}, tilt {tilt:g}: coverage {coverage:.3f}")


if __name__ == "__main__":
    main()
