"""The topics, frames and odometry messages of events, be they published or written to a bag."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.formats import messages
from delay_ranging.formats.events import Event
from delay_ranging.formats.messages import Message
from delay_ranging.formats.topics import topic_token
from delay_ranging.tracking.types import Odometry

PREVIEW = 2_000
"""Events at the start of a run that show which topics and mobiles it has."""
# Recordings hold no covariances, and filters take zeros for certainty.
POSE_COVARIANCE = np.diag([1e-2, 1e-2, 1e3, 1e3, 1e3, 1e-2]).ravel()
TWIST_COVARIANCE = np.diag([1e-3, 1e-3, 1e3, 1e3, 1e3, 1e-3]).ravel()


class Outgoing:
    """Names one run's topics and frames. Poses without a name belong to the only of `mobiles`."""

    def __init__(self, mobiles: Sequence[str] = ()) -> None:
        self._only = mobiles[0] if len(mobiles) == 1 else ""
        self._prefixes: dict[str, str] = {}
        self._mobiles = set(mobiles)
        self._frame_prefixes: dict[str, str] = {}
        self._previous: dict[str, Odometry] = {}

    def expect(self, events: Iterable[Event]) -> None:
        """Learn from the first events whether several mobiles need frames of their own."""
        self._mobiles.update(e.mobile or self._only for e in events if isinstance(e, Odometry))

    def keep_plain_frames(self, mobile: str) -> None:
        """Let this mobile have `odom` and `base_link`, even among several."""
        self._frame_prefixes[mobile] = ""

    def topic(self, event: Event) -> str:
        """The event's relative topic."""
        if isinstance(event, Cir | Paths):
            return "cir" if isinstance(event, Cir) else "mpcs"
        if isinstance(event, Odometry):
            return self.pose_topic(event.mobile, is_truth=False)
        return self.pose_topic(event.name, is_truth=True)

    def pose_topic(self, mobile: str, *, is_truth: bool) -> str:
        """The relative topic of a mobile's odometry or ground truth."""
        return self._prefix(mobile) + ("ground_truth" if is_truth else "odom")

    def fill_odometry(self, message: Message, sample: Odometry) -> Message:
        """Fill a `nav_msgs/Odometry`, with a twist from the mobile's last two samples."""
        mobile = sample.mobile or self._only
        self._mobiles.add(mobile)
        own = self._prefix(mobile) if len(self._mobiles) > 1 else ""
        prefix = self._frame_prefixes.setdefault(mobile, own)
        message.header.frame_id, message.child_frame_id = f"{prefix}odom", f"{prefix}base_link"
        messages.fill_odometry(message, sample)
        message.pose.covariance, message.twist.covariance = POSE_COVARIANCE, TWIST_COVARIANCE
        before = self._previous.get(mobile, sample)
        self._previous[mobile] = sample
        if (elapsed := sample.stamp - before.stamp) > 0 and math.isfinite(sample.yaw - before.yaw):
            turn = math.remainder(sample.yaw - before.yaw, math.tau)
            step = complex(sample.x - before.x, sample.y - before.y)
            velocity = step * cmath.exp(-1j * (before.yaw + turn / 2)) / elapsed
            twist = message.twist.twist
            twist.linear.x, twist.linear.y = velocity.real, velocity.imag
            twist.angular.z = turn / elapsed
        return message

    def _prefix(self, mobile: str) -> str:
        mobile = mobile or self._only
        if mobile and mobile not in self._prefixes:
            token = topic_token(mobile)
            while f"{token}/" in self._prefixes.values():  # as for tag-1 and tag_1
                token += "2"
            self._prefixes[mobile] = f"{token}/"
        return self._prefixes.get(mobile, "")
