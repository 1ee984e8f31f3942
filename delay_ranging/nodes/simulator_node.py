"""The `simulator` node: a scenario's CIRs or paths, odometry and ground truth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.source import SourceNode, SourceParameters, Steps
from delay_ranging.nodes.running import run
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


class SimulatorNode(SourceNode[SimulatorParameters]):
    """A thin shell around `simulate`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", SimulatorParameters, **options)
        scenario = load_scenario(self.parameters.scenario or None)
        seed = scenario.seed if self.parameters.seed < 0 else self.parameters.seed
        scenario = replace(scenario, seed=seed, duration=self.parameters.duration or math.inf)
        self.begin(list(scenario.mobiles), self._simulate(scenario))

    def _simulate(self, scenario: Scenario) -> Steps:
        events = simulate(scenario)
        first = list(islice(events, PREVIEW + 2 * len(scenario.mobiles)))
        self.outlets.prepare(first)
        yield from self.play(chain(first, events))
        yield from self.await_idle_followers()


def main() -> int:
    """Run the node."""
    return run(SimulatorNode)
