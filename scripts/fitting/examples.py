"""Paths extracted in random rooms, from ideal ones to those whose echoes tell next to nothing.

65 %  tidy: furniture, screens, partitions, standing people, rough surfaces; observers mostly near
      the corners
22 %  cluttered: dense echoes, fading reflections, passers-by, antennas whose gain and delay turn
      with the node; observers on walls, close by, or far away on one side
13 %  the same with sound; observers mostly close by, or in one device

Four radios in ten are chips with a random ringing pulse, gain control and often a short window.
Some pairs have clock errors, a faulty observer, or echoes that are unrelated altogether.
"""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from clutter import SPOT, Antennas, DenseEchoes, random_clutter, with_distant_images
from layouts import POSITIONS, Layout, random_layout
from receivers import Receiver, exact_paths, random_microphone, random_radio, random_ringing
from tqdm import trange

from delay_ranging.channel.fitting import MOST_PATHS, Fit
from delay_ranging.channel.pulse import ROLL_OFF
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.simulation.radio import Antenna
from delay_ranging.simulation.tracing import DIFFUSE, Rays, trace

ROOMS_PER_CHUNK = 100
ABSENT = -2
ONE_DEVICE = 0.45  # metres that hold all observers
# Shares of the rooms: radios in tidy ones, their exact paths, radios in cluttered ones, and sound.
WORLDS = {"tidy": 0.62, "exact": 0.03, "cluttered": 0.22, "sound": 0.13}


def example_rooms(count: int, cache: Path | None) -> dict[str, np.ndarray]:
    """About `count` rooms, stacked. The folder `cache` keeps them for the next call."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        numbers = trange(max(count // ROOMS_PER_CHUNK, 1), desc="rooms", disable=None)
        chunks = [_chunk(folder, number) for number in numbers]
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def _chunk(cache: Path, chunk: int) -> dict[str, np.ndarray]:
    file = cache / f"rooms_{chunk}.npz"
    if not file.exists():
        rooms = [make_room(chunk * ROOMS_PER_CHUNK + k) for k in range(ROOMS_PER_CHUNK)]
        np.savez(file, **{key: np.array([room[key] for room in rooms]) for key in rooms[0]})
    return dict(np.load(file))


def make_room(seed: int) -> dict[str, np.ndarray]:
    """One room's paths by observer, position and slot, with lengths in metres since emission."""
    rng = np.random.default_rng([seed, 1])
    world = rng.choice(list(WORLDS), p=list(WORLDS.values()))
    tidy, sound = world in ("tidy", "exact"), world == "sound"
    layout = random_layout(rng, sound, tidy)
    receiver = random_microphone(rng) if sound else random_radio(rng, tidy)
    radio = receiver.radio
    if sound or (world == "exact" and rng.uniform() < 0.5):  # walls that reflect at every angle
        room = replace(layout.room, bounces=3, bounce_loss_db=rng.uniform(1.5, 7))
        if not sound:  # as textbook simulators have it
            room, radio = replace(room, obstacles=()), replace(radio, antenna=Antenna(0))
        layout = replace(layout, room=room)

    heard = _rays(rng, layout, receiver, tidy)
    if not tidy:  # power is turned up until the links work, and sometimes no further
        peak = np.median([np.quantile(np.abs(rays.amplitude), 0.9995) for rays in heard])
        margin_db = rng.uniform(35, 60) if sound else rng.triangular(14, 38, 50)
        radio = replace(radio, snr_db=margin_db - 20 * np.log10(peak))
    frames = rng.choice([1, 3, 4, 16], POSITIONS, p=[0.6, 0.1, 0.05, 0.25])
    threshold, error = np.exp(rng.uniform(np.log([2.5, 0.2]), np.log([30, 1.5])))
    colouring = rng.uniform(0.05, 0.5)

    rows = []
    for rays in heard:
        if sound:  # each microphone in its own way
            radio = replace(radio, ringing=random_ringing(rng, 8, rng.uniform(3, 20), colouring))
        strength = np.abs(radio.received(rays, layout.yaw))
        own = [np.flatnonzero(rays.position == k) for k in range(POSITIONS)]
        if world == "exact":
            start, noise = np.zeros(POSITIONS), threshold * radio.noise_std
            fits = [
                exact_paths(rng, rays.select(k), strength[k], receiver.pulse, noise, error)
                for k in own
            ]
        else:
            start, fits = replace(receiver, radio=radio).extract(rng, rays, layout.yaw, frames)
        rows.append(
            [
                _slots(fit, receiver.pulse, first, rays.select(k), strength[k])
                for fit, first, k in zip(fits, start, own, strict=True)
            ]
        )
    table = np.array(rows, np.float32)
    window = 1e3 if world == "exact" else radio.taps * radio.sample_period * SPEED_OF_LIGHT
    return {
        "positions": layout.positions,
        "paths": table[:, :, :3],
        "identity": np.array(rows)[:, :, 3].astype(np.int32),
        "noise": table[:, :, 4, 0],
        "end": table[:, :, 4, 1] + np.float32(window),
        "frames": frames,
        # A real signal's bandwidth is counted to the end of the band.
        "pulse": np.float32(receiver.pulse / (1 + ROLL_OFF * sound)),
        "one_device": np.ptp(layout.observers, axis=0).max() < ONE_DEVICE,
        "tidy": np.bool_(tidy),
    }


def _rays(rng: np.random.Generator, layout: Layout, receiver: Receiver, tidy: bool) -> list[Rays]:
    """What reaches each observer."""
    pulse = receiver.pulse
    clutter = random_clutter(rng, pulse, tidy)
    antennas = Antennas(rng, clutter, layout)
    has_images = layout.through_walls or rng.uniform() < (0.12 if tidy else 0.7)
    image_level = np.exp(rng.normal(-1.2, 0.6))
    dense = None
    if rng.uniform() < (0.06 if tidy else 0.85):
        dense = DenseEchoes(
            energy=np.exp(rng.normal(-1.8 if tidy else -0.2, 1.0)),
            rise=np.exp(rng.uniform(np.log(0.2), np.log(4))),
            decay=rng.uniform(2, 9),
            wavelength=SPEED_OF_LIGHT / receiver.radio.carrier,
        )
    power = np.exp(rng.normal(0, rng.choice([0.0, 0.15, 0.5]), POSITIONS))[SPOT]

    heard = []
    for observer in layout.observers:
        rays = trace(layout.room, observer, layout.positions)
        if has_images:
            rays = with_distant_images(rng, rays, observer, layout.positions, image_level)
        rays = clutter.applied(rng, rays, layout)
        if clutter.pattern:
            rays = antennas.applied(rays, pulse)
        if dense:
            rays = dense.added(rng, rays, observer, layout, step=0.37 * pulse)
        heard.append(replace(rays, amplitude=rays.amplitude * power[rays.position]))
    return heard


def _slots(fit: Fit, pulse: float, start: float, rays: Rays, strength: np.ndarray) -> np.ndarray:
    """Rows of length, its error, amplitude, true identity, and then noise and window start."""
    slots = np.zeros((5, MOST_PATHS))
    slots[3], slots[4, :2] = ABSENT, (fit.noise_amplitude, start)
    length = start + fit.delay * pulse
    identity = np.full(len(length), DIFFUSE)
    strong = np.flatnonzero(strength > 0.3 * fit.amplitude.min(initial=np.inf))
    if len(strong):
        off = (length[:, None] - rays.length[strong]) / pulse
        share = strength[strong] * np.exp(-2 * np.minimum(off**2, 30))
        explained = share.max(axis=1) > 0.3 * fit.amplitude
        identity[explained] = rays.identity[strong[share.argmax(axis=1)]][explained]
    slots[:4, : len(length)] = length, fit.delay_std * pulse, fit.amplitude, identity
    return slots
