"""The life of a node's process: start, spin, and a quiet end."""

from __future__ import annotations

import gc
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from delay_ranging.errors import InputError
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.managed import ManagedNode

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
STOP_LATENCY = 0.2  # seconds


def run(make_node: Callable[[], BaseNode[Any]]) -> int:
    """Spin a node until it finishes or a signal comes. The exit status is 2 for bad input."""
    # With our own handlers the context outlives the signal, so that `close` can still publish.
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # such as a parameter file that does not parse
        return _fail(f"bad ROS arguments: {error}")
    try:
        node = make_node()
        try:
            if isinstance(node, ManagedNode):
                node.autostart()
            _spin(node, stop)
        finally:
            for number in STOP_SIGNALS:
                signal.signal(number, signal.SIG_IGN)
            node.close()
            node.destroy_node()
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    finally:
        rclpy.try_shutdown()
    return 0


def _spin(node: BaseNode[Any], stop: threading.Event) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # or a full collection would stop the node to look through every imported module
    while not (stop.is_set() or node.finished):
        try:
            executor.spin_once(timeout_sec=STOP_LATENCY)
        except InputError:
            raise
        except Exception as error:
            # One message that trips a bug must not blind the robot.
            place = traceback.extract_tb(error.__traceback__)[-1]
            message = f"internal error at {place.filename}:{place.lineno}: {error!r}"
            node.health.count("internal_errors")
            node.health.warn(f"{place.filename}:{place.lineno}", message, is_error=True)


def _fail(message: str) -> int:
    print("delay_ranging: error:", *message.split(), file=sys.stderr)
    return 2
