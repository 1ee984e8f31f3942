"""The tracking node beside AMCL: its first pose, the alarm, and further seeds."""

from __future__ import annotations

import math
import time
from collections import deque

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import seconds_from, set_stamp
from delay_ranging.navigation.planar import Planar
from delay_ranging.navigation.second_opinion import SecondOpinion, Seed, Verdict
from delay_ranging.nodes import quaternions
from delay_ranging.nodes.base import FIRST_INPUT_WITHIN, BaseNode
from delay_ranging.nodes.pose_messages import initial_pose_from
from delay_ranging.nodes.tracking_node.tracking_parameters import TrackingParameters
from delay_ranging.site import Site
from delay_ranging.tracking.types import Odometry, Pose

LOOK_PERIOD = 0.5  # real seconds between looks for AMCL
LATCH_WAIT = 1.0  # real seconds from finding AMCL, in which a pose that it already has arrives
# AMCL weighs scans only while the robot moves. One scan neither refines a seed as far as the lidar
# can, nor picks a heading from a circle.
UPDATES_FOR_PLACE, UPDATES_FOR_HEADING = 5, 20


class AmclLink:
    """Compares one mobile's poses with AMCL's."""

    def __init__(self, node: BaseNode[TrackingParameters], site: Site) -> None:
        if len(site.mobiles) != 1:
            raise InputError("watch_amcl needs a site, and exactly one mobile; see mobiles")
        self._mobile = next(iter(site.mobiles))
        self._node, self._parameters = node, node.parameters
        self._sent: deque[tuple[float, float, float]] = deque(maxlen=16)
        self.forget()

    def forget(self) -> None:
        """Time has jumped, or the node starts."""
        given = self._parameters
        self._opinion = SecondOpinion(given.amcl_tolerance, given.reseed_amcl)
        self._updates_owed = 0

    def connect(self) -> None:
        """Make the publishers and subscriptions."""
        node = self._node
        self._alarm = node.advertise(Bool, "amcl_lost", latched=True)
        self._seeds = node.advertise(PoseWithCovarianceStamped, "initialpose", depth=1)
        self._updates = node.client(Empty, "request_nomotion_update")
        self._said: Verdict | None = None
        self._publishers: set[bytes] = set()
        self._connected, self._found = time.monotonic(), math.inf
        self._was_found = self._has_spoken = False
        node.subscribe(
            PoseWithCovarianceStamped,
            "amcl_pose",
            self._on_their_pose,
            reliable=True,
            latched=True,
            expected=False,
            stamped=False,  # that of a parked robot is as old as its last move
        )
        node.every(LOOK_PERIOD, self._look_for_amcl, steady=True)

    def is_own(self, message: PoseWithCovarianceStamped) -> bool:
        """Whether this initial pose is a seed of ours, which has come back."""
        return _mark(message) in self._sent

    def note_odometry(self, sample: Odometry) -> None:
        """Take each of the mobile's samples."""
        self._opinion.note_odometry(sample)

    def take(self, pose: Pose) -> None:
        """Take each of the mobile's poses."""
        self._opinion.take(pose)
        verdict = self._opinion.verdict
        if verdict not in (self._said, Verdict.WAITING):
            self._said = verdict
            self._alarm.publish(Bool(data=verdict is Verdict.LOST))
            if verdict is Verdict.LOST:
                self._node.health.count("amcl_alarms")
                self._warn_of_loss()
        if time.monotonic() - self._found > LATCH_WAIT and (seed := self._opinion.seed()):
            self._send(seed)

    def diagnose(self, now: float) -> dict[str, object]:
        """Values for /diagnostics, at `now` on the stamps' clock; problems go to the node."""
        opinion, warn = self._opinion, self._node.health.warn
        is_due = time.monotonic() - self._connected > FIRST_INPUT_WITHIN
        if opinion.verdict is Verdict.LOST:
            self._warn_of_loss()
        elif is_due and not self._publishers:
            topic = self._node.resolve_topic_name("amcl_pose")
            warn("amcl", f"nobody publishes {topic}; is AMCL running, in this namespace?")
        elif is_due and not opinion.has_their_pose and len(self._sent) > 1:
            warn("amcl", "AMCL does not answer its first pose; is it active, with map and scans?")
        elif is_due and not opinion.is_checking(now):
            warn("amcl", "AMCL goes unchecked: that needs odometry and a sure radio position")
        values: dict[str, object] = {"amcl": opinion.verdict.value}
        return values | ({"amcl_gap [m]": f"{opinion.gap:.2f}"} if opinion.gap >= 0 else {})

    def _warn_of_loss(self) -> None:
        opinion = self._opinion
        metres, radians = opinion.contradiction
        turn = f" and {math.degrees(radians):.0f}°" if radians >= 0 else ""
        advice = "seeding it again"
        if opinion.has_given_up:
            advice = "it keeps leaving our seeds; do the radio's map and the lidar's still agree?"
        elif not self._parameters.reseed_amcl:
            advice = "give it a pose, or set reseed_amcl"
        text = f"AMCL is lost, {metres:.1f} m{turn} from the radio's pose; {advice}"
        self._node.health.warn("amcl lost", text, is_error=True)

    def _on_their_pose(self, message: PoseWithCovarianceStamped) -> None:
        theirs = initial_pose_from(message, self._mobile, self._parameters.map_frame)
        if not math.hypot(theirs.x, theirs.y, theirs.yaw) < 1e9:
            raise InputError("the pose must have a finite x, y and yaw")
        pose = Planar(complex(theirs.x, theirs.y), theirs.yaw)
        self._opinion.note_theirs(seconds_from(message.header.stamp), pose)
        self._has_spoken = True  # since the last look
        if self._updates_owed and self._updates.service_is_ready():
            self._updates_owed -= 1
            # Each update brings a pose, and so the next request; the answer itself is empty.
            self._updates.remove_pending_request(self._updates.call_async(Empty.Request()))

    def _look_for_amcl(self) -> None:
        """A restarted AMCL says nothing until it is given a pose; only its publisher is new."""
        topic = self._node.resolve_topic_name("amcl_pose")
        found = {bytes(p.endpoint_gid) for p in self._node.get_publishers_info_by_topic(topic)}
        if found - self._publishers:
            if self._was_found and not self._has_spoken:
                self._opinion.forget_theirs()
            self._found, self._was_found = time.monotonic(), True
        elif not found:
            self._found = math.inf
        self._publishers, self._has_spoken = found, False

    def _send(self, seed: Seed) -> None:
        message, place = seed_message(seed, self._parameters.map_frame), seed.pose.place
        self._sent.append(_mark(message))
        self._seeds.publish(message)
        self._updates_owed = UPDATES_FOR_PLACE if seed.has_heading else UPDATES_FOR_HEADING
        self._node.health.count("amcl_seeds")
        if self._opinion.has_their_pose or len(self._sent) == 1:  # not each unanswered repeat
            rest = "" if seed.has_heading else ", leaving the heading to the lidar"
            self._node.get_logger().info(
                f"seeded AMCL at ({place.real:.2f}, {place.imag:.2f}){rest}"
            )


def seed_message(seed: Seed, map_frame: str) -> PoseWithCovarianceStamped:
    """For `initialpose`."""
    message, place = PoseWithCovarianceStamped(), seed.pose.place
    set_stamp(message.header.stamp, seed.stamp)
    message.header.frame_id = map_frame
    message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
    message.pose.pose.orientation = quaternions.from_yaw(seed.pose.yaw)
    covariance = np.zeros((6, 6))
    covariance[:2, :2], covariance[5, 5] = seed.covariance, seed.yaw_variance
    message.pose.covariance = covariance.ravel()
    return message


def _mark(message: PoseWithCovarianceStamped) -> tuple[float, float, float]:
    place = message.pose.pose.position
    return seconds_from(message.header.stamp), place.x, place.y
