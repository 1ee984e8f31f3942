"""Real nodes on real DDS for tests, through the fixture `ros`."""

import importlib.util
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from isolation import free_domain, loopback_discovery, own_network
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from delay_ranging.nodes.launching.plan import NodeProcess
from delay_ranging.nodes.launching.supervisor import command_line, spawn, stop
from delay_ranging.nodes.managed import ManagedNode

TIMEOUT = 120.0  # seconds: only a failing test waits this long
HAS_ROS2_LAUNCH = bool(shutil.which("ros2") and importlib.util.find_spec("launch_ros"))


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


def set_stamp(stamp, time_in_seconds):
    stamp.sec, stamp.nanosec = divmod(round(time_in_seconds * 1e9), 10**9)


@dataclass
class Status:
    """One report of a node on /diagnostics. Level 0 is fine, 1 a warning, 2 an error."""

    level: int
    message: str
    values: dict

    def count(self, name):
        return int(self.values.get(name, 0))


class Child:
    """A process whose output goes to a file."""

    def __init__(self, graph, words, log_path, **options):
        self._graph = graph
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.process = spawn(words, stdout=log, stderr=subprocess.STDOUT, **options)

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    @property
    def alive(self):
        return self.process.poll() is None

    def wait(self, timeout=TIMEOUT):
        """Spin until the process ends; its exit status."""
        self._graph.wait_until(lambda: not self.alive, "a process to end", timeout)
        self._graph.drain()
        return self.process.returncode

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()


class Graph:
    """Starts nodes, and talks to them through `node`. Callbacks run only while the test waits."""

    def __init__(self, folder, domain, has_own_network):
        self.has_own_network = has_own_network
        self._folder = folder
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=domain)
        self.node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.children = []
        self._hosted = []
        self._clock = None
        self._heard = []
        self._statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_statuses, 100)

    def run(self, words, **options):
        """Start any command."""
        log_path = self._folder / f"process-{len(self.children)}.log"
        self.children.append(Child(self, [str(word) for word in words], log_path, **options))
        return self.children[-1]

    def start(self, executable, parameters=None, *, name=None, **fields):
        """Start one of our nodes as a process. `fields`: `namespace`, `remappings` and so on."""
        process = NodeProcess(executable, name or executable, parameters=parameters or {}, **fields)
        return self.run(command_line(process))

    def launch(self, name, **arguments):
        """Start a launch file, such as "sim", with `ros2 launch` wherever that exists."""
        words = ["ros2", "launch", "delay_ranging"] if HAS_ROS2_LAUNCH else ["delay-ranging-launch"]
        assignments = [f"{key}:={value}" for key, value in arguments.items()]
        return self.run([*words, f"{name}.launch.py", *assignments])

    def open_gate(self, node_name):
        """Release a source with `wait_for="gate"`, once that node's messages reach the probe."""
        self.wait_until(lambda: node_name in self._statuses, f"diagnostics of {node_name}")
        self._gate = rclpy.create_node("gate", context=self._context)
        self._gate.create_subscription(DiagnosticArray, "gate", lambda _: None, 1)

    def host(self, node_type, parameters=None, **options):
        """Run a node in this process: quicker than `start`, and its exceptions fail the test."""
        overrides = [Parameter(name, value=value) for name, value in (parameters or {}).items()]
        node = node_type(context=self._context, parameter_overrides=overrides, **options)
        self._hosted.append(node)
        if isinstance(node, ManagedNode):
            node.autostart()
        self._executor.add_node(node)
        return node

    def end(self, node):
        """End a hosted node before the test does."""
        self._hosted.remove(node)
        self._executor.remove_node(node)
        node.close()
        node.destroy_node()

    def listen(self, message_type, topic, *, latched=False):
        """A list that grows by each message on a topic."""
        messages = []
        self._heard.append(messages)
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=100_000, durability=durability)
        self.node.create_subscription(message_type, topic, lambda m: messages.append(m), qos)
        return messages

    def publisher(self, message_type, topic, *, subscribers=1, reliable=True):
        """A publisher, once it has that many subscribers."""
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=5000, reliability=reliability)
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_until(
            lambda: publisher.get_subscription_count() >= subscribers, f"subscribers to {topic}"
        )
        return publisher

    def set_clock(self, time_in_seconds):
        """Publish /clock once."""
        self._clock = self._clock or self.publisher(Clock, "/clock")
        message = Clock()
        set_stamp(message.clock, time_in_seconds)
        self._clock.publish(message)

    def spin(self, duration=0.0):
        """Run callbacks for that many seconds, or one callback if it is ready."""
        end = time.monotonic() + duration
        self._executor.spin_once(timeout_sec=min(duration, 0.02))
        while time.monotonic() < end:
            self._executor.spin_once(timeout_sec=0.02)

    def drain(self):
        """Take the messages that wait for `listen`, or a few thousand if they keep coming."""
        for _ in range(100):
            count = sum(map(len, self._heard))
            for _ in range(50):
                self.spin()
            if sum(map(len, self._heard)) == count:
                return

    def wait_until(self, condition, what="a condition", timeout=TIMEOUT):
        """Run callbacks until `condition()` is true, and return it; else fail the test."""
        end = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > end:
                pytest.fail(f"waited {timeout:g} s for {what}; diagnostics: {self._statuses}")
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def status(self, node_name, condition=lambda status: True, timeout=TIMEOUT):
        """The next `Status` of a node, such as "/ranging", that meets the condition."""
        self._statuses.pop(node_name, None)
        self.wait_until(
            lambda: node_name in self._statuses and condition(self._statuses[node_name]),
            f"a status of {node_name}",
            timeout,
        )
        return self._statuses[node_name]

    def call(self, service_type, service, request):
        client = self.node.create_client(service_type, service)
        self.wait_until(client.service_is_ready, service)
        response = client.call_async(request)
        self.wait_until(response.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return response.result()

    def state(self, node_name):
        """A lifecycle node's state, such as "active"."""
        return self.call(GetState, f"{node_name}/get_state", GetState.Request()).current_state.label

    def transition(self, node_name, label):
        """Ask for a lifecycle transition, such as "configure"; whether it succeeded."""
        request = ChangeState.Request()
        request.transition.label = label
        return self.call(ChangeState, f"{node_name}/change_state", request).success

    def close(self):
        for child in self.children:
            if child.alive and child.process.args[0] == "ros2":
                child.stop()  # on SIGTERM, `ros2 launch` would leave its nodes running
        stop([child.process for child in self.children])
        for node in self._hosted:
            node.close()
        for node in (*self._hosted, self.node):
            node.destroy_node()
        self._executor.shutdown()
        self._context.try_shutdown()

    def _note_statuses(self, report):
        for status in report.status:
            values = {item.key: item.value for item in status.values}
            self._statuses[status.name] = Status(ord(status.level), status.message, values)


@contextmanager
def isolated_graph(folder):
    """A `Graph`. On leaving, any traceback or internal error in a child's output fails the test."""
    with free_domain() as domain, own_network() as isolated, pytest.MonkeyPatch.context() as patch:
        variables = {**loopback_discovery(domain, isolated), "ROS_LOG_DIR": str(folder)}
        variables["ROS_HOME"] = str(folder)
        for name, value in variables.items():
            patch.delenv(name, raising=False) if value is None else patch.setenv(name, value)
        graph = Graph(folder, domain, isolated)
        try:
            yield graph
        finally:
            graph.close()
            for child in graph.children:
                print(f"--- {' '.join(child.process.args)}\n{child.log[-6000:]}")
    for child in graph.children:
        assert "Traceback" not in child.log
        assert "internal error" not in child.log
