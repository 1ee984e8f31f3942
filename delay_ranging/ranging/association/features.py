"""What the model sees of each path. Delays are given as lengths, in metres.

The numbers in the features were chosen, not fitted. Those inside a logarithm or a clip say where
detail stops mattering; those outside only shift and scale a column to lie around 0 with a spread of
about 1, which fitting needs. The weights expect exactly these, so fit again after any change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from delay_ranging.arrays import Flags, Floats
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
        """The strongest paths of each CIR, which must have at least one."""
        counts = np.array([len(paths.delay) for paths in rows])
        scalars = [
            (
                paths.reception.propagation_speed,
                paths.reception.bandwidth,
                paths.noise_amplitude,
                paths.window or np.inf,
                paths.frames_averaged,
            )
            for paths in rows
        ]
        speed, bandwidth, noise, window, frames = np.array(scalars).T
        columns = zip(*((p.delay, p.delay_std, p.amplitude) for p in rows), strict=True)
        values = np.array([np.concatenate(column) for column in columns], float)
        falls = np.diff(values[0]) <= 0
        falls[np.cumsum(counts)[:-1] - 1] = False
        if falls.any() or counts.max() > MOST_PATHS:  # not as our extractor leaves them
            starts = np.cumsum(counts) - counts
            kept = [start + slots(paths) for start, paths in zip(starts, rows, strict=True)]
            values = values[:, np.concatenate(kept)]
        table = np.zeros((3, len(rows), MOST_PATHS))
        table[:, np.arange(MOST_PATHS) < counts[:, None]] = values
        table[:2] *= speed[:, None]
        return cls.build(table.transpose(1, 0, 2), noise, window * speed, frames, speed / bandwidth)

    @cached_property
    def onset(self) -> Floats:
        """Metres from the strongest path to the first one that surely is no noise."""
        return np.asarray(np.where(self.amplitude > ONSET_LEVEL, self.length, 0).min(axis=1))

    @cached_property
    def onset_share(self) -> Floats:
        """Of the row's energy, what comes until a pulse's length after the onset."""
        power = self.amplitude**2
        early = self.length < (self.onset + self.pulse_length)[:, None]
        return np.asarray(np.sum(power * early, axis=1) / np.maximum(power.sum(axis=1), 1))

    @cached_property
    def log_share(self) -> Floats:
        """Log of each amplitude over the root of the row's energy."""
        energy = np.sum(self.amplitude**2, axis=1, keepdims=True)
        return np.asarray(0.5 * np.log((self.amplitude**2 + WEAKEST**2) / np.maximum(energy, 1)))

    @cached_property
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
    """(rows, paths, features) that tell strong, early and isolated paths apart; 0 for padding."""
    present, power = table.amplitude > 0, table.amplitude**2
    late = table.length - table.onset[:, None]
    bounded_late = np.minimum(np.maximum(late, -4), 40)
    pulse = table.pulse_length[:, None].astype(np.float32)

    apart = np.square(table.length[:, :, None] - table.length[:, None])  # (rows, paths, paths)
    within_a_pulse = _weighted(1 / (1 + np.square(apart / pulse[:, :, None] ** 2)), power)
    within_2_m = _weighted(1 / np.square(1 + apart / 4), power)
    earlier = np.cumsum(power, axis=1) - power
    own = power + WEAKEST**2
    ends = np.full((len(power), 1), LONGEST, np.float32)
    gaps = np.concatenate([table.length, ends], 1) - np.concatenate([-ends, table.length], 1)
    log_gaps = np.log(np.minimum(np.maximum(gaps, 0), 4) + 0.1)
    until_end = np.minimum(np.maximum(table.end[:, None] - table.length, 0), 50)
    return stacked(
        present,
        share_of_energy=table.log_share / 1.2 + 1.8,
        amplitude=table.amplitude * 3 - 0.6,
        over_noise=table.log_snr - 2,
        error=np.log(table.length_std + 0.005) + 3,
        just_after_onset=np.arcsinh(bounded_late * 2) / 1.5 - 1.5,
        long_after_onset=bounded_late / 8 - 1,
        overlapped=np.log((within_a_pulse + WEAKEST**2) / own) - 0.5,
        surrounded=np.log((within_2_m + WEAKEST**2) / own) / 1.5 - 1,
        preceded=np.log((earlier + 0.02 * power + WEAKEST**2) / own) / 2.5 - 1,
        gap_before=log_gaps[:, :-1],
        gap_after=log_gaps[:, 1:],
        near_window_end=np.exp(-until_end / 2),
        pulse=np.log(pulse / 0.42) * 1.5,  # half-way between 500 MHz and 1 GHz
        frames=np.log(np.clip(table.frames, 1, 4))[:, None] - 0.5,  # more do not lower the noise
        best_over_noise=table.log_snr.max(axis=1, keepdims=True) - 4,
        slots_filled=present.mean(axis=1, keepdims=True) * 4 - 3,
        onset_dominates=table.onset_share[:, None] * 4 - 1.5,
        is_onset=(late == 0) * 2.0,
    )


def stacked(present: Flags, **columns: ArrayLike) -> Floats:
    """`present` and then the columns on a new last axis, all 0 where nothing is present."""
    features = np.ones((1 + len(columns), *present.shape), np.float32)
    for feature, column in zip(features[1:], columns.values(), strict=True):
        feature[...] = column
    features *= present
    return features.transpose(1, 2, 0)


def _weighted(closeness: Floats, power: Floats) -> Floats:
    return np.asarray(closeness @ power[:, :, None])[:, :, 0]
