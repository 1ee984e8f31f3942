import importlib.util
import os
import tempfile

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without it, messages take arrays of the wrong type silently.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

pytest.register_assert_rewrite("office_runs", "ros_harness")

HAS_ROS = all(map(importlib.util.find_spec, ("rclpy", "delay_ranging.msg")))
collect_ignore = [] if HAS_ROS else ["nodes"]


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # the workers inherit it
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["DELAY_RANGING_TEST_FOLDER"] = folder.name
    if not HAS_ROS and (os.environ.get("CI") or os.environ.get("DELAY_RANGING_REQUIRE_ROS")):
        raise pytest.UsageError("ROS 2 or the built messages are missing: use scripts/test")


def pytest_report_header():
    return [] if HAS_ROS else ["no ROS 2: test/nodes is left out (scripts/test runs it)"]


@pytest.fixture
def ros(tmp_path):
    """A ROS graph of this test's own: see `ros_harness.Graph`."""
    if not HAS_ROS:
        pytest.skip("needs ROS 2")
    from ros_harness import isolated_graph

    with isolated_graph(tmp_path) as graph:
        yield graph
