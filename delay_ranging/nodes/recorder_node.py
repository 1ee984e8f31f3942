"""The `recorder` node: writes topics to a bag, where rosbag2 is not installed."""

from __future__ import annotations

import importlib.util
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from delay_ranging.errors import InputError
from delay_ranging.formats.sources import is_recording, require_rosbags
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.launching.common import RECORDED_TOPICS
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.running import run

DISCOVERY_PERIOD = 0.1  # seconds
DEPTH = 5_000  # messages


@dataclass(frozen=True)
class RecorderParameters:
    """See each description."""

    bag: str = parameter("", "Path of the bag, which must not exist yet.")
    topics: str = parameter(RECORDED_TOPICS, "Regular expression for the topics' full names.")


class RecorderNode(BaseNode[RecorderParameters]):
    """Writes the messages' bytes as they come."""

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", RecorderParameters, **options)
        if not self.parameters.bag or is_recording(self.parameters.bag):
            raise InputError("set the parameter bag to a new folder, not ending in .npz")
        try:
            self._pattern = re.compile(self.parameters.topics)
        except re.error as error:
            raise InputError(f"parameter topics is no regular expression: {error}") from None
        require_rosbags(Path(self.parameters.bag))
        from delay_ranging.formats.bag.codec import typestore
        from delay_ranging.formats.bag.writer import BagWriter

        self._known_types = typestore().types
        self._writer = BagWriter(Path(self.parameters.bag))
        self._topics: set[str] = set()
        self._log_time = 0
        self.every(DISCOVERY_PERIOD, self._discover, steady=True)

    def close(self) -> None:
        self._writer.close()
        count = self.health.counts["recorded"]
        self.get_logger().info(f"recorded {count} messages in {self.parameters.bag}")

    def _discover(self) -> None:
        for topic, _ in self.get_topic_names_and_types():
            is_wanted = topic not in self._topics and self._pattern.fullmatch(topic)
            if is_wanted and (publishers := self.get_publishers_info_by_topic(topic)):
                self._topics.add(topic)
                self._follow(topic, publishers)

    def _follow(self, topic: str, publishers: list[Any]) -> None:
        type_name = publishers[0].topic_type
        package, *_, name = type_name.split("/")
        if type_name not in self._known_types or not importlib.util.find_spec(package):
            self.health.warn(topic, f"{topic} is left out: its type {type_name} needs rosbag2")
            return
        offered = [info.qos_profile for info in publishers]
        self.subscribe(
            getattr(importlib.import_module(f"{package}.msg"), name),
            topic,
            partial(self._write, topic, type_name),
            reliable=all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offered),
            # /tf_static was sent once, long before the recording began.
            latched=all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered),
            depth=DEPTH,
            stamped=False,
            raw=True,
        )

    def _write(self, topic: str, type_name: str, data: bytes) -> None:
        # Readers sort by this time, so it must rise even when the clock stands or jumps back.
        self._log_time = max(self._log_time + 1, self.get_clock().now().nanoseconds)
        self._writer.add(topic, type_name, self._log_time, data)
        self.health.count("recorded")


def main() -> int:
    """Run the node."""
    return run(RecorderNode)
