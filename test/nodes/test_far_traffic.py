import random
from dataclasses import replace

import numpy as np
import pytest
from floor_runs import VISIT, mapped, visit
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from office_runs import stamp
from rclpy.serialization import serialize_message

from delay_ranging import Site, msg
from delay_ranging.channel.types import Paths
from delay_ranging.evaluation.benchmark import maps
from delay_ranging.formats.map_file import read_map, write_map
from delay_ranging.formats.messages import set_stamp
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.far_traffic import FarTraffic
from delay_ranging.radio_map.link_health import SILENCE as MISSING_AFTER
from delay_ranging.simulation import simulate
from delay_ranging.stream.observers import SILENCE


def report(transmitter, observer, stamp, kind=msg.Cir, frame_id=""):
    message = kind(observer=observer, transmitter=transmitter)
    message.header.frame_id = frame_id
    set_stamp(message.header.stamp, stamp)
    return serialize_message(message)


@pytest.mark.parametrize("kind", [msg.Cir, msg.MpcArray])
def test_names_of_any_length_are_read_from_the_bytes(kind):
    rng, asked = random.Random(0), []
    traffic = FarTraffic(lambda *given: asked.append(given))
    for _ in range(100):
        sender, observer, frame_id = (
            "".join(rng.choices("aé北", k=rng.randrange(6))) for _ in "abc"
        )
        assert traffic.keeps(report(sender, observer, 1.7e9 + 0.25, kind, frame_id))
        assert asked.pop() == (sender, observer, 1.7e9 + 0.25)


def test_what_cannot_be_read_is_left_to_the_usual_checks():
    traffic, whole = FarTraffic(lambda *_: True), report("far", "away", 1.0)
    assert all(traffic.keeps(data) for data in (b"", whole[:14], b"\0\0" + whole[2:]) for _ in "ab")


def test_far_radios_are_heard_often_enough_not_to_seem_missing():
    traffic, rng = FarTraffic(lambda *_: True), random.Random(0)
    reports = [("beacon", o, n / 2) for n in range(400) for o in "abc" if rng.random() > 0.05]
    kept = [each for each in reports if traffic.keeps(report(*each))]
    assert traffic.skipped == len(reports) - len(kept) > 0.7 * len(reports)
    assert np.diff([stamp for *_, stamp in kept]).max() < MISSING_AFTER
    for observer in "abc":
        assert np.diff([stamp for _, name, stamp in kept if name == observer]).max() < SILENCE


def test_a_node_on_a_large_site_skips_other_areas_and_tracks_in_its_own(ros, tmp_path):
    rooms, scenario = 7, visit(7)
    radio_map = maps.with_own_radios(read_map(mapped()[0]), rooms)
    write_map(tmp_path / "site.map", radio_map)
    write_site(tmp_path / "site.yaml", Site(radio_map.beacon_positions, VISIT.site.mobiles))
    events = []
    for event in simulate(scenario):
        events.append(event)
        if isinstance(event, Paths) and (heard := event.reception).transmitter in VISIT.beacons:
            for room in range(1, rooms):
                observer, beacon = (
                    maps.name_in(room, n) for n in (heard.observer, heard.transmitter)
                )
                far = replace(heard, observer=observer, transmitter=beacon)
                events.append(replace(event, reception=far))
    write_events(tmp_path / "drive.npz", events)
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    truth = ros.listen(PoseStamped, "robot/ground_truth")
    files = {"site": tmp_path / "site.yaml", "radio_map": tmp_path / "site.map"}
    launch = ros.launch(
        "replay", bag=tmp_path / "drive.npz", use_sim_time="false", wait_for="probe", **files
    )
    far = (rooms - 1) * len(VISIT.beacons) * len(VISIT.observers) * scenario.duration
    ros.status("/ranging", lambda status: status.count("skipped_far") > far / 3)
    assert launch.wait() == 0
    last = min(poses, key=lambda pose: abs(stamp(pose) - stamp(truth[-1])))
    place, end = last.pose.pose.position, truth[-1].pose.position
    assert np.hypot(place.x - end.x, place.y - end.y) < 0.3
    assert "missing" not in launch.log
    assert "is silent" not in launch.log
