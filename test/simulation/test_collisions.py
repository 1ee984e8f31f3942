"""Tags that drift into step: in the simulator, through the tracker, and before the doctor."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from delay_ranging.channel.types import Paths
from delay_ranging.evaluation.doctor.advice import advise
from delay_ranging.evaluation.doctor.checkup import examine
from delay_ranging.formats.events import stamp_of
from delay_ranging.localiser import Localiser
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.collisions import Timers, survives
from delay_ranging.simulation.traffic import Traffic

SHIPPED = load_scenario(Path(__file__).parents[2] / "config/scenarios/collisions.yaml")
STILL = {
    name: replace(mobile, route=replace(mobile.route, waypoints=mobile.route.waypoints[:1]))
    for name, mobile in SHIPPED.mobiles.items()
}


@cache
def heard(**traffic):
    """The shipped timers, with robots that stand still so that little is traced."""
    scenario = replace(SHIPPED, mobiles=STILL, output="mpcs")
    events = simulate(replace(scenario, traffic=replace(SHIPPED.traffic, **traffic)))
    return [event for event in events if isinstance(event, Paths)]


@pytest.mark.parametrize("seed", range(5))
def test_rivals_do_not_depend_on_how_time_is_cut_into_blocks(seed):
    traffic = Traffic(send_jitter=4e-4, timer_ppm=50, airtime=2e-4)
    timers = Timers({"a": (10.0, 0.0), "b": (10.0, 0.0), "c": (1.0, 0.0)}, traffic, seed)
    rng = np.random.default_rng(0)
    whole = timers.emissions(0, 5, rng)
    assert (
        sorted(e for n in range(50) for e in timers.emissions(n / 10, (n + 1) / 10, rng)) == whole
    )
    assert 10 < sum(bool(frame.rivals) for frame in whole) < len(whole)


def test_only_a_much_nearer_sender_is_heard_through_a_collision():
    assert survives((0, 0, 0), (1, 0, 0), [(0, 2.1, 0)])
    assert not survives((0, 0, 0), (1, 0, 0), [(0, 2.1, 0), (0, 1.9, 0)])


def collision_advice(events):
    checkup = examine(events, 1 << 30)
    return checkup.collisions, [line for line in advise(checkup) if "collide" in line]


@pytest.mark.parametrize(("start", "end"), [(0, 60), (0, 30), (30, 60)])
def test_the_doctor_names_the_pair(start, end):
    found, (line,) = collision_advice([e for e in heard() if start <= stamp_of(e) < end])
    assert found == {("cart", "robot"): pytest.approx(min(end, 49.4) - max(start, 9.4), abs=2)}
    assert line.startswith("cart and robot (")


def test_the_doctor_does_not_blame_other_losses_on_collisions():
    def is_shadowed(event):
        return event.reception.transmitter == "cart" and 5 < stamp_of(event) < 40

    apart = heard(slot=0.002, loss=0.2)
    assert collision_advice([event for event in apart if not is_shadowed(event)]) == ({}, [])


def test_tracking_survives_a_collision_longer_than_coasting_and_the_frame_counter():
    """The frames that get through by being stronger are left out too."""
    lone = replace(SHIPPED, mobiles={"robot": SHIPPED.mobiles["robot"]}, output="mpcs", duration=42)
    localiser, poses = Localiser(lone.site), []
    for event in simulate(lone):
        is_mobile = isinstance(event, Paths) and event.reception.transmitter == "robot"
        if not (is_mobile and 4 < stamp_of(event) < 39):
            poses += localiser.push(event)
    stamps = np.array([pose.stamp for pose in poses])
    errors = [pose.position[:2] for pose in poses] - lone.mobiles["robot"].antennas(stamps)[:, :2]
    deviations = np.sqrt([np.trace(pose.covariance[:2, :2]) for pose in poses])
    distances, coasting = np.hypot(*errors.T), (stamps > 4) & (stamps < 39)
    assert coasting.sum() > 250
    assert (distances < 3 * deviations)[coasting].all()
    assert (stamps > 41).sum() >= 8
    assert distances[stamps > 41].max() < 0.2
