"""Tells a source whether the nodes after it are ready, keeping up, and done."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Header

from delay_ranging.formats.messages import seconds_from
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.playback.progress import NO_INPUT, PROGRESS_TOPIC

FIRST_REPORT_WITHIN = 5.0  # seconds; other packages' nodes may never report under their name
HOUSEKEEPING_TOPICS = ("/clock", "/parameter_events")


@dataclass
class _Progress:
    pending: deque[float] = field(default_factory=deque)
    """Stamps of observations sent, but not yet worked on."""
    awaited_since: float = 0.0
    is_gone: bool = False


@dataclass
class _Activity:
    heard: float = 0.0
    received: str = ""
    changed: float = 0.0
    has_backlog: bool = False


class Followers:
    """The nodes named in `names`, relative to the source's namespace, and all ranging nodes."""

    def __init__(self, node: BaseNode[Any], names: Sequence[str], patience: float) -> None:
        """A node that gives no sign of work for `patience` seconds is no longer waited for."""
        self._node = node
        self._patience = patience
        prefix = node.get_namespace().rstrip("/")
        self._names = [name if name.startswith("/") else f"{prefix}/{name}" for name in names]
        self._progress: dict[str, _Progress] = {}
        self._activity: dict[str, _Activity] = {}
        if node.use_sim_time:
            node.create_subscription(Header, PROGRESS_TOPIC, self._on_progress, 10)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)

    def missing(self) -> list[str]:
        """The nodes that do not listen yet."""
        reporting = self._publishers_of(PROGRESS_TOPIC) if self._node.use_sim_time else set()
        return [
            name
            for name in self._names
            if not self._listens(name) or (name in reporting and name not in self._progress)
        ]

    def reported_since(self, moment: float) -> bool:
        """Whether all have shown, after a `time.monotonic()`, that they are not stalled."""
        waited = time.monotonic() - moment
        return waited > self._patience or all(
            self._activity[name].heard > moment
            if name in self._activity
            else waited > FIRST_REPORT_WITHIN
            for name in self._publishers_of("/diagnostics").intersection(self._names)
        )

    def has_backlog(self) -> bool:
        """Whether any has said that input is waiting."""
        return any(activity.has_backlog for activity in self._alive())

    def note_sent(self, stamp: float) -> None:
        """Expect each ranging node to get this far."""
        for progress in self._present():
            if not progress.pending:
                progress.awaited_since = time.monotonic()
            progress.pending.append(stamp)

    def oldest_pending(self) -> float:
        """The stamp of the oldest observation that a ranging node has yet to work on."""
        return min((p.pending[0] for p in self._present() if p.pending), default=math.inf)

    def idle_since(self, moment: float) -> bool:
        """Whether all have reported, after a `time.monotonic()`, that nothing new came to them."""
        return all(activity.heard > max(activity.changed, moment) for activity in self._alive())

    def _alive(self) -> list[_Activity]:
        now = time.monotonic()
        return [each for each in self._activity.values() if now - each.heard < self._patience]

    def _publishers_of(self, topic: str) -> set[str]:
        infos = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
        return {f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in infos}

    def _present(self) -> list[_Progress]:
        for name, progress in self._progress.items():
            if progress.pending and time.monotonic() - progress.awaited_since > self._patience:
                self._node.health.warn("gone", f"{name} makes no progress; not waiting for it")
                progress.pending.clear()
                progress.is_gone = True
        return [progress for progress in self._progress.values() if not progress.is_gone]

    def _listens(self, name: str) -> bool:
        namespace, _, short = name.rpartition("/")
        try:
            topics = self._node.get_subscriber_names_and_types_by_node(short, namespace or "/")
        except RuntimeError:  # there is no such node yet
            return False
        return any(topic not in HOUSEKEEPING_TOPICS for topic, _ in topics)

    def _on_progress(self, message: Header) -> None:
        progress = self._progress.setdefault(message.frame_id, _Progress())
        if message.stamp.sec == NO_INPUT:
            return
        progress.awaited_since, progress.is_gone = time.monotonic(), False
        reached = seconds_from(message.stamp) + 1e-6
        while progress.pending and progress.pending[0] <= reached:
            progress.pending.popleft()

    def _on_diagnostics(self, report: DiagnosticArray) -> None:
        for status in report.status:
            if status.name in self._names:
                activity = self._activity.setdefault(status.name, _Activity())
                activity.heard = time.monotonic()
                values = {item.key: item.value for item in status.values}
                activity.has_backlog = float(values.get("backlog [s]", 0)) > 0
                if activity.has_backlog or values.get("received", "") != activity.received:
                    activity.received, activity.changed = values.get("received", ""), activity.heard
