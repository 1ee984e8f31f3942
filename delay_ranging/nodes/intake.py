"""The part that ranging and extractor share: observations queue, and are worked off in slices."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from delay_ranging.channel.pulse import Pulse
from delay_ranging.errors import InputError
from delay_ranging.formats.tables import read_pulse
from delay_ranging.formats.text import quoted
from delay_ranging.nodes.inbox import Entry, Inbox
from delay_ranging.nodes.managed import ManagedNode, ManagedParameters
from delay_ranging.nodes.parameters import parameter

LONGEST_WORK = 0.02  # seconds
BATCH = 8  # messages
DEPTH = 1_000  # messages
RELIABLE_DEPTH = 5_000


@dataclass(frozen=True)
class IntakeParameters(ManagedParameters):
    """See each description."""

    cir_topics: tuple[str, ...] = parameter(("cir",), "Topics of CIRs, from any observers.")
    reliable: bool = parameter(False, "Subscribe reliably instead of best effort.")
    max_backlog: float = parameter(
        0.5, "Old frames are shed once input has waited this long; 0 for never [s].", (0, 60)
    )
    pulse: str = parameter("", "Path of a CSV file with a measured pulse; empty to learn it.")

    def read_pulse(self) -> Pulse | None:
        """The measured pulse, if there is one."""
        return read_pulse(self.pulse) if self.pulse else None


P = TypeVar("P", bound=IntakeParameters)


class IntakeNode(ManagedNode[P]):
    """Subclasses fill in `process`, and call `take_in` when activated."""

    def process(self, entries: Sequence[Entry]) -> None:
        """Work on the next few messages."""
        raise NotImplementedError

    def configure(self) -> None:
        self.inbox = Inbox(self.parameters.max_backlog)
        self.arrivals = 0
        self._shed_reported = 0

    def take_in(
        self, topics: Mapping[Any, Sequence[str]], keeps: Callable[[bytes], bool] | None = None
    ) -> None:
        """Subscribe to topics, given by message type; for `keeps` see `subscribe`."""
        self.inbox.clear()
        self._work_soon = self.deferred(self._work)
        reliable = self.parameters.reliable
        for message_type, names in topics.items():
            for topic in dict.fromkeys(names):
                depth = RELIABLE_DEPTH if reliable else DEPTH
                queue = partial(self._queue, topic)
                # Eager, as a backlog in DDS is neither timed nor shed.
                self.subscribe(
                    message_type,
                    topic,
                    queue,
                    reliable=reliable,
                    depth=depth,
                    eager_for=math.inf,
                    keeps=keeps,
                )

    def refuse_observation(self, topic: str, message: Any, error: InputError) -> None:
        """Count and report a bad message, naming its observer."""
        self.refuse(topic, InputError(f"observer {quoted(message.observer)}: {error}"))

    def reset(self) -> None:
        self.inbox.clear()

    def diagnose(self) -> Mapping[str, object]:
        if shed := self.inbox.shed_frames - self._shed_reported:
            self._shed_reported += shed
            self.health.warn(
                "overload",
                f"overloaded: shed {shed} old frames in a second; lower the frame rate, or "
                "share the work between several nodes",
            )
        return {"shed_frames": self.inbox.shed_frames, "backlog [s]": f"{self.inbox.wait:.3f}"}

    def _queue(self, topic: str, message: Any) -> None:
        self.inbox.put(message, topic)
        self.arrivals += 1
        self._work_soon()

    def _work(self) -> None:
        end = time.monotonic() + LONGEST_WORK
        try:
            while entries := self.inbox.take(BATCH):
                self.process(entries)
                if time.monotonic() > end:
                    break
        finally:
            if self.inbox:
                self._work_soon()
