"""Between the tracker's types and ROS messages, after REP 103 and 105."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import set_stamp
from delay_ranging.msg import Proximity as ProximityMessage
from delay_ranging.nodes import quaternions
from delay_ranging.tracking.hypothesis import rotation
from delay_ranging.tracking.proximity import Crossing, Proximity
from delay_ranging.tracking.types import InitialPose, Pose

UNMEASURED = 1e3
"""The variance of what we do not know: large, yet harmless in a filter's matrix inversion."""
# For an initial pose whose covariance was left at zero.
DEFAULT_POSITION_STD = 0.25  # m
DEFAULT_YAW_STD = 0.15  # rad

_EVENTS = {
    Crossing.NONE: ProximityMessage.EVENT_NONE,
    Crossing.ENTER: ProximityMessage.EVENT_ENTER,
    Crossing.LEAVE: ProximityMessage.EVENT_LEAVE,
}


def pose_message(pose: Pose, map_frame: str, planar: bool) -> PoseWithCovarianceStamped:
    """A planar mobile's base frame is on the floor, at a z of 0 that we do not measure."""
    message = PoseWithCovarianceStamped()
    set_stamp(message.header.stamp, pose.stamp)
    message.header.frame_id = map_frame
    place = message.pose.pose.position
    place.x, place.y, z = pose.position.tolist()
    place.z = 0.0 if planar else z
    message.pose.pose.orientation = quaternions.from_yaw(pose.yaw or 0.0)
    axes = slice(2 if planar else 3)
    covariance = UNMEASURED * np.eye(6)
    covariance[axes, axes] = pose.covariance[axes, axes]
    covariance[5, 5] = min(pose.yaw_variance, UNMEASURED)
    message.pose.covariance = covariance.ravel()
    return message


def odometry_message(
    pose: Pose, stamped: PoseWithCovarianceStamped, base_frame: str, planar: bool
) -> Odometry:
    """The twist is in the base frame, so it needs a heading; the turn rate is not measured."""
    message = Odometry(header=stamped.header, child_frame_id=base_frame, pose=stamped.pose)
    covariance = UNMEASURED * np.eye(6)
    if pose.yaw is not None:
        to_base = np.eye(3)
        to_base[:2, :2] = rotation(-pose.yaw)
        linear = message.twist.twist.linear
        linear.x, linear.y, linear.z = (to_base @ pose.velocity).tolist()
        turned = to_base @ pose.velocity_covariance @ to_base.T
        axes = slice(2 if planar else 3)
        covariance[axes, axes] = (turned + turned.T)[axes, axes] / 2
    message.twist.covariance = covariance.ravel()
    return message


def map_to_odom(pose: Pose, map_frame: str, odom_frame: str) -> TransformStamped | None:
    """The unstamped transform that puts the odometry's pose onto ours; None without a heading."""
    if pose.yaw is None or pose.odometry is None:
        return None
    turn = pose.yaw - pose.odometry.yaw
    origin = pose.position[:2] - rotation(turn) @ np.array([pose.odometry.x, pose.odometry.y])
    message = TransformStamped(child_frame_id=odom_frame)
    message.header.frame_id = map_frame
    message.transform.translation.x, message.transform.translation.y = origin.tolist()
    message.transform.rotation = quaternions.from_yaw(turn)
    return message


def initial_pose_from(
    message: PoseWithCovarianceStamped, mobile: str, map_frame: str
) -> InitialPose:
    """The stamp is ignored, since RViz and scripts often stamp by another clock or not at all."""
    if message.header.frame_id.lstrip("/") not in ("", map_frame):
        raise InputError(f"the pose is in the frame {message.header.frame_id!r}, not {map_frame!r}")
    variances = [float(message.pose.covariance[index]) for index in (0, 7, 35)]
    if not all(variance >= 0 for variance in variances):
        raise InputError("the pose's variances must not be negative or NaN")
    place, yaw = message.pose.pose.position, quaternions.to_yaw(message.pose.pose.orientation)
    position_std = math.sqrt(max(variances[:2])) or DEFAULT_POSITION_STD
    yaw_std = math.inf if yaw is None else math.sqrt(variances[2]) or DEFAULT_YAW_STD
    return InitialPose(mobile, place.x, place.y, yaw or 0.0, position_std, yaw_std)


def proximity_message(verdict: Proximity, radius: float) -> ProximityMessage:
    """The verdict for a `radius` in metres."""
    message = ProximityMessage(
        a=verdict.a,
        b=verdict.b,
        radius=radius,
        probability=verdict.probability,
        inside=verdict.inside,
        event=_EVENTS[verdict.crossing],
    )
    set_stamp(message.header.stamp, verdict.stamp)
    return message
