"""What real rooms and antennas do to rays, and a floor plan lacks. Lengths are metres."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from layouts import CLUSTER_SIZE, CLUSTERS, POSITIONS, Layout

from delay_ranging.simulation.tracing import DIFFUSE, MAX_FLOOR_BOUNCES, Rays

DIRECT = MAX_FLOOR_BOUNCES  # the identity of the path without reflections
SPOT = np.r_[np.arange(POSITIONS - CLUSTERS), np.arange(CLUSTERS) * CLUSTER_SIZE]
"""By position: the first one that is at the same spot."""


@dataclass(frozen=True)
class Clutter:
    """How far one room and its devices are from the ideal."""

    echo_gain: float = 1.0
    """Of all reflections, as furniture absorbs and scatters them."""
    fading: float = 0.0
    """Share of a reflection's amplitude that changes from place to place."""
    coherence: float = 1.0
    """The distance over which it does."""
    flicker: float = 0.0
    """Share of the weak reflections that are missing, as surfaces have gaps and edges."""
    rough: bool = False
    """Whether scattered paths fade within centimetres, as those of a rough patch do."""
    unrest: float = 0.0
    """The largest share of the paths that people disturb between two frames."""
    pattern: float = 0.0
    """Standard deviation of the log of an antenna's gain over direction."""
    pattern_delay: float = 0.0
    """The same for its delay, as a length."""
    pattern_echo: float = 0.0
    """Amplitude of a second pulse, from the antenna's mounting, that depends on direction."""
    body_loss: float = 0.0
    """Nepers that the node's own body takes from the paths behind it, which also come late."""

    def applied(self, rng: np.random.Generator, rays: Rays, layout: Layout) -> Rays:
        """One observer's rays, disturbed."""
        gain = self._surface_gain(rng, rays, layout) * self._people_gain(rng, rays)
        return replace(rays, amplitude=rays.amplitude * gain)

    def _surface_gain(self, rng: np.random.Generator, rays: Rays, layout: Layout) -> np.ndarray:
        names, image = np.unique(rays.identity, return_inverse=True)
        waves = rng.normal(0, 1 / self.coherence, (3, len(names), 4))
        phase = np.tensordot(layout.positions, waves, 1) + rng.uniform(0, 7, waves.shape[1:])
        field = np.exp(1j * phase).sum(axis=2)[rays.position, image] / 2
        echo = rays.identity != DIRECT
        gain = np.where(echo, self.echo_gain, 1 + 0j)
        fading = self.fading * np.where(echo, 1, 0.3)
        gain *= np.sqrt(1 - fading**2) + fading * field
        # The observer's antenna, which does not turn.
        gain *= np.exp(self.pattern * rng.normal(size=len(names)))[image]

        elsewhere = ~np.isin(SPOT[rays.position], SPOT[-CLUSTERS:])
        weak = echo & (np.abs(rays.amplitude) * rays.length < 0.5)
        gain[elsewhere & weak & (rng.uniform(size=len(gain)) < self.flicker)] = 0
        rough = elsewhere & self.rough & (rays.identity == DIFFUSE)
        gain[rough] *= complex_noise(rng, rough.sum())
        return gain

    def _people_gain(self, rng: np.random.Generator, rays: Rays) -> np.ndarray:
        """A passer-by shadows all paths that leave a node in one direction, and stirs others."""
        busy = self.unrest * rng.uniform() ** 2
        gain = 1 + (rng.uniform(size=len(rays.length)) < busy) * 0.85 * complex_noise(
            rng, len(rays.length)
        )
        bearing, width, loss = rng.uniform([0, 0.1, 0.5], [7, 0.5, 2.5], (POSITIONS, 3)).T
        loss *= rng.uniform(size=POSITIONS) < 2 * busy
        off = np.angle(np.exp(1j * (_azimuth(rays) - bearing[rays.position])))
        return gain * np.exp(-loss[rays.position] * (np.abs(off) < width[rays.position]))


class Antennas:
    """The patterns of the nodes' antennas, which turn with them: one device, or one each."""

    def __init__(self, rng: np.random.Generator, clutter: Clutter, layout: Layout) -> None:
        self._clutter, self._yaw = clutter, layout.yaw
        device = SPOT if rng.uniform() < 0.5 else np.zeros_like(SPOT)
        self._lobes = complex_noise(rng, 3, POSITIONS, 4)[:, device] * [0.9, 0.8, 0.6, 0.45]
        self._echo_lag = rng.uniform(0.4, 3)

    def applied(self, rays: Rays, pulse: float) -> Rays:
        """The rays as they leave these antennas; `pulse` is the length of a pulse."""
        clutter, azimuth = self._clutter, _azimuth(rays) - self._yaw[rays.position]
        harmonics = np.exp(1j * np.outer(azimuth + rays.direction[:, 2], np.arange(1, 5)))
        gain, delay, echo = np.sum(self._lobes[:, rays.position] * harmonics, axis=2)
        behind = clutter.body_loss * np.maximum(-np.cos(azimuth), 0) ** 2
        rays = replace(
            rays,
            amplitude=rays.amplitude * np.exp(clutter.pattern * gain.real - behind),
            length=rays.length + clutter.pattern_delay * delay.real + 0.12 * pulse * behind,
        )
        if not clutter.pattern_echo:
            return rays
        second = replace(
            rays,
            amplitude=rays.amplitude * clutter.pattern_echo * echo / 1.4,
            length=rays.length + self._echo_lag * pulse,
        )
        return joined(rays, second)


def random_clutter(rng: np.random.Generator, pulse: float, tidy: bool) -> Clutter:
    """A tidy room is nearly its floor plan; in the others, echoes may tell next to nothing."""

    def sometimes(chance: float, most: float) -> float:
        return rng.uniform(0, most) * (rng.uniform() < chance)

    if tidy:
        turning = rng.uniform() < 0.22
        return Clutter(
            flicker=sometimes(0.3, 0.25),
            rough=rng.uniform() < 0.75,
            unrest=sometimes(0.14, 0.5),
            pattern=turning * rng.uniform(0, 0.3),
            pattern_delay=turning * rng.uniform(0, 0.08 * pulse),
        )
    return Clutter(
        echo_gain=np.exp(-sometimes(0.7, 1.5)),
        fading=sometimes(0.8, 1),
        coherence=np.exp(rng.uniform(np.log(0.03), np.log(1.5))),
        flicker=sometimes(0.5, 0.5),
        rough=True,
        unrest=sometimes(0.5, 0.7),
        pattern=rng.uniform(0, 0.5),
        pattern_delay=rng.uniform(0, 0.12 * pulse),
        pattern_echo=sometimes(0.6, 0.5),
        body_loss=sometimes(0.35, 2.5),
    )


def with_distant_images(
    rng: np.random.Generator, rays: Rays, observer: np.ndarray, positions: np.ndarray, level: float
) -> Rays:
    """Add the mirror images of furniture and of many bounces: weak, but they stay in place."""
    count = 300
    centre = positions.mean(axis=0)
    decay = rng.uniform(6, 20)  # for the amplitude to fall by 1 / e
    excess = rng.uniform(0, 1, count) ** 1.3 * 40
    way = rng.normal(size=(count, 3)) * [1, 1, 0.45]
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    images = centre + way * (np.linalg.norm(observer - centre) + excess)[:, None]
    towards = images - positions[:, None]
    length = np.linalg.norm(towards, axis=2)
    direct = np.linalg.norm(positions - observer, axis=1, keepdims=True)
    strength = complex_noise(rng, count) * np.exp(rng.normal(0, 0.5, count))
    amplitude = 0.033 * level * strength * np.exp((4 - length) / decay)
    position, image = np.nonzero(length > direct + 0.2)
    tail = Rays(
        position,
        length[position, image],
        amplitude[position, image],
        np.full(len(image), DIFFUSE),
        towards[position, image] / length[position, image, None],
    )
    return joined(rays, tail)


@dataclass(frozen=True)
class DenseEchoes:
    """Countless echoes behind the first path, which fade anew every half wavelength."""

    energy: float
    """Over that of the traced echoes."""
    rise: float
    decay: float
    """Of power."""
    wavelength: float

    def added(
        self,
        rng: np.random.Generator,
        rays: Rays,
        observer: np.ndarray,
        layout: Layout,
        step: float,
    ) -> Rays:
        """One observer's rays, and a wave every `step` of length."""
        positions = layout.positions
        excess = np.arange(step, min(6 * self.decay, 45), step)
        profile = np.exp(-excess / self.decay) * -np.expm1(-excess / self.rise)
        echoes = np.abs(rays.amplitude[rays.identity != DIRECT]) ** 2
        energy = self.energy * np.exp(rng.normal(0, 0.5)) * echoes.sum() / POSITIONS
        apart = np.linalg.norm(positions[:, None] - positions, axis=2)
        alike = np.sinc(2 * apart / self.wavelength) + 1e-6 * np.eye(POSITIONS)
        waves = np.linalg.cholesky(alike) @ complex_noise(rng, POSITIONS, len(excess))
        straight = np.linalg.norm(positions - observer, axis=1, keepdims=True)
        dense = Rays(
            np.repeat(np.arange(POSITIONS), len(excess)),
            (straight + excess).ravel(),
            (waves * np.sqrt(energy * profile / profile.sum())).ravel(),
            np.full(waves.size, DIFFUSE),
            np.tile([1.0, 0, 0], (waves.size, 1)),
        )
        return joined(rays, dense)


def joined(*parts: Rays) -> Rays:
    """All rays of the parts."""
    return Rays(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rays)))


def complex_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Of unit power."""
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def _azimuth(rays: Rays) -> np.ndarray:
    return np.arctan2(rays.direction[:, 1], rays.direction[:, 0])
