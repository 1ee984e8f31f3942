"""What the model sees of each path. Delays are given as lengths, in metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.channel.types import Paths

ONSET_LEVEL = 0.15  # of the strongest amplitude; anything earlier and weaker may be noise
WEAKEST = 1e-3  # likewise
LONGEST = 100.0  # metres from the strongest path; the model has seen nothing further
PULSE_LENGTHS = (0.035, 1.0)  # metres: the radios that the model has seen


@dataclass(frozen=True, eq=False)
class PathTable:
    """The paths of several CIRs: a row each, in order of delay, padded with amplitude 0."""

    length: Floats
    """Metres after the row's strongest path."""
    length_std: Floats
    amplitude: Floats
    """Relative to the row's strongest path."""
    origin: Floats
    """Metres from the row's time origin to its strongest path."""
    noise: Floats
    """Relative to the strongest path; 0 if unknown."""
    end: Floats
    """Metres from the strongest path to the end of the window."""
    frames: Floats
    pulse_length: Floats

    @classmethod
    def build(
        cls, paths: Floats, noise: Floats, end: Floats, frames: Floats, pulse_length: Floats
    ) -> PathTable:
        """From `paths[row]` = lengths, their errors and amplitudes, in any origin and gain."""
        length, length_std, amplitude = paths.transpose(1, 0, 2)
        strongest = np.arange(len(paths)), amplitude.argmax(axis=1)
        origin, gain = length[strongest], np.maximum(amplitude[strongest], 1e-300)
        length, amplitude = length - origin[:, None], amplitude / gain[:, None]
        present = (amplitude > WEAKEST) & (np.abs(length) < LONGEST)
        return cls(
            np.where(present, length, LONGEST).astype(np.float32),
            np.clip(length_std, 0, 1).astype(np.float32),
            (amplitude * present).astype(np.float32),
            origin,
            np.minimum(noise, gain) / gain,
            end - origin,
            frames,
            np.clip(pulse_length, *PULSE_LENGTHS),
        )

    @classmethod
    def of(cls, rows: Sequence[Paths]) -> PathTable:
        """The strongest paths of each CIR."""
        table = np.zeros((len(rows), 3, MOST_PATHS))
        scalars = np.empty((4, len(rows)))
        for row, paths in enumerate(rows):
            speed, kept = paths.reception.propagation_speed, slots(paths)
            table[row, :, : len(kept)] = (
                paths.delay[kept] * speed,
                paths.delay_std[kept] * speed,
                paths.amplitude[kept],
            )
            end = paths.window * speed if paths.window else np.inf
            pulse_length = speed / paths.reception.bandwidth
            scalars[:, row] = paths.noise_amplitude, end, paths.frames_averaged, pulse_length
        return cls.build(table, *scalars)

    def onset(self) -> Floats:
        """Metres from the strongest path to the first one that surely is no noise."""
        return np.asarray(np.where(self.amplitude > ONSET_LEVEL, self.length, 0).min(axis=1))

    def log_share(self) -> Floats:
        """Log of each amplitude over the root of the row's energy."""
        energy = np.sum(self.amplitude**2, axis=1, keepdims=True)
        return np.asarray(0.5 * np.log((self.amplitude**2 + WEAKEST**2) / np.maximum(energy, 1)))

    def log_snr(self) -> Floats:
        """Log of each amplitude over the noise, which a receiver's gain does not change."""
        weakest = np.where(self.amplitude > 0, self.amplitude, 1).min(axis=1)
        noise = np.maximum(np.where(self.noise > 0, self.noise, weakest / 2.5), WEAKEST)
        return np.asarray(np.log(self.amplitude + WEAKEST) - np.log(noise)[:, None], np.float32)


def slots(paths: Paths) -> np.ndarray:
    """Indices of the paths that fill a table's row."""
    if len(paths.delay) <= MOST_PATHS:
        return np.argsort(paths.delay)
    strongest = np.argsort(-paths.amplitude)[:MOST_PATHS]
    return np.asarray(strongest[np.argsort(paths.delay[strongest])])


def path_features(table: PathTable) -> Floats:
    """By row and path: numbers of order one that tell strong, early and isolated paths apart."""
    present, power = table.amplitude > 0, table.amplitude**2
    late = table.length - table.onset()[:, None]
    share, snr = table.log_share(), table.log_snr()
    pulse = table.pulse_length[:, None].astype(np.float32)
    lead = table.length[:, :, None] - table.length[:, None]
    neighbours = np.sum(power[:, None] / (1 + (lead / pulse[:, :, None]) ** 4), axis=2)
    surroundings = np.sum(power[:, None] / (1 + (lead / 2) ** 2) ** 2, axis=2)
    earlier = np.cumsum(power, axis=1) - power
    gaps = np.clip(np.diff(table.length, axis=1, prepend=-LONGEST, append=LONGEST), 0, 4)
    floor = WEAKEST**2
    columns = (
        np.ones_like(share),
        share / 1.2 + 1.8,
        table.amplitude * 3 - 0.6,
        snr - 2,
        np.log(table.length_std + 0.005) + 3,
        np.arcsinh(np.clip(late, -4, 40) * 2) / 1.5 - 1.5,
        np.clip(late, -4, 40) / 8 - 1,
        np.log((neighbours + floor) / (power + floor)) - 0.5,
        np.log((surroundings + floor) / (power + floor)) / 1.5 - 1,
        np.log((earlier + 0.02 * power + floor) / (power + floor)) / 2.5 - 1,
        np.log(gaps[:, :-1] + 0.1),
        np.log(gaps[:, 1:] + 0.1),
        np.exp(-np.clip(table.end[:, None] - table.length, 0, 50) / 2),
        np.log(pulse / 0.42) * 1.5,
        np.log(np.clip(table.frames, 1, 4))[:, None] - 0.5,
        snr.max(axis=1, keepdims=True) - 4,
        present.mean(axis=1, keepdims=True) * 4 - 3,
    )
    features = np.empty((*share.shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        features[:, :, index] = column
    return np.asarray(features * present[:, :, None])
