"""The demo: maps a floor, runs sim.launch.py on that map, and shows estimates against the truth."""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import range_from, seconds_from
from delay_ranging.formats.topics import topic_token
from delay_ranging.msg import RangeEstimate
from delay_ranging.nodes.demo.run import DemoRun, TimedPosition
from delay_ranging.nodes.launching.command import parse_assignments, planned_processes
from delay_ranging.nodes.launching.supervisor import Supervisor
from delay_ranging.simulation.scenario import load_scenario, scenario_path

DEPTH = 2_000  # messages


class Monitor:
    """A node that feeds a `DemoRun`, and prints its lines."""

    def __init__(self, run: DemoRun, namespace: str) -> None:
        self._run = run
        self._node = node = rclpy.create_node("demo", namespace=namespace)
        for name in run.scenario.mobiles:
            topic = topic_token(name)
            node.create_subscription(
                PoseWithCovarianceStamped, f"{topic}/pose", self._pose_reader(name), DEPTH
            )
        node.create_subscription(
            RangeEstimate, "ranges", lambda message: run.add_range(range_from(message)), DEPTH
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def watch(self, seconds: float) -> None:
        """Take messages for that long, then print what is new."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._executor.spin_once(timeout_sec=seconds)
        for line in self._run.new_lines():
            print(line, flush=True)

    def _pose_reader(self, name: str) -> Any:
        def read(message: PoseWithCovarianceStamped) -> None:
            place = message.pose.pose.position
            fix = TimedPosition(seconds_from(message.header.stamp), place.x, place.y)
            self._run.add_fix(name, fix, message.pose.covariance[0] + message.pose.covariance[7])

        return read


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/demo",
        description="Survey and map a simulated floor, then track on it with real ROS 2 nodes.",
    )
    parser.add_argument(
        "--ranges",
        action="store_true",
        help="no map: range and track among twelve beacons; scenario:= implies it",
    )
    parser.add_argument(
        "--duration", type=float, metavar="S", help="seconds of tracking (default: until Ctrl-C)"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("output/demo.png"),
        metavar="PICTURE.png",
        help="default: %(default)s",
    )
    parser.add_argument(
        "arguments",
        nargs="*",
        metavar="NAME:=VALUE",
        help="arguments of sim.launch.py, such as scenario:=warehouse or rate:=3",
    )
    return parser


def _survey_and_map(folder: Path) -> Path:
    """Run the commands that a user would, and return the map's path."""
    survey, radio_map = folder / "demo_survey.npz", folder / "demo_floor.map"
    site = survey.with_suffix(".site.yaml")
    steps = {
        "1. Driving around once": ("simulate", scenario_path("floor_survey"), "-o", survey),
        "2. Mapping, from odometry alone": ("map", survey, "--site", site, "-o", radio_map),
    }
    for title, words in steps.items():
        print(f"\n{title}: delay-ranging", *words, flush=True)
        command = [sys.executable, "-m", "delay_ranging", *map(str, words)]
        if status := subprocess.run(command, check=False).returncode:
            raise SystemExit(status)
    return radio_map


def _demonstrate(args: argparse.Namespace) -> int:
    given = parse_assignments(args.arguments)
    if args.duration is not None:
        if not args.duration > 0:
            raise InputError("--duration must be above 0")
        given["duration"] = str(args.duration)
    if args.output.suffix.lower() != ".png":
        raise InputError(f"{args.output}: the picture's name must end in .png")
    if not (args.ranges or given.keys() & {"scenario", "radio_map"}):
        given |= {"scenario": "floor", "radio_map": str(_survey_and_map(args.output.parent))}
        print("\n3. Tracking on that map, live, on another route", flush=True)
    supervisor = Supervisor(
        planned_processes("sim", {**given, "wait_for": "demo", "use_sim_time": "true"})
    )
    run = DemoRun(load_scenario(given.get("scenario", "default")))
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        monitor = Monitor(run, given.get("namespace", ""))
        print(run.heading(), flush=True)
        status = supervisor.run(monitor.watch)
    finally:
        rclpy.try_shutdown()
    print(run.summary())
    if run.samples:
        from delay_ranging.nodes.demo.picture import draw  # matplotlib is slow to import

        args.output.parent.mkdir(parents=True, exist_ok=True)
        draw(run, args.output)
        print(f"Picture: {args.output}")
    return status


def main() -> int:
    """Run the demo and return its exit status."""
    try:
        return _demonstrate(_parser().parse_intermixed_args())
    except (InputError, OSError) as error:
        print("demo: error:", error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:  # before the nodes run; later, Ctrl-C is the usual end
        return 130
