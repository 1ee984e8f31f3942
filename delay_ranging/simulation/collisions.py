"""Tags whose timers run free, and whose frames destroy each other when they overlap."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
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
            _among(frame, around, airtime)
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


class DitheredTimers:
    """Tags as docs/hardware.md builds them: none knows of another, and each one's turn wanders.

    Stretches of time must be asked for one after the other.
    """

    def __init__(
        self, schedule: Mapping[str, tuple[float, float]], traffic: Traffic, seed: int
    ) -> None:
        self._airtime = traffic.airtime
        self._due = heapq.merge(
            *(
                _dithered(name, rate, traffic, np.random.default_rng([seed, 7, index]))
                for index, (name, (rate, _)) in enumerate(schedule.items())
            )
        )
        self._around: list[Emission] = []

    def emissions(self, start: float, stop: float, _: np.random.Generator) -> list[Emission]:
        """The frames that are sent from `start` up to `stop` seconds, in order of time."""
        around = [frame for frame in self._around if frame.time >= start - self._airtime]
        while not around or around[-1].time < stop + self._airtime:
            if (frame := next(self._due, None)) is None:
                break
            around.append(frame)
        self._around = around
        return [_among(f, around, self._airtime) for f in around if start <= f.time < stop]


def _dithered(
    name: str, rate: float, traffic: Traffic, rng: np.random.Generator
) -> Iterator[Emission]:
    tick = traffic.timer_tick * (1 + rng.uniform(-1e-6, 1e-6) * traffic.timer_ppm)
    period = max(math.floor(1 / (rate * traffic.timer_tick) + 1e-9), 2)
    time = rng.uniform(0, period * tick)
    for sequence in itertools.count():
        yield Emission(time, name, sequence)
        time += tick * (period + int(rng.integers(-1, 2)))


def _among(frame: Emission, around: Sequence[Emission], airtime: float) -> Emission:
    """The frame with its rivals."""
    near = (other for other in around if abs(other.time - frame.time) < airtime)
    return frame._replace(rivals=tuple(other.transmitter for other in near if other is not frame))
