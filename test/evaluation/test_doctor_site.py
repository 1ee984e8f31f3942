"""The doctor tests a site file by the ranges between its beacons, and by a drive."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from delay_ranging.channel.types import Paths
from delay_ranging.cli.main import main
from delay_ranging.evaluation.doctor.beacon_ranges import BeaconRanging
from delay_ranging.evaluation.doctor.site_fit import fit_site
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.simulation import load_scenario, simulate

OFFICE = replace(load_scenario(), duration=11.0, output="mpcs")
PLACES = {name: np.array(place) for name, place in OFFICE.site.beacons.items()}


@cache
def events():
    return list(simulate(OFFICE))


@cache
def ranges():
    ranging = BeaconRanging(OFFICE.site, None)
    for event in events():
        if isinstance(event, Paths) and event.reception.stamp < 6:
            ranging.add(event)
    return ranging.finish()


def site_with(places):
    return replace(OFFICE.site, beacons={name: tuple(place) for name, place in places.items()})


def test_a_sound_site_is_borne_out():
    fit = fit_site(OFFICE.site, ranges())
    assert (fit.pairs, fit.near_pairs, fit.faults) == (66, 29, [])
    assert fit.rmse < 0.15
    assert fit.coverage > 0.8


def scaled(factor):
    return {name: place * factor for name, place in PLACES.items()}


@pytest.mark.parametrize(
    ("places", "words"),
    [
        (scaled(3.281), "in feet"),
        (scaled(100), "in centimetres"),
        (scaled(0.5), "0.5 times"),
        (PLACES | {"beacon5": PLACES["beacon6"], "beacon6": PLACES["beacon5"]}, "5 and beacon6"),
        (PLACES | {"beacon0": PLACES["beacon11"], "beacon11": PLACES["beacon0"]}, "0 and beacon11"),
        (
            dict(
                zip(PLACES, np.random.default_rng(0).permutation([*PLACES.values()]), strict=True)
            ),
            "most ranges contradict",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(places, words):
    (fault,) = fit_site(site_with(places), ranges()).faults
    assert words in fault


@pytest.mark.parametrize("shift", [(0.5, -0.5, 0), (32.85, 0, 0)])
def test_a_moved_or_mistyped_beacon_is_named_and_found(shift):
    (fault,) = fit_site(site_with(PLACES | {"beacon5": PLACES["beacon5"] + shift}), ranges()).faults
    found = re.search(r"beacon5 .*\[(.*)\]", fault)[1].split(",")
    assert [float(value) for value in found] == pytest.approx(PLACES["beacon5"], abs=0.21)


def test_the_command_reports_the_ranges_and_names_a_mirrored_site(tmp_path, capsys):
    write_events(tmp_path / "run.npz", events())
    write_site(tmp_path / "site.yaml", site_with(scaled((1, -1, 1))))
    assert main(["doctor", str(tmp_path / "run.npz"), "--site", str(tmp_path / "site.yaml")]) == 0
    report = capsys.readouterr().out
    pairs, rmse, _, coverage = re.search("apart in the site(.*)", report)[1].split()
    assert (int(pairs), float(rmse) < 0.15, int(coverage) > 80) == (29, True, True)
    assert "site is mirrored" in " ".join(report.split())
