#!/usr/bin/env python3
"""Add to the fitted weights the one layer that tells tidy rooms from cluttered ones.

It is a logistic regression on what the finished network already says of each pair.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from batches import Sampler
from examples import example_rooms
from scipy.optimize import minimize
from scipy.special import expit

from delay_ranging.ranging.association.layers import Layers
from delay_ranging.ranging.association.method import WEIGHTS_FILE
from delay_ranging.ranging.association.model import weigh

ROOMS, BATCHES, PAIRS = 1200, 400, 6
OBSERVERS = (4, 4, 3)


def verdicts(net: Layers, rooms: dict[str, np.ndarray], tidy: bool) -> np.ndarray:
    """A row for each pair drawn from the rooms of one kind."""
    sampler = Sampler({key: rows[rooms["tidy"] == tidy] for key, rows in rooms.items()}, seed=0)
    batches = (sampler.draw(PAIRS, OBSERVERS[k % len(OBSERVERS)], True) for k in range(BATCHES))
    return np.concatenate([weigh(net, batch.candidates).verdict for batch in batches])


def logistic_regression(ones: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Weights, and last the bias, under a standard normal prior."""
    signed = np.r_[np.c_[ones, np.ones(len(ones))], -np.c_[zeros, np.ones(len(zeros))]]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        margin = signed @ weights
        value = np.logaddexp(0, -margin).sum() + weights @ weights / 2
        return value, weights - signed.T @ expit(-margin)

    weights = minimize(loss, np.zeros(signed.shape[1]), jac=True, method="L-BFGS-B").x
    print(f"{np.mean(signed @ weights > 0):.0%} of the pairs are put in the right kind of room")
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="folder that keeps the rooms for the next run")
    parser.add_argument("--weights", type=Path, default=WEIGHTS_FILE, help="read and written")
    args = parser.parse_args()
    stored, rooms = dict(np.load(args.weights)), example_rooms(ROOMS, args.cache)
    net = Layers(np, lambda name, _shape: stored[name].astype(np.float32))
    fitted = np.float16(
        logistic_regression(verdicts(net, rooms, True), verdicts(net, rooms, False))
    )
    stored |= {"tidiness": fitted[:-1, None], "tidiness_bias": fitted[-1:]}
    np.savez_compressed(args.weights, **stored)


if __name__ == "__main__":
    main()
