"""Poses from a bag's transforms, sensors and lists. Expected values come from planar geometry."""

import json
from contextlib import closing
from types import SimpleNamespace as Blank

import numpy as np
import pytest
from sample_events import cir
from trajectory_files import COVARIANCE, lines, route, stamp, turn

from delay_ranging.cli.main import main
from delay_ranging.errors import InputError
from delay_ranging.formats import messages, open_source
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.writer import BagWriter
from delay_ranging.formats.trajectory.survey_poses import read_survey_poses
from delay_ranging.tracking.types import TruePose

ROUTE = route(start=100.0)
UPSIDE_DOWN = [1.0, 0.0, 0.0, 0.0]


def header(time, frame):
    return Blank(
        stamp=Blank(**dict(zip(("sec", "nanosec"), stamp(time), strict=True))), frame_id=frame
    )


def fields(values):
    return Blank(**dict(zip("xyzw", values, strict=False)))


def link(time, parent, child, x, y, quaternion):
    move = Blank(translation=fields([x, y, 0.0]), rotation=fields(quaternion))
    return Blank(header=header(time, parent), child_frame_id=child, transform=move)


def pose(x, y, quaternion):
    return Blank(position=fields([x, y, 0.0]), orientation=fields(quaternion))


def tf(*links, topic="/tf"):
    return topic, codec.TRANSFORMS, Blank(transforms=list(links))


def robot(prefix="", shift=0.0, localised=lambda time: True):
    """The odometry frame slides along x, and is told at a fifth of the base's rate."""
    for number, (time, x, y, yaw) in enumerate(ROUTE.tolist()):
        slide = 0.1 * (time - 100)
        place = (complex(x + shift - slide, y) - 2j) * np.exp(-0.5j)
        odom, base = f"{prefix}odom", f"{prefix}base_footprint"
        yield tf(link(time, odom, base, place.real, place.imag, turn(yaw - 0.5)))
        if (number % 5 == 0 or number == len(ROUTE) - 1) and localised(time):
            yield tf(link(time, "/map", odom, slide, 2.0, turn(0.5)))


STATIC = tf(
    link(0, "base_footprint", "base_link", 0.1, 0.0, turn(0)),
    link(0, "base_link", "laser", 0.2, 0.0, UPSIDE_DOWN),
    topic="/tf_static",
)


def laser_poses():
    for time, x, y, yaw in ROUTE.tolist():
        flipped = [np.cos(yaw / 2), np.sin(yaw / 2), 0.0, 0.0]
        yield time, x + 0.3 * np.cos(yaw), y + 0.3 * np.sin(yaw), flipped


@pytest.fixture
def bag(tmp_path):
    def write(*records):
        heard = messages.fill_cir(Blank(header=header(0, "")), cir())
        heard.real, heard.imag = np.array(heard.real), np.array(heard.imag)
        with closing(BagWriter(tmp_path / "bag")) as writer:
            for number, (topic, kind, message) in enumerate([("/cir", codec.CIR, heard), *records]):
                writer.add(topic, kind, number, codec.typestore().serialize_cdr(message, kind))
        return tmp_path / "bag"

    return write


def read(path, poses, mobile="robot", sensor="", warn=pytest.fail):
    return read_survey_poses(poses, open_source(path), mobile, warn, sensor)


def assert_route(rows, shift=0.0):
    np.testing.assert_allclose(rows[:, :4], ROUTE + np.array([0, shift, 0, 0]), atol=1e-6, rtol=0)


def test_the_chain_gives_the_base_in_the_map(bag):
    path = bag(STATIC, tf(link(0, "earth", "map", 9.0, 9.0, turn(1)), topic="/tf_static"), *robot())
    assert_route(read(path, "/tf"))
    assert_route(read(path, "/tf:map.laser"))
    assert read(path, "/tf").shape[1] == 4


def test_nothing_is_made_up_while_the_localiser_is_silent(bag):
    path = bag(*robot(localised=lambda time: time < 101.2))
    np.testing.assert_allclose(read(path, "/tf"), ROUTE[:11], atol=1e-6)


def test_one_of_several_robots_is_found_by_name_or_asked_for(bag):
    path = bag(*robot("tag_1/"), *robot("tag_2/", shift=3.0))
    assert_route(read(path, "/tf", "tag-2"), 3.0)
    assert_route(read(path, "/tf:tag_1/base_footprint"))
    with pytest.raises(InputError, match=r"several .*tag_2/base_footprint; .*/tf:tag_1/base_foot"):
        read(path, "/tf")
    with pytest.raises(InputError, match="did you mean 'tag_1/base_footprint'"):
        read(path, "/tf:tag1/base_footprint")


def test_odometry_alone_is_refused(bag):
    with pytest.raises(InputError, match="`odom`, not in the map frame"):
        read(bag(*robot(localised=lambda time: False)), "/tf")


def test_a_sensors_poses_are_brought_to_the_base_with_their_error(bag, tmp_path):
    records = [STATIC]
    for time, *values in laser_poses():
        covered = Blank(pose=pose(*values), covariance=np.array(COVARIANCE) * (time > 100))
        message = Blank(header=header(time, "map"), pose=covered)
        records.append(("/slam", codec.POSE_WITH_COVARIANCE, message))
        records.append(("/moves", codec.TRANSFORM, link(time, "map", "laser", *values)))
    path = bag(*records)
    assert_route(rows := read(path, "/slam", sensor="laser"))
    assert rows[:2, 4] == pytest.approx([np.nan, 0.03], nan_ok=True)
    assert_route(read(path, "/moves"))
    (tum := tmp_path / "a.tum").write_text(lines([t, x, y, 0, *q] for t, x, y, q in laser_poses()))
    assert_route(read(path, str(tum), sensor="laser"))
    with pytest.raises(InputError, match="no frame 'lazer' on /tf_static; did you mean 'laser'"):
        read(path, "/slam", sensor="lazer")


def test_a_sensor_that_is_tied_to_no_base_is_named(bag):
    moves = (link(time, "map", "laser", *values) for time, *values in laser_poses())
    read(bag(*map(tf, moves)), "/tf", warn=(warnings := []).append)
    assert "seem to be of laser" in warnings[0]


def gazebo(kind, topic):
    """As `ros_gz` bridges a model with one link: by name from its PosePublisher, or by index."""
    for time, x, y, yaw in ROUTE.tolist():
        wheel, model = (0.0, 0.1, turn(time)), (x, y, turn(yaw))
        if kind == codec.TRANSFORMS:
            links = link(time, "tb3", "tb3/wheel", *wheel), link(time, "default", "tb3", *model)
            yield tf(*links, topic=topic)
        else:
            yield topic, kind, Blank(header=header(time, ""), poses=[pose(*model), pose(*wheel)])


@pytest.mark.parametrize(("kind", "part"), [(codec.TRANSFORMS, ""), (codec.POSE_ARRAY, ":0")])
def test_gazebos_poses_are_ground_truth(bag, tmp_path, kind, part):
    path = bag(*gazebo(kind, "/gz"))
    events = [e for e in open_source(path, [f"robot=/gz{part}"]) if isinstance(e, TruePose)]
    assert_route(np.array([(e.stamp, e.x, e.y, e.yaw) for e in events]))
    assert {event.name for event in events} == {"robot"}
    run, out = tmp_path / "run.csv", tmp_path / "out.json"
    run.write_text(lines((ROUTE + np.array([0, 0.25, 0, 0])).tolist(), "time,x,y,yaw\n"))
    words = [run, "--truth", path, "--truth-topic", f"robot=/gz{part}", "-o", out]
    assert main(["evaluate", *map(str, words)]) == 0
    assert json.loads(out.read_text())["poses"]["robot"]["rmse"] == pytest.approx(0.25)


def test_a_list_of_poses_is_not_guessed_at(bag):
    path = bag(*gazebo(codec.POSE_ARRAY, "/robot/ground_truth"))
    source = open_source(path)
    assert not [event for event in source if isinstance(event, TruePose)]
    assert "holds several poses: 0, 1" in source.warnings[0]
    with pytest.raises(InputError, match="/robot/ground_truth:0"):
        read(path, "/robot/ground_truth")
