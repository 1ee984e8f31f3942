"""The `simulator` node: a scenario's CIRs or paths, odometry and ground truth."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event
from delay_ranging.nodes.base import FIRST_INPUT_WITHIN
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.driven import DrivenSchedule
from delay_ranging.nodes.playback.pose_follower import PoseFollower
from delay_ranging.nodes.playback.schedule import Schedule
from delay_ranging.nodes.playback.source import POLL_PERIOD, SourceNode, SourceParameters, Steps
from delay_ranging.nodes.running import run
from delay_ranging.simulation.live import chosen_mobile
from delay_ranging.simulation.scenario import Scenario, load_scenario
from delay_ranging.simulation.simulator import simulate

PREVIEW = 50  # events, besides two for each mobile, that show which topics there are


@dataclass(frozen=True)
class SimulatorParameters(SourceParameters):
    """See each description."""

    scenario: str = parameter("", "Path of the scenario file; empty for the built-in office.")
    duration: float = parameter(
        0.0, "Simulated time until the node exits; 0 for ever [s].", (0, 1e9)
    )
    seed: int = parameter(-1, "Seed of the noise; -1 for the scenario's.", (-1, 2**31 - 1))
    drive: bool = parameter(False, "Have a mobile obey cmd_vel instead of driving its route.")
    follow: str = parameter("", "TOPIC[:PART] of a mobile's pose in another simulator; or empty.")
    mobile: str = parameter("", "The mobile that is driven or follows; empty for the first.")
    robot_radius: float = parameter(
        0.18, "How near a driven robot's centre gets to walls and obstacles [m].", (0.01, 10)
    )
    laser_range: float = parameter(12.0, "How far a driven robot's laser sees [m].", (0.1, 1000))


class SimulatorNode(SourceNode[SimulatorParameters]):
    """A thin shell around `simulate`, or around a `LiveSimulation` if a mobile is steered."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", SimulatorParameters, **options)
        scenario = load_scenario(self.parameters.scenario or None)
        seed = scenario.seed if self.parameters.seed < 0 else self.parameters.seed
        scenario = replace(scenario, seed=seed, duration=self.parameters.duration or math.inf)
        self._driven: DrivenSchedule | None = None
        given, mobiles = self.parameters, list(scenario.mobiles)
        if given.drive and given.follow:
            raise InputError("the parameters drive and follow exclude each other")
        if given.follow:
            self.begin(mobiles, self._follow(), has_clock=False)
            name = chosen_mobile(scenario, given.mobile)
            self._follower = PoseFollower(self, self.outlets, scenario, name, given.follow)
            return
        self.begin(mobiles, self._simulate(scenario))
        if given.drive:
            name = chosen_mobile(scenario, given.mobile)
            self.outlets.outgoing.keep_plain_frames(name)
            self._driven = DrivenSchedule(
                self, scenario, name, given.robot_radius, given.laser_range
            )

    def on_published(self, event: Event, message: Any) -> None:
        if self._driven:
            self._driven.broadcast(event, message)

    def _simulate(self, scenario: Scenario) -> Steps:
        events = simulate(scenario)
        first = list(islice(events, PREVIEW + 2 * len(scenario.mobiles)))
        self.outlets.prepare(first)
        yield from self.play(self._driven or Schedule(chain(first, events)))
        yield from self.await_idle_followers()

    def _follow(self) -> Steps:
        follower, overdue = self._follower, time.monotonic() + FIRST_INPUT_WITHIN
        while not follower.simulation.is_over:
            if not follower.has_begun and time.monotonic() > overdue:
                self.health.warn("follow", f"waiting for poses on {follower.topic}")
            yield POLL_PERIOD
        yield from self.await_idle_followers()


def main() -> int:
    """Run the node."""
    return run(SimulatorNode)
