"""From recorded drives to a survey: paths on one time base, at keyframes."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Paths
from delay_ranging.clocks.offsets import JITTER, Match
from delay_ranging.cores import shared_out
from delay_ranging.errors import InputError
from delay_ranging.mapping.keyframes import Trajectory, keyframes
from delay_ranging.mapping.survey import Motion, Survey, survey_of
from delay_ranging.mapping.wheel_checks import contradicted, odometry_warnings
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame, arrivals_of
from delay_ranging.radio_map.beacon_matching import typical_paths
from delay_ranging.radio_map.model import BeaconPaths, joined
from delay_ranging.radio_map.time_base import Matcher, TimeBase, match_paths
from delay_ranging.site import Site
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.roster import Roster
from delay_ranging.stream.transmitter import Transmitter

SHORTEST_ROUTE = 10.0  # m, of all drives together
SHORTEST_DRIVE = 3.0  # m
STANDING = 0.5  # m across
LEAST_COVER = 0.5  # share of a drive's frames that odometry must cover
LEAST_POSE_COVER = 0.3  # share of a drive's time that given poses must span
LEAST_OBSERVERS = 2
LEAST_CIRS = 32  # at keyframes, for an observer to be mapped
POOR_TIMING = 0.3  # m
ENOUGH_FRAMES = 100  # of a beacon's link in a drive, to learn its constant
CLOCK_LEAD = 8.0  # s for which a clock is followed at least, before and after it is needed


class SurveyRoster(Roster):
    """Asks a front end for every frame, but has it check the clocks only around the mobile."""

    def __init__(self, site: Site, mobile: str) -> None:
        super().__init__(site)
        self._mobile = mobile

    @property
    def lets_clocks_rest(self) -> bool:
        return True

    def is_clock_reference(self, node: Transmitter, observers: Collection[str]) -> bool:
        mobile = self.get(self._mobile)
        around = {name for view in mobile.views for name in view.observers} if mobile else set()
        is_near = 2 * len(around.intersection(observers)) > len(around) or not around
        return is_near and super().is_clock_reference(node, observers)


@dataclass(frozen=True, eq=False)
class Drive:
    """One recording of the surveying mobile. Times are seconds on the host's clock."""

    name: str
    """For messages."""
    frames: Sequence[Frame]
    """Of the mobile and the beacons, in order."""
    odometry: Floats | None = None
    """Rows of time, x, y and yaw of the base frame, in a drifting frame."""
    poses: Floats | None = None
    """The same in the map frame, from another localiser; a fifth column may give its error."""
    mobile: str = ""
    """Which one drove."""


@dataclass(frozen=True, eq=False)
class TimedDrives:
    """The mobile's frames of each drive, on the time base that `beacon_paths` give."""

    observers: tuple[str, ...]
    beacon_paths: BeaconPaths
    frames: Sequence[Sequence[MapFrame]]
    warnings: list[str]


def on_one_time_base(drives: Sequence[Drive], site: Site) -> TimedDrives:
    """Learn the beacons' paths, and with them tie the clocks of all drives together."""
    for drive in drives:
        if not any(frame.transmitter == drive.mobile for frame in drive.frames):
            raise InputError(
                f"{drive.name}: has no frame of {drive.mobile!r}; do the site's names match those "
                "that `delay-ranging doctor` lists?"
            )
    frames = [frame for drive in drives for frame in drive.frames]
    beacon_paths = _tied_group(_beacon_paths(frames, site))
    observers = tuple(sorted({name for heard in beacon_paths.values() for name in heard}))
    if len(observers) < LEAST_OBSERVERS:
        timed = any(each.time for frame in frames for each in frame.sightings.values())
        raise InputError(
            f"{drives[0].name}: "
            + (
                "no beacon of the site is heard steadily by two observers, so nothing ties their "
                "clocks; do the site's names match those that `delay-ranging doctor` lists?"
                if timed
                else "the CIRs have no usable timestamps (clock `per_observer`); a map needs them"
            )
        )
    matcher, timed_frames, warnings = _remembering_matcher(), [], []
    beacon_paths = _with_constants(beacon_paths, observers, drives, matcher)

    def follow(job: tuple[Drive, int]) -> tuple[dict[float, MapFrame], set[str]]:
        (drive, direction), time_base = job, TimeBase(observers, beacon_paths, matcher=matcher)
        pushed = map(time_base.push, _around_mobile(drive.frames, drive.mobile)[::direction])
        own = {each.stamp: each for each in pushed if each and each.transmitter == drive.mobile}
        return own, time_base.health.moved_beacons | time_base.health.moved_observers

    runs = shared_out(follow, itertools.product(drives, (1, -1)))
    for drive, (forward, moved), (backward, _) in zip(drives, runs[::2], runs[1::2], strict=True):
        timed_frames.append([_smoothed(f, backward.get(stamp)) for stamp, f in forward.items()])
        for name in sorted(moved):
            warnings.append(
                f"{drive.name}: the paths of {name} changed during the survey; was it moved?"
            )
    warnings.extend(
        f"observer {name} shares no beacon with the others, and is left out; add one that it hears"
        for name in sorted({name for frame in frames for name in frame.sightings} - {*observers})
    )
    warnings.extend(
        f"beacon {name} is not heard steadily by two observers, and is left out"
        for name in sorted(site.beacons.keys() - beacon_paths.keys())
    )
    return TimedDrives(observers, beacon_paths, timed_frames, warnings)


def survey_from(drives: Sequence[Drive], timed: TimedDrives, site: Site, height: float) -> Survey:
    """For a map of this height. Raises `InputError` for a drive that cannot give one."""
    chosen: list[MapFrame] = []
    motions = []
    for number, (drive, frames) in enumerate(zip(drives, timed.frames, strict=True)):
        usable = {f.stamp: f for f in frames if len(f.arrivals) >= LEAST_OBSERVERS}
        stamps = np.array(sorted(usable))
        if len(stamps) < 2:
            raise InputError(
                f"{drive.name}: is too short, or the mobile is never heard by two observers whose "
                "clocks are known"
            )
        mobile = site.mobiles[drive.mobile]
        antenna = complex(*mobile.antenna_offset)
        odometry, poses = _trajectories(drive, stamps, antenna)
        unfit = contradicted(odometry, [usable[each] for each in stamps]) if odometry else None
        if unfit is not None:
            timed.warnings.extend(odometry_warnings(drive.name, stamps, unfit))
        rows, motion = keyframes(stamps, odometry, poses, antenna, unfit)
        _check_route(drive.name, motion, odometry or poses, stamps)
        chosen += [usable[stamp] for stamp in stamps[rows]]
        rise = 0.0 if mobile.height is None else mobile.height - height
        motions.append(replace(motion, drive=motion.drive + number, height=motion.height + rise))
    motion = joined(*motions)
    if route_length(motion) < SHORTEST_ROUTE:
        raise InputError(
            f"{drives[0].name}: the drive is too short for a map: {route_length(motion):.1f} m; "
            f"drive at least {SHORTEST_ROUTE:.0f} m, with turns"
        )
    cirs = Counter(name for frame in chosen for name in frame.arrivals)
    observers = [name for name in timed.observers if cirs[name] >= LEAST_CIRS]
    if len(observers) < LEAST_OBSERVERS:
        raise InputError(f"{drives[0].name}: fewer than two observers hear enough of the drive")
    return survey_of(chosen, observers, motion)


def route_length(motion: Motion) -> float:
    """Metres that were driven."""
    return float(motion.lengths.sum())


def _beacon_paths(frames: Iterable[Frame], site: Site) -> BeaconPaths:
    heard: dict[tuple[str, str], list[Paths]] = defaultdict(list)
    for frame in frames:
        for observer, each in frame.sightings.items() if frame.transmitter in site.beacons else ():
            if each.time and not each.paths.reception.observer_moves:
                heard[frame.transmitter, observer].append(each.paths)

    def typical_of(link: tuple[str, str]) -> Arrivals | None:
        return typical_paths([arrivals_of(each, 0.0, 0.0) for each in heard[link]])

    typical: dict[str, dict[str, Arrivals]] = defaultdict(dict)
    for (beacon, observer), paths in zip(
        sorted(heard), shared_out(typical_of, sorted(heard)), strict=True
    ):
        if paths:
            typical[beacon][observer] = paths
    return {beacon: links for beacon, links in typical.items() if len(links) > 1}


def _tied_group(beacon_paths: BeaconPaths) -> Mapping[str, Mapping[str, Arrivals]]:
    """The beacons of the largest group of observers that shared beacons connect."""
    observers = sorted({name for heard in beacon_paths.values() for name in heard})
    if not observers:
        return {}
    hears = np.array([[name in heard for name in observers] for heard in beacon_paths.values()])
    group = connected_components(sparse.csr_matrix(hears.T @ hears))[1]
    tied = [heard[group == np.bincount(group).argmax()].any() for heard in hears]
    return {name: heard for (name, heard), ok in zip(beacon_paths.items(), tied, strict=True) if ok}


def _remembering_matcher() -> Matcher:
    """Each beacon's frame is gone through three times, and matching is most of the work."""
    known: dict[tuple[int, int], tuple[float, list[Match]]] = {}

    def matcher(stored: Arrivals, paths: Paths) -> list[Match]:
        key = id(stored.level), id(paths)  # a learned constant changes the lengths alone
        if key not in known:
            known[key] = stored.length[0], match_paths(stored, paths)
        start, options = known[key]
        return [each._replace(shift=each.shift + start - stored.length[0]) for each in options]

    return matcher


def _with_constants(
    beacon_paths: BeaconPaths, observers: Sequence[str], drives: Sequence[Drive], matcher: Matcher
) -> BeaconPaths:
    """The paths of all links on one time base."""
    learner = TimeBase(observers, beacon_paths, learning=True, matcher=matcher)
    for drive in drives:
        learner.restart()
        taught: Counter[tuple[str, str]] = Counter()
        for frame in drive.frames:
            heard = frame.sightings.keys() & beacon_paths.get(frame.transmitter, {}).keys()
            links = [(frame.transmitter, observer) for observer in heard]
            if any(taught[link] < ENOUGH_FRAMES for link in links):
                taught.update(links)
                learner.push(frame)
    return learner.learned_paths()


def _around_mobile(frames: Sequence[Frame], mobile: str) -> list[Frame]:
    """Without the observers that are far from the mobile, whose clocks do not matter meanwhile."""
    needed = {
        (observer, frame.stamp // CLOCK_LEAD + step)
        for frame in frames
        if frame.transmitter == mobile
        for observer in frame.sightings
        for step in (-1, 0, 1)
    }
    kept = []
    for frame in frames:
        period = frame.stamp // CLOCK_LEAD
        if sightings := {o: each for o, each in frame.sightings.items() if (o, period) in needed}:
            kept.append(replace(frame, sightings=sightings))
    return kept


def _smoothed(forward: MapFrame, backward: MapFrame | None) -> MapFrame:
    """Join what the beacons' frames before and after say of a frame's timing."""
    if backward is None:
        timed = {name: a for name, a in forward.arrivals.items() if a.timing_std < POOR_TIMING}
        return replace(forward, arrivals=timed)
    names = sorted(forward.arrivals.keys() & backward.arrivals.keys())
    pairs = [(forward.arrivals[name], backward.arrivals[name]) for name in names]
    early, late = (
        np.array([[a.timing_std, b.timing_std] for a, b in pairs] or [[1, 1]]).T.clip(0, 1e4) ** 2
    )
    gaps = np.array([b.length[0] - a.length[0] for a, b in pairs] or [0.0])
    gaps -= np.average(gaps, weights=1 / (early + late))
    shifts, stds = gaps * early / (early + late), np.sqrt(early * late / (early + late))
    arrivals = {
        name: replace(a, length=a.length + shift, timing_std=max(std, JITTER))
        for name, (a, _), shift, std in zip(names, pairs, shifts, stds, strict=False)
        if std < POOR_TIMING
    }
    return replace(forward, arrivals=arrivals)


def _trajectories(
    drive: Drive, stamps: Floats, antenna: complex
) -> tuple[Trajectory | None, Trajectory | None]:
    odometry, poses = (
        None if rows is None else Trajectory.of(rows) for rows in (drive.odometry, drive.poses)
    )
    if poses:
        inside = (poses.stamp[0] <= stamps) & (stamps <= poses.stamp[-1])
        if inside.mean() < LEAST_POSE_COVER:
            raise InputError(_other_clock(drive.name, "poses run", poses, stamps))
    if odometry and odometry.covers(stamps).mean() < LEAST_COVER:
        raise InputError(_other_clock(drive.name, "odometry runs", odometry, stamps))
    if not (odometry or poses):
        raise InputError(f"{drive.name}: has no odometry of the mobile; give --odometry or --poses")
    if poses and not odometry and antenna and not poses.yaw.any():
        raise InputError(f"{drive.name}: the poses have no yaw, which the antenna's offset needs")
    return odometry, poses


def _other_clock(name: str, what: str, trajectory: Trajectory, stamps: Floats) -> str:
    return (
        f"{name}: the {what} from {trajectory.stamp[0]:.1f} to {trajectory.stamp[-1]:.1f} s, which "
        f"misses most of the frames, from {stamps[0]:.1f} to {stamps[-1]:.1f} s: another clock, "
        "another unit of time or another drive?"
    )


def _check_route(name: str, motion: Motion, source: Trajectory | None, stamps: Floats) -> None:
    assert source is not None
    places = source.at(stamps).place
    if np.abs(places - places[0]).max() < STANDING:
        raise InputError(f"{name}: the mobile stands still; a map needs a drive around the floor")
    if source.covers(stamps).mean() < LEAST_POSE_COVER:
        raise InputError(
            f"{name}: the poses are too far apart in time, or move too fast: are they in metres? "
            "Odometry would bridge their gaps"
        )
    if route_length(motion) < SHORTEST_DRIVE:
        raise InputError(
            f"{name}: the drive is too short for a map; drive at least {SHORTEST_ROUTE:.0f} m, "
            "with turns"
        )
