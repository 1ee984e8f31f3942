"""Events as messages on their topics."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry as OdometryMessage

from delay_ranging import msg
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.formats import messages
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.base import BaseNode
from delay_ranging.tracking.types import Odometry

DEPTH = 5_000  # messages kept for subscribers that lag
# Recordings hold no covariances, and filters take zeros for certainty.
POSE_COVARIANCE = np.diag([1e-2, 1e-2, 1e3, 1e3, 1e3, 1e-2]).ravel()
TWIST_COVARIANCE = np.diag([1e-3, 1e-3, 1e3, 1e3, 1e3, 1e-3]).ravel()


class Outlets:
    """The publishers of one source. Poses without a name belong to the only one of `mobiles`."""

    def __init__(self, node: BaseNode[Any], mobiles: Sequence[str]) -> None:
        self._node = node
        self._mobiles = mobiles
        self._publishers: dict[str, Any] = {}
        self._previous: dict[str, Odometry] = {}

    def prepare(self, events: Iterable[Event]) -> None:
        """Advertise the topics of some events, so that subscribers can connect beforehand."""
        for event in events:
            self._publisher(event)

    def publish(self, event: Event, shift: float, lap: int) -> None:
        """Add `shift` seconds to the stamp. Observers' clocks restart with each `lap`."""
        if isinstance(event, Cir):
            message = messages.fill_cir(msg.Cir(), event)
        elif isinstance(event, Paths):
            message = messages.fill_paths(msg.MpcArray(), event, msg.Mpc)
        elif isinstance(event, Odometry):
            message = self._odometry_message(event)
        else:
            message = messages.fill_true_pose(PoseStamped(), event)
        if isinstance(event, Cir | Paths):
            message.clock_epoch = (message.clock_epoch + lap) % 2**32
        messages.set_stamp(message.header.stamp, stamp_of(event) + shift)
        self._publisher(event).publish(message)

    def _publisher(self, event: Event) -> Any:
        if isinstance(event, Cir):
            message_type, topic = msg.Cir, "cir"
        elif isinstance(event, Paths):
            message_type, topic = msg.MpcArray, "mpcs"
        elif isinstance(event, Odometry):
            message_type, topic = OdometryMessage, f"{self._prefix(event.mobile)}odom"
        else:
            message_type, topic = PoseStamped, f"{self._prefix(event.name)}ground_truth"
        if topic not in self._publishers:
            self._publishers[topic] = self._node.advertise(message_type, topic, depth=DEPTH)
        return self._publishers[topic]

    def _prefix(self, name: str) -> str:
        name = name or (self._mobiles[0] if len(self._mobiles) == 1 else "")
        return f"{topic_token(name)}/" if name else ""

    def _odometry_message(self, sample: Odometry) -> OdometryMessage:
        message = OdometryMessage()
        prefix = self._prefix(sample.mobile) if len(self._mobiles) > 1 else ""
        message.header.frame_id, message.child_frame_id = f"{prefix}odom", f"{prefix}base_link"
        messages.fill_odometry(message, sample)
        message.pose.covariance, message.twist.covariance = POSE_COVARIANCE, TWIST_COVARIANCE
        before = self._previous.get(sample.mobile, sample)
        self._previous[sample.mobile] = sample
        if (elapsed := sample.stamp - before.stamp) > 0:
            turn = math.remainder(sample.yaw - before.yaw, math.tau)
            step = complex(sample.x - before.x, sample.y - before.y)
            velocity = step * cmath.exp(-1j * (before.yaw + turn / 2)) / elapsed
            twist = message.twist.twist
            twist.linear.x, twist.linear.y = velocity.real, velocity.imag
            twist.angular.z = turn / elapsed
        return message
