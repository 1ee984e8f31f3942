"""What all our nodes share: parameters, topics, diagnostics, and surviving bad input."""

from __future__ import annotations

import math
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import seconds_from
from delay_ranging.nodes.clock_watch import ClockWatch
from delay_ranging.nodes.declaration import current_values, declare
from delay_ranging.nodes.health import Health
from delay_ranging.nodes.parameters import specifications

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

P = TypeVar("P")

DIAGNOSTICS_PERIOD = 1.0  # seconds
PROBLEM_PREFIX = "problem: "  # of a diagnostic value that names a current problem for programs
SILENT_AFTER = 5.0  # seconds without any expected input
FIRST_INPUT_WITHIN = 15.0  # seconds; the other nodes must start, and be discovered, before it


@dataclass
class _Input:
    subscription: Any = None
    expected: bool = True
    heard: float = 0.0
    count: int = 0
    count_reported: int = 0


class _Unattended(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class BaseNode(Node, Generic[P]):
    """A node whose `parameters` are a dataclass of `parameters.parameter` fields.

    Subclasses may override `reset`, `diagnose` and `close`.
    """

    def __init__(self, name: str, parameter_type: type[P], **options: Any) -> None:
        super().__init__(name, **options)
        self.health = Health(lambda message: self.get_logger().warning(message))
        self.finished = False
        """Set it to end the process with status 0."""
        self._parameter_type = parameter_type
        self._specifications = specifications(parameter_type)
        declare(self, self._specifications)
        self.parameters: P = self._read_parameters()
        self.add_on_set_parameters_callback(self._check_changes)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._clock_watch = ClockWatch()
        self._inputs: list[_Input] = []
        self._releases: list[Callable[[], object]] = []
        self._last_report_time = time.monotonic()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(DIAGNOSTICS_PERIOD, self._report, clock=self._steady_clock)

    def reset(self) -> None:
        """Forget all that depends on time: the clock has jumped back, as when a bag loops."""

    def diagnose(self) -> Mapping[str, object]:
        """Values for /diagnostics, once a second; also the place to `health.warn` of states."""
        return {}

    def close(self) -> None:
        """Close ports and files. Called once at exit, while publishing still works."""

    def now(self) -> float:
        """Seconds on the node's clock, which follows `use_sim_time`."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    @property
    def use_sim_time(self) -> bool:
        """Whether the node's clock is /clock."""
        return bool(self.get_parameter("use_sim_time").value)

    def advertise(
        self, message_type: Any, topic: str, *, depth: int = 100, latched: bool = False
    ) -> Any:
        """A reliable publisher, which suits subscribers of either reliability."""
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=1 if latched else depth, durability=durability)
        # Each handler of QoS events makes every wait of the executor dearer.
        events = PublisherEventCallbacks(use_default_callbacks=False)
        publisher = self.create_publisher(
            message_type, self.checked_topic(topic), qos, event_callbacks=events
        )
        self._releases.append(lambda: self.destroy_publisher(publisher))
        return publisher

    def subscribe(
        self,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], object],
        *,
        reliable: bool = False,
        latched: bool = False,
        depth: int = 100,
        expected: bool = True,
        stamped: bool = True,
        raw: bool = False,
        eager_for: float = 0.0,
        keeps: Callable[[bytes], bool] | None = None,
    ) -> Callable[[], None]:
        """Subscribe, by default best effort, which suits publishers of either reliability.

        An `InputError` from `callback` is counted and reported. A warning follows when all
        `expected` topics are silent, or when `header.stamp` is odd on a `stamped` one. In its
        turn it takes all that waits, for up to `eager_for` seconds. A `latched` one gets what was
        sent before it began, but only from latched publishers. A message is decoded only if
        `keeps` says so of its bytes.

        Returns a function that takes all that waits, out of turn.
        """
        source, raw = _Input(expected=expected, heard=time.monotonic()), raw or bool(keeps)

        def receive(message: Any) -> None:
            source.heard = time.monotonic()
            source.count += 1
            if keeps:
                if not keeps(message):
                    return
                message = deserialize_message(message, message_type)
            self._watch_clock()
            if stamped and not self._accepts_stamp(topic, seconds_from(message.header.stamp)):
                return
            try:
                callback(message)
            except InputError as error:
                self.refuse(topic, error)

        def take_waiting(until: float = math.inf) -> None:
            with source.subscription.handle:
                for _ in range(depth):
                    taken = source.subscription.handle.take_message(message_type, raw)
                    if taken:
                        receive(taken[0])
                    if not taken or time.monotonic() > until:
                        break

        def receive_all(message: Any) -> None:
            # The executor would build a wait set for each message, at several times the cost.
            receive(message)
            take_waiting(time.monotonic() + eager_for)

        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        source.subscription = self.create_subscription(
            message_type,
            self.checked_topic(topic),
            receive_all if eager_for else receive,
            QoSProfile(depth=depth, reliability=reliability, durability=durability),
            raw=raw,
            # Best effort suits every publisher, so there is no mismatch to be warned of.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=reliable),
        )
        self._inputs.append(source)
        self._releases.append(lambda: self.destroy_subscription(source.subscription))
        return take_waiting

    def latest(self, message_type: Any, topic: str) -> Callable[[], Any]:
        """A function that gives the topic's newest message, or None if none has come since.

        The executor does not wait for these, so that many cost next to nothing.
        """
        subscription = self.create_subscription(
            message_type,
            self.checked_topic(topic),
            lambda _: None,
            QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT),
            callback_group=_Unattended(),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
        self._releases.append(lambda: self.destroy_subscription(subscription))

        def take() -> Any:
            with subscription.handle:
                taken = subscription.handle.take_message(message_type, False)
            return taken and taken[0]

        return take

    def client(self, service_type: Any, service: str) -> Any:
        """A client of another node's service."""
        client = self.create_client(service_type, service)
        self._releases.append(lambda: self.destroy_client(client))
        return client

    def serve(self, service_type: Any, service: str, answer: Callable[[Any, Any], Any]) -> None:
        """Offer a service."""
        server = self.create_service(service_type, service, answer)
        self._releases.append(lambda: self.destroy_service(server))

    def every(self, period: float, callback: Callable[[], object], *, steady: bool = False) -> Any:
        """A timer of `period` seconds on the node's clock, or in real time if `steady`."""

        def tick() -> None:
            self._watch_clock()
            callback()

        timer = self.create_timer(period, tick, clock=self._steady_clock if steady else None)
        self._releases.append(lambda: self.destroy_timer(timer))
        return timer

    def deferred(self, callback: Callable[[], object]) -> Callable[[], None]:
        """A function that has `callback` run soon, after the messages that are waiting."""
        guard = self.create_guard_condition(callback)
        self._releases.append(lambda: self.destroy_guard_condition(guard))
        return lambda: guard.trigger()

    def refuse(self, origin: str, error: InputError) -> None:
        """Count and report bad input from a topic or an observer."""
        self.health.count("refused")
        self.health.warn(f"refused {origin}", f"refused input from {origin}: {error}")

    def _release(self) -> None:
        """Destroy all that `advertise`, `subscribe`, `client`, `serve` and the timers have made."""
        self._inputs.clear()
        while self._releases:
            self._releases.pop()()

    def checked_topic(self, topic: str) -> str:
        """The name as it is; raises `InputError` if ROS does not allow it."""
        try:
            self._validate_topic_or_service_name(topic)
        except InvalidTopicNameException:
            raise InputError(
                f"{topic!r} cannot be a topic: each part needs a letter, then letters, digits or _"
            ) from None
        return topic

    def _read_parameters(self) -> P:
        return self._parameter_type(**current_values(self, self._specifications))

    def _why_parameters_are_fixed(self) -> str | None:
        return "it is read at start-up; restart the node to change it"

    def _check_changes(self, changes: list[Any]) -> SetParametersResult:
        for change in changes:
            if specification := self._specifications.get(change.name):
                try:
                    specification.convert(change.value)
                except InputError as error:
                    return SetParametersResult(successful=False, reason=str(error))
                if reason := self._why_parameters_are_fixed():
                    return SetParametersResult(successful=False, reason=f"{change.name}: {reason}")
        return SetParametersResult(successful=True)

    def _watch_clock(self) -> None:
        if jump := self._clock_watch.jump_back(self.now()):
            self.get_logger().info(f"the clock jumped back by {jump:.1f} s; starting afresh")
            self.health.count("clock_jumps")
            self._on_jump()

    def _on_jump(self) -> None:
        self.reset()

    def _accepts_stamp(self, topic: str, seconds: float) -> bool:
        if self._clock_watch.is_leftover(seconds):
            self.health.count("from_before_jump")
            return False
        if complaint := self._clock_watch.complaint(seconds, self.use_sim_time):
            self.health.warn(f"stamps {topic}", f"{topic}: {complaint}")
        return True

    def _warn_of_silence(self) -> None:
        expected = [source for source in self._inputs if source.expected]
        patience = SILENT_AFTER if any(source.count for source in expected) else FIRST_INPUT_WITHIN
        if expected and all(time.monotonic() - source.heard > patience for source in expected):
            causes = "; ".join(self._silence_cause(source.subscription) for source in expected)
            self.health.warn("silence", f"no input: {causes}")

    def _silence_cause(self, subscription: Any) -> str:
        topic = subscription.topic_name
        publishers = self.get_publishers_info_by_topic(topic)
        if not publishers:
            return f"nobody publishes {topic} (check namespace, remapping and ROS_DOMAIN_ID)"
        wanted = subscription.msg_type.__name__
        if not any(info.topic_type.endswith(f"/{wanted}") for info in publishers):
            return f"{topic} carries {publishers[0].topic_type}, not {wanted}"
        if subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE and all(
            info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for info in publishers
        ):
            return f"{topic} is published best effort (set the parameter reliable to false)"
        return f"{topic} is silent (check its publisher, {publishers[0].node_name})"

    def _status_values(self) -> Mapping[str, object]:
        return self.diagnose()

    def _report(self) -> None:
        self._watch_clock()
        self._warn_of_silence()
        values = {**self._status_values(), **self.health.counts}
        elapsed, self._last_report_time = (
            time.monotonic() - self._last_report_time,
            time.monotonic(),
        )
        values["received"] = sum(source.count for source in self._inputs)
        for source in self._inputs:
            rate = (source.count - source.count_reported) / max(elapsed, 1e-3)
            values[f"{source.subscription.topic_name} [Hz]"] = f"{rate:.1f}"
            source.count_reported = source.count
        problems = self.health.problems()
        values |= {PROBLEM_PREFIX + key: "true" for key in self.health.problem_keys()}
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        status = DiagnosticStatus(
            name=self.get_fully_qualified_name(),
            hardware_id=socket.gethostname(),
            level=DiagnosticStatus.ERROR if any(is_error for _, is_error in problems) else level,
            message="; ".join(message for message, _ in problems) or "ok",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
