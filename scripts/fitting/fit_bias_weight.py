"""Choose KNEE and FEW_PATHS of ranging/estimators/unbiased.py: the least worst-case bias."""

import itertools

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.estimators.gaussian import gaussian_mle, with_positive_std
from delay_ranging.ranging.estimators.trials import check_request
from delay_ranging.ranging.estimators.unbiased import likelihood_masses, weight

CHOICES = list(itertools.product((2.0, 2.5, 3.0), (8.0, 10.0, 12.0)))
CASES = list(itertools.product((True, False), (10, 16, 40), (0.1, 0.25, 0.4, 0.5)))
PATHS_PER_CASE = 120_000


def biases(synchronous: bool, paths: int, std: float, rng: np.random.Generator) -> Floats:
    """The relative bias of each choice, at a distance of one."""
    shape = (PATHS_PER_CASE // paths, paths)
    shifts = rng.uniform(-1, 1, shape) + rng.normal(0, std, shape)
    trials = check_request(shifts, synchronous=synchronous, speed=1.0, std=std).trials
    total = np.zeros(len(CHOICES))
    for _, chunk in trials.chunks():
        chunk = with_positive_std(chunk.centred())
        distance, mass = likelihood_masses(chunk, gaussian_mle(chunk)[0])
        for index, choice in enumerate(CHOICES):
            weighted = mass * weight(chunk, distance, *choice)
            total[index] += np.average(distance, axis=0, weights=weighted).sum()
    return total / shape[0] - 1


def main() -> None:
    """Print the choices, best first."""
    rng = np.random.default_rng(0)
    worst = np.abs([biases(*case, rng) for case in CASES]).max(axis=0)
    for index in np.argsort(worst):
        knee, few_paths = CHOICES[index]
        print(f"KNEE {knee}, FEW_PATHS {few_paths}: worst bias {worst[index]:.2%}")


if __name__ == "__main__":
    main()
