"""How one board's crystal differs from the next one's."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

RAMP_CYCLE = 1200.0  # seconds in which a lasting ramp turns round and back, as a thermostat's does
WARM_UP_WALK = 0.075  # share of itself in a second; 9 of 116 ppb/s on the one measured board


@dataclass(frozen=True)
class Boards:
    """The spread among the observers' clocks. By default they are all alike."""

    worst_jitter: float = 0.0
    """Seconds: each board's jitter lies between the model's and this, mostly nearer the former."""
    worst_wander_ppm: float = 0.0
    """The same for the random walk of the rate."""
    ramp_ppm: float = 0.0
    """Each clock's rate changes by up to this in a second, the same way for minutes."""
    warm_up_ppm: float = 0.0
    """The first observer's rate changes by this much more in a second, at the start."""
    warm_up_time: float = 60.0
    """Seconds in which that falls to 1 / e."""


class Crystal:
    """One board's draw from the spread."""

    def __init__(
        self,
        boards: Boards,
        jitter: float,
        wander_ppm: float,
        rng: np.random.Generator,
        *,
        warms_up: bool = False,
    ) -> None:
        """`jitter` in seconds and `wander_ppm` are those of the best board."""
        noisy, restless = (rng.uniform(size=2) ** 2).tolist()
        self.jitter: float = jitter + noisy * max(boards.worst_jitter - jitter, 0.0)
        self.wander_ppm: float = wander_ppm + restless * max(
            boards.worst_wander_ppm - wander_ppm, 0.0
        )
        self._lasting = rng.uniform(-1e-6, 1e-6) * boards.ramp_ppm
        self._warming = 1e-6 * boards.warm_up_ppm if warms_up else 0.0
        self._warm_up_time, self._rng = boards.warm_up_time, rng

    def next_ramp(self, start: float, seconds: float) -> float:
        """Change of the rate per second, over the next stretch of true time."""
        ramp = self._lasting * math.cos(math.tau * start / RAMP_CYCLE) + self._warming
        walk = self._rng.normal(0, WARM_UP_WALK * seconds**0.5)
        self._warming *= math.exp(walk - seconds / self._warm_up_time)
        return ramp
