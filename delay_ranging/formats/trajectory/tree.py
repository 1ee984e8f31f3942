"""A tree of transforms, as on /tf: which frame is the robot's base, and where it is."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from delay_ranging.errors import InputError
from delay_ranging.formats.text import listed, suggestion
from delay_ranging.formats.topics import mobile_in
from delay_ranging.formats.trajectory.series import PoseSeries
from delay_ranging.formats.trajectory.transforms import Step, chained

SENSOR = re.compile("laser|lidar|scan|velodyne|livox|camera|sensor|(?<![a-z])imu", re.IGNORECASE)


def is_frame(frame: str, *names: str) -> bool:
    """Whether a frame has one of these names, with or without a robot's prefix."""
    return bool(re.fullmatch(f"(.*[/_])?({'|'.join(names)})(_combined|_frame)?", frame))


def is_base(frame: str) -> bool:
    """Whether a frame is named as a robot's base; `camera_base_link` is a camera's."""
    own_name = frame.rpartition("/")[2]
    return is_frame(frame, "base_footprint", "base_link") and not SENSOR.search(own_name)


class TransformTree:
    """Its methods raise `InputError` without naming the file."""

    def __init__(self, links: Iterable[PoseSeries]) -> None:
        self._parents: dict[str, dict[str, PoseSeries]] = {}
        self._children: dict[str, dict[str, PoseSeries]] = {}
        for link in links:
            self._parents.setdefault(link.child, {})[link.parent] = link
            self._children.setdefault(link.parent, {})[link.child] = link
        self.frames = sorted({*self._parents, *self._children})

    def robots(self, mobiles: Collection[str]) -> list[str]:
        """The base frame of each robot; only of the `mobiles`, if frames are named after any."""
        named = {frame for frame in self._parents if is_base(frame)}
        under_odom = {c for c, up in self._parents.items() if any(is_frame(p, "odom") for p in up)}
        topmost = {c for c, up in self._parents.items() if not up.keys() & self._parents.keys()}
        bases = named or under_odom or {frame for frame in topmost if not is_frame(frame, "odom")}
        bases = {base for base in bases if not bases & {*self._above(base)}}
        return sorted({base for base in bases if mobile_in(base, mobiles)} or bases)

    def poses(self, frames: str, *, of_odometry: bool = False) -> PoseSeries:
        """The poses that `[MAP.]BASE` names; by default in the frame `map`, or else the root."""
        parent, _, child = frames.rpartition(".") if frames not in self.frames else ("", "", frames)
        parent, child = parent.strip("/"), child.strip("/")
        for frame in (child, parent) if parent else (child,):
            if frame not in self.frames:
                raise InputError(f"has no frame {frame!r}; {suggestion(frame, self.frames)}")
        parent = parent or self._origin(child, "odom" if of_odometry else "map")
        if not (steps := self._ways(parent).get(child)):
            raise InputError(f"no transforms lead from `{parent}` to `{child}`")
        if not len(rows := chained(steps)):
            raise InputError(
                f"the transforms from `{parent}` to `{child}` share no time; is one of them on "
                "simulated time?"
            )
        return PoseSeries(rows, label=child, parent=parent, child=child)

    def at_base(self, series: PoseSeries, sensor: str) -> PoseSeries:
        """The poses of the base that a sensor is fixed to, in a tree of static transforms."""
        ways = self._ways(sensor)
        bases = [frame for frame in ways if is_base(frame)] or list(ways)
        base = min(bases, key=lambda frame: len(self._above(frame)))
        if base == sensor:
            return series
        return replace(series, rows=chained([(series, False), *ways[base]]), child=base)

    def _origin(self, child: str, name: str) -> str:
        above = self._above(child)
        roots = [frame for frame in above if frame not in self._parents]
        roots = [frame for frame in roots if not is_frame(frame, "odom")] or roots
        origins = [frame for frame in above if is_frame(frame, name)][:1] or roots
        if len(origins) != 1:
            raise InputError(
                f"`{child}` hangs under {listed(origins, 6) or 'no root frame'}; name the map's "
                f"frame too, as in :map.{child}"
            )
        return origins[0]

    def _above(self, frame: str) -> list[str]:
        """Its ancestors, the nearest first."""
        line = [frame]
        for each in line:
            line += [parent for parent in self._parents.get(each, ()) if parent not in line]
        return line[1:]

    def _ways(self, start: str) -> dict[str, list[Step]]:
        """The shortest way to every frame that can be reached."""
        ways: dict[str, list[Step]] = {start: []}
        queue = [start]
        for frame in queue:
            for neighbours, inverted in ((self._children, False), (self._parents, True)):
                for other, link in neighbours.get(frame, {}).items():
                    if other not in ways:
                        ways[other] = [*ways[frame], (link, inverted)]
                        queue.append(other)
        return ways
