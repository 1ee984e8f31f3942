import numpy as np
import pytest
from synthetic_cirs import dense_channel, pulse, random_board, taps_of

from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.compression import Expander
from delay_ranging.channel.types import CirKind

LAWS = {
    "tanh": np.tanh,
    "gentle": lambda level: level / np.sqrt(1 + level**2),
    "knee": lambda level: level / (1 + level**6) ** (1 / 6),
}


def linear_taps(rng, shape, pulses=32):
    """Rows with peaks of 1."""
    rows = [taps_of(rng, *dense_channel(rng), 0, 2.0, pulses, shape) for _ in range(100)]
    return rows / np.abs(rows).max(axis=1, keepdims=True)


def noisy(rng, taps, level=0.005):
    return taps + level * (rng.normal(size=(*taps.shape, 2)) @ [1, 1j]) / np.sqrt(2)


def distortion(taps, linear):
    gain = np.sum(taps * linear.conj(), axis=1) / np.sum(np.abs(linear) ** 2, axis=1)
    return np.mean(np.abs(taps / gain[:, None] - linear) ** 2)


def expanded(taps):
    expander = Expander(Baseband(taps.shape[1], 0.5, CirKind.COMPLEX))
    return np.concatenate([expander.expanded(rows) for rows in np.split(taps, 25)])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("seed", "pulses"), [(0, 32), (1, 32), (2, 100)])
def test_most_distortion_goes_whatever_the_law_level_and_gain(law, seed, pulses):
    rng = np.random.default_rng(seed)
    linear = linear_taps(rng, random_board(rng), pulses)
    drive = rng.uniform(0.6, 1.4, (len(linear), 1))
    level = drive * np.abs(linear) + 1e-12
    taps = noisy(rng, linear * LAWS[law](level) / level) * rng.uniform(1, 1e4, drive.shape)
    assert distortion(expanded(taps)[20:], linear[20:]) < 0.4 * distortion(taps[20:], linear[20:])


@pytest.mark.parametrize("noise", [0, 0.005, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_a_linear_receivers_taps_pass_unchanged(seed, noise):
    rng = np.random.default_rng(seed)
    taps = noisy(rng, linear_taps(rng, random_board(rng) if seed else pulse), noise)
    assert np.array_equal(expanded(taps), taps)
