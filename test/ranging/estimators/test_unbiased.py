import numpy as np
import pytest
from scipy.special import ndtr

from delay_ranging.evaluation.paper.monte_carlo import relative_errors
from delay_ranging.ranging import estimators


@pytest.mark.parametrize(
    ("paths", "noise", "trials"),
    [(10, 0.1, 800), (10, 0.3, 1_500), (10, 0.5, 3_000), (18, 0.5, 1_000)],
)
def test_bias_is_under_two_percent_at_no_cost_in_rmse(paths, noise, trials):
    errors = relative_errors(paths, noise, trials, seed=1)
    mle, corrected = errors[:, 1], errors[:, 2]
    assert (np.abs(corrected.mean(axis=1)) < 0.02).all()
    assert (mle.mean(axis=1) < -0.02).all()
    assert ((corrected**2).mean(axis=1) < 1.1 * (mle**2).mean(axis=1)).all()


@pytest.mark.parametrize(("paths", "noise"), [(12, 0.05), (12, 0.5), (80, 0.1), (80, 0.6)])
def test_the_quadrature_matches_a_dense_grid(paths, noise):
    rng = np.random.default_rng(paths)
    std = noise * rng.uniform(0.5, 1.5, paths)
    shifts = rng.uniform(-1, 1, paths) + rng.normal(0, std)
    distance = np.geomspace(0.02, 5, 250)[:, None]
    residual = shifts - np.linspace(-1.5, 1.5, 120)[:, None, None]
    mass = ndtr((residual + distance) / std) - ndtr((residual - distance) / std)
    likelihood = (mass / distance).prod(axis=2).sum(axis=0)
    widened = distance + 2.5 * std
    weight = ((distance / widened) ** (2 - 10 / (paths - 1)) / widened**2).sum(axis=1)
    expected = np.average(distance[:, 0], weights=likelihood * weight * distance[:, 0])
    found = estimators.noisy_asynchronous_unbiased(shifts, std, speed=1).distance
    assert found == pytest.approx(expected, rel=0.002)
