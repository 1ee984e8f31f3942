"""The simulator's radios on a robot that another simulator moves."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry

from delay_ranging.errors import InputError
from delay_ranging.formats.pose_lists import PosePicker
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.playback.any_type import AnyTypeSubscription
from delay_ranging.nodes.playback.outlets import Outlets
from delay_ranging.simulation.live import LiveSimulation
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.stream.timeline import is_jump

LONGEST_GAP = 5.0  # seconds between poses, beyond which the radios start afresh
POSES_QUEUED = 1_000


class PoseFollower:
    """Each pose brings the events up to its stamp, on the clock of the poses.

    `topic` may end in `:PART`, the model's name or index among several poses.
    """

    def __init__(
        self, node: BaseNode[Any], outlets: Outlets, scenario: Scenario, name: str, topic: str
    ) -> None:
        self._node, self._outlets, self._name = node, outlets, name
        # The other simulator's robot has wheels of its own.
        mobiles = {**scenario.mobiles, name: replace(scenario.mobiles[name], odometry=None)}
        self._scenario = replace(scenario, mobiles=mobiles)
        self._walls = replace(scenario.room, obstacles=())
        self.simulation = LiveSimulation(self._scenario, name)
        self._first = self._last = -math.inf
        self._restarts = -1
        self.topic, _, part = topic.partition(":")
        self._picker = PosePicker(name, part)
        types = [Odometry, PoseStamped, PoseWithCovarianceStamped, PoseArray, TransformStamped]
        with suppress(ImportError):  # not among the ROS wheels
            from tf2_msgs.msg import TFMessage

            types.append(TFMessage)
        AnyTypeSubscription(node, types, self.topic, self._on_pose, POSES_QUEUED)

    @property
    def has_begun(self) -> bool:
        """Whether a usable pose has come."""
        return self._restarts >= 0

    def _on_pose(self, message: Any) -> None:
        if (pose := self._picker.pick(message)) is None:
            return
        offset = complex(*self._scenario.mobiles[self._name].antenna_offset)
        antenna = complex(pose.x, pose.y) + offset * np.exp(1j * pose.yaw)
        if not self._walls.is_free(np.array([[antenna.real, antenna.imag]]), 1e-3)[0]:
            raise InputError(f"the pose [{pose.x:.3g}, {pose.y:.3g}] is not inside the room")
        stamp = pose.stamp or self._node.now()
        if is_jump(stamp - self._last, ahead=LONGEST_GAP):
            self.simulation = LiveSimulation(self._scenario, self._name)
            self._first, self._restarts = stamp, self._restarts + 1
        elif stamp <= self._last:
            return
        self._last = stamp
        for event in self.simulation.advance(stamp - self._first, pose.x, pose.y, pose.yaw):
            self._outlets.publish(event, self._first, self._restarts)
            self._node.health.count("published")
