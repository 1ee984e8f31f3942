"""A node that publishes events in time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from rosgraph_msgs.msg import Clock

from delay_ranging.channel.types import Observation
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.messages import set_stamp
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.followers import Followers
from delay_ranging.nodes.playback.outlets import Outlets
from delay_ranging.nodes.playback.progress import LEAD

# In real seconds.
CLOCK_PERIOD = 0.02  # every Python node pays for each /clock message
SHORTEST_PAUSE = 0.002
HELD_PAUSE = 0.01
POLL_PERIOD = 0.05
SETTLING_TIME = 0.3  # for late subscribers, and for all to see the clock jump
DISCOVERY_TIME = 3.5  # followers that missed each other meet at the next DDS announcement
WARN_AFTER = 15.0
LONGEST_FAREWELL = 30.0  # to a follower that has no backlog, but input from elsewhere
LONGEST_BACKLOG = 600.0  # for followers to work off what they have been sent
LONGEST_STEP = 0.1  # after a stall, simulated time goes on from where it was

TAIL = 0.4  # seconds of /clock after the last event, for frames that wait for an observer
FIRST_CLOCK = 1e-6  # seconds: rosbag2 takes a /clock of 0 for none, and subscribes only after one
EVENTS_PER_STEP = 200

Steps = Iterator[float]
"""Work that is done bit by bit, yielding the real seconds to pause in between."""


class Timetable(Protocol):
    """What a source plays, such as a `Schedule`. Times are seconds, as in the events' stamps."""

    start: float

    @property
    def due(self) -> float:
        """When to call `pop` next; infinite at the end."""

    def pop(self) -> Event | None:
        """The next event, if there is one yet."""


@dataclass(frozen=True)
class SourceParameters:
    """See each description."""

    rate: float = parameter(
        1.0, "Seconds played in a second; fewer if ranging lags on simulated time.", (0.01, 1000)
    )
    wait_for: tuple[str, ...] = parameter(
        (), "Nodes that must listen before the start, and be idle before the end."
    )
    wait_timeout: float = parameter(
        120.0, "How long to wait for them at the start, before ending with an error [s].", (1, 1e6)
    )


P = TypeVar("P", bound=SourceParameters)


class SourceNode(BaseNode[P]):
    """With `use_sim_time` it publishes /clock and keeps the stamps; else it shifts them to now."""

    patience = 5.0
    """Real seconds for which a follower that has stalled is waited for."""

    def begin(self, mobiles: Sequence[str], steps: Steps, *, has_clock: bool = True) -> None:
        """Take the steps, which `play` and `await_followers` help to make up, and then finish."""
        self.outlets = Outlets(self, mobiles)
        self._followers = Followers(self, self.parameters.wait_for, self.patience)
        has_clock = has_clock and self.use_sim_time
        self._clock_output = self.advertise(Clock, "/clock", depth=1) if has_clock else None
        self._clock_sent = self._position = self._shift = 0.0
        self._steps = steps
        self._timer = self.every(SHORTEST_PAUSE, self._step, steady=True)

    def on_published(self, event: Event, message: Any) -> None:
        """Called with each event that is played, and its message."""

    def diagnose(self) -> Mapping[str, object]:
        return {"position [s]": f"{self._position:.2f}"}

    def wait_for(self, missing: Callable[[], Sequence[str]], action: str) -> Steps:
        """Wait until no node is `missing`, or raise an error that names those which still are."""
        started, timeout = time.monotonic(), self.parameters.wait_timeout
        while names := missing():
            text = f"{', '.join(names)} to {action}"
            if time.monotonic() - started > timeout:
                raise InputError(f"waited {timeout:g} s (parameter wait_timeout) for {text}")
            if time.monotonic() - started > WARN_AFTER:
                self.health.warn("waiting", f"waiting for {text}")
            yield POLL_PERIOD

    def await_followers(self) -> Steps:
        """Wait until the nodes of `wait_for` listen, with /clock standing at the start."""
        for pause in self.wait_for(self._followers.missing, "subscribe"):
            self._publish_clock()
            yield pause
        # By their next report they have had time to discover all our topics, and each other's.
        listening = time.monotonic()
        discovered = listening + (DISCOVERY_TIME if self.parameters.wait_for else 0.0)
        while time.monotonic() < discovered or not self._followers.reported_since(listening):
            self._publish_clock()
            yield POLL_PERIOD

    def await_idle_followers(self) -> Steps:
        """Wait until the nodes of `wait_for` have nothing left to do, or are busy with others."""
        ended = working = time.monotonic()
        yield SETTLING_TIME
        while time.monotonic() < min(working + LONGEST_FAREWELL, ended + LONGEST_BACKLOG):
            if self._followers.idle_since(ended):
                return
            if self._followers.has_backlog():
                working = time.monotonic()
            yield POLL_PERIOD

    def play(self, schedule: Timetable, lap: int = 0) -> Steps:
        """Publish the events once."""
        self._position = schedule.start
        if self.use_sim_time:
            self._shift = float(max(0, math.ceil(-schedule.start)))
        if lap == 0:
            yield from self.await_followers()
        for _ in range(round(SETTLING_TIME / POLL_PERIOD)):
            self._publish_clock()
            yield POLL_PERIOD
        if not self.use_sim_time:
            self._shift = self.now() - schedule.start
        yield from self._publish_all(schedule, lap)
        while self._followers.oldest_pending() < math.inf:
            self._publish_clock()
            yield POLL_PERIOD
        for _ in range(round(TAIL / POLL_PERIOD)):
            self._position += POLL_PERIOD
            self._publish_clock()
            yield POLL_PERIOD

    def _publish_all(self, schedule: Timetable, lap: int) -> Steps:
        rate, stepped = self.parameters.rate, time.monotonic()
        target = self._position
        while schedule.due < math.inf:
            elapsed, stepped = time.monotonic() - stepped, time.monotonic()
            if self.use_sim_time:
                target = self._position + min(elapsed, LONGEST_STEP) * rate
            else:
                target += elapsed * rate
            for _ in range(EVENTS_PER_STEP):
                target = min(target, self._limit())
                if (due := schedule.due) > target:
                    break
                self._position = max(self._position, due)
                if (event := schedule.pop()) is not None:
                    self._publish(event, lap)
            if schedule.due < math.inf:
                self._position = max(self._position, min(target, schedule.due))
            self._publish_clock()
            is_held = schedule.due > self._limit()
            pause = HELD_PAUSE if is_held else (schedule.due - self._position) / rate
            yield min(pause, CLOCK_PERIOD)

    def _limit(self) -> float:
        return self._followers.oldest_pending() - self._shift + LEAD

    def _publish(self, event: Event, lap: int) -> None:
        try:
            message = self.outlets.publish(event, self._shift, 0 if self.use_sim_time else lap)
        except InputError as error:
            self.refuse("the source", error)
            return
        self.health.count("published")
        self.on_published(event, message)
        if isinstance(event, Observation):
            self._followers.note_sent(min(stamp_of(event), self._position) + self._shift)

    def _publish_clock(self) -> None:
        if self._clock_output and time.monotonic() - self._clock_sent >= 0.75 * CLOCK_PERIOD:
            self._clock_sent = time.monotonic()
            message = Clock()
            set_stamp(message.clock, max(self._position + self._shift, FIRST_CLOCK))
            self._clock_output.publish(message)

    def _step(self) -> None:
        try:
            pause = next(self._steps, None)
        except InputError:
            raise
        except Exception as error:  # the steps cannot go on, and that must not look like their end
            raise InputError(f"cannot go on: {error!r}") from error
        self.finished = pause is None
        self._timer.timer_period_ns = round(max(pause or 0.0, SHORTEST_PAUSE) * 1e9)
        self._timer.reset()
