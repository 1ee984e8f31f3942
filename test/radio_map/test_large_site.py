"""A site of many rooms, each with its own radios, of which the robot is in one."""

from dataclasses import replace

from floor_runs import VISIT, assert_accurate_and_honest, mapped, visit

from delay_ranging import Localiser
from delay_ranging.channel.types import Paths
from delay_ranging.evaluation.benchmark.maps import name_in, with_own_radios
from delay_ranging.formats.map_file import read_map
from delay_ranging.simulation import simulate

ROOMS = 8


def test_other_rooms_beacons_are_skipped_and_not_missed():
    radio_map, scenario = with_own_radios(read_map(mapped()[0]), ROOMS), visit(13)
    site = replace(VISIT.site, beacons=radio_map.beacon_positions)
    localiser, poses, elsewhere = Localiser(site, radio_map=radio_map), [], set()
    for event in simulate(scenario):
        poses += localiser.push(event)
        if isinstance(event, Paths) and (heard := event.reception).transmitter in VISIT.beacons:
            for room in range(1, ROOMS):
                observer, beacon = name_in(room, heard.observer), name_in(room, heard.transmitter)
                copy = replace(heard, observer=observer, transmitter=beacon)
                poses += localiser.push(replace(event, reception=copy))
                elsewhere.add((beacon, heard.sequence))
    assert_accurate_and_honest(poses + localiser.flush(), scenario)
    assert localiser.problems() == {}
    assert localiser.statistics.skipped_frames >= len(elsewhere) > 300
