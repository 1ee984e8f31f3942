"""The ranging node's topics on a radio map: frames to the tracking node, and its poses back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from delay_ranging import msg
from delay_ranging.formats.messages import seconds_from, yaw_of
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.map_messages import MAP_FRAMES_TOPIC, map_frame_message
from delay_ranging.nodes.pose_messages import UNMEASURED, pose_message
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.site import Site
from delay_ranging.tracking.types import Pose, TrackState

VELOCITY_SPAN, FASTEST = (0.02, 0.5), 4.0  # s between two poses, and m/s, that give a velocity
OTHERS_PERIOD = 0.2  # s between looks at the mobiles that other nodes serve
_VELOCITY_COVARIANCE = np.eye(3)


class MapLink:
    """`served` are the mobiles whose frames go out, and `height` is the map's in metres."""

    def __init__(self, site: Site, served: Collection[str], height: float) -> None:
        self._site, self._served, self._height = site, served or site.mobiles, height
        self._last: dict[str, Pose] = {}
        self._looked = -math.inf

    def connect(self, node: BaseNode[Any], tags: Collection[str]) -> None:
        """Until the node is deactivated."""
        self._frames = node.advertise(msg.MapFrame, MAP_FRAMES_TOPIC, depth=500)
        topics = {name: f"{topic_token(name)}/pose" for name in (*self._site.mobiles, *tags)}
        self._tags = {
            name: node.advertise(PoseWithCovarianceStamped, topics[name]) for name in tags
        }
        self._latest: dict[str, Callable[[], Any]] = {
            name: node.latest(PoseWithCovarianceStamped, topics[name])
            for name in self._site.mobiles
        }

    def track(self, paths: MapFrame) -> list[Pose]:
        """See `map_stage.Track`. The poses are those of earlier frames."""
        names = [paths.transmitter] if paths.transmitter in self._served else []
        if names:
            self._frames.publish(map_frame_message(paths))
        if abs(paths.stamp - self._looked) > OTHERS_PERIOD:
            self._looked = paths.stamp
            names += [name for name in self._latest if name not in self._served]
        messages = ((name, self._latest[name]()) for name in names if name in self._latest)
        return [self._pose_from(name, message) for name, message in messages if message]

    def publish_tag(self, pose: Pose, map_frame: str) -> None:
        """With its height."""
        self._tags[pose.mobile].publish(pose_message(pose, map_frame, planar=False))

    def _pose_from(self, name: str, message: PoseWithCovarianceStamped) -> Pose:
        place, turn = message.pose.pose.position, message.pose.pose.orientation
        stamp, height = seconds_from(message.header.stamp), self._site.mobiles[name].height
        position = np.array([place.x, place.y, self._height if height is None else height])
        stated, covariance = np.reshape(message.pose.covariance, (6, 6)), np.zeros((3, 3))
        covariance[:2, :2], velocity = stated[:2, :2], np.zeros(3)
        last = self._last.get(name)
        if last and VELOCITY_SPAN[0] < stamp - last.stamp < VELOCITY_SPAN[1]:
            velocity = (position - last.position) / (stamp - last.stamp)
            velocity *= math.hypot(*velocity) < FASTEST
        yaw = yaw_of(turn.x, turn.y, turn.z, turn.w) if stated[5, 5] < UNMEASURED else None
        motion = velocity, _VELOCITY_COVARIANCE, yaw, stated[5, 5], TrackState.TRACKING
        self._last[name] = Pose(name, stamp, position, covariance, *motion)
        return self._last[name]
