"""Paths with exact truth for tests of the pipeline: each comes from a fixed mirror image."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.channel.types import SPEED_OF_LIGHT, ClockMode, Paths, Reception
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Estimate, Status
from delay_ranging.site import Mobile, Site

WRAP = 2**40 / (128 * 499.2e6)
OBSERVERS = ("o0", "o1", "o2", "o3")
BEACONS = {f"beacon{k}": (1.7 * (k % 2), 1.7 * (k // 2), 1.0) for k in range(4)}
SITE = Site(BEACONS, {"robot": Mobile(1.0)})


def circling(time, speed=0.5):
    return (0.8 + math.cos(speed * time), 0.8 + math.sin(speed * time), 1.0)


@dataclass
class World:
    """`places` holds a point, or a function of time, for each transmitter."""

    places: dict = field(default_factory=lambda: {**BEACONS, "robot": circling})
    clock: ClockMode = ClockMode.FREE_RUNNING
    observers: tuple = OBSERVERS
    beacon_period: float = 0.5
    loss: float = 0.0
    jitter: float = 30e-12
    ramp: float = 1e-8
    seed: int = 0

    def __post_init__(self):
        self._rng = rng = np.random.default_rng(self.seed)
        self._images = {o: rng.normal(0, [9, 9, 2], (8, 3)) for o in self.observers}
        self._gains = {o: rng.uniform(0.3, 1, 8) for o in self.observers}
        self.epoch = {o: rng.uniform(0, WRAP) for o in self.observers}
        self.rate = {o: rng.uniform(-2e-5, 2e-5) for o in self.observers}
        self._ramps = {o: rng.normal(0, self.ramp) for o in self.observers}
        self._origins = {}
        self._places = {}

    def place(self, name, time):
        place = self.places[name]
        return np.array(place(time) if callable(place) else place)

    def clock_error(self, observer, time):
        return self.epoch[observer] + time * (
            self.rate[observer] + self._ramps[observer] * time / 2
        )

    def frame(self, name, sequence, time):
        rng, heard = self._rng, []
        offset = rng.uniform(-1e-5, 1e-5)
        for observer in self.observers:
            if observer == name or rng.uniform() < self.loss:
                continue
            length = np.linalg.norm(self._images[observer] - self.place(name, time), axis=1)
            origin = length.min() / SPEED_OF_LIGHT - rng.uniform(5e-9, 9e-9)
            local = time + origin + self.clock_error(observer, time) + rng.normal(0, self.jitter)
            first_tap_time = {
                ClockMode.SYNCHRONOUS: origin,
                ClockMode.SHARED_OFFSET: origin + offset + self.epoch[observer],
                ClockMode.FREE_RUNNING: local % WRAP,
                ClockMode.PER_OBSERVER: 0.0,
            }[self.clock]
            reception = Reception(
                *(observer, name, sequence % 256, time + rng.uniform(0, 2e-3), first_tap_time),
                *(self.clock, 1e9),
                clock_wrap=WRAP if self.clock is ClockMode.FREE_RUNNING else 0.0,
                sequence_wrap=256,
            )
            delay = length / SPEED_OF_LIGHT - origin + rng.normal(0, 2e-11, 8)
            heard.append(Paths(reception, delay, np.full(8, 2e-11), self._gains[observer] / length))
            self._origins[id(heard[-1].delay_std)] = (origin, heard[-1].delay_std)
            self._places[id(heard[-1].delay_std)] = self.place(name, time)
        return heard

    def events(self, duration, start=0.0):
        """Beacons take turns; the others send at 10 Hz, 7 ms apart."""
        beacons = [name for name in self.places if name.startswith("beacon")]
        others = [name for name in self.places if name not in beacons]
        schedule = {
            name: (self.beacon_period, (k + 0.3) / len(beacons) * self.beacon_period)
            for k, name in enumerate(beacons)
        } | {name: (0.1, 0.007 * k) for k, name in enumerate(others)}
        frames = sorted(
            (phase + sequence * period + self._rng.uniform(0, 1e-3), name, sequence)
            for name, (period, phase) in schedule.items()
            for sequence in range(round(start / period), round((start + duration) / period))
        )
        return [each for time, name, number in frames for each in self.frame(name, number, time)]

    def gap_errors(self, pair):
        """Metres by which each timed link's `origin_gap` is off against the rest, and its std."""
        links = [link for link in pair.links if math.isfinite(link.timing_std)]
        if len(links) < 2 - pair.synchronous:
            return np.zeros((0, 2))
        truth = [self._origin(link.b) - self._origin(link.a) for link in links]
        error = np.array([link.origin_gap for link in links]) - truth
        std = np.array([link.timing_std for link in links])
        if not pair.synchronous:
            error -= np.average(error, weights=1 / (std**2 + 1e-24))
        return np.c_[error, std] * SPEED_OF_LIGHT

    def true_estimate(self, pair):
        a, b = (self._places[id(p.delay_std)] for p in (pair.links[0].a, pair.links[0].b))
        distance = float(np.linalg.norm(a - b))
        if distance > 2.5:
            return Estimate(Status.FAR, 5.0, 2.5, 9.0)
        return Estimate(Status.OK, distance, 0.9 * distance, 1.1 * distance + 0.1)

    def _origin(self, paths):
        return self._origins[id(paths.delay_std)][0]


class Run:
    """Ranges events with a method that knows the truth, and keeps the pairs it was given."""

    def __init__(self, world, events, flush=True, on_frame=None, overload=0.0, **settings):
        self.world, self._pairs = world, {}
        self.ranger = Ranger(RangerSettings(method=self._oracle, **settings), on_frame=on_frame)
        self.ranger.set_overload(overload)
        self.ranges = [each for event in events for each in self.ranger.push(event)]
        self.ranges += self.ranger.flush() if flush else []
        self.statistics = self.ranger.statistics

    def _oracle(self, pairs):
        estimates = [self.world.true_estimate(pair) for pair in pairs]
        for pair in pairs:
            self._pairs[len(self._pairs)] = pair
        first = len(self._pairs) - len(pairs)
        return [replace(each, paths_used=first + k) for k, each in enumerate(estimates)]

    def between(self, start=-math.inf, stop=math.inf):
        return [each for each in self.ranges if start <= each.stamp < stop]

    def pairs(self, start=-math.inf, stop=math.inf):
        answered = (r for r in self.between(start, stop) if not math.isnan(r.estimate.distance))
        return [self._pairs[each.estimate.paths_used] for each in answered]

    def errors(self, start=-math.inf, stop=math.inf):
        """Errors of `origin_gap` and their stated standard deviations, in metres."""
        return np.concatenate([self.world.gap_errors(p) for p in self.pairs(start, stop)]).T

    def timed_share(self, start=-math.inf, stop=math.inf):
        links = [link for pair in self.pairs(start, stop) for link in pair.links]
        return np.mean([math.isfinite(link.timing_std) for link in links])

    def statuses(self, start=-math.inf, stop=math.inf):
        return {each.estimate.status for each in self.between(start, stop)}


def altered(events, when, **changes):
    """Change fields of the receptions for which `when` holds; a callable gets the reception."""
    return [
        replace(
            event,
            reception=replace(
                event.reception,
                **{k: v(event.reception) if callable(v) else v for k, v in changes.items()},
            ),
        )
        if when(event.reception)
        else event
        for event in events
    ]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def summary(ranges):
    return [(r.a, r.b, r.stamp, r.estimate.status, repr(r.estimate.distance)) for r in ranges]
