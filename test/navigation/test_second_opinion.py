"""When a lidar localiser is called lost, and what it is given."""

import math

import pytest
from made_poses import circle, made_pose

from delay_ranging.navigation.planar import Planar, angle_between
from delay_ranging.navigation.second_opinion import SecondOpinion, Verdict
from delay_ranging.tracking.types import TrackState


class Scene:
    """Like AMCL, the localiser reports on a seed and then every 0.25 m. Our poses are late."""

    def __init__(self, reseeds=True, error=0j, yaw_error=0.0):
        self.opinion = SecondOpinion(0.5, reseeds)
        self.error, self.yaw_error = error, yaw_error
        """The localiser's; None while it has no pose."""
        self.obeys, self.step, self.driven, self.seeds, self.reported = True, 0, 0.0, [], None

    def run(self, seconds, drives=True, off=0j, has_heading=True, **fields):
        verdicts = []
        for _ in range(round(10 * seconds)):
            self.step += 1
            now, before = self.step / 10, self.driven
            self.driven += 0.1 * drives
            truth, wheels = circle(self.driven)
            self.opinion.note_odometry(made_pose(now, 0j, odometry=wheels).odometry)
            if self.error is not None and not self.driven - (self.reported or -9) < 0.5:
                self.reported = self.driven or 1e-9
                theirs = Planar(truth.place + self.error, truth.yaw + self.yaw_error)
                self.opinion.note_theirs(now, theirs)
            then, wheels = circle(before)
            yaw = then.yaw if has_heading else None
            self.opinion.take(made_pose(now - 0.1, then.place + off, yaw, wheels, **fields))
            if seed := self.opinion.seed():
                self.seeds.append((seed, truth))
                if self.obeys:
                    self.error, self.reported = seed.pose.place - truth.place, None
                    self.yaw_error = seed.pose.yaw - truth.yaw
            verdicts.append(self.opinion.verdict)
        return verdicts


def test_the_first_pose_is_given_unasked_and_up_to_date_until_it_is_answered():
    scene = Scene(reseeds=False, error=None)
    scene.obeys = False
    scene.run(3, std=1.5)
    scene.run(3, state=TrackState.LOST)
    assert not scene.seeds
    assert set(scene.run(6)) == {Verdict.WAITING}
    assert len(scene.seeds) == 2
    scene.obeys = True
    assert scene.run(20)[-1] is Verdict.AGREES
    assert len(scene.seeds) == 3
    for seed, truth in scene.seeds:
        assert abs(seed.pose.place - truth.place) + angle_between(seed.pose.yaw, truth.yaw) < 1e-6
    scene.error = None
    scene.opinion.forget_theirs()
    scene.run(3)
    assert len(scene.seeds) == 4


@pytest.mark.parametrize("fault", [{"error": 1 + 0j}, {"yaw_error": math.pi}])
@pytest.mark.parametrize("reseeds", [False, True])
def test_a_slip_or_a_wrong_heading_raises_the_alarm_and_is_mended_if_allowed(fault, reseeds):
    scene = Scene(reseeds)
    assert scene.run(5)[-1] is Verdict.AGREES
    vars(scene).update(fault)
    verdicts = scene.run(6)
    assert 19 <= verdicts.index(Verdict.LOST) <= 26
    assert (verdicts[-1] is Verdict.AGREES, len(scene.seeds)) == (reseeds, reseeds)


def test_a_parked_robot_that_is_carried_is_found_out_though_the_localiser_says_nothing():
    scene = Scene()
    scene.run(3)
    assert set(scene.run(250, drives=False)) == {Verdict.AGREES}
    assert Verdict.LOST in scene.run(4, drives=False, off=9j, has_heading=False, std=1.5)
    ((seed, truth),) = scene.seeds
    assert seed.pose.place == pytest.approx(truth.place + 9j)
    assert not seed.has_heading
    assert seed.covariance.max() < 0.15**2


@pytest.mark.parametrize(
    ("seconds", "ours"),
    [
        (1.5, {"off": 2 + 0j}),
        (20, {"off": 0.45j}),
        (20, {"off": 1j, "std": 0.3}),
        (20, {"off": 3j, "state": TrackState.COASTING}),
        (20, {"off": 3j, "state": TrackState.LOST}),
    ],
)
def test_our_own_brief_small_or_admitted_errors_raise_no_alarm(seconds, ours):
    scene = Scene()
    scene.run(3)
    for _ in range(3):
        assert set(scene.run(seconds, **ours) + scene.run(1)) == {Verdict.AGREES}
    assert not scene.seeds


def test_an_alarm_outlasts_a_radio_that_grows_unsure():
    scene = Scene(reseeds=False, error=0.9 + 0j)
    scene.run(3)
    assert set(scene.run(5, std=0.33) + scene.run(6, std=2.0)) == {Verdict.LOST}
    assert not scene.opinion.is_checking(scene.step / 10)


def test_a_first_pose_without_a_heading_is_completed_even_if_reseeding_is_off():
    scene = Scene(reseeds=False, error=None)
    scene.run(4, drives=False, has_heading=False)
    assert abs(scene.yaw_error) > 1
    assert scene.run(8)[-1] is Verdict.AGREES
    assert [seed.has_heading for seed, _ in scene.seeds] == [False, True]
    scene.error = 2j
    assert (scene.run(8)[-1], len(scene.seeds)) == (Verdict.LOST, 2)


def test_a_localiser_that_keeps_leaving_its_seeds_is_left_alone():
    scene = Scene()
    for _ in range(40):
        scene.error = 1j
        scene.run(1)
    assert (len(scene.seeds), scene.opinion.has_given_up) == (3, True)
    assert scene.opinion.verdict is Verdict.LOST
