"""One `delay-ranging map --update`, in a process that yields the processor to all others."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from delay_ranging.formats.events import Event
from delay_ranging.formats.sources import write_events


class MapUpdate:
    """Works in `folder`, which it empties first."""

    def __init__(
        self, folder: Path, events: Iterable[Event], site: str, mobile: str, old: Path
    ) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        # An update that has outlived a killed node cannot write into the next one's folder.
        self._folder, self.mobile = folder / str(os.getpid()), mobile
        self._folder.mkdir(parents=True)
        drive, self._output = self._folder / "drive.npz", self._folder / "new.map"
        write_events(drive, events)
        words = ["map", drive, "--site", site, f"--node={mobile}", "--update", old]
        words += ["--jobs=1", "-o", self._output]  # the other cores are the robots'
        with (self._folder / "report").open("w") as out, (self._folder / "log").open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "delay_ranging", *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=log,
            )
        with suppress(OSError):  # it may have ended already
            os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)

    @property
    def is_done(self) -> bool:
        """Whether it has ended, well or not."""
        return self._process.poll() is not None

    def outcome(self) -> tuple[bytes | None, str]:
        """The new map and its report, or None and the cause."""
        if self._process.returncode == 0:
            lines = (self._folder / "report").read_text(errors="replace").splitlines()
            return self._output.read_bytes(), "; ".join(lines[:-2])
        lines = (self._folder / "log").read_text(errors="replace").splitlines()
        cause = lines[-1].partition("error: ")[2] if lines else ""
        cause = cause.replace(str(self._folder / "drive.npz"), "the drive")
        return None, cause or f"it ended with status {self._process.returncode}"

    def end(self) -> None:
        """Stop it if it still runs, and remove its files."""
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder.parent, ignore_errors=True)
