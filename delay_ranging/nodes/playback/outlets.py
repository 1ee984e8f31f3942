"""Events as messages on their topics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry as OdometryMessage

from delay_ranging import msg
from delay_ranging.channel.types import Cir, Paths
from delay_ranging.formats import messages
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.outgoing import Outgoing
from delay_ranging.nodes.base import BaseNode
from delay_ranging.tracking.types import Odometry, TruePose

DEPTH = 5_000  # messages kept for subscribers that lag
MESSAGE_TYPES = {
    Cir: msg.Cir,
    Paths: msg.MpcArray,
    Odometry: OdometryMessage,
    TruePose: PoseStamped,
}


class Outlets:
    """The publishers of one source. Poses without a name belong to the only one of `mobiles`."""

    def __init__(self, node: BaseNode[Any], mobiles: Sequence[str]) -> None:
        self._node = node
        self.outgoing = Outgoing(mobiles)
        self._publishers: dict[str, Any] = {}

    def prepare(self, events: Sequence[Event]) -> None:
        """Advertise the topics of some events, so that subscribers can connect beforehand."""
        self.outgoing.expect(events)
        for event in events:
            self._publisher(event)

    def publish(self, event: Event, shift: float, lap: int) -> Any:
        """Send and return the message, `shift` seconds later. Each `lap` restarts the clocks."""
        message = MESSAGE_TYPES[type(event)]()
        if isinstance(event, Cir):
            messages.fill_cir(message, event)
        elif isinstance(event, Paths):
            messages.fill_paths(message, event, msg.Mpc)
        elif isinstance(event, Odometry):
            self.outgoing.fill_odometry(message, event)
        else:
            messages.fill_true_pose(message, event)
        if isinstance(event, Cir | Paths):
            message.clock_epoch = (message.clock_epoch + lap) % 2**32
        messages.set_stamp(message.header.stamp, stamp_of(event) + shift)
        self._publisher(event).publish(message)
        return message

    def _publisher(self, event: Event) -> Any:
        if (topic := self.outgoing.topic(event)) not in self._publishers:
            message_type = MESSAGE_TYPES[type(event)]
            self._publishers[topic] = self._node.advertise(message_type, topic, depth=DEPTH)
        return self._publishers[topic]
