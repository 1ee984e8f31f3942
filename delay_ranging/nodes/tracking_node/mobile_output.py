"""The tracking node's outputs and health for one mobile."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry

from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes import pose_messages as messages
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.tracking_node.tracking_parameters import TrackingParameters
from delay_ranging.tracking.network import largest_std
from delay_ranging.tracking.transform_gate import TransformGate
from delay_ranging.tracking.types import Pose, TrackState

PASSING = 0.7  # s without a fix that are no trouble, as when somebody walks by
POSE_STALE_AFTER = 2.0  # s, beyond the longest wait for input


class MobileOutput:
    """Publishes a mobile's poses, and keeps its latest transform."""

    def __init__(self, node: BaseNode[TrackingParameters], name: str, planar: bool) -> None:
        self.name = name
        self.topic = topic_token(name)
        self._node = node
        self._parameters = node.parameters
        self._planar = planar
        self._odom_frame = self._parameters.odom_frame or "odom"
        self._base_frame = self._parameters.base_frame or "base_link"
        self._publishers: tuple[Any, ...] = ()
        self._count = 0
        self.forget()

    def forget(self) -> None:
        """Time has jumped."""
        self._pose: Pose | None = None
        self._placed = self._heard = -math.inf
        self._gate = TransformGate(self._parameters.tf_max_std)

    def advertise(self) -> None:
        """Make the publishers."""
        self._publishers = (
            self._node.advertise(PoseWithCovarianceStamped, f"{self.topic}/pose"),
            self._node.advertise(Odometry, f"{self.topic}/odometry"),
        )

    def note_frames(self, odometry: Odometry) -> None:
        """Follow the names that the robot gives its frames, unless parameters fix them."""
        parent, child = odometry.header.frame_id.lstrip("/"), odometry.child_frame_id.lstrip("/")
        self._odom_frame = self._parameters.odom_frame or parent or "odom"
        self._base_frame = self._parameters.base_frame or child or "base_link"

    def note_heard(self, stamp: float) -> None:
        """Of a frame for the radio map, in seconds on the stamps' clock."""
        self._heard = stamp

    def publish(self, pose: Pose) -> None:
        """Send a pose on both topics."""
        map_frame = self._parameters.map_frame
        stamped = messages.pose_message(pose, map_frame, self._planar)
        poses, odometry = self._publishers
        poses.publish(stamped)
        if odometry.get_subscription_count():  # most users want only one of the two
            message = messages.odometry_message(pose, stamped, self._base_frame, self._planar)
            odometry.publish(message)
        self._pose = pose
        if pose.state is TrackState.TRACKING:
            self._placed = pose.stamp
        self._count += 1
        if self._parameters.tf_broadcast:
            self._gate.take(pose)

    def transform(self, now: float) -> TransformStamped | None:
        """map to odom, if it is known at `now` on the stamps' clock."""
        if self._gate.pose is None or self._current_pose(now) is None:
            return None
        return messages.map_to_odom(self._gate.pose, self._parameters.map_frame, self._odom_frame)

    def diagnose(self, now: float, settled: bool) -> tuple[dict[str, object], str | None]:
        """Values, and what is wrong if anything is. Until `settled`, searching is normal."""
        pose = self._current_pose(now)
        values: dict[str, object] = {
            "state": pose.state.value if pose else "searching",
            "poses": self._count,
        }
        if pose:
            values["position_std [m]"] = f"{largest_std(pose.covariance):.3f}"
            use = "fused" if pose.odometry_trusted else "distrusted"
            values["odometry"] = use if pose.odometry else "none"
            values["heading"] = "unknown" if pose.yaw is None else "known"
        searching = pose is None or pose.state is not TrackState.TRACKING
        if searching and not settled and not self._parameters.tf_broadcast:
            return values, None
        return values, self._problem(pose, now)

    def _current_pose(self, now: float) -> Pose | None:
        age = now - self._pose.stamp if self._pose else math.inf
        waited = self._parameters.max_wait + self._parameters.transport_delay
        return self._pose if age < waited + POSE_STALE_AFTER else None

    def _problem(self, pose: Pose | None, now: float) -> str | None:
        if self._parameters.radio_map and (pose is None or pose.stamp - self._placed > PASSING):
            if now - self._heard > PASSING:
                return "no frames for the radio map; is it sending, and does ranging have that map?"
            return "not placed on the radio map; is it within the mapped area?"
        if pose is None:
            return (
                "no position; waiting for ranges that put it near a beacon (is it sending, under "
                "this name?)"
            )
        if pose.state is TrackState.LOST:
            return "unsure of its place, as the ranges point to several; was it or a beacon moved?"
        if self._parameters.tf_broadcast and pose.yaw is None:
            topic = self._node.resolve_topic_name(f"{self.topic}/odom")
            if pose.odometry is None:
                return f"map to odom is waiting for odometry on {topic}, stamped like the ranges"
            if not pose.odometry_trusted:
                return "map to odom is waiting for odometry that can be trusted"
            return (
                "map to odom is waiting for a heading: drive about a metre forwards, publish "
                "initialpose or set initial_yaw"
            )
        if pose.state is TrackState.COASTING and pose.stamp - self._placed > PASSING:
            return "coasting; its ranges have stopped, or no beacon is near"
        if self._parameters.tf_broadcast and not self._gate.is_sure:
            return (
                f"map to odom is {'held' if self._gate.pose else 'waiting'} until the position is "
                "surer than tf_max_std; add beacons or a radio map here, or raise that limit"
            )
        return None
