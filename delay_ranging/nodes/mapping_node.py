"""The `mapping` node: learns from the robots' driving, and hands the map's versions out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.map_versions import MapVersions
from delay_ranging.formats.messages import cir_from, odometry_from, paths_from, seconds_from
from delay_ranging.formats.site import read_site
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.map_service import SERVICE, MapService
from delay_ranging.nodes.map_updates import MapUpdate
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.running import run
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.srv import LoadMap

TICK = 0.5  # s
DEPTH = 5_000  # messages
LONGEST_DRIVE, MOST_EVENTS = 240.0, 200_000  # s, and of about 1.5 kB each
LEAD_IN = 5.0  # s of beacons before a drive, for the clocks
STEP, PLACED = 0.25, 0.5  # m between the poses that count, and of their standard deviation


@dataclass(frozen=True)
class MappingParameters:
    """See each description."""

    site: str = parameter("", "Path of the site file.")
    radio_map: str = parameter("", "Path of the first map; used only while map_folder holds none.")
    map_folder: str = parameter("", "Folder for the map's numbered versions.")
    kept_versions: int = parameter(
        20, "Latest versions that are kept, besides the first.", (2, 1000)
    )
    drive_length: float = parameter(40.0, "Driving that one update takes at least [m].", (12, 200))
    update_period: float = parameter(600.0, "Least time between updates [s].", (0, 604800))
    cir_topics: tuple[str, ...] = parameter(("cir",), "Topics of CIRs, from any observers.")
    mpc_topics: tuple[str, ...] = parameter(("mpcs",), "Topics of MPCs, from any observers.")
    reliable: bool = parameter(False, "Subscribe reliably instead of best effort.")


class MappingNode(BaseNode[MappingParameters]):
    """Robots take turns: each update is of the one that has waited longest."""

    def __init__(self, **options: Any) -> None:
        super().__init__("mapping", MappingParameters, **options)
        settings = self.parameters
        if not (settings.site and settings.map_folder):
            raise InputError("set the parameters site and map_folder")
        self._site = read_site(settings.site)
        self._versions = MapVersions(Path(settings.map_folder), settings.kept_versions)
        if not self._versions.paths:
            if not settings.radio_map:
                raise InputError(f"{settings.map_folder} holds no map; set the parameter radio_map")
            read_map(settings.radio_map)
            self._versions.add(Path(settings.radio_map).read_bytes())
        self._current = self._versions.paths[-1]
        self._service = MapService(self, read_map(self._current), self._go_back)
        self._service.offer()
        self._update: MapUpdate | None = None
        self._takers: dict[str, Any] = {}
        self._given: dict[str, Path] = {}
        self._updated = -math.inf
        self.reset()

        listen = partial(self.subscribe, reliable=settings.reliable, depth=DEPTH, expected=False)
        for kind, topics, read in (
            (msg.Cir, settings.cir_topics, cir_from),
            (msg.MpcArray, settings.mpc_topics, paths_from),
        ):
            for topic in dict.fromkeys(topics):
                listen(kind, topic, partial(self._on_observation, read), eager_for=math.inf)
        for name in self._trails:
            topic = topic_token(name)
            listen(OdometryMessage, f"{topic}/odom", partial(self._on_odometry, name))
            listen(PoseWithCovarianceStamped, f"{topic}/pose", partial(self._on_pose, name))
        self.every(TICK, self._tick, steady=True)

    def reset(self) -> None:
        self._events: deque[tuple[str, Event]] = deque(maxlen=MOST_EVENTS)
        self._trails: dict[str, deque[tuple[float, float, float]]] = {
            name: deque() for name, each in self._site.mobiles.items() if each.height is not None
        }

    def diagnose(self) -> Mapping[str, object]:
        return {
            "version": int(self._current.stem),
            "learning from": self._update.mobile if self._update else "nobody",
            **{f"{name}: driven [m]": f"{self._driven(name):.0f}" for name in self._trails},
        }

    def close(self) -> None:
        if self._update:
            self._update.end()
            self._update = None

    def _on_observation(self, read: Any, message: Any) -> None:
        if message.transmitter in self._site.beacons or message.transmitter in self._trails:
            self._keep(message.transmitter, read(message))

    def _on_odometry(self, name: str, message: OdometryMessage) -> None:
        self._keep(name, odometry_from(message, name))

    def _keep(self, name: str, event: Event) -> None:
        self._events.append((name, event))
        while stamp_of(self._events[0][1]) < stamp_of(event) - LONGEST_DRIVE:
            self._events.popleft()

    def _on_pose(self, name: str, message: PoseWithCovarianceStamped) -> None:
        trail, place, covariance = (
            self._trails[name],
            message.pose.pose.position,
            message.pose.covariance,
        )
        is_placed = max(covariance[0], covariance[7]) < PLACED**2
        if is_placed and not (trail and math.dist(trail[-1][1:], (place.x, place.y)) < STEP):
            trail.append((seconds_from(message.header.stamp), place.x, place.y))

    def _driven(self, name: str) -> float:
        trail = self._trails[name]
        while trail and not (self._events and trail[0][0] >= stamp_of(self._events[0][1])):
            trail.popleft()
        return STEP * len(trail)

    def _tick(self) -> None:
        if self._update and self._update.is_done:
            self._finish(self._update)
        ready = [
            name for name in self._trails if self._driven(name) >= self.parameters.drive_length
        ]
        is_due = abs(self.now() - self._updated) >= self.parameters.update_period
        if ready and is_due and not self._update:
            self._begin(ready[0])
        self._hand_out()

    def _begin(self, mobile: str) -> None:
        start, self._updated = self._trails.pop(mobile)[0][0] - LEAD_IN, self.now()
        self._trails[mobile] = deque()  # at the end of the queue
        wanted = {mobile, *self._site.beacons}
        events = [e for name, e in self._events if name in wanted and stamp_of(e) >= start]
        work = self._versions.folder / ".update"
        try:
            self._update = MapUpdate(work, events, self.parameters.site, mobile, self._current)
        except (InputError, OSError) as error:
            self._complain(mobile, str(error))

    def _finish(self, update: MapUpdate) -> None:
        try:
            data, text = update.outcome()
            if data is None:
                raise InputError(text)
            self._current = self._versions.add(data)
            self._service.beacons = read_map(self._current).beacon_positions
        except (InputError, OSError) as error:
            self._complain(update.mobile, str(error))
        else:
            self.health.count("updates")
            self.get_logger().info(f"saved {self._current} from {update.mobile}: {text}")
        self.close()

    def _complain(self, mobile: str, cause: str) -> None:
        self.health.count("failed updates")
        self.health.warn("update", f"nothing was learned from {mobile}: {cause}")

    def _go_back(self, _: RadioMap, path: Path) -> None:
        self.close()  # it builds on the version that the user has turned down
        self._current = self._versions.add(path.read_bytes())

    def _hand_out(self) -> None:
        """To each ranging and tracking node in this namespace, also after it was restarted."""
        own, prefix = f"{self.get_fully_qualified_name()}/", f"{self.get_namespace().rstrip('/')}/"
        for name, _ in self.get_service_names_and_types():
            is_beside = name.startswith(prefix) and name.count("/") == own.count("/")
            if is_beside and name.endswith(f"/{SERVICE}") and name != own + SERVICE:
                self._takers[name] = self._takers.get(name) or self.client(LoadMap, name)
        for name, client in self._takers.items():
            if not client.service_is_ready():
                self._given.pop(name, None)
            elif self._given.get(name) != self._current:
                self._given[name] = self._current
                answer = client.call_async(LoadMap.Request(data=self._current.read_bytes()))
                answer.add_done_callback(partial(self._note_answer, name))

    def _note_answer(self, name: str, answer: Any) -> None:
        if (response := answer.result()) and not response.success:
            self.health.warn(name, f"{name} has refused {self._current}: {response.message}")


def main() -> int:
    """Run the node."""
    return run(MappingNode)
