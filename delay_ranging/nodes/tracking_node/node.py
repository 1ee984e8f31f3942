"""The `tracking` node: ranges and odometry in; poses, map to odom, proximity and markers out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from delay_ranging.errors import InputError
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.messages import odometry_from, range_from, set_stamp
from delay_ranging.formats.site import read_site
from delay_ranging.limits import MAX_NAME_LENGTH
from delay_ranging.msg import MapFrame as MapFrameMessage
from delay_ranging.msg import Proximity as ProximityMessage
from delay_ranging.msg import RangeEstimate
from delay_ranging.nodes import pose_messages as messages
from delay_ranging.nodes.interleaving import Interleaver
from delay_ranging.nodes.load import Load
from delay_ranging.nodes.managed import ManagedNode
from delay_ranging.nodes.map_messages import MAP_FRAMES_TOPIC, map_frame_from
from delay_ranging.nodes.map_service import MapService
from delay_ranging.nodes.running import run
from delay_ranging.nodes.tracking_node.amcl_link import AmclLink
from delay_ranging.nodes.tracking_node.departure import Departure
from delay_ranging.nodes.tracking_node.markers import Scene
from delay_ranging.nodes.tracking_node.mobile_output import MobileOutput
from delay_ranging.nodes.tracking_node.starts import Starts
from delay_ranging.nodes.tracking_node.tracking_parameters import TrackingParameters
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site
from delay_ranging.tracking.proximity import Crossing, Proximity, ProximityDetector
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Pose

TICK = 0.05  # s
LONGEST_TURN = 0.02  # s for which one topic keeps the others and the timers waiting
BUSY = 0.5  # share of the time, as when a whole fleet starts at once
RANGES_QUEUED = 2000
ODOMETRY_QUEUED = 2000
START_UP = 3.0  # s from the first range, during which a mobile may be without a position
BEACON_REDRAW = 2.0  # s
DROPS = {
    "late": "ranges come later than late_window; is a host overloaded, or its clock wrong?",
    "duplicates": "ranges come twice; do two ranging nodes serve the same mobile?",
    "stray_stamps": "some stamps are far from all others; synchronise the hosts' clocks",
}


class TrackingNode(ManagedNode[TrackingParameters]):
    """A thin shell around `Tracker` and `ProximityDetector`."""

    def __init__(self, *, may_respawn: bool = False, **options: Any) -> None:
        """`may_respawn` says that the node has a process of its own, which a launch may restart."""
        self._may_respawn = may_respawn
        self._starts: Starts | None = None
        super().__init__("tracking", TrackingParameters, **options)

    def configure(self) -> None:
        self._site = self._read_site()
        radio_map = read_map(self.parameters.radio_map) if self.parameters.radio_map else None
        self._tracker = Tracker(self._site, self._settings(), radio_map)
        self._map_service = MapService(self, radio_map, self._use_map) if radio_map else None
        self._mobiles = {
            name: MobileOutput(self, name, planar=mobile.height is not None)
            for name, mobile in self._site.mobiles.items()
        }
        if len({mobile.topic for mobile in self._mobiles.values()}) < len(self._mobiles):
            raise InputError(f"{self.parameters.site}: two mobiles' names give the same topic")
        self._proximity = ProximityDetector(self.parameters.proximity_radius)
        self._reported_counts = asdict(self._tracker.statistics)
        self._ticked = (self.now(), time.monotonic())
        self._interleaver, self._load = Interleaver(), Load()
        self._amcl = AmclLink(self, self._site) if self.parameters.watch_amcl else None
        self.close()
        self._forget()
        if self.parameters.pose_file or self._site.docks:
            self._starts = Starts(self, self._site)

    def close(self) -> None:
        if self._starts:
            self._starts.close()
            self._starts = None

    def activate(self) -> None:
        self._beacons_drawn = time.monotonic()
        subscribe = partial(self.subscribe, reliable=self.parameters.reliable)
        for mobile in self._mobiles.values():
            mobile.advertise()
        self._verdicts = self.advertise(ProximityMessage, "proximity", depth=RANGES_QUEUED)
        self._crossings = self.advertise(ProximityMessage, "proximity_events")
        if self.parameters.marker_rate > 0:
            self._markers = self.advertise(MarkerArray, "markers", depth=5)
            self.every(1 / self.parameters.marker_rate, self._draw, steady=True)
        if self.parameters.tf_broadcast:
            from tf2_msgs.msg import TFMessage  # not among the ROS wheels, so only on demand

            self._tf_message, self._tf = TFMessage, self.advertise(TFMessage, "/tf")
            self.every(1 / self.parameters.tf_rate, self._broadcast)
        if self._amcl:
            self._amcl.connect()

        listen = partial(subscribe, PoseWithCovarianceStamped, expected=False, stamped=False)
        listen("initialpose", partial(self._on_initial_pose, None))
        self._take_odometry: dict[str, Callable[[], None]] = {}
        for name, mobile in self._mobiles.items():
            listen(f"{mobile.topic}/initialpose", partial(self._on_initial_pose, name))
            on_odometry = partial(self._on_odometry, name)
            self._take_odometry[name] = subscribe(
                Odometry, f"{mobile.topic}/odom", on_odometry, expected=False, depth=ODOMETRY_QUEUED
            )
        subscribe = partial(subscribe, depth=RANGES_QUEUED, eager_for=LONGEST_TURN)
        subscribe(RangeEstimate, "ranges", self._on_range)
        if self._map_service:
            self._map_service.offer()
            subscribe(MapFrameMessage, MAP_FRAMES_TOPIC, self._on_map_frame)
        self.every(TICK, self._tick, steady=True)

    def reset(self) -> None:
        self._tracker.reset()
        self._interleaver = Interleaver()
        self._forget()

    def diagnose(self) -> Mapping[str, object]:
        counts = asdict(self._tracker.statistics)
        for name, cause in DROPS.items():
            if counts[name] > self._reported_counts[name]:
                self.health.warn(name, f"dropped input: {cause}")
        self._reported_counts = counts
        values: dict[str, object] = {**counts, "load [%]": round(100 * self._load.share())}
        for key, text in self._tracker.problems().items():
            self.health.warn(key, text)
        for name, stretch in self._tracker.map_watch.latest.items():
            values[f"{name}: fit to the map"] = f"{stretch.fit:.1f}"
            values[f"{name}: paths gone [%]"] = round(100 * stretch.gone)
        # With one beacon and no map, the site is for proximity or distances.
        tracks = len(self._site.beacons) > 1 or bool(self.parameters.radio_map)
        settled = self._stamp_now - self._first_stamp > START_UP
        for name, mobile in self._mobiles.items():
            own, problem = mobile.diagnose(self._stamp_now, settled)
            values |= {f"{name}: {key}": value for key, value in own.items()}
            if problem and self._starts and (refusal := self._starts.refusal(name)):
                problem += f" ({refusal})"
            if problem and self._phase == "active" and (tracks or self.parameters.tf_broadcast):
                self.health.warn(f"mobile {name}", f"{name}: {problem}")
        if self._starts:
            self._starts.diagnose()
        if self._amcl and self._phase == "active":
            values |= self._amcl.diagnose(self._stamp_now)
        return values

    def _use_map(self, radio_map: RadioMap, _: Path) -> None:
        self._tracker.use_map(radio_map)

    def _settings(self) -> TrackerSettings:
        settings, self._departure = self.parameters.tracker_settings(), None
        if self._may_respawn and settings.initial_yaw is not None:
            self._departure = Departure(self.get_fully_qualified_name(), settings.initial_yaw)
            if self._departure.has_left:
                self.get_logger().warning(
                    "ignoring initial_yaw, as the robot had moved before this node was restarted"
                )
                return replace(settings, initial_yaw=None)
        return settings

    def _read_site(self) -> Site:
        if not self.parameters.site:
            self.get_logger().warning("the parameter site is not set, so there will be no poses")
            self._names: set[str] | None = None
            return Site()
        site = read_site(self.parameters.site)
        self._names = {*site.beacons, *site.mobiles}
        for name in self.parameters.mobiles:
            if name not in site.mobiles:
                raise InputError(
                    f"parameter mobiles: {self.parameters.site} has no mobile {name!r}"
                )
        chosen = self.parameters.mobiles or site.mobiles
        return replace(site, mobiles={name: site.mobiles[name] for name in chosen})

    def _forget(self) -> None:
        self._stamp_now, self._first_stamp = -math.inf, math.inf
        self._odometry_taken: dict[str, float] = {}
        self._scene = Scene(self._site, self.parameters.map_frame)
        for part in filter(None, (*self._mobiles.values(), self._amcl, self._starts)):
            part.forget()

    def _on_range(self, message: RangeEstimate) -> None:
        if not all(0 < len(name) <= MAX_NAME_LENGTH for name in (message.a, message.b)):
            raise InputError(f"a and b must be names of 1 to {MAX_NAME_LENGTH} characters")
        self._take(self._interleaver.put(range_from(message)))

    def _show_range(self, item: Range) -> None:
        strangers = [] if self._names is None else sorted({item.a, item.b} - self._names)
        if strangers and not self._map_service:  # or it is a tag, asked for
            self.health.warn("stranger", f"ignoring ranges to {strangers[0]!r}: not in the site")
        elif abs(item.stamp - self._stamp_now) <= self.parameters.late_window:
            self._scene.add_range(item)
            wanted = any(p.get_subscription_count() for p in (self._verdicts, self._crossings))
            if wanted and (verdict := self._proximity.push(item)):
                self._publish_verdicts([verdict])

    def _on_map_frame(self, message: MapFrameMessage) -> None:
        self._take(self._interleaver.put(map_frame_from(message)))

    def _take(self, items: Iterable[Range | MapFrame]) -> None:
        for item in items:
            mobile = item.b if isinstance(item, Range) else item.transmitter
            if mobile in self._take_odometry and self._odometry_taken.get(mobile) != item.stamp:
                self._odometry_taken[mobile] = item.stamp
                self._take_odometry[mobile]()  # or a backlog of frames would overtake it
            if isinstance(item, MapFrame) and mobile in self._mobiles:
                self._mobiles[mobile].note_heard(item.stamp)
            try:
                with self._load:
                    self._push(item)
                if isinstance(item, Range):
                    self._show_range(item)
            except InputError as error:
                self.refuse("ranges" if isinstance(item, Range) else MAP_FRAMES_TOPIC, error)

    def _push(self, item: Range | MapFrame) -> None:
        newest, jumps = self._tracker.newest_stamp, self._tracker.statistics.time_jumps
        poses = self._tracker.push(item)
        if self._tracker.statistics.time_jumps > jumps:
            self.get_logger().info("the stamps jumped back; starting afresh")
            self._forget()
        if self._tracker.newest_stamp != newest:
            self._stamp_now = self._tracker.newest_stamp
            self._first_stamp = min(self._first_stamp, self._stamp_now)
        self._publish(poses)

    def _on_odometry(self, name: str, message: Odometry) -> None:
        sample = odometry_from(message, name)
        poses = self._tracker.push(sample)
        for part in (self._departure, self._amcl, self._starts):
            if part:
                part.note_odometry(sample)
        self._mobiles[name].note_frames(message)
        self._publish(poses)

    def _on_initial_pose(self, name: str | None, message: PoseWithCovarianceStamped) -> None:
        if self._amcl and self._amcl.is_own(message):
            return
        if name is None and len(self._mobiles) != 1:
            raise InputError("there are several mobiles; publish on <mobile>/initialpose instead")
        name = next(iter(self._mobiles)) if name is None else name
        initial = messages.initial_pose_from(message, name, self.parameters.map_frame)
        now = self._stamp_now if math.isfinite(self._stamp_now) else self.now()
        poses = self._tracker.place(initial, now)
        self._stamp_now = now
        self.get_logger().info(f"{name} placed at ({initial.x:.2f}, {initial.y:.2f})")
        self._publish(poses)

    def _tick(self) -> None:
        """Let time pass from the newest stamp on, so that latency alone never causes coasting."""
        before, self._ticked = self._ticked, (self.now(), time.monotonic())
        self._take(self._interleaver.tick())
        # A replay must give the same poses at any rate.
        self._tracker.hurry(self._load.share() > BUSY and not self.parameters.reliable)
        # Neither a paused or fast bag nor a stall of this process is a gap in the data.
        elapsed = min(self._ticked[0] - before[0], self._ticked[1] - before[1], 2 * TICK)
        self._stamp_now += max(elapsed, 0.0)
        if math.isfinite(self._stamp_now):
            self._publish(self._tracker.advance(self._stamp_now))
            self._publish_verdicts(self._proximity.advance(self._stamp_now))
        if self._starts:
            self._starts.save()

    def _publish(self, poses: Iterable[Pose]) -> None:
        starts = []
        for pose in poses:
            self._mobiles[pose.mobile].publish(pose)
            self._scene.add_pose(pose)
            if self._amcl:
                self._amcl.take(pose)
            if self._starts and (initial := self._starts.take(pose)):
                starts.append(initial)
        for initial in starts:
            self._publish(self._tracker.place(initial, self._stamp_now))

    def _publish_verdicts(self, verdicts: Iterable[Proximity]) -> None:
        for verdict in verdicts:
            message = messages.proximity_message(verdict, self.parameters.proximity_radius)
            self._verdicts.publish(message)
            if verdict.crossing is not Crossing.NONE:
                self._crossings.publish(message)

    def _broadcast(self) -> None:
        transforms = {}
        for name, mobile in self._mobiles.items():
            if transform := mobile.transform(self._stamp_now):
                child = transform.child_frame_id
                if child in transforms or child == self.parameters.map_frame:
                    text = f"{name}: no transform, as its odometry frame {child!r} is not its own"
                    self.health.warn("frames", text, is_error=True)
                    continue
                set_stamp(transform.header.stamp, self.now() + self.parameters.transform_tolerance)
                transforms[child] = transform
        if transforms:
            self._tf.publish(self._tf_message(transforms=list(transforms.values())))

    def _draw(self) -> None:
        if self._markers.get_subscription_count():
            with_beacons = time.monotonic() - self._beacons_drawn > BEACON_REDRAW
            if with_beacons:
                self._beacons_drawn = time.monotonic()
            self._markers.publish(self._scene.draw(with_beacons))


def main() -> int:
    """Run the node."""
    return run(partial(TrackingNode, may_respawn=True))
