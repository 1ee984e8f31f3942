import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.errors import InputError
from delay_ranging.ranging import estimators

TRIALS = 40_000
DISTANCE, OFFSET = 2.0, 3e-7


def differences(paths, dimensions):
    """Projections of real unit vectors, so that the paper's eq. (5) is tested too."""
    vectors = np.random.default_rng(paths).normal(size=(TRIALS, paths, dimensions))
    return DISTANCE * vectors[..., 0] / np.linalg.norm(vectors, axis=-1) / SPEED_OF_LIGHT


def assert_moments(errors, expected):
    """Mean and variance within four standard errors."""
    squares = (errors - errors.mean()) ** 2
    assert errors.mean() == pytest.approx(expected.bias, abs=4 * errors.std() / TRIALS**0.5)
    assert squares.mean() == pytest.approx(expected.std**2, abs=4 * squares.std() / TRIALS**0.5)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("paths", [2, 5, 20])
def test_monte_carlo_matches_the_exact_moments(paths, dimensions):
    clean = differences(paths, dimensions)
    results = {
        (True, False): estimators.synchronous_mle(clean),
        (True, True): estimators.synchronous_umvue(clean, dimensions=dimensions),
        (False, False): estimators.asynchronous_mle(clean + OFFSET).distance,
        (False, True): estimators.asynchronous_umvue(clean + OFFSET, dimensions=dimensions)[0],
    }
    for (synchronous, unbiased), distance in results.items():
        expected = estimators.distance_error(
            paths, synchronous=synchronous, unbiased=unbiased, dimensions=dimensions
        )
        assert_moments(distance / DISTANCE - 1, expected)


@pytest.mark.parametrize("paths", [2, 5, 20])
def test_offset_matches_its_exact_moments(paths):
    offset = estimators.asynchronous_umvue(differences(paths, 3) + OFFSET).offset
    assert_moments((offset - OFFSET) * SPEED_OF_LIGHT / DISTANCE, estimators.offset_error(paths))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_an_offset_per_observer_stays_unbiased(dimensions):
    observers = np.array(list("bbbbbbaaac"))
    offsets = {"a": 1e-6, "b": -4e-6, "c": 0.5}
    measured = differences(10, dimensions) + [offsets[name] for name in observers]
    result = estimators.asynchronous_umvue(measured, observers=observers, dimensions=dimensions)
    expected = estimators.distance_error([3, 6, 1], synchronous=False, dimensions=dimensions)
    assert_moments(result.distance / DISTANCE - 1, expected)
    assert result.offset.mean(axis=0) == pytest.approx(list(offsets.values()), abs=1e-10)


def test_the_papers_analytic_figures():
    printed = [estimators.distance_error(20, synchronous=s, exact=False) for s in (True, False)]
    assert [round(100 * moments.std, 2) for moments in printed] == [4.77, 7.10]
    exact = estimators.distance_error(20, synchronous=False)
    assert exact == pytest.approx((0, (2 / (19 * 22)) ** 0.5))
    assert estimators.offset_error(20, exact=False).std == pytest.approx((40 / 22) ** 0.5 / 21)


def test_values_worked_by_hand():
    shifts = [0.5, -1.5, 1.0, 0.0]
    assert estimators.synchronous_mle(shifts, speed=2) == 3
    assert estimators.synchronous_umvue(shifts, speed=2) == pytest.approx(3.75)
    assert estimators.asynchronous_mle(shifts, speed=2) == (2.5, -0.25)
    assert estimators.asynchronous_umvue(shifts, speed=2) == pytest.approx((2.5 * 5 / 3, -0.25))


def test_trials_keep_their_shape_and_may_differ_in_length():
    shifts = np.array([[[1, -1, np.nan]], [[1, -1, 3]]])
    result = estimators.asynchronous_umvue(shifts, where=np.isfinite(shifts), speed=1)
    assert result.distance == pytest.approx(np.array([[3], [4]]))
    assert result.offset == pytest.approx(np.array([[0], [1]]))
    assert estimators.synchronous_umvue(np.zeros((0, 3))).shape == (0,)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: estimators.synchronous_mle([]), "too few paths"),
        (lambda: estimators.asynchronous_mle([1e-9]), "too few paths"),
        (lambda: estimators.asynchronous_mle([0, 1e-9], observers=[1, 2]), "too few paths"),
        (lambda: estimators.synchronous_mle([[1e-9]], where=False), "too few paths"),
        (lambda: estimators.synchronous_mle([1e-9, np.nan]), "NaN or infinite"),
        (lambda: estimators.asynchronous_umvue([1e-9, np.inf]), "NaN or infinite"),
        (lambda: estimators.synchronous_mle(1e-9), "must be an array"),
        (lambda: estimators.synchronous_mle(["soon"]), "real numbers"),
        (lambda: estimators.synchronous_mle([1j]), "real numbers"),
        (lambda: estimators.synchronous_mle([0], speed=0), "speed"),
        (lambda: estimators.asynchronous_mle([0, 1], observers=[1, 1, 1]), "does not fit"),
        (lambda: estimators.synchronous_umvue([0], dimensions=4), "dimensions"),
        (lambda: estimators.distance_error(1, synchronous=False), "too few paths"),
        (lambda: estimators.distance_error(2.5, synchronous=True), "must be a count"),
        (lambda: estimators.distance_error(5, synchronous=True, dimensions=2, exact=False), "only"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
