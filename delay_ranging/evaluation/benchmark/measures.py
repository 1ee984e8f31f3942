"""The measurements. Times are this process's CPU time, without that of the simulator."""

from __future__ import annotations

import math
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, ClockMode, Paths
from delay_ranging.evaluation.benchmark import maps, scenarios
from delay_ranging.formats.events import Event
from delay_ranging.localiser import Localiser
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.types import Link, Pair
from delay_ranging.simulation.people import People
from delay_ranging.simulation.random_buildings import random_building
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.simulator import simulate
from delay_ranging.tracking.types import Pose, TruePose

WARM_UP = 3.0  # seconds in which clocks are learned and robots found
BASELINE = "nearest"
PAIRS_PER_FRAME = 8
NEAR = 2.0  # metres
BUILDING, LARGE_SITE = 2, 100  # a seed, and observers and beacons


@dataclass(frozen=True)
class Figure:
    """One measured number, and the bound that it should keep, if any."""

    key: str
    label: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def is_met(self) -> bool:
        """Whether it keeps its bound."""
        low = -math.inf if self.at_least is None else self.at_least
        return low <= self.value <= (math.inf if self.at_most is None else self.at_most)


@dataclass
class _Drive:
    """What ranging and tracking a scenario cost."""

    seconds: float = 0.0
    settled_seconds: float = 0.0
    settled_frames: int = 0
    poses: list[Pose] = field(default_factory=list)
    """One a second, so that they do not show as growing memory."""
    megabytes: dict[int, float] = field(default_factory=dict)
    """The peak so far, by whole seconds of the scenario."""

    @property
    def per_frame(self) -> float:
        return 1e3 * self.settled_seconds / self.settled_frames


def stages(scale: float) -> Iterator[Figure]:
    """Extraction and estimation on their own, with 4 observers and 128 taps."""
    scenario = scenarios.office_at_500_mhz(max(12 * scale, 1.1))
    scenario = replace(scenario, clock=replace(scenario.clock, mode=ClockMode.SYNCHRONOUS))
    frames = _frames(scenario)
    moving = [frame for frame in frames if frame[0].reception.transmitter in scenario.mobiles]
    extractor = Extractor()
    beacons = {
        name: extractor.extract(frame)
        for frame in frames
        if (name := frame[0].reception.transmitter) in scenario.beacons
    }
    started = time.process_time()
    extracted = [extractor.extract(frame) for frame in moving]
    per_cir = (time.process_time() - started) / sum(map(len, moving))
    yield Figure("extraction_ms", "Extraction, 128 taps", 1e3 * per_cir, "ms a CIR", 1.0)

    batches = [_pairs(paths, list(beacons.values())[:PAIRS_PER_FRAME]) for paths in extracted]
    spent = dict.fromkeys((DEFAULT_METHOD, BASELINE), 0.0)
    for batch in batches:  # in turns, so that a busy machine slows both alike
        for name in spent:
            spent[name] += _timed(METHODS[name], batch) / sum(map(len, batches))
    label = "Association and estimate, 4 observers"
    yield Figure("estimate_ms", label, 1e3 * spent[DEFAULT_METHOD], "ms a pair", 5.0)
    both_nodes = 2 * len(scenario.observers) * per_cir
    ratio = (both_nodes + spent[DEFAULT_METHOD]) / (both_nodes + spent[BASELINE])
    yield Figure("baseline_ratio", f"CIRs to range, against `{BASELINE}`", ratio, "times", 5.0)


def replay(scale: float) -> Iterator[Figure]:
    """Tracking while all 12 beacons send as often as the robot."""
    scenario = scenarios.office(WARM_UP + 27 * scale, beacon_rate=10.0)
    drive = _drive(scenario)
    label = "Tracking, 12 beacons and a robot at 10 Hz"
    speed = scenario.duration / drive.seconds
    yield Figure("times_real_time", label, speed, "times real time", at_least=3.0)
    yield Figure("replay_rmse", "  its position error", _position_error(scenario, drive), "m RMS")


def growth(scale: float) -> Iterator[Figure]:
    """Ten times the duration, the beacons and the robots, against 12 beacons and 3 robots."""
    settled = 6 * scale
    # This goes first, as the peak of memory can only rise.
    scenario = scenarios.hall(WARM_UP + 10 * settled)
    long = _drive(scenario)
    early, late = long.megabytes[int(WARM_UP + settled)], max(long.megabytes.values())
    base = _drive(scenarios.hall(WARM_UP + settled))
    label = "Ranging and tracking, 12 beacons, 3 robots"
    yield Figure("frame_ms", label, base.per_frame, "ms a robot frame")
    yield Figure("frame_rmse", "  its position error", _position_error(scenario, long), "m RMS")
    ratio = long.per_frame / base.per_frame
    yield Figure("duration_ratio", "  10 times as long", ratio, "times", 2.0)
    yield Figure("memory_growth_mb", "    memory gained in that time", late - early, "MB")
    for key, label, scenario in (
        ("beacons", "  120 beacons", scenarios.hall(WARM_UP + settled, beacons=(12, 10))),
        ("robots", "  30 robots", scenarios.hall(WARM_UP + settled / 3, robots=30)),
    ):
        drive = _drive(scenario)
        yield Figure(f"{key}_ratio", label, drive.per_frame / base.per_frame, "times", 2.0)
        error = _position_error(scenario, drive)
        yield Figure(f"{key}_rmse", "    its position error", error, "m RMS")
    yield Figure("memory_mb", "Peak memory, simulator included", _peak_megabytes(), "MB", 300.0)


def on_a_map(scale: float) -> Iterator[Figure]:
    """Tracking on a radio map with 4 beacons, with more robots, and on ten times the map."""
    radio_map, scenario = (
        maps.surveyed(scenarios.floor_survey()),
        scenarios.floor(WARM_UP + 27 * scale),
    )
    base = _drive(scenario, radio_map)
    label = "On a map, 4 observers of 64 taps, 1 robot"
    yield Figure("map_frame_ms", label, base.per_frame, "ms a robot frame")
    yield Figure("map_rmse", "  its position error", _position_error(scenario, base), "m RMS")
    fleet = scenarios.floor(WARM_UP + 5 * scale, robots=10)
    for key, label, bound, run, used in (
        ("large_map", "  a map 10 times as large", 1.5, scenario, maps.enlarged(radio_map, 10)),
        ("map_robots", "  10 robots", 2.0, fleet, radio_map),
    ):
        drive = _drive(run, used)
        yield Figure(f"{key}_ratio", label, drive.per_frame / base.per_frame, "times", bound)
        yield Figure(f"{key}_rmse", "    its position error", _position_error(run, drive), "m RMS")
    yield Figure("map_memory_mb", "Peak memory, mapping included", _peak_megabytes(), "MB", 300.0)


def in_a_building(scale: float) -> Iterator[Figure]:
    """Errands in a random building, alone and as one of so many that there are 100 observers."""
    building = random_building(BUILDING)
    radio_map = maps.surveyed(replace(building.survey(), people=People()))
    scenario = building.errands(duration=WARM_UP + 37 * scale)
    events = list(simulate(scenario))
    base = _drive(scenario, radio_map, events)
    label = f"A building with {len(scenario.observers)} observers, 1 robot"
    yield Figure("building_frame_ms", label, base.per_frame, "ms a robot frame")
    yield Figure("building_speed", "  offline", scenario.duration / base.seconds, "times real time")
    yield Figure("building_rmse", "  its position error", _position_error(scenario, base), "m RMS")

    rooms = math.ceil(LARGE_SITE / min(len(scenario.observers), len(scenario.beacons)))
    large = maps.with_own_radios(radio_map, rooms)
    site = replace(scenario, beacons=large.beacon_positions)
    drive = _drive(site, large, (e for event in events for e in _in_rooms(event, scenario, rooms)))
    label = f"  {len(large.observers)} observers and {len(site.beacons)} beacons"
    yield Figure("large_site_ratio", label, drive.per_frame / base.per_frame, "times", 1.5)
    yield Figure("large_site_rmse", "    its position error", _position_error(site, drive), "m RMS")
    yield Figure("large_site_mb", "Peak memory, mapping included", _peak_megabytes(), "MB", 400.0)


def clocks(scale: float) -> Iterator[Figure]:
    """Range errors with free-running clocks, against the same channels with a shared offset."""
    scenario = scenarios.office(WARM_UP + 17 * scale)
    model = scenario.clock
    for key, label, clock in (
        ("shared", "Ranges to 2 m, shared offset", replace(model, mode=ClockMode.SHARED_OFFSET)),
        ("calm", "  free-running, wander 0.001 ppm", replace(model, wander_ppm=0.001)),
        ("wandering", "  free-running, wander 0.01 ppm", replace(model, wander_ppm=0.01)),
        ("jittery", "  the same, jitter 150 ps instead of 30", replace(model, jitter=150e-12)),
    ):
        error, covered = _range_errors(replace(scenario, clock=clock))
        yield Figure(f"{key}_rmse", label, error, "m RMS")
        yield Figure(f"{key}_coverage", "    truth within the 90 % interval", 100 * covered, "%")


PARTS: dict[str, Callable[[float], Iterator[Figure]]] = {
    "growth": growth,
    "stages": stages,
    "replay": replay,
    "map": on_a_map,
    "clocks": clocks,
    "building": in_a_building,
}


def _frames(scenario: Scenario) -> list[list[Cir]]:
    frames = defaultdict(list)
    for event in simulate(scenario):
        if isinstance(event, Cir):
            frames[event.reception.transmitter, event.reception.sequence].append(event)
    whole = (frame for frame in frames.values() if len(frame) == len(scenario.observers))
    return [sorted(frame, key=lambda cir: cir.reception.observer) for frame in whole]


def _pairs(b: Sequence[Paths], beacons: Iterable[Sequence[Paths]]) -> list[Pair]:
    def link(first: Paths, second: Paths) -> Link:
        return Link(first, second, second.reception.first_tap_time - first.reception.first_tap_time)

    return [Pair(tuple(map(link, a, b))) for a in beacons]


def _timed(method: Callable[[Sequence[Pair]], object], pairs: Sequence[Pair]) -> float:
    started = time.process_time()
    method(pairs)
    return time.process_time() - started


def _in_rooms(event: Event, scenario: Scenario, rooms: int) -> Iterator[Event]:
    """A beacon's CIR comes from each room."""
    yield event
    if isinstance(event, Cir) and (heard := event.reception).transmitter in scenario.beacons:
        for room in range(1, rooms):
            observer, beacon = (maps.name_in(room, n) for n in (heard.observer, heard.transmitter))
            yield replace(event, reception=replace(heard, observer=observer, transmitter=beacon))


def _drive(
    scenario: Scenario, radio_map: RadioMap | None = None, events: Iterable[Event] | None = None
) -> _Drive:
    localiser = Localiser(scenario.site, radio_map=radio_map)
    drive, now = _Drive(), 0.0
    for event in simulate(scenario) if events is None else events:
        if isinstance(event, TruePose):
            now = event.stamp
            drive.megabytes[int(now)] = _peak_megabytes()
            drive.settled_frames += now >= WARM_UP  # truth comes at the robots' frame rate
            continue
        started = time.process_time()
        poses = localiser.push(event)
        spent = time.process_time() - started
        drive.seconds += spent
        drive.settled_seconds += spent * (now >= WARM_UP)
        drive.poses += [pose for pose in poses if pose.stamp >= WARM_UP and pose.stamp % 1 < 0.1]
    return drive


def _position_error(scenario: Scenario, drive: _Drive) -> float:
    errors = [
        math.dist(pose.position[:2], _antenna(scenario, pose.mobile, pose.stamp)[:2])
        for pose in drive.poses
    ]
    return _rms(errors)


def _range_errors(scenario: Scenario) -> tuple[float, float]:
    ranger = Ranger(RangerSettings(site=scenario.site, skip_distant=True))
    errors, covered = [], []
    for event in simulate(scenario):
        for each in ranger.push(event) if isinstance(event, Cir) else ():
            truth = math.dist(scenario.beacons[each.a], _antenna(scenario, each.b, each.stamp))
            if each.stamp >= WARM_UP and truth <= NEAR and not math.isnan(each.estimate.distance):
                errors.append(each.estimate.distance - truth)
                covered.append(each.estimate.lower <= truth <= each.estimate.upper)
    return _rms(errors), float(np.mean(covered)) if covered else math.nan


def _antenna(scenario: Scenario, mobile: str, stamp: float) -> list[float]:
    return [float(x) for x in scenario.mobiles[mobile].antennas(np.array([stamp]))[0, :3]]


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values else math.nan


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
