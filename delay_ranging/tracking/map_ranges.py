"""Distances between any two transmitters, from where a radio map has each of them."""

from __future__ import annotations

import cmath
import math
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from delay_ranging.diagnostics.map_watch import OUTSIDE, MapWatch, displaced_beacons
from delay_ranging.grids import moments
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.fixed_tags import Cloud, FixedTag
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.types import Estimate, Range
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.cloud_distance import distance_between
from delay_ranging.tracking.proximity import MARGIN, RADIUS_BOUNDS
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.track import Track
from delay_ranging.tracking.types import Pose, TrackState

MOST_TAGS = 64  # that the site does not list; those heard last
TRACKABLE = 0.3  # s between the frames of a tag, up to which it is tracked while it moves
STALE, SILENT = 1.0, 5.0  # s since a tracked one was placed, and since a fixed one was heard
TAG_SPEED, PROVEN_FIXED = 0.7, 2  # m/s that one may move at, until so many frames agree
ACCELERATION = 1.0  # m/s^2, of a mobile since its last pose
BEACON_STD = 0.04  # m
PLACED = 1.0  # m of standard deviation, up to which a mobile counts as being on the map
SETTLED, PASSING = 0.25, 4.0  # m: a tag's spread, and a robot's distance, at which paths help it
PROXIMITY = RADIUS_BOUNDS[1] * (1 + 2 * MARGIN)  # m
_ROUND, _ONE = np.eye(3), np.ones(1)


@dataclass(eq=False)
class _Node:
    """Times are seconds on the host's clock."""

    heard: float = -math.inf
    observers: int = 0
    pose: Pose | None = None
    """Of the antenna, when it was last on the map."""
    track: Track | None = None
    tag: FixedTag | None = None


class MapRanges:
    """Beacons are where the map has them, and mobiles where `note_pose` says. Tags are sought."""

    def __init__(self, radio_map: RadioMap, site: Site) -> None:
        self._site = site
        self.reset()
        self.use_map(radio_map)

    def use_map(self, radio_map: RadioMap) -> None:
        """A later version, in the same frame. Tags are sought anew."""
        self._index_at = cache(lambda height: MapIndex(radio_map, height))
        self._height, displaced = radio_map.height, displaced_beacons(radio_map, self._site.beacons)
        self._beacons = {
            name: Cloud(np.array([place]), _ONE, BEACON_STD**2 * _ROUND)
            for name, place in {**self._site.beacons, **radio_map.beacon_positions}.items()
            if name not in displaced
        }
        self._tags.clear()

    def reset(self) -> None:
        """Forget where everything was."""
        self._listed = {name: _Node() for name in self._site.mobiles}
        self._tags: OrderedDict[str, _Node] = OrderedDict()

    def note_pose(self, pose: Pose) -> None:
        """Take a mobile's latest."""
        offset = complex(*self._site.mobiles[pose.mobile].antenna_offset)
        arm = 0j if pose.yaw is None else offset * cmath.rect(1, pose.yaw)
        position = pose.position + np.array([arm.real, arm.imag, 0.0])
        self._place(self._listed[pose.mobile], replace(pose, position=position) if arm else pose)

    def add(self, frame: MapFrame, *, moves: bool) -> None:
        """Take a frame, and whether its transmitter's channels have been changing."""
        name = frame.transmitter
        node = self._listed.get(name)
        if node is None and name not in self._site.beacons:
            node = self._tags[name] = self._tags.pop(name, _Node())
            if len(self._tags) > MOST_TAGS:
                self._tags.popitem(last=False)
            self._follow(node, frame, moves and frame.stamp - node.heard < TRACKABLE)
        if node:
            node.heard, node.observers = frame.stamp, len(frame.arrivals)
            node.pose = node.pose if frame.arrivals else None

    def suffices(self, a: str, b: str, stamp: float) -> bool:
        """Whether it has both at `stamp`, on the host's clock, and their paths would not help."""
        if not (a in self._tags or b in self._tags):
            return self._is_placed(a, stamp) and self._is_placed(b, stamp)
        one, other = self._whereabouts(a, stamp), self._whereabouts(b, stamp)
        if not (one and other):
            return False
        tag, robot = sorted((one, other), key=lambda cloud: -len(cloud.weight))
        if len(tag.weight) == 1 or len(robot.weight) > 1:
            return True
        if moments(tag.points, tag.weight)[1][:2, :2].trace() < SETTLED**2:
            return True
        return bool(np.linalg.norm(tag.points - robot.points, axis=1).min() > PASSING)

    def are_near(self, a: str, b: str, stamp: float) -> bool:
        """Whether it has them so close that they may be within a radius of proximity."""
        one, other = self._whereabouts(a, stamp), self._whereabouts(b, stamp)
        return bool(one and other and math.dist(one.points[0], other.points[0]) < PROXIMITY)

    def note_range(self, item: Range) -> None:
        """Take one that the paths gave; from a mobile, it helps to place a fixed tag."""
        for name, other in ((item.a, item.b), (item.b, item.a)):
            node, likelihood = self._tags.get(name), item.estimate.likelihood
            found = self._whereabouts(other, item.stamp) if other in self._listed else None
            if node and node.tag and found and likelihood:
                node.tag.note_range(found.points[0], likelihood)

    def pose_of(self, tag: str, stamp: float) -> Pose | None:
        """Of a transmitter that the site does not list, if it is on the map."""
        if not (cloud := self._whereabouts(tag, stamp)):
            return None
        position, spread = moments(cloud.points, cloud.weight)
        covariance, moving = spread + cloud.covariance, self._tags.get(tag, _Node()).pose
        if moving:
            return replace(moving, stamp=stamp, position=position, covariance=covariance)
        state = TrackState.TRACKING if covariance[:2, :2].trace() < PLACED**2 else TrackState.LOST
        return Pose(
            tag, stamp, position, covariance, np.zeros(3), 1e-4 * np.eye(3), None, math.inf, state
        )

    def estimate(self, a: str, b: str, stamp: float) -> Estimate | None:
        """At `stamp`, in seconds on the host's clock; None unless the map places both."""
        one, other = self._whereabouts(a, stamp), self._whereabouts(b, stamp)
        if one is None or other is None:
            return None
        node = self._listed.get(b) or self._tags.get(b)
        return distance_between(one, other, node.observers if node else 0)

    def _follow(self, node: _Node, frame: MapFrame, is_trackable: bool) -> None:
        if is_trackable and not node.track:
            mobile, index = Mobile(self._height), self._index_at(self._height)
            node.track = Track(
                frame.transmitter, mobile, TrackerSettings(), lambda *_: None, MapWatch(), index
            )
            node.tag = None
        elif not is_trackable and not (node.pose and frame.stamp - node.pose.stamp < SILENT):
            node.track, node.pose = None, None
            node.tag = node.tag or FixedTag(self._index_at, self._height)
        if node.tag:
            node.tag.add(frame)
        elif node.track and node.track.add_paths(frame):
            for pose in node.track.poses(frame.stamp, finish=True):
                self._place(node, pose)

    def _place(self, node: _Node, pose: Pose) -> None:
        is_sure = pose.covariance[0, 0] + pose.covariance[1, 1] < PLACED**2
        stops = self._index_at(self._height).stops_around(pose.position)
        away = np.abs(stops - complex(*pose.position[:2])).min(initial=math.inf)
        node.pose = pose if is_sure and away < OUTSIDE else None

    def _is_placed(self, name: str, stamp: float) -> bool:
        """Of a beacon or mobile; quicker than `_whereabouts`."""
        if node := self._listed.get(name):
            return node.pose is not None and abs(stamp - node.pose.stamp) <= STALE
        return name in self._beacons

    def _whereabouts(self, name: str, stamp: float) -> Cloud | None:
        node = self._listed.get(name) or self._tags.get(name)
        if node is None:
            return self._beacons.get(name)
        if node.tag and (age := abs(stamp - node.heard)) < SILENT and (cloud := node.tag.cloud):
            drift = TAG_SPEED * age * (node.tag.frames < PROVEN_FIXED)
            return cloud._replace(covariance=cloud.covariance + drift**2 * _ROUND)
        if not (pose := node.pose) or abs(age := stamp - pose.stamp) > STALE:
            return None
        position = pose.position + pose.velocity * age
        return Cloud(
            position[None], _ONE, pose.covariance + (ACCELERATION * age**2 / 2) ** 2 * _ROUND
        )
