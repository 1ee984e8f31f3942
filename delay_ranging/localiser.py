"""CIRs, paths and odometry in, poses out: the whole method.

The way of one CIR:

1. `stream.timeline` checks its stamp, and `stream.frames` adds it to its frame.
2. `stream.processing` has `channel` extract the whole frame's paths, and `clocks` read the time.
3. `ranging.pairs` names the frame's partners, and `stream.alignment` puts them on one time base.
4. `ranging.association` matches each pair's paths, which gives a likelihood of the distance.
5. `tracking.filter` weighs the likelihoods against the motion, which gives the pose.
6. With a radio map, `radio_map.time_base` ties the frame to it, `tracking.map_sensor` weighs its
   paths instead, and `tracking.map_ranges` gives the distances.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterable

from delay_ranging.channel.pulse import Pulse
from delay_ranging.channel.types import Observation
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.frame_ranger import FrameRanger
from delay_ranging.ranging.methods import DEFAULT_METHOD, Method
from delay_ranging.ranging.settings import RangerSettings, check_tags
from delay_ranging.site import Site
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.statistics import Statistics
from delay_ranging.tracking.map_stage import MapStage
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry, Pose, TruePose

RECENT_STAMPS = 8
USUAL_LEAD = 0.3  # seconds by which odometry may follow the radios' last frame
TICK = 0.01  # seconds; each tick visits every mobile


class Localiser:
    """Tracks a site's mobiles, as the ranging and tracking nodes do together.

    It is causal, and its only clock is the stamps, which are seconds on the host's clock. With a
    `radio_map`, from `delay_ranging.formats.map_file.read_map`, it covers the whole mapped floor,
    and gives poses of `tags` too: transmitters that the site does not list, moving or fixed.
    """

    def __init__(
        self,
        site: Site,
        settings: TrackerSettings | None = None,
        *,
        method: str | Method = DEFAULT_METHOD,
        pulse: Pulse | None = None,
        radio_map: RadioMap | None = None,
        tags: Collection[str] = (),
    ) -> None:
        check_tags(tags, site, has_map=radio_map is not None)
        ranging = RangerSettings(site=site, method=method, skip_distant=True, tags=tags)
        self._ranger, self._tags = FrameRanger(ranging), tags
        self._front_end = FrontEnd(
            self._ranger.roster, pulse or (radio_map.pulse if radio_map else None)
        )
        self._map = radio_map and MapStage(
            radio_map, site, self._ranger, self._track, gives_ranges=bool(tags)
        )
        self._poses: list[Pose] = []
        self._tracker = Tracker(site, settings, radio_map)
        self._stamps: deque[float] = deque(maxlen=RECENT_STAMPS)
        self._ticked = -math.inf
        self._odometry_leads: dict[str, float] = {}
        self._mobiles = site.mobiles

    def push(self, item: Observation | Odometry | TruePose) -> list[Pose]:
        """Take the next item in order of arrival, and return the poses that it completes.

        Raises `InputError` for a bad one, and is none the worse for it. Ground truth is ignored.
        """
        if isinstance(item, TruePose):
            return []
        if isinstance(item, Odometry):
            # Predict each mobile's motion.
            return self._noted(self._tracker.push(item) + self._tick_by_odometry(item))
        # Gather the observers' CIRs into frames, extract their paths, cancel the clocks' drift.
        frames = self._front_end.push(item)
        self._odometry_leads.clear()
        return self._noted(self._locate(frames) + self._tick(item.reception.stamp))

    def _locate(self, frames: Iterable[Frame]) -> list[Pose]:
        for frame in frames:
            # On a map, beacons tie the clocks to it, and a mobile's paths are laid against it.
            # Elsewhere they are associated with those of the nearest beacons and mobiles: ranges.
            for each in (self._map or self._ranger).range(frame):
                self._poses += self._tracker.push(each)
            if self._map and frame.transmitter in self._tags:
                self._poses += filter(
                    None, [self._map.places.pose_of(frame.transmitter, frame.stamp)]
                )
        poses, self._poses = self._poses, []
        return poses

    def _track(self, paths: MapFrame) -> list[Pose]:
        poses = self._tracker.push(paths)
        self._poses += poses
        return poses

    def _noted(self, poses: list[Pose]) -> list[Pose]:
        for pose in poses:
            if self._map and pose.mobile in self._mobiles:
                self._map.places.note_pose(pose)
        return poses

    def flush(self) -> list[Pose]:
        """Stop waiting for anything, at the end of the data."""
        return self._locate(self._front_end.flush()) + self._tracker.flush()

    @property
    def statistics(self) -> Statistics:
        """Counts of observations, frames and ranges, and each observer's present health."""
        return self._front_end.statistics

    def problems(self) -> dict[str, str]:
        """What looks wrong with odometry, site or map: a sentence for each key, while it lasts."""
        found = self._map.time_base.problems() if self._map else {}
        return found | self._tracker.problems()

    def _tick_by_odometry(self, sample: Odometry) -> list[Pose]:
        """Its clock may be ahead, so it tells only how long the radios have been silent."""
        if not self._stamps or sample.mobile not in self._mobiles:
            return []
        lead = max(sample.stamp - self._stamps[-1], 0.0)
        lead = self._odometry_leads.setdefault(sample.mobile, lead * (lead > USUAL_LEAD))
        return self._tick(sample.stamp - lead, close_frames=True)

    def _tick(self, stamp: float, *, close_frames: bool = False) -> list[Pose]:
        """Let time pass, which ends long waits and coasts through gaps."""
        self._stamps.append(stamp)
        now = min(self._stamps)  # so that one host whose clock is ahead cannot end waits early
        if abs(now - self._ticked) < TICK:
            return []
        self._ticked = now
        poses = self._locate(self._front_end.advance(now)) if close_frames else []
        return poses + self._tracker.advance(now)
