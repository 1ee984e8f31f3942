"""CIRs with known paths, computed from the pulse's formula and not by the simulator."""

import numpy as np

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
