import numpy as np
import pytest

from delay_ranging.clocks.drift import DriftFit, PairNoise
from delay_ranging.clocks.types import Interval, LocalTime, Span

STEP = 0.1


def fit_and_truth(rng, jitter, rate_walk, ramp_walk):
    """Ten transmitters at 1 Hz take turns for four seconds."""
    time = np.arange(44) * STEP
    ramp = rng.normal(0, 1e-8) + np.cumsum(rng.normal(0, ramp_walk * STEP**0.5, len(time)))
    rate = rng.uniform(-4e-5, 4e-5) + np.cumsum(rng.normal(ramp * STEP, rate_walk * STEP**0.5))
    lead = np.cumsum(rate * STEP) + rng.normal(0, jitter, len(time))

    def span(run, reading, k):
        start, end = (LocalTime(run, 0, reading[index], 0.0) for index in (k - 10, k))
        return Span(start, end, end.since(start), 0.0, 0.0)

    intervals = [
        Interval(f"t{k % 10}", time[k], 1e-9, {"p": span(0, time, k), "q": span(1, time + lead, k)})
        for k in range(10, 42)
    ]
    noise = PairNoise()
    fit = DriftFit(intervals, "p", {"q": 1}, [noise])
    fit.learn_noise(1.0)
    mean, variance = fit.lead(time[35:36], time[42])
    return mean[0, 0] - (lead[42] - lead[35]), variance[0, 0], noise


@pytest.mark.parametrize(
    ("jitter", "rate_walk", "ramp_walk"),
    [(4e-11, 0, 0), (2.5e-10, 0, 0), (4e-11, 3e-9, 0), (4e-11, 0, 2e-8)],
)
def test_the_stated_variance_holds_for_each_kind_of_noise(jitter, rate_walk, ramp_walk):
    rng = np.random.default_rng(0)
    error, variance, noise = zip(
        *(fit_and_truth(rng, jitter, rate_walk, ramp_walk) for _ in range(40)), strict=True
    )
    assert 0.6 < np.sqrt(np.mean(np.square(error) / variance)) < 1.5
    assert np.median([each.jitter for each in noise]) == pytest.approx(jitter * 1e9, rel=0.6)
