#!/usr/bin/env python3
"""Measure `setup:=amcl` beside the real nav2_amcl, which must be installed.

    scripts/run python3 scripts/amcl_figures.py SCENARIO --radio-map MAP --trials 12

The robot follows the scenario's route on its true pose, so nothing that is measured steers it.
It is carried to another part of the route, or slips along it, in turn.
"""

import argparse
import cmath
import math
import subprocess

import numpy as np
import rclpy
from drive_launch import driving
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

from delay_ranging.arrays import Floats
from delay_ranging.formats.messages import seconds_from
from delay_ranging.navigation.planar import Planar, angle_between
from delay_ranging.nodes.quaternions import from_yaw, to_yaw
from delay_ranging.simulation.route_planner import points_along
from delay_ranging.simulation.scenario import Scenario, load_scenario, scenario_path

RIGHT, RIGHT_YAW = 0.3, 0.2  # m and rad within which AMCL's transform counts as right
TRIAL = 16.0  # s; it must stay right to the end
STEP, AHEAD = 0.05, 8  # m between the route's points, and how many on the robot aims
TRIALS = ("kidnap", "slip", "kidnap, parked", "slip, parked")


class Course:
    """Drives, and notes by simulated seconds how wrong AMCL's transform is."""

    def __init__(self, scenario: Scenario) -> None:
        name, mobile = next(iter(scenario.mobiles.items()))
        self.points, self.speed = points_along(mobile.route, STEP), mobile.route.speed
        self.index, self.now, self.drives = 0, 0.0, False
        self.errors, self.alarms, self.seeds = [], [], []
        self.truth = self.frame = self.odometry = None
        self.node = node = rclpy.create_node("course")
        self.commands = node.create_publisher(Twist, "cmd_vel", 1)
        self.carrier = node.create_publisher(PoseStamped, "carry_to", 1)
        latched = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(PoseStamped, f"{name}/ground_truth", self.on_truth, 5)
        node.create_subscription(TFMessage, "/tf", self.on_transforms, 20)
        node.create_subscription(Bool, "amcl_lost", self.on_alarm, latched)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self.on_seed, 5)

    def on_alarm(self, message: Bool) -> None:
        if message.data:
            self.alarms.append(self.now)

    def on_seed(self, _: PoseWithCovarianceStamped) -> None:
        self.seeds.append(self.now)

    def on_transforms(self, message: TFMessage) -> None:
        for each in message.transforms:
            shift = each.transform.translation
            pose = Planar(complex(shift.x, shift.y), to_yaw(each.transform.rotation))
            if each.header.frame_id == "map":
                self.frame = pose
            else:
                self.odometry = pose

    def on_truth(self, message: PoseStamped) -> None:
        place, self.now = message.pose.position, seconds_from(message.header.stamp)
        self.truth = truth = Planar(complex(place.x, place.y), to_yaw(message.pose.orientation))
        if self.frame and self.odometry:
            amcl = self.frame.carried(Planar(0j, 0.0), self.odometry)
            gap = abs(amcl.place - truth.place), angle_between(amcl.yaw, truth.yaw)
            self.errors.append((self.now, *gap))
        while abs(self.point(self.index) - truth.place) < AHEAD * STEP:
            self.index += 1
        bearing = math.remainder(
            cmath.phase(self.point(self.index) - truth.place) - truth.yaw, math.tau
        )
        command = Twist()
        if self.drives:
            command.linear.x = self.speed * max(math.cos(bearing), 0.0) ** 4
            command.angular.z = 2.5 * bearing
        self.commands.publish(command)

    def point(self, index: int) -> complex:
        return complex(self.points[index % len(self.points)])

    def carry(self, index: int, yaw: float) -> None:
        message, place, self.index = PoseStamped(), self.point(index), index
        message.pose.position.x, message.pose.position.y = place.real, place.imag
        message.pose.orientation = from_yaw(yaw)
        self.carrier.publish(message)
        while abs(self.truth.place - place) > 0.3:
            self.index = index
            rclpy.spin_once(self.node, timeout_sec=0.1)

    def run(self, seconds: float, launch: subprocess.Popen) -> tuple[float, Floats]:
        """The start, and the rows of time, metres and radians since."""
        start, first = self.now, len(self.errors)
        while self.now < start + seconds:
            if launch.poll() is not None:
                raise SystemExit("the launch has ended")
            rclpy.spin_once(self.node, timeout_sec=0.1)
        return start, np.reshape(self.errors[first:], (-1, 3))

    def report(self, what: str, start: float, rows: Floats) -> None:
        wrong = (rows[:, 1] > RIGHT) | (rows[:, 2] > RIGHT_YAW)
        # For a second on end, as a fast turn can part the two topics' newest messages.
        lasting = np.convolve(wrong, np.ones(20), "same") > 10
        right = "never"
        if len(rows) and not lasting[-20:].any():
            right = f"{rows[lasting, 0].max(initial=rows[0, 0]) - start:.1f} s"
        alarms, seeds = (
            [round(time - start, 1) for time in times if time >= start]
            for times in (self.alarms, self.seeds)
        )
        end = rows[-1, 1:].round(2).tolist() if len(rows) else None
        print(
            f"{what}: right after {right}; alarms {alarms}, seeds {seeds}, ends {end}", flush=True
        )


def measure(course: Course, launch: subprocess.Popen, args: argparse.Namespace) -> None:
    course.report("start, parked", *course.run(8.0, launch))
    course.drives = True
    course.report("first drive", *course.run(8.0, launch))
    rng = np.random.default_rng(args.seed)
    for trial in range(args.trials):
        kind, place = TRIALS[trial % len(TRIALS)], course.truth.place
        course.drives = "parked" not in kind
        if "slip" in kind:
            index = course.index
            while abs(course.point(index) - place) < 1.0:
                index += 1
            course.carry(index, course.truth.yaw)
        else:
            index = rng.choice(np.flatnonzero(np.abs(course.points - place) > 3.0))
            course.carry(int(index), rng.uniform(-math.pi, math.pi))
        course.report(kind, *course.run(TRIAL, launch))
        course.drives = True
        course.run(6.0, launch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario")
    parser.add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="for drive.launch.py")
    parser.add_argument("--radio-map", default="")
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_intermixed_args()
    rclpy.init()
    course = Course(load_scenario(scenario_path(args.scenario)))
    words = ["setup:=amcl", "reseed:=true", "nav2:=false"]
    words += [f"radio_map:={args.radio_map}"] * bool(args.radio_map) + args.arguments
    with driving(args.scenario, *words) as launch:
        measure(course, launch, args)


if __name__ == "__main__":
    main()
