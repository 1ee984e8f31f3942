"""What the observers know of a transmitter at one of its frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from delay_ranging.channel.types import Paths
from delay_ranging.clocks.types import LocalTime


@dataclass(frozen=True, eq=False)
class Sighting:
    """One observer's latest paths of a transmitter. There is at least one."""

    paths: Paths
    stamp: float
    """Seconds on the host's clock of the frame that the paths come from."""
    time: LocalTime | None
    """When tap 0 came, or would have come, in the view's frame; None if that is unknown."""
    variance: float = 0.0
    """Seconds squared that `time` is less sure than a timestamp, if the observer missed it."""

    @cached_property
    def first_delay(self) -> float:
        """Seconds from tap 0 to the first path."""
        return float(self.paths.delay.min())


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """A frame's paths, filled up from earlier frames while the transmitter holds still."""

    stamp: float
    """Seconds on the host's clock."""
    sightings: Mapping[str, Sighting]
    """By observer."""
    observers: frozenset[str]
    """Those with a sighting, and those that heard the frame but found no path."""
    arrivals: tuple[Mapping[str, LocalTime], ...] = ()
    """The times of the first path by observer, for the recent frames up to this one."""
    heard: Mapping[str, Sighting] = field(default_factory=dict)
    """This very frame's, with the timestamps as they were read, right or wrong."""

    @property
    def has_moving_observer(self) -> bool:
        """Whether only frames close in time compare with this one."""
        return any(each.paths.reception.observer_moves for each in self.sightings.values())
