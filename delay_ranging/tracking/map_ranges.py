"""Distances between any two transmitters, from where a radio map has each of them."""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass
from functools import cache

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.diagnostics.map_watch import MapWatch, displaced_beacons
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.fixed_tags import Cloud, FixedTag
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.types import Estimate, Likelihood, Status
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.track import Track
from delay_ranging.tracking.types import Odometry, Pose, TrackState

MOST_TAGS = 64  # that the site does not list; those heard last
TRACKABLE = 0.3  # s between the frames of a tag, up to which it is tracked while it moves
STALE, SILENT = 0.5, 5.0  # s since a tracked one was placed, and since a fixed one was heard
TAG_SPEED, PROVEN_FIXED = 0.7, 3  # m/s that one may move at, until so many frames agree
BEACON_STD = 0.04  # m
WIDEST = 2.0  # m of standard deviation, from which the map is no help
AMBIGUOUS = 1.5  # m of a 90 % interval
GRID_POINTS = 64


@dataclass(eq=False)
class _Node:
    """Times are seconds on the host's clock."""

    stamp: float = -math.inf
    observers: int = 0
    track: Track | None = None
    pose: Pose | None = None
    placed: float = -math.inf
    tag: FixedTag | None = None


class MapRanges:
    """Beacons are where the map has them, mobiles are tracked, and other tags are sought."""

    def __init__(self, radio_map: RadioMap, site: Site) -> None:
        self._index_at = cache(lambda height: MapIndex(radio_map, height))
        self._height, self._mobiles = radio_map.height, site.mobiles
        places = {**site.beacons, **radio_map.beacon_positions}
        self._beacons = {
            name: Cloud(np.array([place]), np.ones(1), BEACON_STD)
            for name, place in places.items()
            if name not in displaced_beacons(radio_map, site.beacons)
        }
        self.reset()

    def reset(self) -> None:
        """Forget where everything was."""
        self._listed = {
            name: _Node(track=self._track(name, m)) for name, m in self._mobiles.items()
        }
        self._tags: OrderedDict[str, _Node] = OrderedDict()

    def add_odometry(self, sample: Odometry) -> None:
        """Of a mobile in the site; any other is ignored."""
        if (node := self._listed.get(sample.mobile)) and node.track:
            node.track.add_odometry(sample)

    def add(self, frame: MapFrame, *, moves: bool) -> None:
        """Take a frame, and whether its transmitter's channels have been changing."""
        name = frame.transmitter
        if name in self._beacons:
            return
        node = self._listed.get(name)
        if node is None:
            node = self._tags[name] = self._tags.pop(name, _Node())
            if len(self._tags) > MOST_TAGS:
                self._tags.popitem(last=False)
            if moves and frame.stamp - node.stamp < TRACKABLE:
                node.track, node.tag = node.track or self._track(name, Mobile(self._height)), None
            elif node.track is None or frame.stamp - node.placed > SILENT:
                node.track, node.tag = None, node.tag or FixedTag(self._index_at, self._height)
        node.stamp, node.observers = frame.stamp, len(frame.arrivals)
        if node.tag:
            node.tag.add(frame)
        elif node.track and node.track.add_paths(frame):
            for pose in node.track.poses(frame.stamp, finish=True):
                node.pose = pose
                node.placed = pose.stamp if pose.state is TrackState.TRACKING else node.placed

    def estimate(self, a: str, b: str, stamp: float) -> Estimate | None:
        """At `stamp`, in seconds on the host's clock; None unless the map places both."""
        one, other = self._whereabouts(a, stamp), self._whereabouts(b, stamp)
        if one is None or other is None:
            return None
        gaps = (one[0].points[:, None] - other[0].points).reshape(-1, 3)
        weight = np.outer(one[0].weight, other[0].weight).ravel()
        distance = np.linalg.norm(gaps, axis=1) + 1e-6
        along = (weight / distance) @ gaps
        along /= np.linalg.norm(along) + 1e-9
        std = math.sqrt(one[0].std ** 2 + other[0].std ** 2 + along @ (one[1] + other[1]) @ along)
        if std > WIDEST:
            return None
        grid = np.linspace(max(distance.min() - 5 * std, 0), distance.max() + 5 * std, GRID_POINTS)
        std = max(std, (grid[1] - grid[0]) / 2)
        rows, counts = np.unique(np.round(4 * distance / std), return_inverse=True)
        density = np.exp(-0.5 * (grid[:, None] / std - rows / 4) ** 2) @ np.bincount(counts, weight)
        share = (np.cumsum(density) - density / 2) / density.sum()
        lower, median, upper = np.interp((0.05, 0.5, 0.95), share, grid).tolist()
        node = self._listed.get(b) or self._tags.get(b)
        return Estimate(
            Status.OK if upper - lower < AMBIGUOUS else Status.AMBIGUOUS,
            median,
            lower,
            upper,
            math.sqrt(density @ (grid - median) ** 2 / density.sum()),
            observers_used=node.observers if node else 0,
            likelihood=Likelihood(grid, np.log(density / density.max() + 1e-9)),
        )

    def _track(self, name: str, mobile: Mobile) -> Track:
        index = self._index_at(self._height if mobile.height is None else mobile.height)
        return Track(name, mobile, TrackerSettings(), lambda *_: None, MapWatch(), index)

    def _whereabouts(self, name: str, stamp: float) -> tuple[Cloud, Floats] | None:
        """With the covariance that all its points share."""
        node, exact = self._listed.get(name) or self._tags.get(name), np.zeros((3, 3))
        if node is None:
            return (self._beacons[name], exact) if name in self._beacons else None
        age = abs(stamp - node.stamp)
        if node.tag and node.tag.cloud and age < SILENT:
            cloud, drift = node.tag.cloud, TAG_SPEED * age * (node.tag.frames < PROVEN_FIXED)
            return cloud._replace(std=math.hypot(cloud.std, drift)), exact
        pose, leader = node.pose, node.track.belief.leader if node.track else None
        if (
            not (pose and leader)
            or pose.state is TrackState.LOST
            or abs(stamp - node.placed) > STALE
        ):
            return None
        position = leader.position + pose.velocity * (stamp - pose.stamp)
        return Cloud(position[None], np.ones(1), 0.0), pose.covariance
