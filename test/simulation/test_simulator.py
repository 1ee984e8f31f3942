import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.channel.types import SPEED_OF_LIGHT, Cir, ClockMode, Paths
from delay_ranging.channel.validation import validate
from delay_ranging.formats.events import stamp_of
from delay_ranging.simulation import links, load_scenario, simulate
from delay_ranging.simulation.clocks import WRAP_40_BITS, ClockModel, ObserverClock
from delay_ranging.simulation.simulator import true_poses
from delay_ranging.tracking.types import Odometry, TruePose

OBSERVER, BEACON = (1.0, 1.5, 1.2), (4.0, 3.0, 1.2)
BARE = f"""
room: {{size: [9, 7], bounces: 0, scatterers: 0}}
observers: {{o: {list(OBSERVER)}, p: [8, 6, 1.2]}}
beacons: {{b: {list(BEACON)}}}
"""
STILL = "mobiles: {}\ntraffic: {beacon_rate: 20}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, **changes):
        (tmp_path / "scenario.yaml").write_text(text)
        return replace(load_scenario(tmp_path / "scenario.yaml"), **changes)

    return load


def heard(scenario, observer=None, transmitter=None):
    return [
        event
        for event in simulate(scenario)
        if isinstance(event, Cir | Paths)
        and observer in (None, event.reception.observer)
        and transmitter in (None, event.reception.transmitter)
    ]


def arrival(observation):
    """The time of the strongest path on the observer's clock."""
    if isinstance(observation, Paths):
        delay = observation.delay[observation.amplitude.argmax()]
    else:
        fine = np.abs(np.fft.ifft(np.fft.ifftshift(_padded(observation.taps))))
        delay = fine.argmax() / 32 * observation.sample_period
    return observation.reception.first_tap_time + delay


def _padded(taps):
    return np.pad(np.fft.fftshift(np.fft.fft(taps)), len(taps) * 31 // 2)


def test_the_default_runs_in_order_at_its_rates():
    events = list(simulate(replace(load_scenario(), duration=2)))
    stamps = [stamp_of(event) for event in events]
    assert stamps == sorted(stamps)
    assert stamps[0] == 0
    assert stamps[-1] < 2
    cirs = [event for event in events if isinstance(event, Cir)]
    for cir in cirs:
        validate(cir)
    assert {cir.reception.clock for cir in cirs} == {ClockMode.FREE_RUNNING}
    frames = {(cir.reception.transmitter, cir.reception.sequence) for cir in cirs}
    assert len(frames) == 12 * 2 + 20
    assert 0.9 * 4 * len(frames) < len(cirs) < 4 * len(frames)
    assert sum(isinstance(event, Odometry) for event in events) == 20


def test_a_seed_fixes_the_events_whatever_the_duration(load):
    def start(**changes):
        cirs = (e for e in simulate(load(BARE, **changes)) if isinstance(e, Cir))
        return [(cir.reception, cir.taps.tobytes()) for cir in itertools.islice(cirs, 12)]

    assert start(duration=0.8) == start(duration=math.inf) != start(seed=1)


def test_static_links_are_traced_once(load, monkeypatch):
    traced, trace = [], links.trace
    monkeypatch.setattr(links, "trace", lambda *args: traced.append(len(args[2])) or trace(*args))
    assert len(heard(load(BARE + STILL, duration=2))) > 70
    assert traced == [1, 1]


@pytest.mark.parametrize("output", ["cir", "mpcs"])
def test_synchronous_arrivals_follow_the_antenna(load, output):
    robot = "mobiles: {r: {route: [[3, 3], [6, 3], [6, 5]], speed: 2, antenna_offset: [0.3, 0.1]}}"
    scenario = load(f"{BARE}clock: synchronous\n{robot}", duration=3, output=output)
    truth = list(true_poses(scenario))
    observations = heard(scenario, "o", "r")
    assert len(observations) > 25
    for observation in observations:
        pose = truth[observation.reception.sequence]
        antenna = complex(pose.x, pose.y) + (0.3 + 0.1j) * np.exp(1j * pose.yaw)
        expected = abs(antenna - complex(*OBSERVER[:2]))
        assert arrival(observation) * SPEED_OF_LIGHT == pytest.approx(expected, abs=0.015)


def test_a_shared_offset_changes_by_frame_but_not_between_observers(load):
    scenario = load(f"{BARE}{STILL}clock: shared_offset", duration=1)
    o, p = (np.array([arrival(x) for x in heard(scenario, name)[:15]]) for name in "op")
    assert np.ptp(o) > 1e-6
    assert np.ptp(o - p) < 1e-10


def test_per_observer_clocks_say_nothing(load):
    cirs = heard(load(f"{BARE}{STILL}clock: per_observer", duration=0.5))
    assert {cir.reception.first_tap_time for cir in cirs} == {0.0}


def test_free_running_clocks_drift_and_counters_wrap(load):
    scenario = load(BARE + STILL, duration=18, output="mpcs")
    by_observer = [heard(scenario, name)[:355] for name in "op"]
    assert [x.reception.sequence for x in by_observer[0]] == [k % 256 for k in range(355)]
    o, p = (np.array([arrival(x) for x in some]) for some in by_observer)
    assert (np.diff(o) < 0).sum() == 1
    o, p = (np.unwrap(times, period=WRAP_40_BITS) for times in (o, p))
    assert 1e-7 < abs(np.polyfit(o, p - o, 1)[0]) < 41e-6
    assert np.abs(np.diff(np.diff(p - o) / np.diff(o))).max() < 1e-8


def test_clock_jitter_and_wander_have_the_stated_size():
    def errors(model, step):
        clock = ObserverClock(model, np.random.default_rng(0))
        return [clock.first_tap_time(time, 0, 0) - time for time in step * np.arange(2_000)]

    steady = ClockModel(drift_ppm=0, wander_ppm=0, wrap=0)
    assert np.std(errors(steady, 0.01)) == pytest.approx(steady.jitter, rel=0.1, abs=0)
    # The mean rates of successive seconds differ by the mean of two steps of the walk.
    wandering = np.diff(errors(replace(steady, wander_ppm=0.5), 1.0), 2)
    assert np.std(wandering) == pytest.approx(0.5e-6 / 2**0.5, rel=0.1)


def test_loss_and_reach(load):
    traffic = "mobiles: {}\ntraffic: {beacon_rate: 200, loss: 0.25, reach: 4}"
    observations = heard(load(BARE + traffic, duration=3, output="mpcs"))
    assert {x.reception.observer for x in observations} == {"o"}
    assert len(observations) == pytest.approx(450, abs=40)


def test_mobiles_observe_each_other_without_any_beacon(load):
    scenario = load(
        """
        observers:
        beacons:
        clock: synchronous
        traffic: {slot: 0.03}
        output: identified_mpcs
        mobiles:
          one: {route: [[3, 2, 1], [6, 3, 2]], speed: 2, observes: true}
          two: {route: [[3, 4], [6, 5]], speed: 2, observes: true}
          three: {position: [4, 5]}
        """,
        duration=0.6,
    )
    assert [m.height for m in scenario.site.mobiles.values()] == [None, 1.2, 1.2]
    observations = heard(scenario)
    pairs = {(x.reception.observer, x.reception.transmitter) for x in observations}
    assert pairs == {("one", "two"), ("one", "three"), ("two", "one"), ("two", "three")}
    for paths in observations:
        reception, time = paths.reception, np.array([paths.reception.stamp])
        names = (reception.observer, reception.transmitter)
        ends = [scenario.mobiles[name].antennas(time)[0, :3] for name in names]
        assert reception.observer_moves
        assert len(set(paths.identity)) == len(paths.delay) > 3
        assert arrival(paths) * SPEED_OF_LIGHT == pytest.approx(math.dist(*ends), abs=0.03)


def test_identities_name_the_same_path_from_two_places(load):
    beacons = "beacons: {a: [4, 3, 1.2], b: [4.3, 3.4, 1.2]}\nclock: synchronous\n"
    scenario = load(beacons + STILL, duration=0.1, output="identified_mpcs")
    a, b = (heard(scenario, "south_west", name)[0] for name in "ab")
    _, from_a, from_b = np.intersect1d(a.identity, b.identity, return_indices=True)
    shift = b.delay[from_b] - a.delay[from_a] + b.reception.first_tap_time
    shift = np.abs(shift - a.reception.first_tap_time)
    assert len(shift) > 10
    assert (shift < 0.5 / SPEED_OF_LIGHT + 4 * (a.delay_std[from_a] + b.delay_std[from_b])).all()
    assert heard(replace(scenario, output="mpcs"))[0].identity is None


def drive(load, odometry):
    robot = f"mobiles: {{r: {{route: [[3, 3], [6, 3], [6, 5]], wait: 1, odometry: {odometry}}}}}"
    events = list(simulate(load(BARE + robot, duration=40, observers={})))
    return (
        np.array([(e.x + 1j * e.y, e.yaw) for e in events if isinstance(e, kind)]).reshape(-1, 2).T
        for kind in (TruePose, Odometry)
    )


def test_robots_drive_forwards_smoothly_and_perfect_wheels_follow(load):
    perfect = "{scale_error: 0, yaw_drift: 0, distance_noise: 0, yaw_noise: 0}"
    (place, yaw), (reckoned, _) = drive(load, perfect)
    step = np.diff(place) * np.exp(-1j * yaw[:-1])
    assert not step[:10].any()
    assert np.abs(step).max() == pytest.approx(0.05)
    assert step.real.min() >= 0
    assert np.abs(step.imag).max() < 0.005
    assert np.abs(np.diff(np.unwrap(yaw.real))).max() < 0.151
    assert reckoned == pytest.approx(place - place[0])


def test_odometry_drifts_or_is_absent(load):
    (place, _), (reckoned, _) = drive(load, "true")
    assert 0.05 < np.abs(reckoned - (place - place[0])).max() < 1.5
    assert list(drive(load, "false"))[1].size == 0
