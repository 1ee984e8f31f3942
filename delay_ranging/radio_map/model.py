"""What a radio map holds. Lengths are metres in the map frame.

A map keeps what was heard where, and no more. How sure each landmark is follows from that (see
`landmarks`), so adding a drive or forgetting one cannot leave the two at odds.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.channel.pulse import Pulse
from delay_ranging.radio_map.arrivals import Arrivals

BeaconPaths = Mapping[str, Mapping[str, Arrivals]]
"""By beacon and observer."""


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The observers and their mirror images, one row each."""

    observer: Integers
    position: Floats
    """x, y and the height above the map's. One of the places that fit; there may be others."""
    spread: Floats
    """By which its paths stray, besides their stated error."""


@dataclass(frozen=True, eq=False)
class MapStops:
    """Places that were driven through, about half a metre apart, one row each."""

    position: Floats
    """x and y of the antenna, and its height above the map's."""
    position_std: Floats
    """Along each axis, against the site: an error that no tracking can average out."""
    drive: Integers
    """The last that came by, counted from 0."""
    cirs: Floats
    """By observer: how many it received from here. Older ones count for less."""
    first_path: Floats
    """By observer: the usual length of the earliest path; 0 if it received none."""


@dataclass(frozen=True, eq=False)
class MapVisibility:
    """One entry for each landmark that was seen from a stop, in order of stop."""

    stop: Integers
    landmark: Integers
    hits: Floats
    """Paths that the landmark explained there."""
    level: Floats
    """Their mean level in nepers."""
    excess: Floats
    """Their mean length, less the landmark's distance."""


@dataclass(frozen=True, eq=False)
class RadioMap:
    """The paths that each observer hears from each part of a floor."""

    observers: tuple[str, ...]
    observer_positions: Floats
    """As learned from first paths: x, y and the height above the map's."""
    height: float
    """Of the antenna that first surveyed."""
    landmarks: Landmarks
    stops: MapStops
    visibility: MapVisibility
    all_paths: Floats
    """The density of paths anywhere on the floor; see `clutter`."""
    unexplained_paths: Floats
    """The part of that density which no landmark explains."""
    beacon_paths: BeaconPaths = field(default_factory=dict)
    """They tie restarted clocks to the map."""
    beacon_positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """As the site file had them, or as they were found."""
    pulse: Pulse | None = None
    """With which the survey's paths were extracted."""
    first_version: int = 2
    """Of the format in which the map was first made."""


Table = TypeVar("Table")


def rows_of(table: Table, rows: Integers | Flags | slice) -> Table:
    """Of a dataclass whose fields are all columns."""
    columns: Any = table
    return replace(columns, **{f.name: getattr(table, f.name)[rows] for f in fields(columns)})  # type: ignore[no-any-return]


def joined(*tables: Table) -> Table:
    """One below the other."""
    first: Any = tables[0]
    names = (column.name for column in fields(first))
    return replace(first, **{n: np.concatenate([getattr(t, n) for t in tables]) for n in names})  # type: ignore[no-any-return]


def shifted(radio_map: RadioMap, shift: Floats) -> RadioMap:
    """With so many metres added to every x, y and z."""
    landmarks, stops = radio_map.landmarks, radio_map.stops
    return replace(
        radio_map,
        observer_positions=radio_map.observer_positions + shift,
        landmarks=replace(landmarks, position=landmarks.position + shift),
        stops=replace(stops, position=stops.position + shift),
        beacon_positions={
            name: tuple(np.add(place, shift).tolist())
            for name, place in radio_map.beacon_positions.items()
        },
    )
