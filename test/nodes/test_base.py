"""The node base, on a toy lifecycle node."""

from dataclasses import dataclass

import pytest
from geometry_msgs.msg import PointStamped
from rcl_interfaces.msg import ParameterType
from rclpy.parameter import Parameter
from ros_harness import set_stamp

from delay_ranging.errors import InputError
from delay_ranging.nodes import base
from delay_ranging.nodes.managed import ManagedNode, ManagedParameters
from delay_ranging.nodes.parameters import parameter


@dataclass(frozen=True)
class EchoParameters(ManagedParameters):
    gain: float = parameter(1.0, "Factor.", (0, 10))
    reliable: bool = parameter(False, "Subscribe reliably.")
    names: tuple[str, ...] = parameter((), "Names.")
    origin: tuple[float, ...] = parameter((0.0, 0.0), "Metres.", (-5, 5))


class Echo(ManagedNode[EchoParameters]):
    def __init__(self, **options):
        super().__init__("echo", EchoParameters, **options)
        self.resets = 0

    def configure(self):
        if self.parameters.gain == 7:
            raise InputError("seven is unlucky")

    def activate(self):
        self.output = self.advertise(PointStamped, "out")
        self.subscribe(PointStamped, "in", self.echo, reliable=self.parameters.reliable)

    def reset(self):
        self.resets += 1

    def echo(self, message):
        if message.point.x < 0:
            raise InputError("x is negative")
        message.point.x *= self.parameters.gain
        self.output.publish(message)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(base, "DIAGNOSTICS_PERIOD", 0.05)
    monkeypatch.setattr(base, "SILENT_AFTER", 0.1)
    monkeypatch.setattr(base, "FIRST_INPUT_WITHIN", 0.1)


def point(stamp, x=1.0):
    message = PointStamped()
    set_stamp(message.header.stamp, stamp)
    message.point.x = x
    return message


def test_integers_pass_for_reals_and_names(ros):
    node = ros.host(Echo, {"gain": 2, "origin": [1, 2], "names": [1, 2]})
    assert node.parameters == EchoParameters(gain=2.0, origin=(1.0, 2.0), names=("1", "2"))
    descriptor = node.describe_parameter("gain")
    assert descriptor.type == ParameterType.PARAMETER_DOUBLE
    assert (descriptor.description, descriptor.floating_point_range[0].to_value) == ("Factor.", 10)


@pytest.mark.parametrize("gain", [11, -0.5, float("nan"), "two", True])
def test_a_bad_parameter_is_named_with_its_range(ros, gain):
    with pytest.raises(InputError, match="parameter gain must be a number from 0 to 10, not"):
        ros.host(Echo, {"gain": gain})


def test_a_misspelt_parameter_gets_a_suggestion(ros, capfd):
    ros.host(Echo, {"orign": [1.0], "meant_for_another_node": 1})
    log = capfd.readouterr().err
    assert "orign is unknown; did you mean origin?" in log
    assert "another" not in log


def test_lifecycle_by_hand(ros):
    node = ros.host(Echo, {"autostart": False, "gain": 7})
    echoes = ros.listen(PointStamped, "out")
    assert ros.state("/echo") == "unconfigured"
    assert not ros.transition("/echo", "configure")
    assert node.set_parameters([Parameter("gain", value=3)])[0].successful
    for _ in range(2):
        assert ros.transition("/echo", "configure")
        assert ros.transition("/echo", "activate")
        assert "clean up" in node.set_parameters([Parameter("gain", value=4.0)])[0].reason
        echoes.clear()
        ros.publisher(PointStamped, "in").publish(point(node.now()))
        assert ros.wait_until(lambda: echoes)[0].point.x == 3
        assert ros.transition("/echo", "deactivate")
        assert "/in" not in [subscription.topic_name for subscription in node.subscriptions]
        assert ros.transition("/echo", "cleanup")
    assert ros.transition("/echo", "shutdown")


def test_autostart_raises_what_prevents_it(ros):
    with pytest.raises(InputError, match="unlucky"):
        ros.host(Echo, {"gain": 7})


def test_best_effort_input_is_heard_and_bad_input_is_counted(ros):
    node = ros.host(Echo)
    echoes = ros.listen(PointStamped, "out")
    source = ros.publisher(PointStamped, "in", reliable=False)
    for x in (-1.0, -2.0, 5.0):
        source.publish(point(node.now(), x))
    status = ros.status("/echo", lambda status: status.count("received") == 3)
    assert (status.level, status.count("refused")) == (1, 2)
    assert "x is negative" in status.message
    assert ros.wait_until(lambda: echoes)[0].point.x == 5


def test_the_first_input_is_given_longer_than_the_next(ros, monkeypatch):
    monkeypatch.setattr(base, "FIRST_INPUT_WITHIN", 1e9)
    node = ros.host(Echo)
    assert [ros.status("/echo").message for _ in range(6)] == ["ok"] * 6
    ros.publisher(PointStamped, "in").publish(point(node.now()))
    assert ros.status("/echo", lambda status: "/in is silent" in status.message).level == 1


def test_silence_is_explained(ros):
    ros.host(Echo, {"reliable": True})
    assert ros.status("/echo", lambda status: "nobody publishes /in" in status.message).level == 1
    ros.publisher(PointStamped, "in", subscribers=0, reliable=False)
    assert ros.status("/echo", lambda status: "/in is published best effort" in status.message)


@pytest.mark.parametrize(
    ("use_sim_time", "stamp", "words"),
    [(False, 0, "zero"), (False, 12, "behind"), (False, 2.1e9, "ahead"), (True, 12, "/clock")],
)
def test_odd_stamps_are_passed_on_with_a_warning(ros, use_sim_time, stamp, words):
    ros.host(Echo, {"use_sim_time": use_sim_time})
    echoes = ros.listen(PointStamped, "out")
    ros.publisher(PointStamped, "in").publish(point(stamp))
    assert "use_sim_time" in ros.status("/echo", lambda status: words in status.message).message
    assert ros.wait_until(lambda: echoes)


def test_a_clock_jump_resets_once_and_a_late_message_never(ros):
    node = ros.host(Echo, {"use_sim_time": True})
    echoes = ros.listen(PointStamped, "out")
    source = ros.publisher(PointStamped, "in")
    ros.set_clock(130)
    ros.wait_until(lambda: node.now() == 130)
    source.publish(point(100))
    ros.wait_until(lambda: echoes)
    assert node.resets == 0
    ros.set_clock(100)
    ros.wait_until(lambda: node.now() == 100)
    source.publish(point(129.9))
    source.publish(point(100.1))
    ros.wait_until(lambda: len(echoes) == 2)
    assert (node.resets, echoes[1].header.stamp.sec) == (1, 100)
