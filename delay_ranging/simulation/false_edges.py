"""Receptions in which the radio takes noise for the first path, and so misses the real ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.channel.types import Cir, ClockMode, Observation
from delay_ranging.simulation.radio import Radio

WINDOWS_EARLY = (2.0, 4.3)  # 38 to 83 m with 64 taps; a DWM1001 was reported 41 and 82 m early


def opened_early(heard: Observation, radio: Radio, rng: np.random.Generator) -> Observation:
    """The reception with its window far ahead of the signal, where there is only noise."""
    reception = heard.reception
    if reception.clock is not ClockMode.PER_OBSERVER:
        early = round(rng.uniform(*WINDOWS_EARLY) * radio.taps) * radio.sample_period
        time, wrap = reception.first_tap_time - early, reception.clock_wrap
        reception = replace(reception, first_tap_time=time % wrap if wrap else time)
    if isinstance(heard, Cir):
        noise = radio.with_noise(np.zeros(radio.taps, complex), rng)
        return replace(heard, reception=reception, taps=noise)
    none = np.empty(0)
    identity = None if heard.identity is None else heard.identity[:0]
    return replace(
        heard, reception=reception, delay=none, delay_std=none, amplitude=none, identity=identity
    )
