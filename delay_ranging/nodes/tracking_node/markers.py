"""What RViz shows: beacons, and each mobile's ranges, path and uncertainty."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from delay_ranging.nodes import quaternions
from delay_ranging.ranging.types import Range, Status
from delay_ranging.site import Site
from delay_ranging.tracking.types import Pose, TrackState

PATH_POINTS = 400
PATH_SPACING = 0.1  # m
RANGES_SHOWN = 6
RANGE_AGE = 0.5  # s
CHI_SQUARE_95 = 5.991
LIFETIME = Duration(sec=2)

BLUE = ColorRGBA(r=0.0, g=0.45, b=0.7, a=1.0)
SKY = ColorRGBA(r=0.35, g=0.7, b=0.9, a=0.7)
WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
STATE_COLOURS = {
    TrackState.TRACKING: ColorRGBA(r=0.0, g=0.62, b=0.45, a=0.7),
    TrackState.COASTING: ColorRGBA(r=0.94, g=0.89, b=0.26, a=0.7),
    TrackState.LOST: ColorRGBA(r=0.84, g=0.37, b=0.0, a=0.7),
}
_CIRCLE = np.exp(2j * np.pi * np.arange(33) / 32)


class Scene:
    """Remembers a bounded amount of the past, and draws it on request."""

    def __init__(self, site: Site, map_frame: str) -> None:
        self._site = site
        self._map_frame = map_frame
        self._poses: dict[str, Pose] = {}
        self._paths: dict[str, deque[Point]] = {}
        self._ranges: dict[str, dict[str, tuple[float, float]]] = {n: {} for n in site.mobiles}

    def add_range(self, item: Range) -> None:
        """Keep a range from a beacon to a mobile."""
        estimate = item.estimate
        usable = estimate.status is not Status.FAR and 0 <= estimate.distance < 1e3
        if usable and item.a in self._site.beacons and item.b in self._ranges:
            self._ranges[item.b][item.a] = (estimate.distance, item.stamp)

    def add_pose(self, pose: Pose) -> None:
        """Move a mobile, and extend its path."""
        self._poses[pose.mobile] = pose
        path = self._paths.setdefault(pose.mobile, deque(maxlen=PATH_POINTS))
        place = pose.position.tolist()
        if not path or math.dist(place, (path[-1].x, path[-1].y, path[-1].z)) > PATH_SPACING:
            path.append(_point(place))

    def beacons(self) -> list[Marker]:
        """The markers that never change."""
        spheres = self._marker("beacons", 0, Marker.SPHERE_LIST, BLUE, 0.15)
        spheres.points = [_point(place) for place in self._site.beacons.values()]
        labels = [
            self._label("beacon names", index, name, place)
            for index, (name, place) in enumerate(self._site.beacons.items())
        ]
        return [spheres, *labels] if labels else []

    def draw(self, with_beacons: bool) -> MarkerArray:
        """The present."""
        markers = []
        for index, name in enumerate(self._site.mobiles):
            if pose := self._poses.get(name):
                label = self._label("mobile names", index, name, pose.position.tolist())
                markers += [self._ellipse(index, pose), label]
                markers += [m for m in (self._path(index, pose), self._rings(index, pose)) if m]
        for marker in markers:
            marker.lifetime = LIFETIME
        return MarkerArray(markers=markers + (self.beacons() if with_beacons else []))

    def _ellipse(self, index: int, pose: Pose) -> Marker:
        marker = self._marker(
            "uncertainty", index, Marker.CYLINDER, STATE_COLOURS[pose.state], 0.02
        )
        variances, axes = np.linalg.eigh(pose.covariance[:2, :2])
        marker.scale.x, marker.scale.y = (2 * np.sqrt(CHI_SQUARE_95 * variances)).tolist()
        marker.pose.position = _point(pose.position.tolist())
        marker.pose.orientation = quaternions.from_yaw(math.atan2(axes[1, 0], axes[0, 0]))
        return marker

    def _path(self, index: int, pose: Pose) -> Marker | None:
        marker = self._marker("path", index, Marker.LINE_STRIP, STATE_COLOURS[pose.state], 0.02)
        marker.points = list(self._paths[pose.mobile])
        return marker if len(marker.points) > 1 else None

    def _rings(self, index: int, pose: Pose) -> Marker | None:
        """Each range as the circle in which its sphere meets the antenna's plane."""
        marker = self._marker("ranges", index, Marker.LINE_LIST, SKY, 0.01)
        height = float(pose.position[2])
        recent = sorted(
            (distance, beacon)
            for beacon, (distance, stamp) in self._ranges[pose.mobile].items()
            if abs(pose.stamp - stamp) < RANGE_AGE
        )
        points = []
        for distance, beacon in recent[:RANGES_SHOWN]:
            x, y, z = self._site.beacons[beacon]
            radius = math.sqrt(max(distance**2 - (z - height) ** 2, 0.0))
            ring = [_point((p.real, p.imag, height)) for p in complex(x, y) + radius * _CIRCLE]
            points += [point for segment in pairwise(ring) for point in segment]
        marker.points = points
        return marker if points else None

    def _label(self, group: str, index: int, text: str, place: Iterable[float]) -> Marker:
        marker = self._marker(group, index, Marker.TEXT_VIEW_FACING, WHITE, 0.15)
        marker.text = text
        marker.pose.position = _point(place)
        marker.pose.position.y += 0.2
        return marker

    def _marker(self, group: str, index: int, shape: int, colour: ColorRGBA, size: float) -> Marker:
        marker = Marker(ns=group, id=index, type=shape, color=colour)
        marker.header.frame_id = self._map_frame
        marker.scale = Vector3(x=size, y=size, z=size)
        return marker


def _point(place: Iterable[float]) -> Point:
    x, y, z = map(float, place)
    return Point(x=x, y=y, z=z)
