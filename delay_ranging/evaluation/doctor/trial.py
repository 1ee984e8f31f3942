"""What ranging makes of the observers' clocks, from a trial run on part of the recording."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import ClockMode, Observation
from delay_ranging.errors import InputError
from delay_ranging.evaluation.doctor.tracking_trial import TrackingTrial
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Estimate, Pair, Status
from delay_ranging.site import Site
from delay_ranging.tracking.types import Odometry

_TRIED = 750  # observations of each observer that has a clock
_LOOK_EVERY = 50  # observations
_LEARNING = 3.0  # seconds that a clock may take to become known


@dataclass
class ClockRecord:
    """One observer's clock during the trial."""

    is_learned: bool = False
    """Whether ranging came to know it against another's, if it is free-running."""
    stds: list[float] = field(default_factory=list)
    """Metres of timing error stated in each pair; infinite where the clock was of no use."""
    problems: Counter[str] = field(default_factory=Counter)
    """How often the front end found each thing wrong with the observer."""

    @property
    def unsynchronised(self) -> float:
        """Share of the pairs that went without this clock; NaN if there were none."""
        return self.stds.count(math.inf) / len(self.stds) if self.stds else math.nan


class RangingTrial:
    """Runs the front end for as long as some observer's clock is new to it."""

    def __init__(self, site: Site | None, pulse: Pulse | None) -> None:
        site = site if site and site.beacons else None
        self._ranger = Ranger(
            RangerSettings(site=site, method=self._note, pulse=pulse, skip_distant=True)
        )
        self.tracking = TrackingTrial(site) if site and site.mobiles else None
        self._records: defaultdict[str, ClockRecord] = defaultdict(ClockRecord)
        self._pushed = self._until = 0
        self._heard: Counter[str] = Counter()
        self._first_stamps: dict[str, float] = {}

    def add(self, observation: Observation) -> None:
        """Take the next usable observation."""
        heard = observation.reception
        self._heard[heard.observer] += 1
        self._first_stamps.setdefault(heard.observer, heard.stamp)
        if heard.clock is not ClockMode.PER_OBSERVER and self._heard[heard.observer] < _TRIED:
            self._until = self._pushed + _LOOK_EVERY
        if self._pushed < self._until:
            self._pushed += 1
            with suppress(InputError):
                ranges = self._ranger.push(observation)
                if self.tracking:
                    self.tracking.add(ranges)
            if self._pushed % _LOOK_EVERY == 0:
                self._look()

    def add_odometry(self, sample: Odometry) -> None:
        """Take the next sample, which counts while the trial lasts."""
        if self.tracking and self._pushed < self._until:
            self.tracking.add([sample])

    def finish(self) -> defaultdict[str, ClockRecord]:
        """The records by observer."""
        self._ranger.flush()
        self._look()
        return self._records

    def _note(self, pairs: Sequence[Pair]) -> list[Estimate]:
        """Stands in for the ranging method, whose answers only the tracker needs."""
        for link in (link for pair in pairs if len(pair.links) > 1 for link in pair.links):
            heard = link.b.reception
            is_due = heard.stamp - self._first_stamps[heard.observer] > _LEARNING
            if is_due and heard.clock is not ClockMode.PER_OBSERVER:
                self._records[heard.observer].stds.append(link.timing_std * heard.propagation_speed)
        if self.tracking:
            return list(METHODS[DEFAULT_METHOD](pairs))
        return [Estimate(Status.TOO_FEW_PATHS)] * len(pairs)

    def _look(self) -> None:
        for estimate in self._ranger.clock_estimates():
            for name in (estimate.observer, estimate.reference):
                self._records[name].is_learned = True
        for name, health in self._ranger.statistics.observers.items():
            if health.problem:
                self._records[name].problems[health.problem] += 1
