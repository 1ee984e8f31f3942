"""Diffuse multipath as a power delay profile, and what it leaves of the specular paths."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.pulse import raised_cosine
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.tracing import DIFFUSE, Rays

WAVES = 600  # several per pulse width, so that they sum to a Gaussian process
DECAY_TIMES_COVERED = 6


@dataclass(frozen=True)
class DoubleExponential:
    """A profile that rises and decays after the straight-line delay; the paper's by default."""

    rise: float = 5e-9
    """Seconds."""
    decay: float = 20e-9
    """Seconds."""
    power: float = 0.1
    """All diffuse power over that of a free path of 1 m: the paper's 1.16e-6, taken at 7 GHz."""

    def density(self, excess: Floats) -> Floats:
        """Power per second, at seconds after the straight-line delay."""
        late = np.maximum(excess, 0.0)
        shape = np.exp(-late / self.decay) * -np.expm1(-late / self.rise)
        return np.asarray(self.power * (self.decay + self.rise) / self.decay**2 * shape)

    def added_to(
        self, rays: Rays, observer: Floats, positions: Floats, radio: Radio, seed: int
    ) -> Rays:
        """The rays, and waves with this profile that fade anew about every half wavelength."""
        rng = np.random.default_rng(seed)
        spacing = DECAY_TIMES_COVERED * self.decay / WAVES
        excess = (np.arange(WAVES) + rng.uniform(size=WAVES)) * spacing
        wavenumber = 2 * np.pi * radio.carrier / radio.propagation_speed
        towards, away = (_level_directions(rng) for _ in range(2))
        phase = wavenumber * (positions @ towards.T + observer @ away.T)
        straight = np.linalg.norm(positions - observer, axis=1)[:, None]
        waves = Rays(
            np.repeat(np.arange(len(positions)), WAVES),
            (straight + excess * radio.propagation_speed).ravel(),
            (np.sqrt(self.density(excess) * spacing) * np.exp(1j * phase)).ravel(),
            np.full(phase.size, DIFFUSE),
            np.tile(towards, (len(positions), 1)),
        )
        names = [field.name for field in fields(Rays)]
        return Rays(*(np.concatenate([getattr(rays, n), getattr(waves, n)]) for n in names))


def sinr(power: Floats, diffuse_density: Floats, radio: Radio) -> Floats:
    """A path's power over noise and diffuse power, as the paper defines it; not in decibels."""
    return power / (radio.noise_std**2 + diffuse_density / radio.bandwidth)


def delay_bound(ratio: Floats, radio: Radio) -> Floats:
    """The Cramér-Rao bound in seconds on the delay of a lone path with this SINR."""
    frequency = np.linspace(0, 1, 201)
    energy = raised_cosine(frequency, radio.roll_off) ** 2
    rms_bandwidth = radio.bandwidth * np.sqrt(energy @ frequency**2 / np.r_[0.5, energy[1:]].sum())
    return np.asarray(1 / (2 * np.pi * rms_bandwidth * np.sqrt(2 * ratio)))


def _level_directions(rng: np.random.Generator) -> Floats:
    azimuth = rng.uniform(0, 2 * np.pi, WAVES)
    return np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(WAVES)])
