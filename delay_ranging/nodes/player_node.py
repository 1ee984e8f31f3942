"""The `player` node: publishes the inputs in a recording or bag."""

from __future__ import annotations

import itertools
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.events import Source
from delay_ranging.formats.sources import is_recording, open_source
from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.supervisor import spawn, stop
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.source import POLL_PERIOD, SourceNode, SourceParameters, Steps
from delay_ranging.nodes.running import run

PREVIEW = 2_000  # events that show which topics there are


@dataclass(frozen=True)
class PlayerParameters(SourceParameters):
    """See each description."""

    recording: str = parameter("", "Path of the recording (.npz) or bag.")
    loop: bool = parameter(False, "Start again at the end, instead of exiting.")
    topics: tuple[str, ...] = parameter(
        (), "A bag's topics to play, as TOPIC or MOBILE=TOPIC; empty to find them by type."
    )
    mobiles: tuple[str, ...] = parameter(
        (), "The site's mobiles. If there is one, odometry of no known owner is its."
    )
    use_rosbag2: bool = parameter(
        True, "On simulated time, play a bag through `ros2 bag play` where that exists."
    )


class PlayerNode(SourceNode[PlayerParameters]):
    """Recorded ranges and poses are never played, so that they cannot mix with new ones."""

    patience = 60.0  # a replay should be complete, however slow the computer

    def __init__(self, **options: Any) -> None:
        super().__init__("player", PlayerParameters, **options)
        self._child: subprocess.Popen[bytes] | None = None
        given = self.parameters
        if not given.recording:
            raise InputError("set the parameter recording to a recording or bag")
        path = Path(given.recording)
        if (
            given.use_rosbag2
            and self.use_sim_time
            and not is_recording(path)
            and (path / rosbag2.METADATA).exists()
            and rosbag2.is_installed()
        ):
            routes = rosbag2.input_routes(path, given.topics, given.mobiles)
            words = rosbag2.play_command(path, routes, self.get_namespace(), given.rate, given.loop)
            self.begin(given.mobiles, self._delegate(words))
        else:
            self.begin(given.mobiles, self._play_source(open_source(path, given.topics)))

    def close(self) -> None:
        if self._child:
            stop([self._child])

    def _play_source(self, source: Source) -> Steps:
        self.outlets.prepare(itertools.islice(source, PREVIEW))
        for lap in itertools.count() if self.parameters.loop else [0]:
            yield from self.play(source, lap)
            for warning in source.warnings if lap == 0 else []:
                self.get_logger().warning(warning)
        yield from self.await_idle_followers()

    def _delegate(self, words: list[str]) -> Steps:
        yield from self.await_followers()
        self.get_logger().info(" ".join(words))
        self._child = spawn(words)
        while self._child.poll() is None:
            yield POLL_PERIOD
        if self._child.returncode:
            raise InputError("ros2 bag play has failed; use_rosbag2:=false plays damaged bags too")
        yield from self.await_idle_followers()


def main() -> int:
    """Run the node."""
    return run(PlayerNode)
