"""Which radios of a map are still what they were, and how new drives' clocks tie to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.diagnostics.map_watch import displaced_beacons
from delay_ranging.mapping.drives import Drive
from delay_ranging.mapping.replay import Replay
from delay_ranging.radio_map.arrivals import Arrivals
from delay_ranging.radio_map.beacon_matching import matches
from delay_ranging.radio_map.model import BeaconPaths, RadioMap
from delay_ranging.site import Site

LINK_STD = 0.04  # m, of the shift between a link's old and new paths
SAME_SHIFT = 0.2  # m within which a link bears out the clocks' constants


@dataclass(frozen=True)
class RadioChanges:
    """Names are those that the radios have now."""

    renamed: Mapping[str, str]
    """Each observer's name in the old map, if that was another."""
    moved: frozenset[str]
    gone: frozenset[str]


def radio_changes(
    old: RadioMap, drives: Sequence[Drive], replays: Sequence[Replay], site: Site
) -> RadioChanges:
    """As of the last drive. Radios in a part of the site that no recording covers are not gone."""
    health, renamed = replays[-1].radios.health, replays[-1].radios.aliases.in_map
    now = {before: name for name, before in renamed.items()}
    links = {(f.transmitter, o) for drive in drives for f in drive.frames for o in f.sightings}
    heard = {name for link in links for name in link}
    gone = set(old.beacon_paths) - set(site.beacons)
    for beacon, observers in old.beacon_paths.items():
        for observer in (now.get(name, name) for name in observers):
            if (beacon in heard) != (observer in heard):
                gone |= {beacon, observer} - heard
    moved = {now.get(name, name) for name in health.moved_observers} | health.moved_beacons
    moved |= displaced_beacons(old, site.beacons).keys()
    return RadioChanges(renamed, frozenset(moved - gone), frozenset(gone))


def with_present_names(old: RadioMap, renamed: Mapping[str, str]) -> RadioMap:
    """The same map, in which each observer is called what it is now."""
    now = {before: name for name, before in renamed.items()}
    return replace(
        old,
        observers=tuple(now.get(name, name) for name in old.observers),
        beacon_paths={
            beacon: {now.get(name, name): paths for name, paths in heard.items()}
            for beacon, heard in old.beacon_paths.items()
        },
    )


def clock_constants(old: BeaconPaths, new: BeaconPaths, moved: Collection[str]) -> dict[str, float]:
    """Metres by which each observer's lengths are longer in `new`, where its links tell that."""
    links = [
        (beacon, observer, match)
        for beacon in sorted(old.keys() & new.keys() - {*moved})
        for observer in sorted(old[beacon].keys() & new[beacon].keys() - {*moved})
        for match in matches(old[beacon][observer], new[beacon][observer])[:1]
    ]
    names = sorted({name for link in links for name in link[:2]})
    design = np.array([[name in link[:2] for name in names] for link in links], float)
    if not links:
        return {}
    shift, score = np.array([(match.shift, match.score) for *_, match in links]).T
    error = np.zeros(len(links))
    for tolerance in np.geomspace(3.0, LINK_STD, 12):
        weighted = design.T * (score / (1 + (error / tolerance) ** 2))
        constants = np.linalg.solve(weighted @ design + 1e-6 * np.eye(len(names)), weighted @ shift)
        error = shift - design @ constants
    tied = {
        observer
        for (_, observer, _), off in zip(links, error, strict=True)
        if abs(off) < SAME_SHIFT
    }
    return {
        name: value for name, value in zip(names, constants.tolist(), strict=True) if name in tied
    }


def joined_paths(old: BeaconPaths, new: BeaconPaths, dropped: Collection[str]) -> BeaconPaths:
    """The new links, and those of radios that the drives did not reach, unless `dropped`.

    Both must have the observers' constants taken out; each beacon's own may differ.
    """
    reached = {observer for heard in new.values() for observer in heard}
    paths = {beacon: dict(heard) for beacon, heard in new.items()}
    for beacon in old.keys() - {*dropped}:
        fresh = paths.setdefault(beacon, {})
        common = old[beacon].keys() & fresh.keys() - {*dropped}
        shifts = [m.shift for o in common for m in matches(old[beacon][o], fresh[o])[:1]]
        if shifts or not fresh:
            kept = old[beacon].keys() - {*dropped} - (reached if fresh else set())
            shift = float(np.median(shifts or [0.0]))
            fresh |= {observer: _longer(old[beacon][observer], shift) for observer in kept}
    return {beacon: dict(sorted(heard.items())) for beacon, heard in sorted(paths.items()) if heard}


def _longer(paths: Arrivals, metres: float) -> Arrivals:
    return replace(paths, length=paths.length + metres)
