"""What an observer's clock reads when a frame arrives."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from delay_ranging.channel.types import ClockMode
from delay_ranging.simulation.boards import Boards, Crystal

TICK = 1 / (128 * 499.2e6)
"""Seconds: the resolution of DW1000 and DW3000 timestamps."""
WRAP_40_BITS = 2**40 * TICK
RAMP_SECONDS = 1.0  # a clock's rate changes linearly for this long


@dataclass(frozen=True)
class ClockModel:
    """The timing of all observers. Only free-running clocks use more than the mode."""

    mode: ClockMode = ClockMode.FREE_RUNNING
    drift_ppm: float = 20.0
    """Each clock's rate starts up to this far off."""
    wander_ppm: float = 0.01
    """Standard deviation of the rate's random walk after one second."""
    jitter: float = 30e-12
    """Standard deviation of a timestamp, seconds."""
    wrap: float = WRAP_40_BITS
    """Seconds; 0 for none."""
    boards: Boards = field(default_factory=Boards)


class ObserverClock:
    """One observer's clock, to be read for frames in order of emission."""

    def __init__(
        self, model: ClockModel, rng: np.random.Generator, crystal: Crystal | None = None
    ) -> None:
        """Without a `crystal`, it is the best of the model's boards."""
        self._model, self._rng = model, rng
        self._crystal = crystal or Crystal(
            Boards(), model.jitter, model.wander_ppm, np.random.default_rng(0)
        )
        self._since = 0.0
        self._error = rng.uniform(0, model.wrap or WRAP_40_BITS)
        self._rate = rng.uniform(-1e-6, 1e-6) * model.drift_ppm
        self._ramp = self._next_ramp()

    @property
    def wrap(self) -> float:
        """Seconds at which the readings wrap; 0 if they do not."""
        return self._model.wrap if self._model.mode is ClockMode.FREE_RUNNING else 0.0

    def first_tap_time(self, emitted: float, delay: float, frame_offset: float) -> float:
        """The reading for a tap `delay` after a true time of emission, all in seconds.

        `frame_offset` is the frame's unknown offset where observers share one.
        """
        mode = self._model.mode
        if mode is ClockMode.SYNCHRONOUS:
            return delay
        if mode is ClockMode.SHARED_OFFSET:
            return delay + frame_offset + self._error
        if mode is ClockMode.PER_OBSERVER:
            return 0.0
        while emitted >= self._since + RAMP_SECONDS:
            self._error = self._error_after(RAMP_SECONDS)
            self._rate += self._ramp * RAMP_SECONDS
            self._since += RAMP_SECONDS
            self._ramp = self._next_ramp()
        error = self._error_after(emitted + delay - self._since)
        reading = emitted + (delay + error + self._rng.normal(0, self._crystal.jitter))
        ticks = round(reading / TICK)
        return (ticks % round(self.wrap / TICK) if self.wrap else ticks) * TICK

    def _error_after(self, seconds: float) -> float:
        return self._error + seconds * (self._rate + self._ramp * seconds / 2)

    def _next_ramp(self) -> float:
        walk = self._rng.normal(0, self._crystal.wander_ppm * 1e-6 / RAMP_SECONDS**0.5)
        return float(walk) + self._crystal.next_ramp(self._since, RAMP_SECONDS)


def observer_clock(model: ClockModel, seed: int, index: int) -> ObserverClock:
    """The clock of a scenario's observer with this index."""
    rng, spread = (np.random.default_rng([seed, stream, index]) for stream in (2, 6))
    crystal = Crystal(model.boards, model.jitter, model.wander_ppm, spread, warms_up=index == 0)
    return ObserverClock(model, rng, crystal)
