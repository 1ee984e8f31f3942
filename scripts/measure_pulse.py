#!/usr/bin/env python3
"""Print how much ringing the learned pulse leaves over time, for docs/hardware.md."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from delay_ranging.channel import Cir, Extractor, Pulse
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.equaliser import measured_equaliser
from delay_ranging.channel.pulse import raised_cosine
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import trace

SCENARIO = Path(__file__).parents[1] / "config/scenarios/dwm1001.yaml"
SECONDS = (0.0, 0.5, 1.0, 3.0, 10.0, 30.0)
SEEDS = range(3)


def ringing_db(radio: Radio, band: Baseband, pulse: Pulse) -> float:
    """The share of a lone path's energy that, after the filter, no single ideal pulse explains."""
    room = Room([(0, 0), (9, 0), (9, 9), (0, 9)], bounces=0, scatterers=0)
    taps = radio.render(trace(room, np.array([1.0, 1, 1]), np.array([[4.0, 1, 1]])), 1)[1]
    ideal = raised_cosine(band.frequency)
    equaliser = measured_equaliser(band, pulse, radio.sample_period)
    shaped = band.spectra(taps)[0][0] * equaliser * np.sqrt(ideal)
    match = np.abs(band.signal(shaped * ideal**1.5, 64 * band.samples)).max() ** 2
    return float(10 * np.log10(1 - match / np.sum(ideal**3) / np.sum(np.abs(shaped) ** 2)))


def over_time(seed: int) -> list[float]:
    """`ringing_db` at each of `SECONDS`."""
    scenario = replace(load_scenario(SCENARIO), seed=seed, duration=SECONDS[-1] + 1)
    extractor, figures = Extractor(), []
    for cir in (event for event in simulate(scenario) if isinstance(event, Cir)):
        extractor.extract([cir])
        if cir.reception.stamp >= SECONDS[len(figures)] and (found := extractor.pulse_in_use()):
            figures.append(ringing_db(scenario.radio, Baseband.of(cir), found.pulse))
        if len(figures) == len(SECONDS):
            break
    return figures


if __name__ == "__main__":
    means = np.mean([over_time(seed) for seed in SEEDS], axis=0)
    for seconds, mean in zip(SECONDS, means, strict=True):
        print(f"{seconds:4g} s: {mean:.0f} dB")
