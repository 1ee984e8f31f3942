"""First paths under dense echoes, from magnitudes alone."""

import numpy as np
import pytest

from delay_ranging.channel import Cir, CirKind, ClockMode, Extractor, Reception
from delay_ranging.channel.pulse import dw1000_spectrum

BANDWIDTH, PERIOD = 499.2e6, 1 / 998.4e6
METRES = 3e8


def first_path_errors(rng, first, echoes, count=60):
    """Metres, ours and a threshold's, for these amplitudes of a first path and of 150 echoes."""
    frequency, starts = np.fft.fftfreq(256, PERIOD), (9 + rng.random(count)) * PERIOD
    cirs = []
    for number, start in enumerate(starts):
        delay = np.r_[0, rng.exponential(25e-9, 150) + 0.5e-9]
        amplitude = echoes * (rng.normal(size=(151, 2)) @ [1, 1j]) * np.exp(-delay / 40e-9)
        amplitude[0] = first
        waves = np.exp(-2j * np.pi * frequency[:, None] * (start + delay)) @ amplitude
        taps = np.fft.ifft(dw1000_spectrum(frequency / BANDWIDTH) * waves)[:64]
        taps += np.abs(taps).max() / 150 * (rng.normal(size=(64, 2)) @ [1, 1j])
        heard = Reception("o", f"t{number}", 0, 0.0, 0.0, ClockMode.SYNCHRONOUS, BANDWIDTH)
        cirs.append(Cir(heard, np.abs(taps), PERIOD, CirKind.MAGNITUDE))
    found = [each.delay[0] for each in Extractor().extract(cirs)]
    return METRES * (np.array([found, [threshold(each.taps) for each in cirs]]) - starts)


def threshold(taps):
    """Seconds at which they first reach a tenth of their peak."""
    after = np.argmax(taps > taps.max() / 10)
    return np.interp(taps.max() / 10, taps[after - 1 : after + 1], (after - 1, after)) * PERIOD


@pytest.mark.parametrize("first", [0.4, 0.8])
def test_a_first_path_without_a_peak_of_its_own_is_not_late(first):
    rng = np.random.default_rng(0)
    clear = first_path_errors(rng, 1.0, 0.02)
    errors = first_path_errors(rng, first, 0.3) - np.median(clear, axis=1, keepdims=True)
    ours, plain = np.sqrt(np.mean(errors**2, axis=1))
    assert clear[0].std() < 0.1
    assert ours < 1.25 * plain
