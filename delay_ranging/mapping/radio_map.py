"""What a radio map holds. Lengths are metres in the site's map frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from delay_ranging.arrays import Floats, Integers
from delay_ranging.channel.pulse import Pulse
from delay_ranging.mapping.arrivals import Arrivals


@dataclass(frozen=True, eq=False)
class MapImages:
    """Mirror images of the observers, one row each."""

    observer: Integers
    position: Floats
    """x, y and the height above or below the surveying antenna."""
    covariance: Floats
    """Of `position`, 3 x 3."""
    spread: Floats
    """By which its paths stray, besides their stated error."""


@dataclass(frozen=True, eq=False)
class MapStops:
    """Places along the survey's route, about half a metre apart, one row each."""

    position: Floats
    """x and y of the antenna."""
    position_std: Floats
    """Along each axis, against the site: an error that no tracking can average out."""
    drive: Integers
    cirs: Floats
    """By observer: how many it received from here."""
    first_path: Floats
    """By observer: the usual length of the earliest path; 0 if it received none."""


@dataclass(frozen=True, eq=False)
class MapVisibility:
    """One entry for each image that was seen from a stop, in order of stop."""

    stop: Integers
    image: Integers
    hits: Floats
    """Paths that the image explained there."""
    level: Floats
    """Their mean level in nepers."""


@dataclass(frozen=True, eq=False)
class RadioMap:
    """The paths that each observer hears from each part of a floor."""

    observers: tuple[str, ...]
    observer_positions: Floats
    """As learned from first paths: x, y and the height above the antenna. Only for display."""
    height: float
    """Of the surveying antenna."""
    images: MapImages
    stops: MapStops
    visibility: MapVisibility
    all_paths: Floats
    """The density of paths anywhere on the floor; see `clutter`."""
    unexplained_paths: Floats
    """The part of that density which no image explains."""
    beacon_paths: Mapping[str, Mapping[str, Arrivals]] = field(default_factory=dict)
    """By beacon and observer. They tie restarted clocks to the map."""
    beacon_positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """As the site file had them."""
    pulse: Pulse | None = None
    """With which the survey's paths were extracted."""
