"""Core types to and from ROS messages, be they rclpy's or those decoded from a bag.

Messages are known by their fields only. Each `fill_*` returns the message that it was given.
"""

from __future__ import annotations

import array
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Cir, CirKind, ClockMode, Paths, Reception
from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_PATHS, MAX_TAPS
from delay_ranging.ranging.types import Estimate, Likelihood, Range, Status
from delay_ranging.tracking.types import Odometry, TruePose

Message = Any
Member = TypeVar("Member")

KIND_CODES = {CirKind.COMPLEX: 0, CirKind.REAL: 1, CirKind.MAGNITUDE: 2}
CLOCK_CODES = {
    ClockMode.PER_OBSERVER: 0,
    ClockMode.FREE_RUNNING: 1,
    ClockMode.SHARED_OFFSET: 2,
    ClockMode.SYNCHRONOUS: 3,
}
ON_MAP = "radio_map"
"""The `frame_id` of a range that a radio map gave."""
STATUS_CODES = {
    Status.OK: 0,
    Status.FAR: 1,
    Status.AMBIGUOUS: 2,
    Status.UNSYNCHRONISED: 3,
    Status.TOO_FEW_PATHS: 100,
    Status.NO_COMMON_OBSERVER: 101,
}
_KINDS = {code: kind for kind, code in KIND_CODES.items()}
_CLOCKS = {code: clock for clock, code in CLOCK_CODES.items()}
_STATUSES = {code: status for status, code in STATUS_CODES.items()}
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def seconds_from(stamp: Message) -> float:
    """Seconds in a `builtin_interfaces/Time`."""
    # Division of integers rounds once, so 0.3 comes back as 0.3.
    return (int(stamp.sec) * 10**9 + int(stamp.nanosec)) / 10**9


def set_stamp(stamp: Message, seconds: float) -> None:
    """Set a `builtin_interfaces/Time`, to the nearest nanosecond."""
    if not abs(seconds) < 2**31 - 1:
        raise InputError("the stamp does not fit a ROS time; is it in seconds?")
    whole = math.floor(seconds)
    carry, stamp.nanosec = divmod(round((seconds - whole) * 1e9), 10**9)
    stamp.sec = whole + carry


def cir_from(message: Message) -> Cir:
    """The content of a `Cir` message, not yet validated."""
    kind = _member(_KINDS, message.kind, "kind")
    if len(message.real) > MAX_TAPS:
        raise InputError(f"more than {MAX_TAPS} taps")
    if kind is not CirKind.COMPLEX:
        if len(message.imag):
            raise InputError(f"imag must be empty in a {kind.value} CIR")
        real = np.array(message.real, np.float32)
        return Cir(_reception_from(message), real, message.sample_period, kind)
    if len(message.real) != len(message.imag):
        raise InputError("real and imag differ in length")
    taps = np.empty(len(message.real), np.complex64)
    taps.real, taps.imag = message.real, message.imag
    return Cir(_reception_from(message), taps, message.sample_period, kind)


def fill_cir(message: Message, cir: Cir) -> Message:
    """Fill a `Cir` message."""
    _fill_reception(message, cir.reception)
    message.sample_period = float(cir.sample_period)
    message.kind = KIND_CODES[cir.kind]
    message.real = _float32s(cir.taps.real)
    message.imag = _float32s(cir.taps.imag if cir.kind is CirKind.COMPLEX else np.empty(0))
    return message


def paths_from(message: Message) -> Paths:
    """The content of an `MpcArray` message, not yet validated."""
    if len(message.paths) > MAX_PATHS:
        raise InputError(f"more than {MAX_PATHS} paths")
    rows = [(path.delay, path.delay_std, path.amplitude, path.identity) for path in message.paths]
    delay, delay_std, amplitude, identity = np.array(rows, float).reshape(-1, 4).T.copy()
    return Paths(
        _reception_from(message),
        delay,
        delay_std,
        amplitude,
        identity.astype(np.int64) if (identity >= 0).any() else None,
        noise_amplitude=message.noise_amplitude,
        window=message.window,
        frames_averaged=message.frames_averaged,
    )


def fill_paths(message: Message, paths: Paths, new_mpc: Callable[..., Message]) -> Message:
    """Fill an `MpcArray` message. `new_mpc` makes an `Mpc` from keyword arguments."""
    _fill_reception(message, paths.reception)
    message.window = float(paths.window)
    message.noise_amplitude = float(paths.noise_amplitude)
    message.frames_averaged = _unsigned(paths.frames_averaged, 32, "frames_averaged")
    identity = np.full(len(paths.delay), -1) if paths.identity is None else paths.identity
    if (identity >= 2**31).any():
        raise InputError("a path's identity does not fit 32 bits")
    columns = (paths.delay.tolist(), _float32s(paths.delay_std), _float32s(paths.amplitude))
    message.paths = [
        new_mpc(delay=delay, delay_std=std, amplitude=amplitude, identity=max(label, -1))
        for delay, std, amplitude, label in zip(*columns, identity.tolist(), strict=True)
    ]
    return message


def range_from(message: Message) -> Range:
    """The content of a `RangeEstimate` message."""
    estimate = Estimate(
        _member(_STATUSES, message.status, "status"),
        distance=message.distance,
        lower=message.lower,
        upper=message.upper,
        std=message.distance_std,
        clock_offset=message.clock_offset,
        clock_offset_std=message.clock_offset_std,
        paths_used=message.paths_used,
        observers_used=message.observers_used,
        likelihood=_likelihood_from(message),
    )
    stamp = seconds_from(message.header.stamp)
    clock = _member(_CLOCKS, message.clock, "clock")
    counts = message.reference_age, message.ranges_in_frame
    return Range(
        message.a, message.b, stamp, clock, estimate, *counts, message.header.frame_id == ON_MAP
    )


def fill_range(message: Message, result: Range) -> Message:
    """Fill a `RangeEstimate` message."""
    estimate = result.estimate
    set_stamp(message.header.stamp, result.stamp)
    message.header.frame_id = ON_MAP if result.on_map else ""
    message.a, message.b = result.a, result.b
    message.status = STATUS_CODES[estimate.status]
    message.reference_age = float(result.reference_age)
    message.ranges_in_frame = int(result.ranges_in_frame)
    message.distance, message.distance_std = float(estimate.distance), float(estimate.std)
    message.lower, message.upper = float(estimate.lower), float(estimate.upper)
    message.clock = CLOCK_CODES[result.clock]
    message.clock_offset = float(estimate.clock_offset)
    message.clock_offset_std = float(estimate.clock_offset_std)
    message.paths_used = int(estimate.paths_used)
    message.observers_used = int(estimate.observers_used)
    curve = estimate.likelihood or Likelihood(np.empty(0), np.empty(0))
    message.likelihood_distance = _float32s(curve.distance)
    message.log_likelihood = _float32s(np.maximum(curve.log_value, -_FLOAT32_MAX))
    return message


def odometry_from(message: Message, mobile: str) -> Odometry:
    """The planar pose in a `nav_msgs/Odometry` message."""
    x, y, _, yaw = _pose_from(message.pose.pose)
    turn = message.pose.pose.orientation
    if not any((turn.x, turn.y, turn.z, turn.w)):
        raise InputError(
            "the odometry's orientation is four zeros, which is no rotation; have its driver "
            "fill the quaternion"
        )
    return Odometry(mobile, seconds_from(message.header.stamp), x, y, yaw)


def fill_odometry(message: Message, odometry: Odometry) -> Message:
    """Fill a `nav_msgs/Odometry` message's stamp and pose, and its frames if they are empty."""
    set_stamp(message.header.stamp, odometry.stamp)
    message.header.frame_id = message.header.frame_id or "odom"
    message.child_frame_id = message.child_frame_id or "base_link"
    _fill_pose(message.pose.pose, odometry.x, odometry.y, 0.0, odometry.yaw)
    return message


def true_pose_from(message: Message, name: str) -> TruePose:
    """The pose in a `PoseStamped`, `PoseWithCovarianceStamped` or `Odometry` message."""
    pose = getattr(message.pose, "pose", message.pose)
    return TruePose(name, seconds_from(message.header.stamp), *_pose_from(pose))


def fill_true_pose(message: Message, pose: TruePose) -> Message:
    """Fill a `geometry_msgs/PoseStamped` message, and its frame if that is empty."""
    set_stamp(message.header.stamp, pose.stamp)
    message.header.frame_id = message.header.frame_id or "map"
    _fill_pose(message.pose, pose.x, pose.y, pose.z, pose.yaw)
    return message


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Radians about the vertical in a quaternion of any length."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _reception_from(message: Message) -> Reception:
    return Reception(
        message.observer,
        message.transmitter,
        message.sequence,
        seconds_from(message.header.stamp),
        message.first_tap_time,
        _member(_CLOCKS, message.clock, "clock"),
        message.bandwidth,
        message.propagation_speed,
        message.clock_wrap,
        message.sequence_wrap,
        message.clock_epoch,
        bool(message.observer_moves),
    )


def _fill_reception(message: Message, reception: Reception) -> None:
    set_stamp(message.header.stamp, reception.stamp)
    message.observer, message.transmitter = reception.observer, reception.transmitter
    message.sequence = _unsigned(reception.sequence, 64, "sequence")
    message.sequence_wrap = _unsigned(reception.sequence_wrap, 64, "sequence_wrap")
    message.observer_moves = bool(reception.observer_moves)
    message.clock = CLOCK_CODES[reception.clock]
    message.first_tap_time = float(reception.first_tap_time)
    message.clock_wrap = float(reception.clock_wrap)
    message.clock_epoch = _unsigned(reception.clock_epoch, 32, "clock_epoch")
    message.bandwidth = float(reception.bandwidth)
    message.propagation_speed = float(reception.propagation_speed)


def _likelihood_from(message: Message) -> Likelihood | None:
    distance = np.array(message.likelihood_distance, float)
    log_value = np.array(message.log_likelihood, float)
    if len(distance) != len(log_value):
        raise InputError("likelihood_distance and log_likelihood differ in length")
    if not len(distance):
        return None
    if not np.isfinite([distance, log_value]).all() or (np.diff(distance) < 0).any():
        raise InputError("the likelihood must be finite, over rising distances")
    return Likelihood(distance, log_value)


def _pose_from(pose: Message) -> tuple[float, float, float, float]:
    place, turn = pose.position, pose.orientation
    values = (place.x, place.y, place.z, yaw_of(turn.x, turn.y, turn.z, turn.w))
    if not all(map(math.isfinite, (*values, turn.x, turn.y, turn.z, turn.w))):
        raise InputError("the pose holds NaN or infinite values")
    return values


def _fill_pose(pose: Message, x: float, y: float, z: float, yaw: float) -> None:
    if not all(map(math.isfinite, (x, y, z, yaw))):
        raise InputError("the pose holds NaN or infinite values")
    pose.position.x, pose.position.y, pose.position.z = float(x), float(y), float(z)
    turn = pose.orientation
    turn.x, turn.y, turn.z, turn.w = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def _float32s(values: Floats) -> array.array[float]:
    """The one type that rclpy takes without checking and copying element by element."""
    with np.errstate(over="ignore", invalid="ignore"):
        return array.array("f", values.astype(np.float32).tobytes())


def _unsigned(value: int, bits: int, field: str) -> int:
    if not 0 <= value < 1 << bits:
        raise InputError(f"{field} must be from 0 to 2^{bits} - 1")
    return int(value)


def _member(members: Mapping[int, Member], code: int, field: str) -> Member:
    if code not in members:
        raise InputError(f"{field} is none of the message's constants")
    return members[code]
