#!/usr/bin/env python3
"""Count the alarms on a long simulated drive, beside the real nav2_amcl, which must be installed.

The localiser and the comparison run in this process. AMCL gets each scan once it has answered the
last, so the result does not depend on how busy the computer is.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from delay_ranging import Localiser
from delay_ranging.formats import open_source
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.messages import seconds_from, set_stamp
from delay_ranging.navigation.planar import Planar, place_of
from delay_ranging.navigation.second_opinion import SecondOpinion, Verdict
from delay_ranging.nodes.launching.plan import NodeProcess
from delay_ranging.nodes.launching.supervisor import command_line, spawn, stop
from delay_ranging.nodes.playback.driven import map_message, scan_message
from delay_ranging.nodes.quaternions import from_yaw, to_yaw
from delay_ranging.nodes.simulator_node import SimulatorParameters
from delay_ranging.nodes.tracking_node.amcl_link import seed_message
from delay_ranging.nodes.tracking_node.tracking_parameters import TrackingParameters
from delay_ranging.simulation.laser import Laser
from delay_ranging.simulation.scenario import Scenario, load_scenario, scenario_path
from delay_ranging.tracking.types import Odometry, TruePose

SETTLED = 30.0  # s after which the start is over
MANAGER = {"autostart": True, "node_names": ["amcl"], "bond_timeout": 0.0}
PROCESSES = (
    NodeProcess("amcl", "amcl", "nav2_amcl", parameters={"base_frame_id": "base_link"}),
    NodeProcess("lifecycle_manager", "manager", "nav2_lifecycle_manager", parameters=MANAGER),
)


class Amcl:
    """The topics of a running AMCL. `poses` gathers what it reports."""

    def __init__(self, scenario: Scenario) -> None:
        self.poses: list[PoseWithCovarianceStamped] = []
        self._laser = Laser(scenario, SimulatorParameters.laser_range)
        self._node = node = rclpy.create_node("alarm_figures")
        self._answers = 0
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_publisher(OccupancyGrid, "map", latched).publish(map_message(scenario.room))
        self._tf = node.create_publisher(TFMessage, "/tf", 50)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        self.seeds = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", self.poses.append, latched)
        node.create_subscription(TFMessage, "/tf", self._on_transforms, 50)
        while not self._scans.get_subscription_count():
            time.sleep(0.2)
        time.sleep(5.0)  # for it to be activated, and to take the map

    def step(self, truth: TruePose, odometry: Odometry) -> None:
        """Send a scan, and wait for the transform that answers it."""
        base = TransformStamped(child_frame_id="base_link")
        base.header.frame_id = "odom"
        set_stamp(base.header.stamp, odometry.stamp)
        base.transform.translation.x, base.transform.translation.y = odometry.x, odometry.y
        base.transform.rotation = from_yaw(odometry.yaw)
        self._tf.publish(TFMessage(transforms=[base]))
        self._scans.publish(scan_message(self._laser, truth, base))
        before, limit = self._answers, time.monotonic() + (2.0 if self._answers else 0.1)
        while self._answers == before and time.monotonic() < limit:
            rclpy.spin_once(self._node, timeout_sec=0.05)

    def _on_transforms(self, message: TFMessage) -> None:
        self._answers += any(each.header.frame_id == "map" for each in message.transforms)


def measure(scenario: Scenario, recording: Path, radio_map: Path | None) -> None:
    """Print each alarm with the truth of that moment, and a summary."""
    localiser = Localiser(scenario.site, radio_map=radio_map and read_map(radio_map))
    amcl, opinion = Amcl(scenario), SecondOpinion(TrackingParameters.amcl_tolerance, reseeds=True)
    route, truth, rows, alarms = next(iter(scenario.mobiles.values())).route, None, [], 0
    for event in open_source(recording):
        if isinstance(event, TruePose):
            truth = event
        elif isinstance(event, Odometry) and truth and event.stamp > 0:
            opinion.note_odometry(event)
            amcl.step(truth, event)
        while amcl.poses:
            message = amcl.poses.pop(0)
            place, turn = message.pose.pose.position, message.pose.pose.orientation
            theirs = Planar(complex(place.x, place.y), to_yaw(turn))
            opinion.note_theirs(seconds_from(message.header.stamp), theirs)
        for pose in localiser.push(event):
            was_lost = opinion.verdict is Verdict.LOST
            opinion.take(pose)
            ours = abs(place_of(pose) - route.poses(np.array([pose.stamp]))[0, :2] @ [1, 1j])
            if pose.stamp > SETTLED:
                rows.append((ours, opinion.gap, opinion.is_checking(pose.stamp)))
            if opinion.verdict is Verdict.LOST and not was_lost:
                alarms += 1
                print(
                    f"{pose.stamp:.0f} s: gap {opinion.gap:.2f} m, our error {ours:.2f} m",
                    flush=True,
                )
            if seed := opinion.seed():
                amcl.seeds.publish(seed_message(seed, "map"))
    ours, gap, checking = np.transpose(rows)
    print(
        f"{(pose.stamp - SETTLED) / 60:.1f} min, {checking.mean():.1%} checked: {alarms} alarms; "
        f"gap {np.sqrt(np.mean(gap**2)):.2f} m RMS and {gap.max():.2f} m at most; "
        f"our error {np.sqrt(np.mean(ours**2)):.2f} m RMS and {ours.max():.2f} m at most"
    )


def main() -> None:
    """Start AMCL, measure, and stop it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("recording", type=Path, help="from `simulate SCENARIO --duration 1830`")
    parser.add_argument("--radio-map", type=Path)
    parser.add_argument("--seed", type=int, help="if `simulate` was given one")
    args = parser.parse_args()
    scenario = load_scenario(scenario_path(args.scenario))
    scenario = scenario if args.seed is None else replace(scenario, seed=args.seed)
    rclpy.init()
    children = [spawn(command_line(process)) for process in PROCESSES]
    try:
        measure(scenario, args.recording, args.radio_map)
    finally:
        stop(children)


if __name__ == "__main__":
    main()
