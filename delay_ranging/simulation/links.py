"""The noise-free channel of a link, and the noisy receptions that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.channel.types import Cir, Paths, Reception
from delay_ranging.simulation.diffuse import delay_bound, sinr
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.tracing import DIFFUSE, Rays, Response, trace

GUARD_TAPS = 16  # on each side, to take what a shift by part of a tap wraps around
MOST_PATHS = 24
DIFFUSE_WINDOW = 10.0  # pulse widths over which scattered power is averaged


@dataclass(frozen=True, eq=False)
class TapChannel:
    """A link as the spectrum of its taps."""

    start: float
    """Seconds from emission to tap 0."""
    spectrum: Complexes

    def observe(
        self, reception: Reception, lag: float, radio: Radio, rng: np.random.Generator
    ) -> Cir:
        """One reception whose taps are sampled `lag` seconds later than `start` says."""
        turns = np.fft.fftfreq(len(self.spectrum), radio.sample_period) * lag
        taps = np.fft.ifft(self.spectrum * np.exp(2j * np.pi * turns))[GUARD_TAPS:-GUARD_TAPS]
        return Cir(reception, radio.with_noise(taps, rng), radio.sample_period)


@dataclass(frozen=True, eq=False)
class PathChannel:
    """A link as the paths that an ideal extractor would detect."""

    start: float
    """Seconds from emission to the time from which delays count."""
    delay: Floats
    delay_std: Floats
    amplitude: Floats
    sinr: Floats
    identity: Integers | None

    def observe(
        self, reception: Reception, lag: float, radio: Radio, rng: np.random.Generator
    ) -> Paths:
        """One reception whose delays count from `lag` seconds later than `start` says."""
        timing, real, imaginary = rng.normal(size=(3, len(self.delay)))
        delay = self.delay - lag + timing * self.delay_std
        amplitude = self.amplitude * np.abs(1 + (real + 1j * imaginary) / np.sqrt(2 * self.sinr))
        order = np.argsort(delay)
        return Paths(
            reception,
            delay[order],
            self.delay_std[order],
            amplitude[order],
            None if self.identity is None else self.identity[order],
            noise_amplitude=radio.noise_std,
            window=radio.taps * radio.sample_period,
        )


Channel = TapChannel | PathChannel


def channels(
    scenario: Scenario,
    fixed: Floats,
    poses: Floats,
    people: Complexes | None = None,
    fixed_antenna: Response | None = None,
    antennas: Sequence[Response] = (),
) -> list[Channel]:
    """The channels between one point (x, y, z) and antennas at rows of x, y, z and yaw.

    `people` is as in `trace`. `antennas`, if any, has the response of each row's radio.
    """
    radio, positions = scenario.radio, poses[:, :3]
    rays = trace(scenario.room, fixed, positions, people, fixed_antenna)
    if antennas:
        azimuth = np.arctan2(rays.direction[:, 1], rays.direction[:, 0])
        effect = np.empty((2, len(azimuth)))
        for row, response in enumerate(antennas):
            own = rays.position == row
            effect[:, own] = response(azimuth[own])
        rays = rays.through(*effect)
    if scenario.diffuse:
        rays = scenario.diffuse.added_to(rays, fixed, positions, radio, scenario.room.seed)
    if scenario.output != "cir":
        named = scenario.output == "identified_mpcs"
        amplitude = np.abs(radio.received(rays, poses[:, 3]))
        members = (rays.position == index for index in range(len(poses)))
        return [_detect(rays.select(mine), amplitude[mine], radio, named) for mine in members]
    guard = GUARD_TAPS * radio.sample_period
    wider = replace(
        radio, taps=radio.taps + 2 * GUARD_TAPS, lead=radio.lead + guard * radio.bandwidth
    )
    starts, taps = wider.render(rays, len(poses), poses[:, 3])
    spectra = np.fft.fft(taps)
    return [TapChannel(start + guard, spectra[row]) for row, start in enumerate(starts.tolist())]


def _detect(rays: Rays, amplitude: Floats, radio: Radio, named: bool) -> PathChannel:
    """The strongest specular paths in the window that reach a SINR of 0 dB."""
    delay, diffuse = rays.length / radio.propagation_speed, rays.identity == DIFFUSE
    window = DIFFUSE_WINDOW / radio.bandwidth
    beside = np.abs(delay[~diffuse, None] - delay[diffuse]) < window / 2
    density = beside @ amplitude[diffuse] ** 2 / window
    delay, amplitude, identity = delay[~diffuse], amplitude[~diffuse], rays.identity[~diffuse]
    ratio = sinr(amplitude**2, density, radio)
    detected = ratio >= 1
    start = float(delay[detected].min()) - radio.lead / radio.bandwidth if detected.any() else 0.0
    seen = np.flatnonzero(detected & (delay - start < radio.taps * radio.sample_period))
    kept = seen[np.argsort(-amplitude[seen])[:MOST_PATHS]]
    return PathChannel(
        start,
        delay[kept] - start,
        delay_bound(ratio[kept], radio),
        amplitude[kept],
        ratio[kept],
        identity[kept] if named else None,
    )
