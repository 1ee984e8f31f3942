"""A subscription to a topic that may have one of several types."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from delay_ranging.errors import InputError
from delay_ranging.nodes.base import BaseNode

LOOK_PERIOD = 0.2  # seconds


class AnyTypeSubscription:
    """DDS allows a process one type for each topic, so this takes that of the publishers."""

    def __init__(
        self,
        node: BaseNode[Any],
        types: Sequence[Any],
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
    ) -> None:
        self._node, self._topic, self._callback = node, node.checked_topic(topic), callback
        self._types = {f"{t.__module__.partition('.')[0]}/msg/{t.__name__}": t for t in types}
        self._qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._subscribe(next(iter(self._types)))
        node.every(LOOK_PERIOD, self._look, steady=True)

    def _subscribe(self, name: str) -> None:
        self._current = name
        self._subscription = self._node.create_subscription(
            self._types[name], self._topic, self._receive, self._qos
        )

    def _receive(self, message: Any) -> None:
        try:
            self._callback(message)
        except InputError as error:
            self._node.refuse(self._topic, error)

    def _look(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        offered = {info.topic_type for info in publishers}
        if self._current not in offered and (usable := offered & self._types.keys()):
            self._node.destroy_subscription(self._subscription)
            self._subscribe(min(usable))
        if ignored := offered - {self._current}:
            text = (
                f"{self._topic} is read as {self._current}; ignoring publishers of {min(ignored)}"
            )
            self._node.health.warn(f"type of {self._topic}", text)
