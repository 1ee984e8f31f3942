import numpy as np
import pytest
from scipy.special import ndtr

from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.errors import InputError
from delay_ranging.ranging import estimators

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CDFS = {
    "laplace": lambda x: 0.5 - 0.5 * np.sign(x) * np.expm1(-np.abs(x) / 0.15),
    "cauchy": lambda x: 0.5 + np.arctan(x / 0.1) / np.pi,
    "uniform": lambda x: np.clip(0.5 + x / 0.6, 0, 1),
    "late": lambda x: -np.expm1(-np.maximum(x, 0) / 0.2),
}


def log_likelihood(shifts, cdf, distance, offset):
    """Eq. (22), written out without any of the code under test."""
    distance, residual = np.asarray(distance)[..., None], shifts - np.asarray(offset)[..., None]
    distance = np.maximum(distance, 1e-6)
    mass = cdf(residual + distance) - cdf(residual - distance)
    return np.log(np.maximum(mass, 1e-300) / (2 * distance)).sum(axis=-1)


def brute_force(shifts, cdf, offsets):
    reach = np.abs(shifts).max()
    return log_likelihood(shifts, cdf, np.linspace(0, 1.5 * reach, 120), offsets[:, None]).max()


def assert_no_grid_point_is_better(shifts, cdf, /, **errors):
    distance = estimators.noisy_synchronous_mle(shifts, speed=1, **errors)
    assert log_likelihood(shifts, cdf, distance, 0) >= brute_force(shifts, cdf, np.zeros(1)) - 1e-5
    distance, offset = estimators.noisy_asynchronous_mle(shifts + 40, speed=1, **errors)
    best = brute_force(shifts, cdf, np.linspace(shifts.min(), shifts.max(), 90))
    assert log_likelihood(shifts, cdf, distance, offset - 40) >= best - 1e-5


@pytest.mark.parametrize("seed", range(24))
def test_gaussian_mles_match_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    std = 10 ** rng.uniform(-2, 0) * np.exp(rng.normal(0, seed % 3 / 2, rng.integers(2, 16)))
    shifts = rng.uniform(-1, 1, len(std)) + rng.normal(0, std)
    assert_no_grid_point_is_better(shifts, lambda x: ndtr(x / std), std=std)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CDFS)
def test_mles_for_any_cdf_match_a_brute_force_search(name, seed):
    rng = np.random.default_rng(seed)
    shifts = rng.uniform(-1, 1, 8) + 0.1 * rng.standard_cauchy(8)
    assert_no_grid_point_is_better(shifts, CDFS[name], cdf=CDFS[name])


def test_an_offset_per_observer_matches_a_brute_force_search():
    rng = np.random.default_rng(1)
    shifts, observers = rng.uniform(-1, 1, 12) + rng.normal(0, 0.2, 12), np.arange(12) % 3
    distances, offsets = np.linspace(0.3, 1.5, 241), np.linspace(-1, 1, 401)

    def cdf(x):
        return ndtr(x / 0.2)

    surfaces = np.array(
        [log_likelihood(shifts[observers == o], cdf, distances, offsets[:, None]) for o in range(3)]
    )
    best = surfaces.max(axis=1).sum(axis=0).argmax()
    for errors in ({"std": 0.2}, {"cdf": cdf}):
        found = estimators.noisy_asynchronous_mle(
            shifts + 9 * observers, observers=observers, speed=1, **errors
        )
        assert found.distance == pytest.approx(distances[best], abs=0.005)
        expected = offsets[surfaces[..., best].argmax(axis=1)] + [0, 9, 18]
        assert found.offset == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("std", [1e-15, 1e-20, 1e-300, 0.0, [0, 1e-16] * 4])
def test_vanishing_errors_give_the_error_free_estimates(std):
    clean = np.random.default_rng(0).uniform(-1, 1, (20, 8)) / SPEED_OF_LIGHT
    late = clean + 1e-3
    assert estimators.noisy_synchronous_mle(clean, std) == pytest.approx(
        estimators.synchronous_mle(clean), rel=1e-5
    )
    assert estimators.noisy_synchronous_unbiased(clean, std) == pytest.approx(
        estimators.synchronous_umvue(clean), rel=1e-5
    )
    for noisy, exact in (
        (estimators.noisy_asynchronous_mle, estimators.asynchronous_mle),
        (estimators.noisy_asynchronous_unbiased, estimators.asynchronous_umvue),
    ):
        assert noisy(late, std).distance == pytest.approx(exact(late).distance, rel=1e-5)
        assert noisy(late, std).offset == pytest.approx(exact(late).offset, abs=1e-14, rel=0)


def test_a_step_as_cdf_gives_the_error_free_estimates():
    shifts = np.random.default_rng(0).uniform(-1, 1, (3, 6))
    errors = {"cdf": lambda x: (x >= 0) * 1.0, "speed": 1}
    assert estimators.noisy_synchronous_mle(shifts, **errors) == pytest.approx(
        estimators.synchronous_mle(shifts, speed=1), rel=1e-5
    )
    found = np.array(estimators.noisy_asynchronous_mle(shifts, **errors))
    assert found == pytest.approx(np.array(estimators.asynchronous_mle(shifts, speed=1)), abs=1e-5)


def test_the_far_tails_stay_finite():
    value = estimators.noisy_log_likelihood([1.0], 1e-3, distance=0.5, speed=1)
    assert value == pytest.approx(-(500**2) / 2 - np.log(500 * (2 * np.pi) ** 0.5))
    outlier = estimators.noisy_asynchronous_mle([0.0, 0.1, -0.1, 1e4], 1e-3, speed=1)
    assert outlier.distance == pytest.approx(5000.05, abs=0.01)


def test_a_heavy_tail_shrugs_off_an_outlier():
    shifts = np.r_[np.linspace(-1, 1, 15), 300.0]
    found = estimators.noisy_asynchronous_mle(shifts, cdf=CDFS["cauchy"], speed=1)
    assert found == pytest.approx((1, 0), abs=0.1)


def test_the_log_likelihood_is_the_papers():
    shifts, distance, offset = np.array([0.3, -0.8, 0.5]), np.array([0.7, 1.2]), [[0.0], [0.2]]
    for cdf, errors in ((lambda x: ndtr(x / 0.3), {"std": 0.3}), (CDFS["late"], None)):
        found = estimators.noisy_log_likelihood(
            shifts, distance=distance + 0.4, offset=offset, speed=1, **errors or {"cdf": cdf}
        )
        assert found == pytest.approx(log_likelihood(shifts, cdf, distance + 0.4, offset))


@pytest.mark.parametrize("seed", range(12))
def test_any_scale_and_any_masking_give_the_same_finite_answer(seed):
    rng = np.random.default_rng(seed)
    shifts = rng.normal(size=7) * rng.choice([0, 1], 7, p=[0.3, 0.7])
    std = 10 ** rng.uniform(-8, 3, 7) * rng.choice([0, 1], 7, p=[0.1, 0.9])
    padded, scale = np.r_[shifts, np.nan], 10 ** rng.uniform(-2, 4)
    for estimator in (estimators.noisy_asynchronous_mle, estimators.noisy_asynchronous_unbiased):
        plain = estimator(shifts, std, speed=1).distance
        other = estimator(padded, np.r_[std, -1], where=np.isfinite(padded), speed=scale).distance
        assert 0 <= plain < np.inf
        assert other / scale == pytest.approx(plain, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ({"std": -1e-9}, "negative"),
        ({"std": [1e-9, np.nan]}, "NaN"),
        ({"std": [1e-9] * 3}, "does not fit"),
        ({}, "either std or cdf"),
        ({"std": 1e-9, "cdf": ndtr}, "either std or cdf"),
        ({"cdf": lambda x: np.exp(-(x**2))}, "rise from 0 to 1"),
        ({"cdf": lambda x: 1 if x > 0 else 0}, "must take an array"),
    ],
)
def test_bad_errors_are_named(errors, cause):
    with pytest.raises(InputError, match=cause):
        estimators.noisy_asynchronous_mle([0, 1e-9], **errors)
