"""The loop from cmd_vel through radios and localisation back to a controller, over DDS."""

import cmath
import itertools
import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import (
    PoseArray,
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    Twist,
    TwistStamped,
)
from nav_msgs.msg import OccupancyGrid, Odometry
from office_runs import OFFICE, assert_poses_are_true, stamp
from ros_harness import set_stamp
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from tracking_bench import PATIENT, planar

from delay_ranging import msg
from delay_ranging.errors import InputError
from delay_ranging.nodes.launching.command import planned_processes
from delay_ranging.nodes.quaternions import from_yaw
from delay_ranging.nodes.simulator_node import SimulatorNode, SimulatorParameters

GOAL = 3.6 + 3.4j


@pytest.fixture
def patient(tmp_path):
    parameters = {**PATIENT, "max_backlog": 0}
    (tmp_path / "patient.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    return tmp_path / "patient.yaml"


class Controller:
    """Turns towards the goal and drives there, knowing only map -> odom -> base_link."""

    def __init__(self, ros):
        self.distance = math.inf
        self._transforms = {}
        self._commands = ros.publisher(Twist, "cmd_vel")
        ros.node.create_subscription(TFMessage, "/tf", self._steer, 5)

    def _steer(self, message):
        for each in message.transforms:
            frames = (each.header.frame_id, each.child_frame_id)
            self._transforms[frames] = planar(each.transform.translation, each.transform.rotation)
        if len(self._transforms) == 2:
            x, y, turn = self._transforms["map", "odom"]
            forward, left, yaw = self._transforms["odom", "base_link"]
            place = complex(x, y) + complex(forward, left) * cmath.exp(1j * turn)
            self.distance, bearing = cmath.polar((GOAL - place) * cmath.exp(-1j * (turn + yaw)))
            command = Twist()
            command.linear.x = min(self.distance, 0.5) * max(math.cos(bearing), 0.0)
            command.angular.z = bearing
            self._commands.publish(command)


def test_a_controller_reaches_its_goal_on_our_localisation(ros, patient):
    truths = ros.listen(PoseStamped, "robot/ground_truth")
    maps = ros.listen(OccupancyGrid, "map", latched=True)
    launch = ros.launch("drive", nav2=False, params_file=patient)
    controller = Controller(ros)
    ros.wait_until(lambda: controller.distance < 0.08, "the goal", timeout=300)
    count = len(truths)
    ros.wait_until(lambda: len(truths) > count + 5, "the truth at the goal")
    places = [complex(each.pose.position.x, each.pose.position.y) for each in truths]
    assert abs(places[0] - GOAL) > 1.4
    assert min(abs(place - GOAL) for place in places) < 0.2
    info = maps[0].info
    cells = np.reshape(maps[0].data, (info.height, info.width))
    assert (info.width * info.resolution, cells[0, 0]) == pytest.approx((9.2, 100))
    assert cells[info.height // 2, info.width // 2] == 0
    assert -1 in cells  # inside the furniture
    assert launch.stop() == 0


def test_stamped_commands_drive_it_up_to_a_wall(ros, tmp_path):
    (tmp_path / "near.yaml").write_text(
        "output: mpcs\nmobiles: {other: {position: [4, 4]}, cart: {position: [8.5, 5.5]}}"
    )
    parameters = {"scenario": str(tmp_path / "near.yaml"), "drive": True, "mobile": "cart"}
    ros.start("simulator", {**parameters, "use_sim_time": True})
    truths, odometry = (
        ros.listen(PoseStamped, "cart/ground_truth"),
        ros.listen(Odometry, "cart/odom"),
    )
    scans = ros.listen(LaserScan, "scan")
    commands, forward = ros.publisher(TwistStamped, "cmd_vel"), TwistStamped()
    forward.twist.linear.x = 0.5
    ros.node.create_timer(0.05, lambda: commands.publish(forward))
    ros.status("/simulator", lambda status: "cart has run into a wall" in status.message)
    ros.wait_until(lambda: truths and truths[-1].pose.position.x > 8.8, "the truth at the wall")
    assert max(each.pose.position.x for each in truths) <= 9 - 0.18
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("odom", "base_link")
    scan, carried = scans[-1], PoseStamped()
    ahead = round(-scan.angle_min / scan.angle_increment)
    assert (scan.header.frame_id, scan.ranges[ahead]) == ("base_link", pytest.approx(0.2, abs=0.1))
    carried.pose.position.x, carried.pose.position.y = 7.0, 5.5
    ros.publisher(PoseStamped, "carry_to").publish(carried)
    ros.wait_until(lambda: scans[-1].ranges[ahead] > 1, "a scan from further back")


def true_odometry(time, shift):
    x, y, _, yaw = OFFICE.mobiles["robot"].route.poses(np.array([time]))[0].tolist()
    message = Odometry()
    set_stamp(message.header.stamp, time + shift)
    message.pose.pose.position.x, message.pose.pose.position.y = x, y
    message.pose.pose.orientation = from_yaw(yaw)
    return message


def test_the_radios_ride_on_another_simulators_robot(ros, patient):
    launch = ros.launch("drive", follow="/gazebo/truth", params_file=patient)
    poses, cirs = ros.listen(PoseWithCovarianceStamped, "robot/pose"), ros.listen(msg.Cir, "cir")
    truth = ros.publisher(Odometry, "/gazebo/truth")
    for node in ("/ranging", "/tracking"):
        ros.status(node, lambda status: status.values["state"] == "active")
    assert ros.node.count_publishers("/clock") == ros.node.count_publishers("/odom") == 0
    for step in range(600):  # like Gazebo it waits for nobody, so some of the start may be lost
        ros.set_clock(100 + step / 10)
        truth.publish(true_odometry(step / 10, 100))
        ros.spin(0.1)
        if sum(stamp(pose) > stamp(poses[0]) + 2 for pose in poses) >= 15:
            break
    ros.wait_until(lambda: poses and stamp(poses[-1]) > stamp(poses[0]) + 3, "poses")
    assert_poses_are_true(poses[-10:], at_least=10, shift=100)
    assert 100 <= stamp(cirs[0]) <= stamp(cirs[-1]) <= 100 + step / 10
    assert launch.stop() == 0


def test_a_followed_pose_may_start_again_but_not_leave_the_room(ros):
    ros.host(SimulatorNode, {"follow": "truth"})
    cirs, publisher = ros.listen(msg.Cir, "cir"), ros.publisher(Odometry, "truth")
    outside = true_odometry(0, 50)
    outside.pose.pose.position.x = -3.0
    publisher.publish(outside)
    ros.status("/simulator", lambda status: "is not inside the room" in status.message)
    for epoch, shift in enumerate((50, 10)):
        for time in (0.0, 0.2, 0.1, 0.4):
            publisher.publish(true_odometry(time, shift))
        ros.wait_until(lambda epoch=epoch: cirs and cirs[-1].clock_epoch == epoch, "CIRs")
        assert shift <= stamp(cirs[-1]) <= shift + 0.4


def gazebo_array(time, x, y):
    message, link = PoseArray(), Odometry().pose.pose
    model = Odometry().pose.pose
    model.position.x, model.position.y = x, y
    set_stamp(message.header.stamp, time)
    message.poses = [model, link]
    return message


def gazebo_transforms(time, x, y):
    link, model = (TransformStamped(child_frame_id=name) for name in ("tb3/wheel", "tb3"))
    link.header.frame_id, model.header.frame_id = "tb3", "default"
    model.transform.translation.x, model.transform.translation.y = x, y
    set_stamp(model.header.stamp, time)
    return TFMessage(transforms=[link, model])


@pytest.mark.parametrize(("make", "follow"), [(gazebo_array, "gz:0"), (gazebo_transforms, "gz")])
def test_what_ros_gz_bridges_is_followed_at_negative_coordinates(ros, tmp_path, make, follow):
    (world := tmp_path / "world.yaml").write_text(
        "output: mpcs\nroom: {outline: [[-3, -3], [9, -3], [9, 7], [-3, 7]]}"
    )
    ros.start("simulator", {"follow": follow, "scenario": str(world)})
    truths = ros.listen(PoseStamped, "robot/ground_truth")
    publisher, times = ros.publisher(type(make(0, 0.0, 0.0)), "gz"), itertools.count(50, 0.05)
    ros.node.create_timer(0.05, lambda: publisher.publish(make(next(times), -2.0, -0.5)))
    ros.wait_until(lambda: truths, "the truth")
    assert (truths[0].pose.position.x, truths[0].pose.position.y) == (-2.0, -0.5)
    assert 50 <= stamp(truths[0]) < next(times)


def test_nav2_is_started_whole_and_managed():
    processes = {process.name: process for process in planned_processes("drive", {})}
    managed = processes["nav2_manager"].parameters["node_names"]
    assert set(managed) == {*processes} - {"nav2_manager", "simulator", "ranging", "tracking"}
    sections = yaml.safe_load(processes["planner_server"].parameter_files[0].read_text())
    assert sections.keys() <= {*managed, "global_costmap", "local_costmap"}
    radius = sections["global_costmap"]["global_costmap"]["ros__parameters"]["robot_radius"]
    assert radius > SimulatorParameters.robot_radius
    with pytest.raises(InputError, match="nav2:=false"):
        planned_processes("drive", {"namespace": "east"})
