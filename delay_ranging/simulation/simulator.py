"""Plays a scenario: everything that observers, wheels and ground truth report."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from delay_ranging.channel.types import Observation, Reception
from delay_ranging.formats.events import Event
from delay_ranging.simulation.clocks import observer_clock
from delay_ranging.simulation.collisions import DitheredTimers, Emission, Timers, survives
from delay_ranging.simulation.driving import DeadReckoning
from delay_ranging.simulation.false_edges import opened_early
from delay_ranging.simulation.links import Channel, channels
from delay_ranging.simulation.people import Crowd, People
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.serial_links import ObserverLink
from delay_ranging.simulation.traffic import turns
from delay_ranging.tracking.types import Odometry, TruePose

Antenna = tuple[float, float, float, float]
"""Metres x, y, z, and radians of yaw."""

BLOCK_SECONDS = 0.5  # traced at once: long enough to batch, too short to stall a live run
LARGEST_FRAME_OFFSET = 3e4  # taps


def simulate(scenario: Scenario) -> Iterator[Event]:
    """The scenario's events in order of stamp, from 0 up to its duration, made as needed.

    The same scenario gives the same events, and a longer duration only adds to them. Over a
    `link`, observations come in order of arrival, and are stamped with the time of reception.
    """
    return itertools.chain.from_iterable(blocks(scenario, BLOCK_SECONDS))


def blocks(scenario: Scenario, seconds: float) -> Iterator[list[Event]]:
    """The events of one stretch of time after another. Routes are read only that far."""
    network, wheels = _Network(scenario), _Wheels(scenario)
    waiting: list[tuple[float, int, Event]] = []
    tiebreak = itertools.count()
    for block in itertools.count():
        start, stop = block * seconds, (block + 1) * seconds
        if start >= scenario.duration:
            return
        for pose in wheels.poses(start, stop):
            heapq.heappush(waiting, (pose.stamp, next(tiebreak), pose))
        for arrival, heard in network.observations(start, stop):
            heapq.heappush(waiting, (arrival, next(tiebreak), heard))
        events = []
        while waiting and waiting[0][0] < min(stop, scenario.duration):
            events.append(heapq.heappop(waiting)[2])
        yield events


def true_poses(scenario: Scenario) -> Iterator[TruePose]:
    """Only the ground truth among the scenario's events, without the cost of tracing."""
    unheard = {name: replace(mobile, observes=False) for name, mobile in scenario.mobiles.items()}
    events = simulate(replace(scenario, observers={}, beacons={}, mobiles=unheard, people=People()))
    return (event for event in events if isinstance(event, TruePose))


class _Wheels:
    """Ground truth and odometry of the mobiles."""

    def __init__(self, scenario: Scenario) -> None:
        self._mobiles = scenario.mobiles
        self._reckoning = {
            name: DeadReckoning(mobile.odometry, np.random.default_rng([scenario.seed, 1, index]))
            for index, (name, mobile) in enumerate(scenario.mobiles.items())
            if mobile.odometry
        }

    def poses(self, start: float, stop: float) -> Iterator[Odometry | TruePose]:
        for name, mobile in self._mobiles.items():
            times = np.array(turns(start, stop, mobile.pose_rate)) / mobile.pose_rate
            for time, x, y, z, yaw in np.c_[times, mobile.route.poses(times)].tolist():
                yield TruePose(name, time, x, y, z, math.remainder(yaw, math.tau))
                if name in self._reckoning:
                    driven = mobile.route.as_driven(x, y, yaw)
                    yield Odometry(name, time, *self._reckoning[name].follow(time, *driven))


class _End(NamedTuple):
    """All that a channel depends on at one end; what makes no difference is left blank."""

    antenna: Antenna
    name: str
    time: float


@dataclass(frozen=True)
class _Hearing:
    """One frame on its way to one observer."""

    observer: str
    transmitter: str
    sequence: int
    emitted: float
    frame_offset: float
    ends: tuple[_End, _End]
    """The end that is traced from, and the other."""
    arrival: float
    """Seconds at which the host has it."""


class _Network:
    """Who sends when, and what the observers make of it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rng = np.random.default_rng([scenario.seed, 0])
        self._riders = [name for name, mobile in scenario.mobiles.items() if mobile.observes]
        self._clocks = {
            name: observer_clock(scenario.clock, scenario.seed, index)
            for index, name in enumerate([*scenario.observers, *self._riders])
        }
        traffic, count = scenario.traffic, len(scenario.beacons)
        phases = (self._rng.permutation(count) + 0.5) / max(count, 1) / traffic.beacon_rate
        schedule = {
            name: (traffic.beacon_rate, float(phase))
            for name, phase in zip(scenario.beacons, phases, strict=True)
        } | {
            name: (mobile.rate, index * traffic.slot)
            for index, (name, mobile) in enumerate(scenario.mobiles.items())
        }
        timers = DitheredTimers if traffic.timer_tick else Timers
        self._timers = timers(schedule, traffic, scenario.seed)
        self._delayed: list[Emission] = []
        self._links = {
            name: ObserverLink(scenario.link, scenario.radio.taps, traffic.airtime)
            for name in self._clocks
            if scenario.link
        }
        self._edges = np.random.default_rng([scenario.seed, 8])
        self._latest: dict[tuple[str, str], tuple[tuple[_End, _End], Channel]] = {}
        self._crowd = Crowd.of(scenario.people, scenario.room, scenario.seed)

    def observations(self, start: float, stop: float) -> Iterator[tuple[float, Observation]]:
        """Each with the seconds at which it reaches the host."""
        radio = self._scenario.radio
        hearings = list(self._hearings(start, stop))
        traced = self._trace(hearings)
        for hearing in hearings:
            channel = traced[hearing.ends]
            self._latest[hearing.observer, hearing.transmitter] = (hearing.ends, channel)
            heard = self._observe(hearing, channel)
            if self._edges.uniform() < radio.false_edges:
                heard = opened_early(heard, radio, self._edges)
            yield max(hearing.arrival, heard.reception.stamp), heard

    def _emissions(self, start: float, stop: float) -> list[Emission]:
        frames = self._timers.emissions(start, stop, self._rng)
        if not self._links:
            return frames
        # Links need frames in order of time, and jitter can delay one beyond the next block's.
        frames = sorted(self._delayed + frames)
        self._delayed = [frame for frame in frames if frame.time >= stop]
        return frames[: len(frames) - len(self._delayed)]

    def _hearings(self, start: float, stop: float) -> Iterator[_Hearing]:
        scenario, rng = self._scenario, self._rng
        frames = self._emissions(start, stop)
        times = np.array([frame.time for frame in frames])
        antennas = {name: m.antennas(times).tolist() for name, m in scenario.mobiles.items()}

        def antenna(name: str, row: int) -> Antenna:
            x, y, z, yaw = antennas[name][row] if name in antennas else (*scenario.beacons[name], 0)
            return x, y, z, yaw

        for row, (emitted, name, sequence, rivals) in enumerate(frames):
            sender = (name, antenna(name, row))
            ends = {
                key: self._ends((key, (*place, 0)), sender, emitted)
                for key, place in scenario.observers.items()
            }
            # By reciprocity, one trace from the transmitter serves all moving observers.
            ends |= {
                key: self._ends(sender, (key, antenna(key, row)), emitted) for key in self._riders
            }
            offset = rng.uniform(-1, 1) * LARGEST_FRAME_OFFSET * scenario.radio.sample_period
            for observer, link in ends.items():
                heard = math.dist(*(end.antenna[:3] for end in link)) <= scenario.traffic.reach
                if heard and rivals:
                    place = link[observer in self._riders].antenna
                    heard = survives(place, sender[1], [antenna(rival, row) for rival in rivals])
                if observer == name or not heard or rng.uniform() < scenario.traffic.loss:
                    continue
                arrival = self._links[observer].arrival(emitted) if self._links else emitted
                if arrival is not None:
                    yield _Hearing(observer, name, sequence, emitted, offset, link, arrival)

    def _ends(
        self, fixed: tuple[str, Antenna], other: tuple[str, Antenna], time: float
    ) -> tuple[_End, _End]:
        """From the name and antenna of each."""
        time = time if len(self._crowd) else 0.0
        if self._scenario.radio.antenna.is_irregular:
            return _End(fixed[1], fixed[0], 0.0), _End(other[1], other[0], time)
        return _End((*fixed[1][:3], 0.0), "", 0.0), _End(other[1], "", time)

    def _trace(self, hearings: list[_Hearing]) -> dict[tuple[_End, _End], Channel]:
        """The hearings' channels. Links that have not changed are not traced again."""
        traced: dict[tuple[_End, _End], Channel] = {}
        missing: defaultdict[_End, dict[_End, None]] = defaultdict(dict)
        for hearing in hearings:
            latest = self._latest.get((hearing.observer, hearing.transmitter))
            if latest and latest[0] == hearing.ends:
                traced[hearing.ends] = latest[1]
            else:
                missing[hearing.ends[0]][hearing.ends[1]] = None
        for fixed, others in missing.items():
            found = self._channels(fixed, list(others))
            traced.update(zip(((fixed, other) for other in others), found, strict=True))
        return traced

    def _channels(self, fixed: _End, others: list[_End]) -> list[Channel]:
        scenario, antenna = self._scenario, self._scenario.radio.antenna
        place, poses = np.array(fixed.antenna[:3]), np.array([end.antenna for end in others])
        people = self._crowd.places(np.array([end.time for end in others]))
        if not antenna.is_irregular:
            return channels(scenario, place, poses, people)
        own, *theirs = (
            antenna.own_response(end.name, scenario.room.seed, end.antenna[3])
            for end in (fixed, *others)
        )
        return channels(scenario, place, poses, people, own, theirs)

    def _observe(self, hearing: _Hearing, channel: Channel) -> Observation:
        radio, traffic = self._scenario.radio, self._scenario.traffic
        clock, wrap = self._clocks[hearing.observer], traffic.sequence_wrap
        # A receiver's samples are not locked to the emission. Aliased taps cannot be shifted.
        aliased = radio.sample_period * radio.bandwidth * (1 + radio.roll_off) > 1
        lag = 0.0 if aliased else self._rng.uniform(-0.5, 0.5) * radio.sample_period
        reception = Reception(
            observer=hearing.observer,
            transmitter=hearing.transmitter,
            sequence=hearing.sequence % wrap if wrap else hearing.sequence,
            stamp=hearing.emitted + self._rng.uniform(0, traffic.stamp_jitter),
            first_tap_time=clock.first_tap_time(
                hearing.emitted, channel.start + lag, hearing.frame_offset
            ),
            clock=self._scenario.clock.mode,
            bandwidth=radio.bandwidth,
            propagation_speed=radio.propagation_speed,
            clock_wrap=clock.wrap,
            sequence_wrap=wrap,
            observer_moves=hearing.observer in self._riders,
        )
        return channel.observe(reception, lag, radio, self._rng)
