"""What RViz shows: beacons, and each mobile's ranges, path and uncertainty."""

from __future__ import annotations

import math
from collections import deque
from functools import partial
from itertools import pairwise

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from delay_ranging.nodes import drawing, quaternions
from delay_ranging.nodes.drawing import BLUE, GREEN, RED, SKY, YELLOW, lifetime, point
from delay_ranging.ranging.types import Range, Status
from delay_ranging.site import Site
from delay_ranging.tracking.types import Pose, TrackState

PATH_POINTS = 400
PATH_SPACING = 0.1  # m
RANGES_SHOWN = 6
RANGE_AGE = 0.5  # s
CHI_SQUARE_95 = 5.991
LIFETIME = lifetime(2.0)
STATE_COLOURS = {TrackState.TRACKING: GREEN, TrackState.COASTING: YELLOW, TrackState.LOST: RED}
_CIRCLE = np.exp(2j * np.pi * np.arange(33) / 32)


class Scene:
    """Remembers a bounded amount of the past, and draws it on request."""

    def __init__(self, site: Site, map_frame: str) -> None:
        self._site = site
        self._marker = partial(drawing.marker, map_frame)
        self._label = partial(drawing.label, map_frame)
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
            path.append(point(place))

    def beacons(self) -> list[Marker]:
        """The markers that never change."""
        spheres = self._marker("beacons", 0, Marker.SPHERE_LIST, BLUE, 0.15)
        spheres.points = [point(place) for place in self._site.beacons.values()]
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
        marker.pose.position = point(pose.position.tolist())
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
            ring = [point((p.real, p.imag, height)) for p in complex(x, y) + radius * _CIRCLE]
            points += [end for segment in pairwise(ring) for end in segment]
        marker.points = points
        return marker if points else None
