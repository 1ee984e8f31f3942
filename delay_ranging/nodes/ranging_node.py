"""The `ranging` node: CIRs and multipath components in; ranges and clock offsets out."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.messages import cir_from, fill_range, paths_from, set_stamp
from delay_ranging.formats.site import read_site
from delay_ranging.formats.tables import read_pairs
from delay_ranging.nodes.far_traffic import FarTraffic
from delay_ranging.nodes.inbox import Entry
from delay_ranging.nodes.intake import IntakeNode, IntakeParameters
from delay_ranging.nodes.map_link import MapLink
from delay_ranging.nodes.map_service import MapService
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.playback.progress import LEAD, NO_INPUT, PROGRESS_TOPIC
from delay_ranging.nodes.running import run
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.ranging.settings import check_tags
from delay_ranging.ranging.types import Range

TICK = 0.025  # seconds
IDLE_TICKS_PER_PROGRESS = 20
CLOCK_OFFSET_PERIOD = 1.0  # seconds
TAG_PERIOD = 0.2  # seconds
LATE_STREAK = 4  # reports in a row
DROPS = {
    "late": "input comes too late for its frame; is an observer's host slow, or its clock wrong?",
    "duplicates": "input comes twice; are a CIR and its paths both subscribed to?",
    "stray_stamps": "some stamps are far from all others; synchronise the hosts' clocks",
}


@dataclass(frozen=True)
class RangingParameters(IntakeParameters):
    """See each description."""

    mpc_topics: tuple[str, ...] = parameter(("mpcs",), "Topics of MPCs, from any observers.")
    site: str = parameter("", "Path of the site file; empty to range all transmitters.")
    radio_map: str = parameter("", "Path of a radio map, for tracking and for distances.")
    tags: tuple[str, ...] = parameter(
        (), "Transmitters outside the site to range to, and to place on the radio map."
    )
    map_frame: str = parameter("map", "Frame of the tags' poses.")
    pairs: str = parameter("", "Path of a CSV file of the pairs `a,b` to range; empty for all.")
    mobiles: tuple[str, ...] = parameter((), "The transmitters `b` to serve; empty for all.")
    method: str = parameter(DEFAULT_METHOD, "How distances are estimated.", choices=tuple(METHODS))
    skip_distant: bool = parameter(True, "Range distant beacons only now and then.")
    nearest_beacons: int = parameter(
        RangerSettings.nearest_beacons, "Beacons ranged in each frame while skipping.", (1, 1000)
    )
    frame_wait: float = parameter(
        RangerSettings.frame_wait, "How long a frame waits for missing observers [s].", (0.001, 1)
    )

    def ranger_settings(self) -> RangerSettings:
        """The part that concerns the estimates, with the files read."""
        return RangerSettings(
            pairs=read_pairs(self.pairs) if self.pairs else None,
            site=read_site(self.site) if self.site else None,
            method=self.method,
            pulse=self.read_pulse(),
            mobiles=self.mobiles or None,
            skip_distant=self.skip_distant,
            nearest_beacons=self.nearest_beacons,
            frame_wait=self.frame_wait,
            tags=self.tags,
        )


class RangingNode(IntakeNode[RangingParameters]):
    """A thin shell around `Ranger`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ranging", RangingParameters, **options)

    def configure(self) -> None:
        super().configure()
        settings = self.parameters.ranger_settings()
        check_tags(settings.tags, settings.site, has_map=bool(self.parameters.radio_map))
        if not self.parameters.radio_map:
            self._ranger = Ranger(settings)
        elif settings.site is None:
            raise InputError("the parameter radio_map needs the parameter site too")
        else:
            radio_map = read_map(self.parameters.radio_map)
            self._link = MapLink(settings.site, self.parameters.mobiles, radio_map.height)
            self._ranger = Ranger(settings, radio_map=radio_map, track=self._link.track)
            self._map_service = MapService(self, radio_map, self._use_map)
        self._map, self._tags_published = self._ranger.map_stage, -math.inf
        roster = self._map.roster if self._map else None
        # A source on simulated time waits for each of its messages to be worked on.
        is_thinned = roster and roster.keeps_to_area and not self.use_sim_time
        self._far = FarTraffic(roster.is_far) if roster and is_thinned else None
        self._reported_counts: dict[str, int] = {}
        self._streaks = dict.fromkeys([*DROPS, "time_jumps", "shed_pairs"], 0)
        self._latest_stamp = self._heard_at = -math.inf
        self._arrivals_at_tick = self._idle_ticks = 0
        self._offsets_stamp = -math.inf

    def activate(self) -> None:
        self._ranges = self.advertise(msg.RangeEstimate, "ranges", depth=2_000)
        self._clock_offsets = self.advertise(msg.ClockOffsetArray, "clock_offsets", depth=10)
        if self._map:
            self._link.connect(self, self.parameters.tags)
            self._map_service.offer()
        self._progress = self.advertise(Header, PROGRESS_TOPIC, depth=1)
        topics = {msg.Cir: self.parameters.cir_topics, msg.MpcArray: self.parameters.mpc_topics}
        self.take_in(topics, self._far.keeps if self._far else None)
        self.every(TICK, self._tick, steady=True)
        self.every(CLOCK_OFFSET_PERIOD, self._publish_clock_offsets, steady=True)

    def reset(self) -> None:
        super().reset()
        self._ranger.reset()
        self._latest_stamp = self._heard_at = self._offsets_stamp = -math.inf

    def process(self, entries: Sequence[Entry]) -> None:
        self._ranger.set_overload(self.inbox.overload)
        for message, topic, _ in entries:
            try:
                observation = (cir_from if isinstance(message, msg.Cir) else paths_from)(message)
                self._publish(self._ranger.push(observation))
            except InputError as error:
                self.refuse_observation(topic, message, error)
            else:
                self._latest_stamp, self._heard_at = observation.reception.stamp, self.now()
        self._publish_tags()
        self._report_progress(entries[-1].message.header.stamp)

    def diagnose(self) -> Mapping[str, object]:
        statistics = self._ranger.statistics
        counts = {
            field.name: value
            for field in dataclasses.fields(statistics)
            if isinstance(value := getattr(statistics, field.name), int)
        }
        for name in self._streaks:
            has_risen = counts[name] > self._reported_counts.get(name, 0)
            self._streaks[name] = self._streaks[name] + 1 if has_risen else 0
        self._reported_counts = counts
        for name, cause in DROPS.items():
            # An observer that joins is late once for each transmitter, which is no trouble.
            if self._streaks[name] >= (LATE_STREAK if name == "late" else 1):
                self.health.warn(name, f"dropped input: {cause}")
        if self._streaks["shed_pairs"] >= LATE_STREAK:  # start-up alone may cause some
            self.health.warn("shed_pairs", "overloaded: ranging fewer partners, less accurately")
        if self._streaks["time_jumps"]:
            self.get_logger().info("the stamps jumped back; starting afresh")
        values: dict[str, object] = {**super().diagnose(), **counts}
        values |= {"skipped_far": self._far.skipped} if self._far else {}
        troubled: dict[str, list[str]] = {}
        for name, observer in statistics.observers.items():
            values[f"observer {name}"] = observer.problem or "ok"
            if observer.problem:
                troubled.setdefault(observer.problem, []).append(name)
        for problem, names in troubled.items():
            more = f" (also {', '.join(names[1:])})" if names[1:] else ""
            self.health.warn(problem, f"observer {names[0]} {problem}{more}")
        if self._map:
            for key, problem in self._map.time_base.problems().items():
                self.health.warn(key, problem)
            for name, share in self._map.time_base.health.agreement.items():
                values[f"{name}: agreement with the map [%]"] = round(100 * share)
        return values

    def _use_map(self, radio_map: RadioMap, _: Path) -> None:
        if self._map:
            self._map.use_map(radio_map)

    def _tick(self) -> None:
        """Close frames that wait in vain, but never while their input may be queued somewhere."""
        is_idle = self.arrivals == self._arrivals_at_tick and not self.inbox
        self._arrivals_at_tick = self.arrivals
        self._idle_ticks = self._idle_ticks + 1 if is_idle else 0
        if is_idle and math.isfinite(self._latest_stamp):
            now = self.now()
            complete = now - LEAD if self._progress.get_subscription_count() else now
            elapsed = now - self._heard_at
            self._publish(self._ranger.advance(min(complete, self._latest_stamp + elapsed)))
        if is_idle and self._idle_ticks % IDLE_TICKS_PER_PROGRESS == 0:
            self._report_progress(Time(sec=NO_INPUT))

    def _publish(self, ranges: Iterable[Range]) -> None:
        for result in ranges:
            self._ranges.publish(fill_range(msg.RangeEstimate(), result))

    def _publish_tags(self) -> None:
        if self._map and abs(self._latest_stamp - self._tags_published) >= TAG_PERIOD:
            self._tags_published = stamp = self._latest_stamp
            for pose in filter(
                None, (self._map.places.pose_of(t, stamp) for t in self.parameters.tags)
            ):
                self._link.publish_tag(pose, self.parameters.map_frame)

    def _report_progress(self, stamp: Any) -> None:
        if self._progress.get_subscription_count():
            self._progress.publish(Header(stamp=stamp, frame_id=self.get_fully_qualified_name()))

    def _publish_clock_offsets(self) -> None:
        estimates = self._ranger.clock_estimates()
        newest = max((estimate.stamp for estimate in estimates), default=self._offsets_stamp)
        if newest == self._offsets_stamp:
            return
        self._offsets_stamp = newest
        message = msg.ClockOffsetArray()
        set_stamp(message.header.stamp, newest)
        for estimate in estimates:
            offset = msg.ClockOffset(
                observer=estimate.observer,
                reference=estimate.reference,
                offset=float(estimate.offset),
                offset_std=float(estimate.offset_std),
                rate=float(estimate.rate),
                rate_std=float(estimate.rate_std),
            )
            set_stamp(offset.stamp, estimate.stamp)
            message.offsets.append(offset)
        self._clock_offsets.publish(message)


def main() -> int:
    """Run the node."""
    return run(RangingNode)
