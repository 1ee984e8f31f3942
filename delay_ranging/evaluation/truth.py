"""Ground truth from any mix of trajectories, fixed positions and measured distances."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.evaluation.runs import Series
from delay_ranging.formats.csv_file import has_columns, read_rows
from delay_ranging.formats.events import Problems
from delay_ranging.formats.text import split_part
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.trajectory.files import is_trajectory, read_trajectories
from delay_ranging.formats.trajectory.series import LARGEST
from delay_ranging.site import Site
from delay_ranging.tracking.types import TruePose

EDGE_SECONDS = 0.01
"""A time this close to a sample always has a truth, as in `evo_ape`."""
GAP_SECONDS = 1.0
"""Gaps longer than this, and than three usual steps, are not bridged."""
MAX_NAMES_CHECKED = 200


class Truth:
    """Where nodes really were. Whatever is unknown is NaN."""

    def __init__(self, site: Site | None = None) -> None:
        self.site = site or Site()
        self.fixed = dict(self.site.beacons)
        self._distances: dict[frozenset[str], float] = {}
        self._paths: dict[str, Floats] = {}
        """Rows of time, x, y, z, yaw, and the number of rows without a position so far."""
        self._placed: set[str] = set()

    @property
    def moving(self) -> list[str]:
        """The names of the trajectories; an empty one if a file did not say whose it is."""
        return list(self._paths)

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing but the site's beacons."""
        return not (self._paths or self._distances or self.fixed != dict(self.site.beacons))

    def add_table(
        self, given: Path, mobiles: Collection[str], problems: Problems, near: float
    ) -> None:
        """Add a table with `name,x,y` or `a,b,distance`, or what `read_trajectories` reads."""
        path = split_part(given)[0]
        timed = is_trajectory(path) or has_columns(path, ("time", "distance"))
        if not timed and has_columns(path, ("a", "b", "distance")):
            for row in read_rows(path, ("a", "b", "distance")):
                if not 0 <= (distance := row.number("distance")) <= LARGEST:
                    raise row.error("the distance is negative or absurd")
                self._distances[frozenset((row.name("a"), row.name("b")))] = distance
        elif not timed and has_columns(path, ("name", "x", "y")):
            seen = set()
            for row in read_rows(path, ("name", "x", "y"), ("z",)):
                place = (row.number("x"), row.number("y"), row.number("z", math.nan))
                if any(abs(value) > LARGEST for value in place):
                    raise row.error("the position is absurd; use metres")
                if row.name("name") in seen:
                    raise row.error("this name has a position already; is a column `time` missing?")
                seen.add(row.name("name"))
                self.fixed[row.name("name")] = place
            self._placed |= seen
        else:
            found = read_trajectories(given, mobiles, problems, near=near)
            self.add_poses((pose for series in found for pose in series.true_poses()), path)

    def add_poses(self, poses: Iterable[TruePose], origin: Path) -> None:
        """Add the trajectories of one file. A pose without a position marks a gap."""
        series: dict[str, Series] = {}
        for pose in poses:
            try:
                series.setdefault(pose.name, Series(5)).add(
                    pose.stamp, pose.x, pose.y, pose.z, pose.yaw
                )
            except InputError as error:
                raise InputError(f"{origin}: {error}") from None
        for name, rows in series.items():
            if name in self._paths:
                whose = f"of {name!r}" if name else "without a name"
                raise InputError(f"{origin}: an earlier file has a trajectory {whose} too")
            path = rows.rows()
            is_gap = np.isnan(path[:, 1])
            if is_gap.all():
                continue
            self._paths[name] = np.c_[path, np.cumsum(is_gap)][~is_gap]
            yaw = self._paths[name][:, 4]
            yaw[np.isfinite(yaw)] = np.unwrap(yaw[np.isfinite(yaw)])

    def rename(self, old: str, new: str) -> None:
        """Say whose a trajectory is."""
        if old in self._paths and new not in self._paths:
            self._paths[new] = self._paths.pop(old)

    def adopt_names(self, names: Iterable[str]) -> None:
        """Give trajectories that are named after a topic their transmitters' spelling."""
        known = set(names)
        for name in sorted(known):
            if topic_token(name) not in known:
                self.rename(topic_token(name), name)

    def misspelt(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each name in the truth that is none of these, with the one whose gap it would fill."""
        given = {*self._paths, *self._placed, *(n for pair in self._distances for n in pair)}
        known = {*names, *self.site.beacons, *self.site.mobiles}
        for name in sorted(given - known - {""})[:MAX_NAMES_CHECKED]:
            lacking = {n.casefold(): n for n in known if n not in given or self._fills(name, n)}
            for close in difflib.get_close_matches(name.casefold(), lacking, 1, 0.75):
                yield name, lacking[close]

    def _fills(self, name: str, other: str) -> bool:
        """Whether one trajectory has its rows where another lacks them, unlike a second robot's."""
        own, theirs = self.trajectory(name)[:, 0], self.trajectory(other)[:, 0]
        if not len(own) or len(theirs) < 2:
            return False
        steps = np.r_[np.inf, np.diff(theirs), np.inf]
        return bool(
            np.mean(steps[np.searchsorted(theirs, own)] > 1.5 * np.median(steps[1:-1])) > 0.5
        )

    def trajectory(self, name: str) -> Floats:
        """Rows of time, x, y, z and yaw; none if the node does not move or is unknown."""
        return self._paths.get(name, np.empty((0, 5)))[:, :5]

    def base(self, name: str, times: Floats) -> Floats:
        """Rows of x, y, z and yaw of the base frame."""
        if name not in self._paths:
            return np.tile([*self.fixed.get(name, (math.nan,) * 3), math.nan], (len(times), 1))
        path = self._paths[name]
        stamps = path[:, 0]
        poses = np.transpose([np.interp(times, stamps, column) for column in path[:, 1:5].T])
        if len(stamps) > 1:
            after = np.clip(np.searchsorted(stamps, times), 1, len(stamps) - 1)
            since, until = times - stamps[after - 1], stamps[after] - times
            longest = max(GAP_SECONDS, 3 * float(np.median(np.diff(stamps))))
            bridged = (since >= 0) & (until >= 0) & (since + until <= longest)
            bridged &= path[after, 5] == path[after - 1, 5]
            poses[~bridged & (np.minimum(abs(since), abs(until)) > EDGE_SECONDS)] = math.nan
        return poses

    def distance(self, a: str, b: str, times: Floats) -> Floats:
        """Metres between two antennas; horizontal if a height is unknown."""
        if (measured := self._distances.get(frozenset((a, b)))) is not None:
            return np.full(len(times), measured)
        gap = self._antenna(a, times) - self._antenna(b, times)
        gap[:, 2] = np.nan_to_num(gap[:, 2])
        return np.asarray(np.linalg.norm(gap, axis=1))

    def _antenna(self, name: str, times: Floats) -> Floats:
        x, y, z, yaw = self.base(name, times).T
        if name in self._paths and (mobile := self.site.mobiles.get(name)):
            if any(mobile.antenna_offset):
                if np.isnan(self._paths[name][:, 4]).all():
                    raise InputError(
                        f"the truth of {name!r} has no yaw, which its antenna_offset needs; add a "
                        "column yaw, or drop the offset from the site if the truth is the antenna's"
                    )
                offset = complex(*mobile.antenna_offset) * np.exp(1j * yaw)
                x, y = x + offset.real, y + offset.imag
            z = z if mobile.height is None else np.full(len(times), mobile.height)
        return np.transpose([x, y, z])
