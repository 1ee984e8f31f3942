"""Starts the processes of a plan, restarts those that get killed, and stops them all."""

from __future__ import annotations

import ctypes
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import yaml

from delay_ranging.nodes.launching.plan import RESTART_DELAY, Command, Process, scratch_folder

POLL_PERIOD = 0.1  # seconds
PATIENCE = 30.0  # seconds for a process to close its files
PR_SET_PDEATHSIG = 1


def command_line(process: Process) -> list[str]:
    """The words that start a process."""
    if isinstance(process, Command):
        return list(process.words)
    files = list(process.parameter_files)
    if process.parameters:
        files.append(scratch_folder() / "parameters.yaml")
        files[-1].write_text(_parameter_text(dict(process.parameters)), encoding="utf-8")
    remappings = {"__node": process.name, **process.remappings}
    if process.namespace:
        remappings["__ns"] = f"/{process.namespace.strip('/')}"
    words = [str(process.find_executable()), *process.arguments, "--ros-args"]
    for source, target in remappings.items():
        words += ["-r", f"{source}:={target}"]
    for file in files:
        words += ["--params-file", str(file)]
    return words


class _QuotingDumper(yaml.SafeDumper):
    """Quotes all text: ROS takes more words for numbers and booleans than PyYAML does."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"')


_QuotingDumper.add_representer(str, _QuotingDumper.represent_text)


def _parameter_text(parameters: dict[str, Any]) -> str:
    return yaml.dump({"/**": {"ros__parameters": parameters}}, Dumper=_QuotingDumper)


def spawn(words: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a child that gets signals only from us, and that ends if we are killed."""
    end_with_parent = None
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl

        def end_with_parent() -> None:
            prctl(PR_SET_PDEATHSIG, signal.SIGTERM)

    return subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=end_with_parent,
        **options,
    )


def stop(children: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ask children to end, and kill those that do not."""
    for child in children:
        child.terminate()  # not SIGINT, which gives a traceback while Python is still starting
    for child in children:
        try:
            child.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


class Supervisor:
    """Runs processes by the same rules as `description.describe` gives to `ros2 launch`."""

    def __init__(self, processes: Sequence[Process]) -> None:
        self._processes = processes
        self._commands = [command_line(process) for process in processes]
        self._interrupted = threading.Event()
        self._given_up: set[str] = set()

    def run(self, idle: Callable[[float], object] | None = None) -> int:
        """Run until a signal or the launch's end, calling `idle(seconds)` to pass the time."""
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: self._interrupted.set())
        children: list[subprocess.Popen[bytes]] = []
        try:
            children.extend(map(spawn, self._commands))
            while not self._interrupted.is_set():
                if (status := self._tend(children)) is not None:
                    return status
                (idle or time.sleep)(POLL_PERIOD)
            return 0
        finally:
            stop(children)

    def _tend(self, children: list[subprocess.Popen[bytes]]) -> int | None:
        """Restart what was killed; the launch's exit status if it is over."""
        for index, process in enumerate(self._processes):
            status = children[index].poll()
            if status is None or self._interrupted.is_set():
                continue
            if status > 0 or process.ends_launch:
                return status if status >= 0 else 128 - status
            if process.restarts:
                print(f"{process.name} was stopped; restarting it", file=sys.stderr)
                time.sleep(RESTART_DELAY)
                children[index] = spawn(self._commands[index])
            elif process.name not in self._given_up:
                print(f"{process.name} was stopped; going on without it", file=sys.stderr)
                self._given_up.add(process.name)
        return None
