"""Ranges and odometry in, poses out, for all mobiles of a site."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from delay_ranging.diagnostics.map_watch import MapWatch, displaced_beacons, site_problems
from delay_ranging.diagnostics.odometry_clock import StampWatch
from delay_ranging.diagnostics.odometry_problems import odometry_problems
from delay_ranging.diagnostics.site_check import SiteCheck
from delay_ranging.errors import InputError
from delay_ranging.radio_map.arrivals import MapFrame, check_frame
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site
from delay_ranging.stream.timeline import StampGate
from delay_ranging.tracking.network import PeerRange, Whereabouts
from delay_ranging.tracking.range_curves import AnchorRange, Curve, curve_of
from delay_ranging.tracking.settings import TrackerSettings
from delay_ranging.tracking.track import Track
from delay_ranging.tracking.types import InitialPose, Odometry, Pose

MAX_COORDINATE = 1e8  # m
MAX_STAMP = 1e11  # s
JUMP_MARGIN = 1.0  # s beyond the late window, from which old stamps may mean a jump
JUMP_AHEAD = 3.0  # s


@dataclass
class TrackerStatistics:
    """Counts since the start."""

    ranges: int = 0
    odometry: int = 0
    poses: int = 0
    late: int = 0
    """Ranges older than the late window."""
    duplicates: int = 0
    stray_stamps: int = 0
    """Ranges and odometry stamped far from all others."""
    unknown_names: int = 0
    """Input about a transmitter that is not in the site."""
    time_jumps: int = 0
    map_frames: int = 0


class Tracker:
    """Causal and deterministic; all times are seconds on the host's clock.

    Every method that takes input returns the poses that it completes. Their stamps rise
    strictly for each mobile, except after `reset` or a jump back in time. Bad input raises
    `InputError` and changes nothing.
    """

    def __init__(
        self, site: Site, settings: TrackerSettings | None = None, radio_map: RadioMap | None = None
    ) -> None:
        settings = settings or TrackerSettings()
        self.statistics = TrackerStatistics()
        self._beacons = {name: np.array(place, float) for name, place in site.beacons.items()}
        self._site, self._has_map = site, radio_map is not None
        self._displaced = displaced_beacons(radio_map, site.beacons) if radio_map else {}
        self.map_watch = MapWatch()
        index = cache(lambda height: MapIndex(radio_map, height) if radio_map else None)
        self._tracks = {
            name: Track(name, mobile, settings, self._locate, self.map_watch, index(mobile.height))
            for name, mobile in site.mobiles.items()
        }
        self._behind = behind = settings.late_window + JUMP_MARGIN
        self._gate: StampGate[tuple[Range | MapFrame, Curve | None]] = StampGate(behind, JUMP_AHEAD)
        self._odometry_gates: dict[str, StampGate[Odometry]] = {
            name: StampGate(behind, JUMP_AHEAD) for name in site.mobiles
        }
        self._site_checks = {
            name: SiteCheck(name, mobile.height, self._beacons)
            for name, mobile in site.mobiles.items()
        }
        self._stamp_watches = {name: StampWatch() for name in site.mobiles}
        self._now = -math.inf

    @property
    def newest_stamp(self) -> float:
        """Of the ranges accepted so far; minus infinity if there are none."""
        return self._gate.now

    def push(self, item: Range | MapFrame | Odometry) -> list[Pose]:
        """Take one range, one frame of paths for the map, or one odometry sample."""
        if not abs(item.stamp) < MAX_STAMP:
            raise InputError("the stamp must be finite, and in seconds")
        if isinstance(item, Odometry):
            return self._collect(self._push_odometry(item))
        if isinstance(item, MapFrame):
            check_frame(item)
            self.statistics.map_frames += 1
            return self._collect(self._admit(item, None) if self._has_map else [])
        return self._collect(self._push_range(item))

    def problems(self) -> dict[str, str]:
        """What looks wrong with odometry, site or map: a sentence for each key, while it lasts."""
        found = site_problems(self._displaced) | self.map_watch.problems()
        for name, track in self._tracks.items():
            site = self._site_checks[name].problems()
            found |= site
            if any(not key.startswith("site beacon") for key in site):
                continue  # no odometry can match such a site
            antenna = complex(*self._site.mobiles[name].antenna_offset)
            lead = self._stamp_watches[name].lead(self.newest_stamp)
            found |= odometry_problems(name, track.belief.audit, track.belief.stamp, antenna, lead)
        return found

    def advance(self, now: float) -> list[Pose]:
        """Say that data up to `now` should have come: ends long waits, and coasts through gaps."""
        self._now = max(now, self.newest_stamp)
        return self._collect(list(self._tracks.values()))

    def place(self, initial: InitialPose, now: float) -> list[Pose]:
        """Put a mobile where a user says that it is at present."""
        if initial.mobile not in self._tracks:
            raise InputError(f"the site has no mobile named {initial.mobile!r}")
        _check_planar_pose("an initial pose", initial.x, initial.y, initial.yaw)
        if not (0 <= initial.position_std <= 1e3 and initial.yaw_std >= 0 and math.isfinite(now)):
            raise InputError("an initial pose's standard deviations must be from 0 to 1000")
        track = self._tracks[initial.mobile]
        track.place(initial, self._now if math.isfinite(self.newest_stamp) else now)
        return self._collect([track])

    def use_map(self, radio_map: RadioMap) -> None:
        """Go on with a later version of the map that the tracker was given."""
        index = cache(lambda height: MapIndex(radio_map, height))
        self._displaced, self.map_watch = (
            displaced_beacons(radio_map, self._site.beacons),
            MapWatch(),
        )
        for name, track in self._tracks.items():
            track.use_map(index(self._site.mobiles[name].height), self.map_watch)

    def hurry(self, is_hurried: bool) -> None:
        """While it is, mobiles that start on a map are sought at a sixth of the usual pace."""
        for track in self._tracks.values():
            track.is_hurried = is_hurried

    def flush(self) -> list[Pose]:
        """End of input: the poses of frames that were still waiting."""
        return self._collect(list(self._tracks.values()), finish=True)

    def reset(self) -> None:
        """Forget all tracks and buffers, but not the statistics."""
        self._restart()
        self._gate.clear()
        for name, track in self._tracks.items():
            track.odometry.clear()
            self._odometry_gates[name].clear()

    def _push_range(self, item: Range) -> list[Track]:
        # A range from the map comes from our own poses, and would count their paths twice.
        curve = None if item.on_map else curve_of(item.estimate)
        if not abs(item.reference_age) < MAX_STAMP:
            raise InputError("reference_age must be finite")
        self.statistics.ranges += 1
        return self._admit(item, curve)

    def _admit(self, item: Range | MapFrame, curve: Curve | None) -> list[Track]:
        newest = self.newest_stamp
        admission = self._gate.admit(item.stamp, (item, curve), self._now)
        self.statistics.stray_stamps += len(admission.strays)
        if admission.jumped_back:
            self.statistics.time_jumps += 1
            self._restart()
        elif math.isinf(newest) and item.stamp < self._now - self._behind:
            self._restart()  # an initial pose was placed by a clock that the data do not follow
        if self.newest_stamp != newest:
            self._now = self.newest_stamp
        return list(dict.fromkeys(track for each in admission.items for track in self._file(*each)))

    def _file_paths(self, paths: MapFrame) -> list[Track]:
        track = self._tracks.get(paths.transmitter)
        if track is None:
            self.statistics.unknown_names += paths.transmitter not in self._beacons
        elif track.add_paths(paths):
            return [track]
        else:
            self._count_unused(track, paths.stamp)
        return []

    def _count_unused(self, track: Track, stamp: float) -> None:
        late = track.too_late(stamp)
        self.statistics.late += late
        self.statistics.duplicates += not late

    def _file(self, item: Range | MapFrame, curve: Curve | None) -> list[Track]:
        """Put a range into its mobile's frame, and return the tracks that it touches."""
        if isinstance(item, MapFrame):
            return self._file_paths(item)
        names = (item.a, item.b)
        if item.a == item.b or not any(name in self._tracks for name in names):
            self.statistics.unknown_names += not all(name in self._beacons for name in names)
            return []
        swapped = item.b not in self._tracks  # a pairs file may name the beacon second
        name, other = (item.a, item.b) if swapped else (item.b, item.a)
        track = self._tracks[name]
        if other not in self._beacons and other not in self._tracks:
            self.statistics.unknown_names += 1
            if swapped:
                return []
            curve = None  # it still counts towards a complete frame
        stamp = item.stamp
        if swapped:
            stamp = round(stamp - max(item.reference_age, 0.0), 4)
        frame = track.frame_for(other, stamp, 0 if swapped else item.ranges_in_frame)
        if frame is None:
            self._count_unused(track, stamp)
            return []
        if other in self._displaced:
            curve = None  # either place may be the wrong one
        if curve is not None and other in self._beacons:
            frame.beacons.append(AnchorRange(self._beacons[other], curve))
            if not self._has_map:
                self._site_checks[name].add(other, stamp, item.estimate)
        elif curve is not None:
            other_stamp = stamp - item.reference_age
            frame.peers.append(PeerRange(other, other_stamp, stamp, curve))
            self._tracks[other].borrow(PeerRange(name, stamp, other_stamp, curve))
            return [track, self._tracks[other]]
        return [track]

    def _push_odometry(self, sample: Odometry) -> list[Track]:
        _check_planar_pose("odometry", sample.x, sample.y, sample.yaw)
        self.statistics.odometry += 1
        if sample.mobile not in self._tracks:
            self.statistics.unknown_names += 1
            return []
        track, gate = self._tracks[sample.mobile], self._odometry_gates[sample.mobile]
        admission = gate.admit(sample.stamp, sample, self._now)
        self.statistics.stray_stamps += len(admission.strays)
        if admission.jumped_back:
            track.odometry.clear()
        is_used = not track.lacks_odometry
        self._stamp_watches[sample.mobile].note(sample.stamp, self.newest_stamp, is_used)
        for entry in admission.items:
            track.add_odometry(entry)
        return [track]

    def _collect(self, tracks: list[Track], *, finish: bool = False) -> list[Pose]:
        poses = [pose for track in tracks for pose in track.poses(self._now, finish=finish)]
        self.statistics.poses += len(poses)
        return sorted(poses, key=lambda pose: pose.stamp)

    def _restart(self) -> None:
        self._now = -math.inf
        for name, track in self._tracks.items():
            track.restart()
            self._site_checks[name].clear()

    def _locate(self, name: str, stamp: float) -> Whereabouts | None:
        return self._tracks[name].whereabouts(stamp)


def _check_planar_pose(what: str, *values: float) -> None:
    if not all(abs(value) < MAX_COORDINATE for value in values):
        raise InputError(f"{what} must have a finite x, y and yaw")
