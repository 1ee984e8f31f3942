"""The filter's steps against numerical derivatives, closed forms and samples."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from delay_ranging.tracking.correction import correct
from delay_ranging.tracking.hypothesis import (
    BIAS,
    SIZE,
    VELOCITY,
    halted,
    hypothesis_at,
    merged,
    with_heading,
)
from delay_ranging.tracking.motion import Move, linearised, predict
from delay_ranging.tracking.odometry import Step
from delay_ranging.tracking.settings import TrackerSettings


def anywhere(rng, std=0.1):
    hypothesis = hypothesis_at(rng.normal(size=3), std**2 * np.eye(3), 2)
    return with_heading(hypothesis, rng.uniform(-3, 3), 0.05)


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_transition_is_the_derivative_of_the_prediction(seed, driven):
    rng = np.random.default_rng(seed)
    start = anywhere(rng)
    start.mean[-3:] = rng.normal(0, 0.01, 3)
    step = Step(rng.normal(0, 0.1, 2), rng.normal(0, 0.2))
    move = Move(0.1, step, (0.2, 5.0), 2, TrackerSettings())

    def after(change):
        return predict(replace(start, mean=start.mean + change), move, driven=driven).mean

    numerical = np.transpose([(after(each) - after(-each)) / 2e-6 for each in 1e-6 * np.eye(SIZE)])
    assert linearised(start, move, driven=driven)[0] == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize("worth", [1.0, 0.4])
@pytest.mark.parametrize(("prior_std", "std"), [(0.05, 0.1), (0.2, 0.1), (0.5, 0.08)])
def test_a_gaussian_frame_gives_kalmans_mean_covariance_and_evidence(prior_std, std, worth):
    rng = np.random.default_rng(0)
    prior, scale = anywhere(rng, prior_std), 0.03 * np.tile(np.diag([1.0, 1.0, 0.0]), 2)
    seen = prior.position[:2] + prior_std * np.array([0.8, -0.5])
    sensor = SimpleNamespace(
        most_cells=9, log_likelihood=lambda at, _: -((at[:, :2] - seen) ** 2).sum(1) / (2 * std**2)
    )
    posterior, evidence = correct(prior, sensor, worth, scale, 2)

    view, noise = np.eye(2, SIZE), std**2 / worth * np.eye(2)
    view[:, BIAS] = scale[:2]
    total, surprise = view @ prior.covariance @ view.T + noise, seen - view @ prior.mean
    gain = prior.covariance @ view.T @ np.linalg.inv(total)
    assert posterior.mean == pytest.approx(prior.mean + gain @ surprise, abs=0.01)
    expected = prior.covariance - gain @ total @ gain.T
    assert posterior.covariance.diagonal() == pytest.approx(expected.diagonal(), rel=0.1)
    ratio = np.linalg.det(noise) / np.linalg.det(total)
    assert evidence == pytest.approx(
        (np.log(ratio) - surprise @ np.linalg.solve(total, surprise)) / 2, abs=0.05
    )


def test_a_merger_has_the_moments_of_samples_from_both():
    rng = np.random.default_rng(0)
    one, other = anywhere(rng, 0.2), anywhere(rng, 0.5)
    parts = ((one, 14_000), (other, 6_000))
    samples = np.concatenate([rng.multivariate_normal(h.mean, h.covariance, n) for h, n in parts])
    both = merged(one, other, 0.3)
    assert both.mean == pytest.approx(samples.mean(axis=0), abs=0.03)
    assert both.covariance == pytest.approx(np.cov(samples.T), abs=0.04)


def test_halting_stops_a_hypothesis_where_it_is():
    moving = hypothesis_at(np.array([1.0, 2.0, 0.5]), 0.01 * np.eye(3), 2)
    moving.mean[VELOCITY] = (0.5, -0.2, 0.0)
    stopped = halted(moving)
    assert stopped.mean[VELOCITY] == pytest.approx(0, abs=0.01)
    assert stopped.position == pytest.approx([1.0, 2.0, 0.5])
