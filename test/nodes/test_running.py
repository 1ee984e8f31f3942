"""How the nodes' processes start and end."""

import signal

import office_runs
import pytest
from delay_ranging.msg import RangeEstimate
from lifecycle_msgs.srv import ChangeState
from office_runs import assert_ranges_are_true, stamp


def test_nodes_end_quietly_on_either_signal_sent_twice(ros, tmp_path):
    nodes = {
        "ranging": ({}, signal.SIGINT),
        "extractor": ({}, signal.SIGTERM),
        "recorder": ({"bag": str(tmp_path / "bag")}, signal.SIGINT),
    }
    children = {name: ros.start(name, parameters) for name, (parameters, _) in nodes.items()}
    assert ros.status("/ranging").values["state"] == "active"
    # rclpy raises on a transition that the state does not allow, which would end a plain node.
    request = ChangeState.Request()
    request.transition.id = request.transition.TRANSITION_CLEANUP
    client = ros.node.create_client(ChangeState, "/ranging/change_state")
    ros.wait_until(client.service_is_ready)
    answer = client.call_async(request)
    ros.wait_until(answer.done)
    assert not answer.result().success
    assert ros.state("/ranging") == "active"
    for name, (_, number) in nodes.items():
        ros.status(f"/{name}")
        children[name].process.send_signal(number)
        assert children[name].stop(number) == 0
    assert (tmp_path / "bag/metadata.yaml").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/**: {ros__parameters: {frame_wait: 5}}", "frame_wait must be a number from 0.001 to 1"),
        ("/**: {ros__parameters: {mobiles: [a, 1]}}", "bad.yaml"),
    ],
)
def test_a_bad_parameter_file_gives_one_line(ros, tmp_path, text, words):
    (tmp_path / "bad.yaml").write_text(text)
    node = ros.start("ranging", parameter_files=[tmp_path / "bad.yaml"])
    assert node.wait() == 2
    assert words in node.log.splitlines()[-1]


def test_ranging_is_right_again_after_its_source_is_killed_and_restarted(ros, tmp_path):
    ranges = ros.listen(RangeEstimate, "ranges")
    ranging = ros.start("ranging", {"site": office_runs.site_file(tmp_path), "use_sim_time": True})
    parameters = {"use_sim_time": True, "rate": 20, "wait_for": ["ranging"]}
    for _ in range(2):
        simulator = ros.start("simulator", parameters)
        ros.wait_until(lambda: ranges and stamp(ranges[-1]) < 2, "a start")
        ranges.clear()
        ros.wait_until(lambda: ranges and stamp(ranges[-1]) > 3.5, "ranges")
        assert simulator.stop(signal.SIGKILL) == -signal.SIGKILL
        assert_ranges_are_true(ranges, at_least=20)
    assert ranging.log.count("the clock jumped back") == 1
