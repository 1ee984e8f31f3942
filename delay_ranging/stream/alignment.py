"""Two transmitters' views, put on one time base."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from delay_ranging.channel.types import ClockMode, Paths
from delay_ranging.clocks.observer_clocks import ObserverClocks
from delay_ranging.clocks.rough_rates import rough_rate
from delay_ranging.clocks.types import LocalTime
from delay_ranging.stream.observers import Observers
from delay_ranging.stream.views import Sighting, View

MAX_MOVING_AGE = 0.27  # seconds between the frames of a pair, if `a` moves
MAX_OBSERVER_AGE = 0.16  # the same, at an observer that moves
OBSERVER_SPEED = 0.5  # metres per second at which a moving observer's paths change
POOR_TIMING_STD = 0.3  # pulse widths
MAX_TIMING_STD = 1.0  # pulse widths; a clock less sure than this counts as unknown
MAX_DISAGREEMENT = 400.0  # pulse widths between first paths, which no distance explains


@dataclass(frozen=True, slots=True, eq=False)
class Link:
    """One observer's view of both nodes."""

    a: Paths
    b: Paths
    origin_gap: float = 0.0
    """Seconds to add to `b.delay - a.delay` to get the path's true delay difference plus the
    clock offset that the pair's observers share."""
    timing_std: float = 0.0
    """Standard deviation of `origin_gap` in seconds; infinite if this clock is unknown."""


@dataclass(frozen=True, slots=True, eq=False)
class Pair:
    """All that is known of two nodes' channels."""

    links: tuple[Link, ...]
    synchronous: bool = False
    """Whether the shared clock offset is known to be zero."""


@dataclass(frozen=True, slots=True, eq=False)
class Aligned:
    """A pair, and how far its clocks could be relied on."""

    pair: Pair
    reference: View
    """The view of `a`."""
    clock: ClockMode
    unsynchronised: bool
    """Whether an observer has a clock that could not be used."""


@dataclass(slots=True, eq=False)
class _Timing:
    """One pair on its way to a common time base."""

    mode: ClockMode
    sightings: dict[str, tuple[Sighting, Sighting]]
    times: dict[str, tuple[LocalTime, LocalTime]] = field(default_factory=dict)
    """For the observers whose clocks can be used."""
    lead: dict[str, float] = field(default_factory=dict)
    variance: dict[str, float] = field(default_factory=dict)

    def gap(self, observer: str) -> float:
        """Seconds from tap 0 of `a` to tap 0 of `b`, on the pivot's clock."""
        start, end = self.times[observer]
        return end.since(start) - self.lead.get(observer, 0.0)


def align(
    references: Sequence[View], view: View, clocks: ObserverClocks, observers: Observers
) -> list[Aligned]:
    """Pair each reference, as `a`, with one view of `b`. A pair may be left without links."""
    timings = [_timing(reference, view, clocks, observers) for reference in references]
    pending, pivot_of = timings, cache(clocks.pivot)
    while pending:
        by_pivot: dict[str, list[_Timing]] = {}
        for timing in pending:
            if timing.mode is ClockMode.FREE_RUNNING and len(timing.times) > 1:
                by_pivot.setdefault(pivot_of(tuple(timing.times)), []).append(timing)
        for pivot, group in by_pivot.items():
            _cancel_drift(pivot, group, view, clocks)
        # A wrong timestamp of the pivot puts the drift of all others at the wrong time.
        pending = [timing for timing in pending if _dropped_implausible(timing)]
    return [_aligned(timing, a, clocks) for timing, a in zip(timings, references, strict=True)]


def _timing(a: View, b: View, clocks: ObserverClocks, observers: Observers) -> _Timing:
    sightings = {
        observer: (a.sightings[observer], late)
        for observer, late in sorted(b.sightings.items())
        if observer in a.sightings and not observers.sends_noise(observer)
        if _are_comparable(a.sightings[observer], late)
    }
    modes = [late.paths.reception.clock for _, late in sightings.values()]
    modes = [mode for mode in modes if mode is not ClockMode.PER_OBSERVER]
    timing = _Timing(max(modes, key=modes.count, default=ClockMode.PER_OBSERVER), sightings)
    for observer, (early, late) in sightings.items():
        if (
            late.paths.reception.clock is timing.mode
            and early.time
            and late.time
            and early.time.run == late.time.run
            and clocks.is_trusted(observer, late.time)
        ):
            timing.times[observer] = (early.time, late.time)
    return timing


def _are_comparable(a: Sighting, b: Sighting) -> bool:
    first, second = a.paths.reception, b.paths.reception
    moves = first.observer_moves or second.observer_moves
    recent = not moves or abs(b.stamp - a.stamp) <= MAX_OBSERVER_AGE
    return recent and first.propagation_speed == second.propagation_speed


def _cancel_drift(pivot: str, group: Sequence[_Timing], view: View, clocks: ObserverClocks) -> None:
    """Find what each clock gained on the pivot's between the two frames of each pair."""
    end = group[0].times[pivot][1]
    starts = np.array([timing.times[pivot][0].seconds for timing in group])
    others = {observer for timing in group for observer in timing.times} - {pivot}
    leads = clocks.leads(pivot, others, starts, end.seconds)
    rough_rate_of = cache(partial(rough_rate, view.arrivals, pivot))
    for column, timing in enumerate(group):
        elapsed = end.since(timing.times[pivot][0])
        timing.lead, timing.variance = {}, {}
        for observer in timing.times.keys() - {pivot}:
            lead, variance = leads[observer][0].item(column), leads[observer][1].item(column)
            reception = timing.sightings[observer][1].paths.reception
            if variance * reception.bandwidth**2 > POOR_TIMING_STD**2:
                jitter = 2 * (clocks.jitter(pivot, observer) / reception.bandwidth) ** 2
                rough = rough_rate_of(observer, reception.propagation_speed)
                if rough and rough[1] * elapsed**2 + jitter < variance:
                    lead, variance = rough[0] * elapsed, rough[1] * elapsed**2 + jitter
            timing.lead[observer], timing.variance[observer] = lead, variance
        # The variances are those of differences, to each of which the pivot adds the same.
        own = min(timing.variance.values()) / 2
        timing.variance = {o: variance - own for o, variance in timing.variance.items()}
        timing.variance[pivot] = own


def _dropped_implausible(timing: _Timing) -> bool:
    """Give up the timestamp that is most wrong, if that is by more than any room is wide."""
    first, limit = {}, {}
    for observer in timing.times:
        a, b = timing.sightings[observer]
        width = 1 / b.paths.reception.bandwidth
        if timing.variance.get(observer, 0.0) <= (MAX_TIMING_STD * width) ** 2:
            first[observer] = timing.gap(observer) + b.first_delay - a.first_delay
            limit[observer] = MAX_DISAGREEMENT * width
    if not first:
        return False
    common = 0.0 if timing.mode is ClockMode.SYNCHRONOUS else statistics.median(first.values())
    worst = max(first, key=lambda observer: abs(first[observer] - common))
    if abs(first[worst] - common) <= limit[worst]:
        return False
    del timing.times[worst]
    return True


def _aligned(timing: _Timing, reference: View, clocks: ObserverClocks) -> Aligned:
    timed = {}
    for observer in timing.times:
        a, b = timing.sightings[observer]
        reception = b.paths.reception
        variance = timing.variance.get(observer, 0.0) + a.variance + b.variance
        variance += clocks.scatter(observer) / reception.bandwidth**2
        if reception.observer_moves:
            variance += (OBSERVER_SPEED * (b.stamp - a.stamp) / reception.propagation_speed) ** 2
        if variance * reception.bandwidth**2 <= MAX_TIMING_STD**2:
            timed[observer] = Link(a.paths, b.paths, timing.gap(observer), math.sqrt(variance))

    timed = _without_poor_clocks(timed)
    synchronous = timing.mode is ClockMode.SYNCHRONOUS
    if len(timed) == 1 < len(timing.sightings) and not synchronous:
        timed = {}  # one clock shares its offset with nobody
    links = tuple(
        timed.get(observer) or Link(a.paths, b.paths, 0.0, math.inf)
        for observer, (a, b) in timing.sightings.items()
    )
    with_clock = sum(link.b.reception.clock is not ClockMode.PER_OBSERVER for link in links)
    return Aligned(
        Pair(links, synchronous and bool(timed)),
        reference,
        timing.mode if timed else ClockMode.PER_OBSERVER,
        unsynchronised=len(timed) < with_clock,
    )


def _without_poor_clocks(links: dict[str, Link]) -> dict[str, Link]:
    """Beside several good clocks, a poor one does more harm than none."""
    if len(links) < 3:
        return links
    typical = statistics.median(link.timing_std for link in links.values())
    return {
        observer: link
        for observer, link in links.items()
        if link.timing_std <= max(4 * typical, POOR_TIMING_STD / link.b.reception.bandwidth)
    }
