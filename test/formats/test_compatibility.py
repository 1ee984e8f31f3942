"""Files written by the first release must open whole, for ever."""

from pathlib import Path

import pytest
from sample_events import assert_same, everything

from delay_ranging.formats import open_source, read_site
from delay_ranging.site import Mobile, SerialObserver, Site

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("name", ["recording_v1.npz", "bag_v1", "bag_v1.db3"])
def test_stored_events_open_whole(name):
    source = open_source(DATA / name)
    assert_same(source, everything())
    assert source.warnings == []


def test_stored_site_opens_whole():
    assert read_site(DATA / "site_v1.yaml") == Site(
        beacons={"door": (0.0, 1.5, 1.2), "007": (-2.0, 10.0, 2.5)},
        mobiles={"robot": Mobile(1.2, (0.1, -0.2)), "drone": Mobile()},
        observers={
            "north": SerialObserver("/dev/ttyACM0", 115200, "round"),
            "south": SerialObserver("/dev/ttyACM1"),
        },
        addresses={0x1A2B: "door", 17: "robot"},
    )
