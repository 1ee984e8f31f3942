"""Paths extracted in random rooms, through all the kinds of radio that the model must serve."""

from __future__ import annotations

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.fitting import MOST_PATHS, Fit, fit_paths
from delay_ranging.channel.types import SPEED_OF_LIGHT, CirKind
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.random_rooms import KINDS, OBSERVERS, random_cluster, random_room
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.tracing import DIFFUSE, Rays, trace

CLUSTERS, CLUSTER_SIZE = 2, 13
POSITIONS = CLUSTERS * (CLUSTER_SIZE + 1)
ROOMS_PER_CHUNK = 100
ABSENT = -2


def cached_rooms(cache: Path, chunk: int) -> dict[str, np.ndarray]:
    """The rooms of one chunk, stacked; made only if `cache` does not hold them yet."""
    file = cache / f"rooms_{chunk}.npz"
    if not file.exists():
        rooms = [make_room(chunk * ROOMS_PER_CHUNK + k) for k in range(ROOMS_PER_CHUNK)]
        np.savez(file, **{key: np.array([room[key] for room in rooms]) for key in rooms[0]})
    return dict(np.load(file))


def make_room(seed: int) -> dict[str, np.ndarray]:
    """One room's paths by observer, position and slot, with lengths in metres since emission."""
    rng = np.random.default_rng([seed, 1])
    kind = rng.choice(KINDS, p=[0.22, 0.28, 0.36, 0.14])
    room, observers = random_room(rng, kind)
    radio = _random_radio(rng)
    pulse = SPEED_OF_LIGHT / radio.bandwidth
    positions = np.concatenate([random_cluster(rng, room, CLUSTER_SIZE) for _ in range(CLUSTERS)])
    yaw = rng.normal(0, rng.choice([0.3, 3.0]), len(positions))
    if rng.uniform() < (0.65 if pulse < 0.15 else 0.015):
        room = replace(room, obstacles=())
        observers, positions, yaw = _around_one_device(rng, room, positions)
    # Each centre is visited twice, to show what the same spot looks like.
    again = positions[::CLUSTER_SIZE] + rng.normal(0, rng.choice([1e-4, 4e-3]), (CLUSTERS, 3))
    positions = np.r_[positions, again]
    yaw = np.r_[yaw, yaw[::CLUSTER_SIZE]]

    untidy = kind == "partitioned" or pulse < 0.15 or rng.uniform() < 0.12
    reverberation = np.exp(rng.normal(-1.2, 0.5)) if untidy else 0.0
    unrest = rng.uniform(0, 0.6) if untidy or rng.uniform() < 0.1 else 0.0
    flicker = rng.uniform(0, 0.25) if rng.uniform() < 0.3 else 0.0
    rough = rng.uniform() < 0.75
    # A DW1000 rings more than one pulse width, and flattens its strongest paths.
    compresses = untidy and pulse > 0.4 and rng.uniform() < 0.7
    if compresses:
        radio = replace(radio, ringing=_random_ringing(rng, echoes=4, span=5, gain=0.75))
    form = rng.choice(["complex", "magnitude", "rays"], p=[0.9, 0.045, 0.055])
    if form == "rays" and rng.uniform() < 0.5:  # as textbook simulators have it
        room = replace(room, obstacles=(), bounces=3, bounce_loss_db=rng.uniform(2, 7))
        radio = replace(radio, antenna=Antenna(dipole_exponent=0))
    threshold, error = np.exp(rng.uniform(np.log([2.5, 0.2]), np.log([30, 1.5])))
    power = np.exp(rng.normal(0, rng.choice([0.0, 0.15, 0.5]), len(positions)))
    frames = rng.choice([1, 3, 4, 16], len(positions), p=[0.6, 0.1, 0.05, 0.25])

    rows = []
    for observer in observers:
        rays = trace(room, observer, positions)
        if reverberation:
            rays = _with_reverberation(rng, rays, observer, positions, reverberation)
        gain = _disorder(rng, rays, unrest, flicker, rough) * power[rays.position]
        rays = replace(rays, amplitude=rays.amplitude * gain)
        if pulse < 0.15:  # microphones colour the sound, each in its own way
            radio = replace(
                radio, ringing=_random_ringing(rng, echoes=8, span=rng.uniform(6, 20), gain=0.4)
            )
        start, taps = radio.render(rays, len(positions), yaw)
        start *= SPEED_OF_LIGHT
        strength = np.abs(radio.received(rays, yaw))
        if form == "rays":
            fits = [
                _exact(rng, rays, strength, k, start[k], pulse, threshold * radio.noise_std, error)
                for k in range(len(start))
            ]
        else:
            fits = _extract(rng, radio, taps, frames, CirKind(form), compresses)
        rows.append([_slots(f, pulse, start[k], rays, strength, k) for k, f in enumerate(fits)])
    table = np.array(rows, np.float64)
    window = radio.taps * radio.sample_period * SPEED_OF_LIGHT
    return {
        "positions": positions,
        "paths": table[:, :, :3].astype(np.float32),
        "identity": table[:, :, 3].astype(np.int32),
        "noise": table[:, :, 4, 0].astype(np.float32),
        "end": table[:, :, 4, 1].astype(np.float32) + (1e3 if form == "rays" else window),
        "frames": frames,
        "pulse": np.float32(pulse),
    }


def _around_one_device(
    rng: np.random.Generator, room: Room, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hardest geometry: observers in one place, and nodes that keep their distance to it."""
    spots = np.c_[rng.uniform(0, np.max(room.outline, axis=0), (400, 2)), np.ones(400)]
    radius = rng.uniform(1.0, 3.5)
    while not room.is_free(spots, radius + 0.2).any():
        radius *= 0.85
    centre = spots[room.is_free(spots, radius + 0.2)][0] * [1, 1, rng.uniform(0.9, 1.7)]
    angle = rng.uniform(0, 2 * np.pi) + rng.normal(0, 1, len(positions)) * rng.uniform(0.3, 1.0)
    radius -= np.abs(rng.normal(0, radius * rng.choice([0.002, 0.05, 0.2]), len(angle)))
    around = centre + np.c_[radius * np.cos(angle), radius * np.sin(angle), np.zeros(len(angle))]
    return centre + rng.normal(0, [0.06, 0.06, 0.02], (OBSERVERS, 3)), around, angle + np.pi


def _random_radio(rng: np.random.Generator) -> Radio:
    others = np.exp(rng.uniform(np.log([0.15, 0.035]), np.log([0.9, 0.15])))
    pulse = rng.choice([0.3, 0.6, *others], p=[0.39, 0.44, 0.10, 0.07])
    bandwidth, sound = SPEED_OF_LIGHT / pulse, pulse < 0.15
    window = rng.uniform(14, 24) if sound or rng.uniform() < 0.17 else rng.uniform(32, 46)
    antenna = Antenna(rng.uniform(1.5, 2.5) if rng.uniform() < 0.8 else rng.uniform(0, 1.5))
    if sound:
        antenna = Antenna(rng.uniform(0, 1), back_loss_db=rng.uniform(0, 20))
    elif rng.uniform() < 0.22:
        antenna = replace(antenna, back_loss_db=rng.uniform(0, 8), ripple_db=rng.uniform(0, 5))
    return Radio(
        bandwidth=bandwidth,
        sample_period=0.5 / bandwidth,
        taps=int(2 * window / pulse),
        carrier=bandwidth * 1.3 if sound else max(rng.uniform(3.9e9, 8e9), 2 * bandwidth),
        snr_db=rng.triangular(43, 55, 70),
        roll_off=0.6 if rng.uniform() < 0.7 else rng.uniform(0.3, 0.9),
        ringing=_random_ringing(rng, 3, 4, 0.55) if rng.uniform() < 0.2 else (),
        antenna=antenna,
        lead=rng.uniform(1.0, 1.5) / pulse if sound else rng.uniform(5, 13),
    )


def _random_ringing(
    rng: np.random.Generator, echoes: int, span: float, gain: float
) -> list[tuple[float, complex]]:
    lags = np.sort(rng.uniform(0.8, span, echoes))
    gains = gain * rng.uniform(0.3, 1, echoes) * np.exp(-(lags - lags[0]) / (0.6 * span))
    return list(zip(lags, gains * np.exp(2j * np.pi * rng.uniform(size=echoes)), strict=True))


def _disorder(
    rng: np.random.Generator, rays: Rays, unrest: float, flicker: float, rough: bool
) -> np.ndarray:
    """A gain for each ray, for what real rooms have and a floor plan lacks."""
    count = len(rays.length)
    # People move between any two frames.
    stirred = rng.uniform(size=count) < unrest * rng.uniform() ** 2
    gain = 1 + stirred * (rng.normal(0, 0.6, (count, 2)) @ [1, 1j])
    # The rest is fixed in space, and so spares the two visits to each centre.
    elsewhere = (rays.position < POSITIONS - CLUSTERS) & (rays.position % CLUSTER_SIZE > 0)
    # Surfaces have gaps and edges, so reflections come and go.
    weak = np.abs(rays.amplitude) * rays.length < 0.5
    gain[elsewhere & weak & (rng.uniform(size=count) < flicker)] = 0
    # A rough patch is many scatterers in one, and fades within centimetres.
    fading = elsewhere & rough & (rays.identity == DIFFUSE)
    gain[fading] *= rng.normal(0, 0.5**0.5, (fading.sum(), 2)) @ [1, 1j]
    return gain


def _with_reverberation(
    rng: np.random.Generator, rays: Rays, observer: np.ndarray, positions: np.ndarray, level: float
) -> Rays:
    """Add the dense tail of cluttered rooms: many weak mirror images that stay in place."""
    count = 500
    centre = positions.mean(axis=0)
    decay = rng.uniform(6, 20)  # metres for the amplitude to fall by 1 / e
    excess = rng.uniform(0, 1, count) ** 1.3 * 40
    way = rng.normal(size=(count, 3)) * [1, 1, 0.45]
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    towards = (
        centre + way * (np.linalg.norm(observer - centre) + excess)[:, None] - positions[:, None]
    )
    length = np.linalg.norm(towards, axis=2)
    direct = np.linalg.norm(positions - observer, axis=1, keepdims=True)
    strength = rng.normal(size=(count, 2)) @ [1, 1j] * np.exp(rng.normal(0, 0.5, count))
    amplitude = 0.018 * level * strength * np.exp(-length / decay + 4 / decay)
    position, image = np.nonzero(length > direct + 0.2)
    tail = Rays(
        position,
        length[position, image],
        amplitude[position, image],
        np.full(len(image), DIFFUSE),
        towards[position, image] / length[position, image, None],
    )
    return Rays(*(np.r_[getattr(rays, f.name), getattr(tail, f.name)] for f in fields(Rays)))


def _extract(
    rng: np.random.Generator,
    radio: Radio,
    taps: np.ndarray,
    frames: np.ndarray,
    kind: CirKind,
    compresses: bool,
) -> list[Fit]:
    if compresses:  # a DW1000 flattens its strongest paths
        ceiling = np.abs(taps).max(axis=1, keepdims=True) * rng.uniform(0.3, 1.0)
        taps = taps / np.sqrt(1 + np.abs(taps / (ceiling + 1e-12)) ** 2)
    trusted = np.minimum(frames, 4)
    gain = np.sqrt(frames if rng.uniform() < 0.7 else np.minimum(frames, 2))[:, None]
    taps = radio.with_noise(taps * gain, rng) / gain
    band = Baseband(radio.taps, 0.5, kind)
    spectra, noise = band.spectra(np.abs(taps) if kind is CirKind.MAGNITUDE else taps)
    fits = fit_paths(band, spectra, noise * gain[:, 0] ** 2 / trusted, np.ones(len(band.bins)))
    return [
        replace(fit, noise_amplitude=fit.noise_amplitude * np.sqrt(count))
        for fit, count in zip(fits, trusted, strict=True)
    ]


def _exact(
    rng: np.random.Generator,
    rays: Rays,
    strength: np.ndarray,
    k: int,
    start: float,
    pulse: float,
    threshold: float,
    error: float,
) -> Fit:
    """True specular paths with small errors, as a simulator or a super-resolution method gives."""
    specular = (rays.position == k) & (rays.identity != DIFFUSE)
    threshold = min(threshold, 0.3 * strength[specular].max(initial=0))
    found = np.flatnonzero(specular & (strength > threshold))
    found = found[np.argsort(-strength[found])[:MOST_PATHS]]
    std = error * (0.25 * threshold / strength[found] + 0.04)
    delay = rng.normal((rays.length[found] - start) / pulse, std)
    order = np.argsort(delay)
    return Fit(delay[order], std[order], strength[found[order]], 0.0)


def _slots(
    fit: Fit, pulse: float, start: float, rays: Rays, strength: np.ndarray, k: int
) -> np.ndarray:
    """Rows of length, its error, amplitude, true identity, and then noise and window start."""
    slots = np.zeros((5, MOST_PATHS))
    slots[3], slots[4, :2] = ABSENT, (fit.noise_amplitude, start)
    length, here = start + fit.delay * pulse, np.flatnonzero(rays.position == k)
    identity = np.full(len(length), DIFFUSE)
    if len(here):
        share = strength[here] * np.exp(-2 * ((length[:, None] - rays.length[here]) / pulse) ** 2)
        explained = share.max(axis=1) > 0.3 * fit.amplitude
        identity[explained] = rays.identity[here[share.argmax(axis=1)]][explained]
    slots[:4, : len(length)] = length, fit.delay_std * pulse, fit.amplitude, identity
    return slots
