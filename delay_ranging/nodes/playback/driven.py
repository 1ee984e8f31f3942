"""The simulator's robot under `cmd_vel`, with the transform, map and scans for navigation."""

from __future__ import annotations

import array
import math
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid
from scipy import ndimage
from sensor_msgs.msg import LaserScan

from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.nodes import quaternions
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.playback.any_type import AnyTypeSubscription
from delay_ranging.simulation import laser
from delay_ranging.simulation.live import STEP, LiveSimulation
from delay_ranging.simulation.robot import Robot, occupancy
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.tracking.types import Odometry, TruePose

OCCUPIED, UNKNOWN = 100, -1
WALL_CELLS = 2


class DrivenSchedule:
    """Simulates each step once its time has come, so that a command takes effect at once."""

    start = 0.0

    def __init__(
        self, node: BaseNode[Any], scenario: Scenario, name: str, radius: float, laser_range: float
    ) -> None:
        """`radius` and `laser_range` are in metres."""
        from tf2_msgs.msg import TFMessage  # not among the ROS wheels, so only on demand

        if scenario.mobiles[name].odometry is None:
            raise InputError(f"{name} has no odometry in the scenario, so it cannot be driven")
        self._node, self._name = node, name
        self._robot = Robot(scenario.room, scenario.mobiles[name], radius)
        self._simulation = LiveSimulation(scenario, name)
        self._waiting = deque(self._simulation.advance(0.0, *self._robot.pose))
        self._tf_message, self._tf = TFMessage, node.advertise(TFMessage, "/tf")
        node.advertise(OccupancyGrid, "map", latched=True).publish(map_message(scenario.room))
        AnyTypeSubscription(node, (Twist, TwistStamped), "cmd_vel", self._on_command, depth=1)
        self._laser, self._scans = (
            laser.Laser(scenario, laser_range),
            node.advertise(LaserScan, "scan"),
        )
        self._truth: TruePose | None = None
        self._scanned = -math.inf
        node.subscribe(PoseStamped, "carry_to", self._on_carry, expected=False, stamped=False)

    @property
    def due(self) -> float:
        """Seconds at which the next event or step is due; infinite at the end."""
        if self._waiting:
            return stamp_of(self._waiting[0])
        return math.inf if self._simulation.is_over else self._simulation.next_time

    def pop(self) -> Event | None:
        """The next event, or None for a step."""
        if self._waiting:
            return self._waiting.popleft()
        self._robot.move(STEP)
        if self._robot.is_blocked:
            self._node.health.warn("blocked", f"{self._name} has run into a wall or an obstacle")
        self._waiting += self._simulation.advance(self._simulation.next_time, *self._robot.pose)
        return None

    def broadcast(self, event: Event, message: Any) -> None:
        """Send `odom` to `base_link`, and any scan that is due, with the robot's odometry."""
        if isinstance(event, TruePose) and event.name == self._name:
            self._truth = event  # it comes just before the odometry of the same instant
        elif isinstance(event, Odometry) and event.mobile == self._name:
            stamped = TransformStamped(header=message.header, child_frame_id=message.child_frame_id)
            stamped.transform.translation.x, stamped.transform.translation.y = event.x, event.y
            stamped.transform.rotation = message.pose.pose.orientation
            self._tf.publish(self._tf_message(transforms=[stamped]))
            is_due = event.stamp - self._scanned > 0.99 / laser.RATE
            if self._truth and is_due and self._scans.get_subscription_count():
                self._scanned = event.stamp
                self._scans.publish(scan_message(self._laser, self._truth, stamped))

    def _on_carry(self, message: PoseStamped) -> None:
        place, yaw = message.pose.position, quaternions.to_yaw(message.pose.orientation)
        self._robot.carry(place.x, place.y, yaw or 0.0)
        self._simulation.carry(*self._robot.pose)

    def _on_command(self, message: Twist | TwistStamped) -> None:
        twist = getattr(message, "twist", message)
        self._robot.command(twist.linear.x, twist.linear.y, twist.angular.z)
        self._node.health.count("commands")


def scan_message(scanner: laser.Laser, truth: TruePose, base: TransformStamped) -> LaserScan:
    """From the child frame of `base`, and with its stamp."""
    scan = LaserScan(range_min=laser.NEAREST, range_max=scanner.reach)
    scan.header.stamp, scan.header.frame_id = base.header.stamp, base.child_frame_id
    scan.angle_min, scan.angle_max = laser.ANGLES[[0, -1]].tolist()
    scan.angle_increment, scan.scan_time = math.tau / laser.BEAMS, 1 / laser.RATE
    scan.ranges = array.array("f", scanner.scan(truth.stamp, truth.x, truth.y, truth.yaw))
    return scan


def map_message(room: Room) -> OccupancyGrid:
    """As SLAM would draw it. Were things solid, AMCL would take any beam into them for a hit."""
    grid, message = occupancy(room), OccupancyGrid()
    message.header.frame_id = "map"
    message.info.resolution = grid.resolution
    message.info.height, message.info.width = grid.occupied.shape
    message.info.origin.position.x, message.info.origin.position.y = grid.origin
    is_hidden = ndimage.binary_erosion(grid.occupied, np.ones((3, 3), bool), WALL_CELLS)
    cells = np.where(is_hidden, UNKNOWN, OCCUPIED * grid.occupied)
    message.data = array.array("b", cells.astype(np.int8).tobytes())
    return message
