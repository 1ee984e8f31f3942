"""`check`, `map --update` and `range --map`, on the shipped floor."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from floor_runs import (
    VISIT,
    assert_accurate_and_honest,
    mapped,
    refitted,
    survey_files,
    track,
    visit,
)

from delay_ranging.cli.main import main
from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import simulate
from delay_ranging.simulation.room import Room


def run(command, scenario, folder, *words, site=None):
    write_events(folder / "drive.npz", simulate(scenario))
    words = (folder / "drive.npz", "--site", site or survey_files()[1], *words)
    return main([command, *map(str, words)])


def test_a_refit_fails_the_check_until_the_map_is_updated(tmp_path, capsys):
    old, new, picture = mapped()[0], tmp_path / "new.map", ("--picture", tmp_path / "fit.png")
    assert run("check", refitted(14), tmp_path, "--map", old, *picture) == 1
    assert "observer north_west hears the beacons otherwise" in capsys.readouterr().err

    beacons = {name: place for name, place in VISIT.beacons.items() if name != "east"}
    beacons["spare"] = (10.85, 4.0, 1.0)
    observers = {
        name.replace("south_west", "door"): at for name, at in refitted(1).observers.items()
    }
    later = replace(refitted(30), beacons=beacons, observers=observers)
    write_site(site := tmp_path / "site.yaml", later.site)
    assert run("map", later, tmp_path, "--update", old, "-o", new, site=site) == 0
    report = capsys.readouterr().out
    for change in (
        "north_west was moved",
        "door has taken the place",
        "east is gone",
        "spare is new",
    ):
        assert change in report
    before, after = read_map(old), read_map(new)
    assert after.beacon_positions["west"] == pytest.approx(before.beacon_positions["west"])
    assert len(before.stops.drive) < len(after.stops.drive) < 2 * len(before.stops.drive)
    moved = after.observer_positions[after.observers.index("north_west")]
    assert moved[:2] == pytest.approx((0.5, 5.8), abs=0.5)

    again = replace(later, duration=13, seed=7)
    assert run("check", again, tmp_path, "--map", new, *picture, site=site) == 0
    assert (tmp_path / "fit.png").exists()
    again = replace(again, duration=8)
    assert_accurate_and_honest(track(simulate(again), again.site, after)[0], again)


def test_a_drive_on_another_floor_is_refused_and_the_old_map_stays(tmp_path, capsys):
    places = [(13, -1, 3), (-2, 8, 1.5), (6, 9, 4), (1, 0.5, 1.2)]
    room = Room([(0, 0), (15, -2), (14, 11), (-3, 9)], 4.5)
    scenario = visit(12, room=room, observers=dict(zip(VISIT.observers, places, strict=True)))
    (own := tmp_path / "own.map").write_bytes(mapped()[0].read_bytes())
    assert run("map", scenario, tmp_path, "--update", own, "-o", own) == 1
    assert "the update is refused" in capsys.readouterr().err
    assert own.read_bytes() == mapped()[0].read_bytes()
    assert run("check", visit(1), tmp_path, "--map", tmp_path / "drive.npz") == 2


def test_a_map_gives_distances_to_a_beacon_and_to_a_tag_that_nothing_lists(tmp_path):
    places = {"tag": (8.2, 6.8, 1.0), "east": VISIT.beacons["east"]}
    scenario, table = visit(9, beacons={**VISIT.beacons, **places}), tmp_path / "ranges.csv"
    (pairs := tmp_path / "pairs.csv").write_text("a,b\ntag,robot\neast,robot\n")
    assert (
        run("range", scenario, tmp_path, "--map", mapped()[0], "--pairs", pairs, "-o", table) == 0
    )
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if float(row["time"]) > 6]
    assert len(rows) > 50
    assert {row["source"] for row in rows} == {"map"}
    time, distance, lower, upper = np.transpose(
        [[float(row[key]) for key in ("time", "distance", "lower", "upper")] for row in rows]
    )
    robot = scenario.mobiles["robot"].route.poses(time)[:, :3]
    truth = np.linalg.norm(robot - [places[row["a"]] for row in rows], axis=1)
    assert truth.min() > 3  # where paths alone say only "far"
    assert np.sqrt(np.mean((distance - truth) ** 2)) < 0.2
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    assert np.median(upper - lower) < 0.8
