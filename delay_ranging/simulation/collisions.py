"""Tags whose timers run free, and whose frames destroy each other when they overlap."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from delay_ranging.simulation.traffic import Traffic, turns

CAPTURE_RATIO = 2.0
"""A frame survives rivals that are this many times as far away, and so 6 dB weaker."""


class Emission(NamedTuple):
    """One frame as it is sent."""

    time: float
    """Seconds."""
    transmitter: str
    sequence: int
    rivals: tuple[str, ...] = ()
    """The transmitters whose frames overlap it."""


def survives(
    observer: Sequence[float], sender: Sequence[float], rivals: Sequence[Sequence[float]]
) -> bool:
    """Whether a frame is received all the same. Each place begins with x, y and z in metres."""
    nearest = min(math.dist(observer[:3], rival[:3]) for rival in rivals)
    return nearest >= CAPTURE_RATIO * math.dist(observer[:3], sender[:3])


class Timers:
    """When each transmitter sends, given its rate in hertz and its first frame in seconds."""

    def __init__(
        self, schedule: Mapping[str, tuple[float, float]], traffic: Traffic, seed: int
    ) -> None:
        self._traffic, self._seed = traffic, seed
        errors = np.random.default_rng([seed, 4]).uniform(-1e-6, 1e-6, len(schedule)).tolist()
        self._schedule = {
            name: (rate * (1 + error * traffic.timer_ppm), phase)
            for (name, (rate, phase)), error in zip(schedule.items(), errors, strict=True)
        }

    def emissions(self, start: float, stop: float, rng: np.random.Generator) -> list[Emission]:
        """The frames that are due from `start` up to `stop` seconds, in order of time."""
        airtime, jitter = self._traffic.airtime, self._traffic.send_jitter
        if not airtime:
            return sorted(
                Emission(phase + sequence / rate + rng.uniform(0, jitter), name, sequence)
                for name, (rate, phase) in self._schedule.items()
                for sequence in turns(start, stop, rate, phase)
            )
        around = self._repeatable(start - airtime - jitter, stop + airtime + jitter)
        return [
            frame._replace(
                rivals=tuple(
                    other.transmitter
                    for other in around
                    if other is not frame and abs(other.time - frame.time) < airtime
                )
            )
            for frame in around
            if frame.sequence in turns(start, stop, *self._schedule[frame.transmitter])
        ]

    def _repeatable(self, start: float, stop: float) -> list[Emission]:
        """Each frame's jitter has its own seed, as neighbouring stretches must agree on it."""
        frames = []
        for index, (name, (rate, phase)) in enumerate(self._schedule.items()):
            for sequence in turns(start, stop, rate, phase):
                rng = np.random.default_rng([self._seed, 5, index, sequence])
                time = phase + sequence / rate + rng.uniform(0, self._traffic.send_jitter)
                frames.append(Emission(time, name, sequence))
        return sorted(frames)
