"""How full an observer's serial link is, and how many robots it carries."""

from __future__ import annotations

import math
from dataclasses import dataclass

from delay_ranging.site import SerialObserver

BITS_PER_BYTE = 10
"""On a serial line, with the start and stop bits."""
MAX_LOAD = 0.8
"""Share of a link to fill at most: frames come in bursts, and beyond this they queue for long."""
ROBOT_RATE = 128 / 12
"""Hertz at which a tag sends when set to 10, as its timer counts whole ticks of 1/128 s."""
BEACON_RATE = 2.0
"""Hertz: what docs/clocks.md recommends."""
RECORD_BYTES = {"compact": (42, 4), "listener": (200, 9)}
"""For each format, the bytes of a record without taps, and of a tap. The listener's vary."""


@dataclass(frozen=True)
class LinkBudget:
    """One observer's link, which carries every frame that the observer hears."""

    baud: int = SerialObserver.baud
    taps: int = 64
    format: str = "compact"
    """One of `RECORD_BYTES`."""

    @property
    def record_bytes(self) -> int:
        """Of one CIR, with its line end."""
        fixed, per_tap = RECORD_BYTES[self.format]
        return fixed + per_tap * self.taps

    @property
    def record_time(self) -> float:
        """Seconds that one CIR takes on the link."""
        return self.record_bytes * BITS_PER_BYTE / self.baud

    def load(
        self,
        robots: int,
        beacons: int,
        robot_rate: float = ROBOT_RATE,
        beacon_rate: float = BEACON_RATE,
    ) -> float:
        """Share of the link that so many transmitters fill, each at its rate in hertz."""
        return (robots * robot_rate + beacons * beacon_rate) * self.record_time

    def robots(
        self, beacons: int, robot_rate: float = ROBOT_RATE, beacon_rate: float = BEACON_RATE
    ) -> int:
        """The most robots that fit beside the beacons within `MAX_LOAD`; rates are in hertz."""
        spare = MAX_LOAD / self.record_time - beacons * beacon_rate
        return max(math.floor(spare / robot_rate), 0)
