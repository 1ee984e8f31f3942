"""A drive tracked on a map: the first step of checking that map, and of updating it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics.map_watch import Stretch
from delay_ranging.errors import InputError
from delay_ranging.mapping.drives import Drive
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.radio_map.time_base import TimeBase
from delay_ranging.site import Site
from delay_ranging.stream.processing import Frame
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry, Pose, TrackState

CHECK_PERIOD = 0.5  # s between looks at the problems
START = 5.0  # s that a mobile may take to be found


@dataclass(frozen=True, eq=False)
class Replay:
    """Times are seconds on the host's clock, and lengths metres in the map frame."""

    poses: Floats
    """Rows of time, x, y, yaw and the error along each axis, for those that were not in doubt."""
    lost: float
    """The share of the drive, after its start, that has no such pose."""
    stretches: list[Stretch]
    problems: dict[str, tuple[float, str]]
    """By key: when each was first seen, and its sentence."""
    radios: TimeBase
    """With their health and aliases as they were at the end."""


def replay(drive: Drive, site: Site, radio_map: RadioMap) -> Replay:
    """Raises `InputError` if the drive's mobile was never heard."""
    stamps = [frame.stamp for frame in drive.frames if frame.transmitter == drive.mobile]
    if not stamps:
        raise InputError(
            f"{drive.name}: has no frame of {drive.mobile!r}; do the site's names match those "
            "that `delay-ranging doctor` lists?"
        )
    radios = TimeBase(radio_map.observers, radio_map.beacon_paths)
    tracker = Tracker(
        replace(site, mobiles={drive.mobile: site.mobiles[drive.mobile]}), None, radio_map
    )
    rows = [] if drive.odometry is None else drive.odometry.tolist()
    items: list[Odometry | Frame] = [*(Odometry(drive.mobile, *row) for row in rows), *drive.frames]
    poses: list[Pose] = []
    stretches: list[Stretch] = []
    problems: dict[str, tuple[float, str]] = {}
    checked = -math.inf
    for item in sorted(items, key=lambda each: each.stamp):
        if isinstance(item, Odometry):
            poses += tracker.push(item)
            continue
        if (paths := radios.push(item)) and paths.transmitter == drive.mobile:
            poses += tracker.push(replace(paths, ranges_in_frame=0))
        if item.stamp - checked >= CHECK_PERIOD:
            checked = item.stamp
            stretches += tracker.map_watch.take_stretches()
            for key, text in (radios.problems() | tracker.problems()).items():
                problems.setdefault(key, (checked, text))
    sure = [pose for pose in poses + tracker.flush() if pose.state is not TrackState.LOST]
    placed = np.array(
        [pose.stamp for pose in sure if pose.state is TrackState.TRACKING] + [math.inf]
    )
    due = np.array([stamp for stamp in stamps if stamp > stamps[0] + START] or stamps[-1:])
    ahead = placed[np.searchsorted(placed, due - START / 2)]
    if any(pose.yaw is not None for pose in sure):
        sure = [pose for pose in sure if pose.yaw is not None]
    table = [
        (p.stamp, *p.position[:2], p.yaw or 0.0, math.sqrt(p.covariance[:2, :2].trace() / 2))
        for p in sure
    ]
    stretches += tracker.map_watch.take_stretches()
    lost = float(np.mean(ahead > due + START / 2))
    return Replay(np.reshape(table, (-1, 5)), lost, stretches, problems, radios)
