"""CIRs with known paths, computed from the pulse's formula and not by the simulator."""

import numpy as np
from scipy.signal import butter, freqs

from delay_ranging.channel.types import Cir, CirKind, ClockMode, Reception

BANDWIDTH = 500e6


def pulse(time):
    """The raised cosine of roll-off 0.6, at times in pulse widths."""
    time = time + 1e-7
    return np.sinc(time) * np.cos(0.6 * np.pi * time) / (1 - (1.2 * time) ** 2)


def taps_of(rng, delays, amplitudes, noise=0.003, per_pulse=2.0, pulses=64, shape=pulse):
    """Complex taps for delays in pulse widths."""
    time = np.arange(int(pulses * per_pulse)) / per_pulse
    clean = shape(time[:, None] - np.asarray(delays)) @ np.asarray(amplitudes, complex)
    return clean + noise * (rng.normal(size=(len(time), 2)) @ [1, 1j]) / np.sqrt(2)


def cir_of(taps, name="node", kind=CirKind.COMPLEX, per_pulse=2.0, bandwidth=BANDWIDTH, **fields):
    reception = Reception("observer", name, 0, 0.0, 0.0, ClockMode.SYNCHRONOUS, bandwidth, **fields)
    return Cir(reception, taps, 1 / (per_pulse * bandwidth), kind)


def random_channel(rng, count=5, spacing=6.0):
    """Delays and complex amplitudes of well separated paths."""
    delays = 10 + spacing * np.arange(count) + rng.uniform(0, spacing / 2, count)
    return delays, rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.uniform(size=count))


def strong_delays(paths, level=0.15):
    """In pulse widths."""
    strong = paths.amplitude > level * paths.amplitude.max()
    return paths.delay[strong] * paths.reception.bandwidth


def random_board(rng):
    """A receiver's response at times in pulse widths: two Butterworth filters and two echoes."""
    frequency = np.linspace(-1.5, 1.5, 193)
    spectrum = np.ones(len(frequency), complex)
    for orders, corners in (((6, 11), (0.46, 0.56)), ((3, 6), (0.55, 0.75))):
        filter_ = butter(rng.integers(*orders), rng.uniform(*corners), analog=True)
        spectrum *= freqs(*filter_, frequency - rng.uniform(-0.04, 0.04))[1]
    gains = rng.uniform([0.2, 0], [0.5, 0.2]) * np.exp(2j * np.pi * rng.uniform(size=2))
    lags = rng.uniform([0.8, 2], [2, 6])
    spectrum *= 1 + np.exp(-2j * np.pi * np.outer(frequency, lags)) @ gains
    grid = np.arange(-8, 40, 1 / 32)
    response = np.exp(2j * np.pi * np.outer(grid, frequency)) @ spectrum
    peak = np.abs(response).argmax()
    return lambda time: np.interp(time, grid - grid[peak], response / response[peak], 0, 0)


def dense_channel(rng, count=25):
    """Delays and amplitudes of a first path and overlapping echoes that outlast 32 pulse widths."""
    excess = np.r_[0, np.sort(rng.uniform(0.3, 30, count - 1))]
    echoes = rng.normal(size=(count - 1, 2)) @ [0.25, 0.25j] * np.exp(-excess[1:] / 14)
    return rng.uniform(4, 5) + excess, np.r_[np.exp(2j * np.pi * rng.uniform()), echoes]
