"""Estimates set against a scenario's truth, as lines of text."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.types import Range
from delay_ranging.simulation.scenario import Scenario

NEAR = 2.0  # metres up to which ranges are meant to be accurate without a map
FOUND_WITHIN = 0.3  # metres of standard deviation
LINE_PERIOD = 1.0  # simulated seconds
KEPT = 200_000  # newest results of each kind, so that an endless demo stays small


class TimedPosition(NamedTuple):
    """An estimated position, in seconds and metres."""

    stamp: float
    x: float
    y: float


class Sample(NamedTuple):
    """An estimated distance beside the true one, in metres."""

    true: float
    distance: float
    lower: float
    upper: float
    on_map: bool = False


class DemoRun:
    """Collects what the nodes publish while a scenario plays on simulated time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.samples: deque[Sample] = deque(maxlen=KEPT)
        self.fixes: dict[str, deque[TimedPosition]] = {
            name: deque(maxlen=KEPT) for name in scenario.mobiles
        }
        self._nearest: dict[str, tuple[Range, float]] = {}
        self._printed: dict[str, float] = {}

    def add_range(self, result: Range) -> None:
        """Take a range; those without a distance are left out."""
        estimate, known = result.estimate, {*self.scenario.beacons, *self.scenario.mobiles}
        if math.isnan(estimate.distance) or not {result.a, result.b} <= known:
            return
        true = math.dist(
            self._antenna(result.a, result.stamp - result.reference_age),
            self._antenna(result.b, result.stamp),
        )
        interval = estimate.lower, estimate.upper
        self.samples.append(Sample(true, estimate.distance, *interval, result.on_map))
        before = self._nearest.get(result.b)
        if before is None or result.stamp > before[0].stamp or true < before[1]:
            self._nearest[result.b] = (result, true)

    def add_fix(self, name: str, fix: TimedPosition, variance: float) -> None:
        """Take a position and its variance in square metres, once the mobile has been found.

        Before that, the tracker has heard one or two beacons and says that it is unsure.
        """
        if self.fixes[name] or variance < FOUND_WITHIN**2:
            self.fixes[name].append(fix)

    def true_path(self, name: str) -> Floats:
        """Rows of a mobile's true x and y at the stamps of its fixes."""
        stamps = np.array([fix.stamp for fix in self.fixes[name]])
        return self.scenario.mobiles[name].route.poses(stamps)[:, :2]

    def position_errors(self, name: str) -> Floats:
        """Metres, for each fix of a mobile."""
        offsets = np.array(self.fixes[name])[:, 1:3] - self.true_path(name)
        return np.asarray(np.hypot(*offsets.T))

    def heading(self) -> str:
        """What goes above the lines."""
        scenario = self.scenario
        return (
            f"Observers: {len(scenario.observers)}, beacons: {len(scenario.beacons)}, mobiles: "
            f"{len(scenario.mobiles)}, clocks: {scenario.clock.mode.value}. Ctrl-C ends the demo.\n"
            f"{'time/s':>6}  {'mobile':<8}{'nearest':<10}{'range/m':>7} {'90 % interval':>14} "
            f"{'true':>5}   {'position/m':^14} {'true':^14} {'error':>5}"
        )

    def new_lines(self) -> Iterator[str]:
        """About once a second for each mobile: its nearest transmitter, and its position."""
        for name, (result, true) in self._nearest.items():
            if result.stamp // LINE_PERIOD > self._printed.get(name, -1):
                self._printed[name] = result.stamp // LINE_PERIOD
                estimate = result.estimate
                yield (
                    f"{result.stamp:6.1f}  {name:<7} {result.a:<9} {estimate.distance:7.2f} "
                    f"{estimate.lower:5.2f} to {estimate.upper:5.2f} {true:5.2f}   "
                    + self._position_text(name)
                )

    def summary(self) -> str:
        """The errors so far."""
        if not self.samples:
            return "No range came before the end."
        lines = ["", f"Ranges: {len(self.samples)}."]
        true, distance, lower, upper, _ = np.array(self.samples).T
        on_map = np.array([sample.on_map for sample in self.samples])
        near = on_map if on_map.any() else true <= NEAR
        if near.any():
            covered = (lower <= true) & (true <= upper)
            which = "from the map, at any distance" if on_map.any() else f"up to {NEAR:g} m"
            lines[-1] += (
                f" The {near.sum()} {which}: RMSE {_rms((distance - true)[near]):.3f} m; "
                f"the 90 % interval held the truth in {100 * covered[near].mean():.0f} %."
            )
        for name in (name for name, fixes in self.fixes.items() if fixes):
            errors = self.position_errors(name)
            lines.append(
                f"Poses of {name}: {len(errors)}, found at {self.fixes[name][0].stamp:.1f} s. "
                f"RMSE {_rms(errors):.3f} m, largest error {errors.max():.3f} m."
            )
        return "\n".join(lines)

    def _antenna(self, name: str, stamp: float) -> list[float]:
        if name in self.scenario.beacons:
            return list(self.scenario.beacons[name])
        return list(self.scenario.mobiles[name].antennas(np.array([stamp]))[0, :3])

    def _position_text(self, name: str) -> str:
        if not self.fixes.get(name):
            return "none yet"
        fix = self.fixes[name][-1]
        x, y = self.scenario.mobiles[name].route.poses(np.array([fix.stamp]))[0, :2]
        error = math.hypot(fix.x - x, fix.y - y)
        return f"({fix.x:5.2f}, {fix.y:5.2f}) ({x:5.2f}, {y:5.2f}) {error:5.2f}"


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
