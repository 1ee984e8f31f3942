"""The `player` node: publishes the inputs in a recording or bag."""

from __future__ import annotations

import itertools
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.events import Source
from delay_ranging.formats.outgoing import PREVIEW, Outgoing
from delay_ranging.formats.sources import open_source
from delay_ranging.nodes.launching import rosbag2
from delay_ranging.nodes.launching.supervisor import spawn, stop
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.schedule import Schedule
from delay_ranging.nodes.playback.source import (
    DISCOVERY_TIME,
    POLL_PERIOD,
    SourceNode,
    SourceParameters,
    Steps,
)
from delay_ranging.nodes.running import run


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
        False, "On simulated time, play a bag through `ros2 bag play` where that exists."
    )


class PlayerNode(SourceNode[PlayerParameters]):
    """Recorded ranges and poses are never played, so that they cannot mix with new ones."""

    patience = 60.0  # a replay should be complete, however slow the computer

    def __init__(self, **options: Any) -> None:
        super().__init__("player", PlayerParameters, **options)
        self._children: list[subprocess.Popen[bytes]] = []
        given = self.parameters
        if not given.recording:
            raise InputError("set the parameter recording to a recording or bag")
        path = Path(given.recording)
        source = open_source(path, given.topics)
        is_whole_bag = (path / "metadata.yaml").exists()
        if given.use_rosbag2 and self.use_sim_time and is_whole_bag and rosbag2.is_installed():
            self.begin(given.mobiles, self._delegate(source))
        else:
            self.begin(given.mobiles, self._play_source(source))

    def close(self) -> None:
        stop(self._children)

    def _play_source(self, source: Source) -> Steps:
        self.outlets.prepare(list(itertools.islice(source, PREVIEW)))
        for lap in itertools.count() if self.parameters.loop else [0]:
            yield from self.play(Schedule(source), lap)
            for warning in source.warnings if lap == 0 else []:
                self.get_logger().warning(warning)
        yield from self.await_idle_followers()

    def _delegate(self, source: Source) -> Steps:
        from delay_ranging.formats.bag.source import BagSource

        assert isinstance(source, BagSource)
        given = self.parameters
        routes = source.routes(Outgoing(given.mobiles))
        for warning in source.warnings:
            self.get_logger().warning(warning)
        words = rosbag2.play_command(
            source.path, routes, self.get_namespace(), given.rate, given.loop
        )
        yield from self.await_followers()
        self.get_logger().info(" ".join(words))
        self._children.append(player := spawn(words))
        yield from self._resume(player)
        while player.poll() is None:
            yield POLL_PERIOD
        if player.returncode:
            raise InputError("ros2 bag play has failed; use_rosbag2:=false plays damaged bags too")
        yield from self.await_idle_followers()

    def _resume(self, player: subprocess.Popen[bytes]) -> Steps:
        """Start the paused player, once the followers have had time to discover its topics."""

        def unless_ended(is_ready: bool) -> list[str]:
            return [] if is_ready or player.poll() is not None else [rosbag2.PLAYER_NODE]

        def offers_resume() -> bool:
            return f"{rosbag2.PLAYER_NODE}/resume" in dict(self.get_service_names_and_types())

        yield from self.wait_for(lambda: unless_ended(offers_resume()), "start")
        if player.poll() is None:
            yield DISCOVERY_TIME
            self._children.append(call := spawn(rosbag2.RESUME_COMMAND, stdout=subprocess.DEVNULL))
            yield from self.wait_for(lambda: unless_ended(call.poll() is not None), "resume")
            if call.returncode:
                raise InputError(f"{' '.join(rosbag2.RESUME_COMMAND)} has failed")


def main() -> int:
    """Run the node."""
    return run(PlayerNode)
