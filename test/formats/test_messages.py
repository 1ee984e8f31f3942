import math
import re
from pathlib import Path
from types import SimpleNamespace as Blank

import numpy as np
import pytest
from sample_events import assert_same, cir

from delay_ranging.channel.types import ClockMode
from delay_ranging.errors import InputError
from delay_ranging.formats import messages
from delay_ranging.formats.topics import topic_token
from delay_ranging.ranging.types import Estimate, Likelihood, Range, Status


def blank():
    return Blank(header=Blank(stamp=Blank()))


@pytest.mark.parametrize(
    ("file", "prefix", "codes"),
    [
        ("Cir", "KIND", messages.KIND_CODES),
        ("Cir", "CLOCK", messages.CLOCK_CODES),
        ("MpcArray", "CLOCK", messages.CLOCK_CODES),
        ("RangeEstimate", "STATUS", messages.STATUS_CODES),
    ],
)
def test_codes_are_the_messages_constants(file, prefix, codes):
    text = (Path(__file__).parents[2] / "msg" / f"{file}.msg").read_text()
    constants = {name: int(code) for name, code in re.findall(rf"{prefix}_(\w+)=(\d+)", text)}
    assert constants == {member.name: codes[member] for member in type(next(iter(codes)))}


def test_a_range_survives():
    curve = Likelihood(np.array([0.0, 0.5, 2.0]), np.array([-3.0, 0.0, -8.5]))
    estimate = Estimate(Status.FAR, 1.5, 1.0, 2.5, 0.4, 1e-9, 2e-10, 12, 4, curve)
    result = Range("a", "b", 1.7e9 + 0.25, ClockMode.FREE_RUNNING, estimate, 0.5, 7)
    assert_same(messages.range_from(message := messages.fill_range(blank(), result)), result)
    message.log_likelihood[1] = math.nan
    with pytest.raises(InputError, match="finite"):
        messages.range_from(message)


@pytest.mark.parametrize(
    ("seconds", "parts"), [(0.3, (0, 300_000_000)), (-0.25, (-1, 750_000_000)), (1 - 1e-12, (1, 0))]
)
def test_stamps(seconds, parts):
    messages.set_stamp(stamp := Blank(), seconds)
    assert (stamp.sec, stamp.nanosec) == parts
    assert messages.seconds_from(stamp) == round(seconds, 9)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [("imag", [1.0], "differ"), ("kind", 1, "must be empty"), ("clock", 9, "clock is none")],
)
def test_malformed_cirs(field, value, cause):
    setattr(message := messages.fill_cir(blank(), cir()), field, value)
    with pytest.raises(InputError, match=cause):
        messages.cir_from(message)


def test_odometry_without_an_orientation_is_refused():
    message = blank()
    message.header.stamp = Blank(sec=1, nanosec=0)
    pose = Blank(position=Blank(x=2.0, y=3.0, z=0.0), orientation=Blank(x=0, y=0, z=0, w=1))
    message.pose = Blank(pose=pose)
    assert messages.odometry_from(message, "robot").yaw == 0
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(InputError, match="four zeros"):
        messages.odometry_from(message, "robot")


def test_any_name_gives_a_valid_topic():
    for name in ("robot", "tag-1", "007", "_a", "a__b", "Küche 2", "/", "x" * 128):
        assert re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*_?", topic_token(name))
    assert topic_token("robot_1") == "robot_1"
