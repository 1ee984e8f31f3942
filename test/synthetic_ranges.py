"""Ranges and odometry along a known drive, without radios: quick input for the tracker."""

import math

import numpy as np

from delay_ranging.channel.types import ClockMode
from delay_ranging.ranging.types import Estimate, Likelihood, Range, Status
from delay_ranging.site import Mobile, Site
from delay_ranging.tracking.types import Odometry

BEACONS = {f"b{4 * j + i}": (1.7 * i, 1.7 * j, 1.0 + 0.15 * i) for j in range(3) for i in range(4)}
SITE = Site(BEACONS, {"robot": Mobile(1.2)})
GRID = np.r_[np.arange(71) * 0.05, 4.0, 5.0, 7.0, 13.0]
USEFUL_RANGE = 3.0


def oval(time, phase=0.0):
    """x, y, z and yaw at about half a metre a second."""
    angle = 0.3 * time + phase
    yaw = math.atan2(1.2 * math.cos(angle), -2.0 * math.sin(angle))
    return np.array([2.55 + 2.0 * math.cos(angle), 1.7 + 1.2 * math.sin(angle), 1.2, yaw])


def range_of(a, b, stamp, distance, std=0.1, count=0):
    """Beyond the useful range, all distances are equally likely."""
    gap = np.minimum(GRID, USEFUL_RANGE) - min(distance, USEFUL_RANGE)
    log_value = np.maximum(-0.5 * (gap / std) ** 2, -30.0)
    status = Status.OK if distance < USEFUL_RANGE else Status.FAR
    bounds = (max(distance - 1.64 * std, 0.0), distance + 1.64 * std)
    curve = Likelihood(GRID, log_value - log_value.max())
    estimate = Estimate(status, distance, *bounds, std, likelihood=curve)
    return Range(a, b, stamp, ClockMode.SHARED_OFFSET, estimate, ranges_in_frame=count)


def frames(duration, path=oval, site=SITE, name="robot", seed=0, start=0.0, std=0.1):
    """One list of ranges per tenth of a second. Half of the errors' variance changes slowly."""
    rng = np.random.default_rng(seed)
    places = np.array(list(site.beacons.values()))
    forward, left = site.mobiles[name].antenna_offset
    slow = rng.normal(size=len(places))
    result = []
    for k in range(round(10 * duration)):
        x, y, z, yaw = path(k / 10)
        offset = complex(forward, left) * np.exp(1j * yaw)
        slow = 0.9 * slow + math.sqrt(1 - 0.9**2) * rng.normal(size=len(places))
        error = std * (slow + rng.normal(size=len(places))) / math.sqrt(2)
        distances = np.linalg.norm(places - (x + offset.real, y + offset.imag, z), axis=1) + error
        result.append(
            [
                range_of(beacon, name, start + k / 10, abs(float(distance)), std, len(places))
                for beacon, distance in zip(site.beacons, distances, strict=True)
            ]
        )
    return result


def wheel_odometry(duration, path=oval, name="robot", start=0.0, rate=20):
    """In a frame of its own, 3 % too long, and drifting by 0.01 rad/s."""
    place, samples = 5 - 3j, []
    before = path(0.0)
    for k in range(round(rate * duration)):
        now = path(k / rate)
        twist = 2.0 + 0.01 * k / rate
        place += 1.03 * complex(*(now - before)[:2]) * np.exp(1j * twist)
        yaw = math.remainder(now[3] + twist, math.tau)
        samples.append(Odometry(name, start + k / rate, float(place.real), float(place.imag), yaw))
        before = now
    return samples


def in_order(range_frames, odometry=()):
    """As they would arrive, with ranges taking 30 ms."""
    items = [*odometry, *(item for frame in range_frames for item in frame)]
    return sorted(items, key=lambda item: item.stamp + 0.03 * isinstance(item, Range))


def track(tracker, items):
    """All poses, with time passing as the stamps do."""
    poses = []
    for item in items:
        poses += tracker.push(item)
        poses += tracker.advance(item.stamp)
    return poses + tracker.flush()


def watch(tracker, items):
    """All poses, every problem that was named on the way, and those that last."""
    poses, said = [], {}
    for item in items:
        poses += (new := tracker.push(item))
        if new:
            said |= tracker.problems()
    return poses, said, tracker.problems()


def errors(poses, path=oval, start=0.0):
    """Metres in the plane."""
    return np.array([math.dist(p.position[:2], path(p.stamp - start)[:2]) for p in poses])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def share_in_ellipse(poses, path=oval):
    gaps = [pose.position[:2] - path(pose.stamp)[:2] for pose in poses]
    squares = [
        g @ np.linalg.solve(p.covariance[:2, :2], g) for g, p in zip(gaps, poses, strict=True)
    ]
    return float(np.mean(np.array(squares) < 5.991))
