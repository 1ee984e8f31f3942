#!/usr/bin/env python3
"""Have the real Nav2, which must be installed, drive the simulated robot to random goals.

    scripts/run python3 scripts/nav2_figures.py SCENARIO --goals 8 radio_map:=MAP

Goals lie anywhere on the free floor, up to `--aside` metres from the scenario's route.
"""

import argparse
import math
import subprocess
import time

import numpy as np
import rclpy
from drive_launch import driving
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient
from scipy.ndimage import distance_transform_edt

from delay_ranging.arrays import Complexes
from delay_ranging.formats.messages import seconds_from
from delay_ranging.nodes.quaternions import from_yaw
from delay_ranging.simulation.robot import occupancy
from delay_ranging.simulation.route_planner import points_along
from delay_ranging.simulation.scenario import Scenario, load_scenario, scenario_path

CLEARANCE = 0.5  # m from a goal to any obstacle
SHORTEST, LONGEST = 2.0, 7.0  # m from one goal to the next
PATIENCE = 180.0  # s for the start, and for each goal
SUCCEEDED = 4  # action_msgs/GoalStatus


class Client:
    """Sends goals, and keeps rows of simulated seconds, x and y."""

    def __init__(self, mobile: str, launch: subprocess.Popen) -> None:
        self.truth, self.poses, self.launch = [], [], launch
        self.node = node = rclpy.create_node("nav2_figures")
        node.create_subscription(PoseStamped, f"{mobile}/ground_truth", self.on_truth, 20)
        node.create_subscription(PoseWithCovarianceStamped, f"{mobile}/pose", self.on_pose, 20)
        self.action = ActionClient(node, NavigateToPose, "navigate_to_pose")

    def on_truth(self, message: PoseStamped) -> None:
        place = message.pose.position
        self.truth.append((seconds_from(message.header.stamp), place.x, place.y))

    def on_pose(self, message: PoseWithCovarianceStamped) -> None:
        place = message.pose.pose.position
        self.poses.append((seconds_from(message.header.stamp), place.x, place.y))

    def result_of(self, future: rclpy.Future, seconds: float) -> object:
        rclpy.spin_until_future_complete(self.node, future, timeout_sec=seconds)
        return future.result()

    def drive(self, place: complex, yaw: float) -> bool:
        """Whether Nav2 says that it has arrived. It rejects goals until it is active."""
        goal, limit = NavigateToPose.Goal(), time.monotonic() + PATIENCE
        goal.pose.header.frame_id, goal.pose.pose.orientation = "map", from_yaw(yaw)
        goal.pose.pose.position.x, goal.pose.pose.position.y = place.real, place.imag
        while time.monotonic() < limit and self.launch.poll() is None:
            if self.action.wait_for_server(1.0):
                handle = self.result_of(self.action.send_goal_async(goal), 10.0)
                if handle and handle.accepted:
                    result = self.result_of(handle.get_result_async(), PATIENCE)
                    return bool(result and result.status == SUCCEEDED)
                time.sleep(1.0)
        raise SystemExit("Nav2 accepts no goal")

    def errors(self, first: int) -> Complexes:
        """Of the poses from that one on."""
        truth, poses = np.array(self.truth), np.array(self.poses[first:])
        true = np.interp(poses[:, 0], truth[:, 0], truth[:, 1:] @ [1, 1j])
        return poses[:, 1:] @ [1, 1j] - true


def free_places(scenario: Scenario, route: Complexes, aside: float) -> Complexes:
    origin, resolution, occupied = occupancy(scenario.room)
    row, column = np.nonzero(distance_transform_edt(~occupied) * resolution > CLEARANCE)
    places = (complex(*origin) + resolution * (column + 1j * row + 0.5 + 0.5j))[::7]
    return places[np.abs(places[:, None] - route).min(axis=1) < aside]


def measure(scenario: Scenario, launch: subprocess.Popen, args: argparse.Namespace) -> None:
    name, mobile = next(iter(scenario.mobiles.items()))
    route, rng = points_along(mobile.route, 0.5), np.random.default_rng(args.seed)
    client = Client(name, launch)
    places, goal = free_places(scenario, route, args.aside), route[0]
    misses = []
    for _ in range(args.goals):
        away, first = np.abs(places - goal), len(client.poses)
        goal = complex(rng.choice(places[(away > SHORTEST) & (away < LONGEST)]))
        arrived = client.drive(goal, rng.uniform(-math.pi, math.pi))
        client.result_of(rclpy.Future(), 0.5)  # for it to come to rest
        miss, error = abs(complex(*client.truth[-1][1:]) - goal), np.abs(client.errors(first))
        misses += [miss] * arrived
        print(
            f"({goal.real:.1f}, {goal.imag:.1f}): {'reached' if arrived else 'FAILED'}, truly "
            f"{miss:.2f} m from it; poses {np.sqrt(np.mean(error**2)):.3f} m RMS off",
            flush=True,
        )
    error = np.abs(client.errors(0))
    print(
        f"{len(misses)} of {args.goals} reached, {min(misses, default=math.nan):.2f} to "
        f"{max(misses, default=math.nan):.2f} m off; poses {np.sqrt(np.mean(error**2)):.3f} m RMS"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario")
    parser.add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="for drive.launch.py")
    parser.add_argument("--goals", type=int, default=8)
    parser.add_argument("--aside", type=float, default=2.0, metavar="METRES")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_intermixed_args()
    scenario = load_scenario(scenario_path(args.scenario))
    rclpy.init()
    with driving(args.scenario, *args.arguments) as launch:
        measure(scenario, launch, args)


if __name__ == "__main__":
    main()
