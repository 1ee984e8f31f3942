"""Boards that differ, false edges, tags that wander, and the way from the air to the host."""

from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.errors import InputError
from delay_ranging.radio.link_budget import ROBOT_RATE, LinkBudget
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.boards import Boards
from delay_ranging.simulation.clocks import ClockModel, observer_clock
from delay_ranging.simulation.collisions import DitheredTimers
from delay_ranging.simulation.serial_links import LinkModel, ObserverLink
from delay_ranging.simulation.traffic import Traffic

BARE = """
room: {size: [9, 7], bounces: 0, scatterers: 0}
observers: {o: [1, 3, 1.2]}
"""


@pytest.fixture
def run(tmp_path):
    def run(text):
        (tmp_path / "scenario.yaml").write_text(BARE + text)
        return list(simulate(load_scenario(tmp_path / "scenario.yaml")))

    return run


def clock_errors(model, index, seconds):
    clock = observer_clock(replace(model, wrap=0), 0, index)
    return np.array([clock.first_tap_time(time, 0, 0) - time for time in range(seconds)])


def test_each_board_has_its_own_jitter_within_the_range():
    model = ClockModel(wander_ppm=0, jitter=100e-12, boards=Boards(worst_jitter=400e-12))
    jitters = [np.diff(clock_errors(model, n, 300), 2).std() / 6**0.5 for n in range(12)]
    assert 85e-12 < min(jitters) < 130e-12
    assert 250e-12 < max(jitters) < 460e-12


def test_ramps_last_and_only_the_first_board_warms_up():
    model = ClockModel(wander_ppm=0, jitter=0, boards=Boards(ramp_ppm=0.01, warm_up_ppm=0.12))
    warming, *others = (np.diff(clock_errors(model, n, 300), 2) * 1e9 for n in range(6))
    assert warming[0] == pytest.approx(120, abs=20)
    assert abs(warming[-1]) < 15
    assert 5 < np.abs(others).max() < 10.1
    assert [ramp[30] for ramp in others] == pytest.approx([ramp[0] for ramp in others], abs=0.3)


@pytest.mark.parametrize("output", ["cir", "identified_mpcs"])
def test_a_false_edge_is_early_and_holds_no_path_and_leaves_the_rest_alone(run, output):
    text = f"output: {output}\nclock: synchronous\nmobiles: {{}}\nduration: 10\n"
    sound, faulty = run(text), run(text + "radio: {false_edges: 0.25}")
    early = 0
    for before, after in zip(sound, faulty, strict=True):
        shift = before.reception.first_tap_time - after.reception.first_tap_time
        was, now = (abs(e.taps) if isinstance(e, Cir) else e.amplitude for e in (before, after))
        early += shift != 0
        if shift:
            assert shift >= 2 * 128e-9
            assert now.max(initial=0) < 0.1 * was.max()
        else:
            assert np.array_equal(was, now)
    assert early / len(sound) == pytest.approx(0.25, abs=0.1)


def test_a_receiver_misses_what_follows_a_frame_too_closely():
    link = ObserverLink(LinkModel(deaf_time=1e-3), 64, airtime=2e-4)
    first, missed, second = (link.arrival(time) for time in (0, 1.1e-3, 1.3e-3))
    assert missed is None
    assert (first, second) == pytest.approx(1.2e-3 + np.array([1, 2]) * 298 / 46080)


@pytest.mark.parametrize(("form", "carried"), [("compact", 154.6), ("listener", 59.4)])
def test_a_full_link_carries_its_budget_late_and_with_true_stamps(run, form, carried):
    events = run(f"""output: mpcs
duration: 3
radio: {{taps: 64}}
mobiles: {{m: {{position: [4, 4], rate: 1, pose_rate: 100, odometry: false}}}}
traffic: {{beacon_rate: 25, send_jitter: 0.03}}
link: {{format: {form}, queue: 10}}
""")
    now, lags = 0.0, []
    for event in events:
        if isinstance(event, Paths):
            lags.append(now - event.reception.stamp)
        else:
            now = event.stamp
    assert len(lags) / 3 == pytest.approx(carried, rel=0.02)
    assert max(lags) == pytest.approx(10 / carried, abs=0.005)


def test_dithered_tags_collide_by_chance_however_time_is_cut():
    traffic = Traffic(airtime=1e-3, timer_ppm=1000, timer_tick=1 / 128)
    schedule = {f"tag{n}": (10.0, 0.0) for n in range(10)}
    whole = DitheredTimers(schedule, traffic, 0).emissions(0, 8, None)
    timers = DitheredTimers(schedule, traffic, 0)
    assert [e for n in range(400) for e in timers.emissions(n / 50, (n + 1) / 50, None)] == whole
    gaps = np.diff([frame.time for frame in whole if frame.transmitter == "tag3"])
    assert set(np.round(128 * gaps)) == {11, 12, 13}
    by_chance = 1 - (1 - 2e-3 * ROBOT_RATE) ** 9
    assert np.mean([bool(frame.rivals) for frame in whole]) == pytest.approx(by_chance, abs=0.06)


def test_a_link_carries_ten_robots_in_compact_records_and_four_in_json():
    assert LinkBudget().robots(beacons=8) == 10
    assert LinkBudget().load(10, 8) < 0.8 < LinkBudget().load(11, 8)
    assert LinkBudget(format="listener").robots(beacons=4, beacon_rate=1) == 4
    assert LinkBudget(baud=9600).robots(beacons=8) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("link: {format: json}", "link.format: unknown value"),
        ("link: {queue: 0}", "link.queue"),
        ("clock: {worst_jitter: 1.0e-12}", "at least jitter"),
        ("traffic: {timer_tick: 1.0e-300}", "timer_tick"),
        ("radio: {false_edges: 5}", "false_edges"),
    ],
)
def test_bad_keys_are_refused(run, text, cause):
    with pytest.raises(InputError, match=cause):
        run(text)
