"""A refitted floor under the real nodes: the diagnosis comes, the map is updated, and it goes."""

import numpy as np
from delay_ranging.srv import LoadMap
from floor_runs import mapped, refitted, survey_files
from geometry_msgs.msg import PoseWithCovarianceStamped
from office_runs import stamp

from delay_ranging.formats.map_file import read_map, write_map
from delay_ranging.formats.sources import write_events
from delay_ranging.radio_map.model import shifted
from delay_ranging.simulation import simulate

AGREEMENT = "north_west: agreement with the map [%]"


def is_healed(status):
    """A warning outlasts its cause by some real seconds, so the agreement may be back sooner."""
    return int(status.values.get(AGREEMENT, 0)) > 60 and "north_west" not in status.message


def test_a_refit_is_named_learned_and_can_be_taken_back(ros, tmp_path):
    scenario, folder = refitted(36), tmp_path / "maps"
    write_events(tmp_path / "drive.npz", simulate(scenario))
    (tmp_path / "eager.yaml").write_text(
        "/**/mapping: {ros__parameters: {drive_length: 12, reliable: true, update_period: 9999}}"
    )
    poses = ros.listen(PoseWithCovarianceStamped, "robot/pose")
    launch = ros.launch(
        "replay",
        bag=tmp_path / "drive.npz",
        site=survey_files()[1],
        radio_map=mapped()[0],
        map_folder=folder,
        params_file=tmp_path / "eager.yaml",
        rate=3,
        loop="true",
    )
    ros.status("/ranging", lambda status: "observer north_west hears the beacons" in status.message)
    ros.wait_until((folder / "000001.map").exists, "the update", timeout=600)
    ros.status("/tracking", lambda status: status.values.get("maps loaded") == "2")
    ros.status("/ranging", is_healed)
    assert "north_west was moved" in launch.log

    write_map(tmp_path / "other.map", shifted(read_map(mapped()[0]), np.array([3.0, 0, 0])))
    for request, cause in (
        (LoadMap.Request(data=b"PK junk"), "damaged"),
        (LoadMap.Request(path=str(tmp_path / "other.map")), "another frame"),
    ):
        refusal = ros.call(LoadMap, "/tracking/load_map", request)
        assert (refusal.success, cause in refusal.message) == (False, True)
    back = LoadMap.Request(path=str(folder / "000000.map"))
    assert ros.call(LoadMap, "/mapping/load_map", back).success
    ros.status("/tracking", lambda status: int(status.values.get("maps loaded", 0)) >= 3)
    assert (folder / "current.map").read_bytes() == mapped()[0].read_bytes()

    gaps = np.diff([stamp(pose) for pose in poses])
    assert gaps.max() < 0.5
