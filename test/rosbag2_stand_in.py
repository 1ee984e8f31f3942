"""A `ros2` command with `bag record`, `bag play` and `service call`, as rosbag2 has no wheel.

The rules are those of recorder.cpp and player.cpp in rosbag2_transport 0.26.5:
with --use-sim-time the recorder subscribes to nothing before a non-zero /clock; the player's
clock runs during --delay and then jumps back, but stands at the bag's start while it is paused.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty

from delay_ranging.nodes.recorder_node import RecorderNode
from delay_ranging.nodes.running import run


def install(folder, monkeypatch):
    """Have processes that start from now on find this as rosbag2."""
    (folder / "ros2bag").mkdir(parents=True)
    (folder / "ros2bag/__init__.py").touch()
    (folder / "ros2").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{__file__}" "$@"\n')
    (folder / "ros2").chmod(0o755)
    for variable in ("PATH", "PYTHONPATH"):
        monkeypatch.setenv(variable, str(folder), prepend=os.pathsep)


class ClockedRecorder(RecorderNode):
    def _discover(self):
        if self.now() > 0 or not self.use_sim_time:
            super()._discover()


def record(args):
    given = {"bag": args.output, "topics": args.regex, "use_sim_time": args.use_sim_time}
    overrides = [Parameter(name, value=value) for name, value in given.items()]
    name = ["--ros-args", "-r", "__node:=rosbag2_recorder"]
    return run(lambda: ClockedRecorder(parameter_overrides=overrides, cli_args=name))


def play(args):
    rclpy.init()
    node, executor = rclpy.create_node("rosbag2_player"), SingleThreadedExecutor()
    executor.add_node(node)
    remapped = dict(rule.split(":=") for rule in args.remap)
    with Reader(Path(args.bag)) as reader:
        start, messages = reader.start_time, list(reader.messages())
    messages = [message for message in messages if message[0].topic in args.topics]
    publishers = {}
    for topic, kind in {(c.topic, c.msgtype) for c, _, _ in messages}:
        package, _, name = kind.split("/")
        message_type = getattr(__import__(f"{package}.msg", fromlist=[name]), name)
        publishers[topic] = node.create_publisher(message_type, remapped.get(topic, topic), 5000)
    best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    clock = node.create_publisher(Clock, "/clock", best_effort)
    paused = [True] * args.start_paused
    node.create_service(Empty, "~/resume", lambda _, response: (paused.clear(), response)[1])

    def tick(seconds):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(start + round(seconds * 1e9), 10**9)
        clock.publish(message)
        executor.spin_once(timeout_sec=1 / args.clock)

    began = time.monotonic()
    while paused or time.monotonic() - began < args.delay:
        tick(0 if paused else (time.monotonic() - began) * args.rate)
    began = time.monotonic()
    for connection, received, data in messages:
        while (played := (time.monotonic() - began) * args.rate) < (received - start) / 1e9:
            tick(played)
        publishers[connection.topic].publish(bytes(data))
    for publisher in publishers.values() if args.wait_for_all_acked else ():
        publisher.wait_for_all_acked(Duration(seconds=args.wait_for_all_acked / 1e3))
    executor.shutdown()


def call(args):
    rclpy.init()
    node = rclpy.create_node("requester")
    client = node.create_client(Empty, args.service)
    client.wait_for_service()
    executor = SingleThreadedExecutor()
    rclpy.spin_until_future_complete(node, client.call_async(Empty.Request()), executor)
    executor.shutdown()


def main():
    parser = argparse.ArgumentParser()
    verb = " ".join(sys.argv[1:3])
    if verb == "bag record":
        parser.add_argument("--output")
        parser.add_argument("--regex")
        parser.add_argument("--use-sim-time", action="store_true")
    elif verb == "bag play":
        parser.add_argument("bag")
        for option in ("--clock", "--rate", "--delay", "--wait-for-all-acked"):
            parser.add_argument(option, type=float, default=0.0)
        for option in ("--start-paused", "--disable-keyboard-controls"):
            parser.add_argument(option, action="store_true")
        for option in ("--topics", "--remap", "--qos-profile-overrides-path"):
            parser.add_argument(option, nargs="+", default=[])
    else:
        parser.add_argument("service")
        parser.add_argument("type", choices=["rosbag2_interfaces/srv/Resume"])
    action = {"bag record": record, "bag play": play, "service call": call}[verb]
    return action(parser.parse_args(sys.argv[3:]))


if __name__ == "__main__":
    sys.exit(main())
