"""`drive.launch.py`, for the scripts that measure on it."""

from __future__ import annotations

import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def driving(scenario: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """The running launch, which prints to standard error and is interrupted at the end."""
    words = ["drive.launch.py", f"scenario:={scenario}", *arguments]
    with subprocess.Popen(["ros2", "launch", "delay_ranging", *words], stdout=2) as launch:
        try:
            yield launch
        finally:
            launch.send_signal(signal.SIGINT)
