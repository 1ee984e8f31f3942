"""A tracking node on DDS, with the topics that a test feeds and reads."""

import math

from delay_ranging.msg import RangeEstimate
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros_harness import seconds
from synthetic_ranges import SITE

from delay_ranging.formats.messages import fill_odometry, fill_range, yaw_of
from delay_ranging.formats.site import write_site
from delay_ranging.nodes.tracking_node import TrackingNode
from delay_ranging.ranging.types import Range

# No coasting and no loss, however busy the computer is.
PATIENT = {"max_wait": 100, "reliable": True}


def site_file(folder, site=SITE):
    write_site(folder / "site.yaml", site)
    return str(folder / "site.yaml")


def planar(position, turn):
    return position.x, position.y, yaw_of(turn.x, turn.y, turn.z, turn.w)


def miss(message, truth):
    """Metres between a pose message and a true x, y."""
    place = message.pose.pose.position
    return math.dist((place.x, place.y), truth[:2])


class Bench:
    """Hosts the node itself, unless `parameters` is None."""

    def __init__(self, ros, parameters, namespace="", odom_topic="robot/odom", reliable=True):
        self.ros = ros
        if parameters is not None:
            self.node = ros.host(TrackingNode, parameters, namespace=namespace or None)
        self.poses = self.listen(PoseWithCovarianceStamped, f"{namespace}/robot/pose")
        self.ranges = ros.publisher(RangeEstimate, f"{namespace}/ranges", reliable=reliable)
        self.odometry = ros.publisher(Odometry, f"{namespace}/{odom_topic}", reliable=reliable)
        self.frames = ("odom", "base_link")

    def listen(self, message_type, topic):
        messages = self.ros.listen(message_type, topic)
        self.ros.wait_until(lambda: self.ros.node.count_publishers(topic), topic)
        return messages

    def send(self, items):
        for item in items:
            if isinstance(item, Range):
                self.ranges.publish(fill_range(RangeEstimate(), item))
            else:
                message = Odometry(child_frame_id=self.frames[1])
                message.header.frame_id = self.frames[0]
                self.odometry.publish(fill_odometry(message, item))
            self.ros.spin()

    def play(self, items):
        """Send, and wait for the pose of the last frame."""
        count = len(self.poses)
        last = max(item.stamp for item in items if isinstance(item, Range))
        self.send(items)
        self.ros.wait_until(
            lambda: any(abs(seconds(p.header.stamp) - last) < 1e-4 for p in self.poses[count:]),
            f"the pose at {last}",
        )
