import math
from dataclasses import replace

import pytest
from nav_msgs.msg import Odometry as OdometryMessage
from office_runs import cirs, stamp

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.player_node import PlayerNode
from delay_ranging.tracking.types import Odometry


def test_in_real_time_stamps_move_to_the_present_and_nothing_is_lost(ros, tmp_path):
    north = [Odometry("tag-1", n / 10, 0, n / 20, math.pi / 2) for n in range(3)]
    write_events(tmp_path / "run.npz", [*cirs()[:20], *north])
    parameters = {"recording": str(tmp_path / "run.npz"), "wait_for": ["probe"], "loop": True}
    before = ros.host(PlayerNode, parameters).now()
    heard = ros.listen(msg.Cir, "cir")
    odometry = ros.listen(OdometryMessage, "tag_1/odom")
    ros.wait_until(lambda: len(heard) > 20 and len(odometry) >= 3, "a second lap")
    shifts = [stamp(m) - cir.reception.stamp for m, cir in zip(heard, cirs()[:20], strict=False)]
    assert shifts == pytest.approx([shifts[0]] * 20, abs=1e-6)
    assert before < shifts[0] < stamp(heard[20])
    assert (heard[0].clock_epoch, heard[20].clock_epoch) == (0, 1)
    assert odometry[2].twist.twist.linear.x == pytest.approx(0.5)
    assert odometry[2].twist.covariance[0] > 0


def test_negative_stamps_are_moved_onto_simulated_time(ros, tmp_path):
    early = [replace(c, reception=replace(c.reception, stamp=-2.5)) for c in cirs()[:4]]
    write_events(tmp_path / "run.npz", early)
    heard = ros.listen(msg.Cir, "cir")
    player = ros.host(PlayerNode, {"recording": str(tmp_path / "run.npz"), "use_sim_time": True})
    ros.wait_until(lambda: player.finished)
    assert [stamp(message) for message in heard] == [0.5] * 4


def test_a_follower_that_never_comes_is_named(ros, tmp_path):
    write_events(tmp_path / "run.npz", cirs()[:4])
    parameters = {"recording": str(tmp_path / "run.npz"), "wait_for": ["rnging"], "wait_timeout": 1}
    player = ros.host(PlayerNode, parameters)
    with pytest.raises(InputError, match=r"waited 1 s .* for /rnging to subscribe"):
        ros.wait_until(lambda: player.finished)
