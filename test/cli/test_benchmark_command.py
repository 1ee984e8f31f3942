"""That the benchmark runs and reports; its times are not judged here."""

import json
import math
from pathlib import Path

import pytest

from delay_ranging.cli import benchmark_command
from delay_ranging.cli.main import main
from delay_ranging.evaluation.benchmark import maps, measures, scenarios
from delay_ranging.evaluation.benchmark.measures import Figure
from delay_ranging.formats.map_file import read_map, write_map
from delay_ranging.radio_map.index import MapIndex


def test_the_figures_are_printed_and_saved(tmp_path, capsys):
    assert main(["benchmark", "--quick", "--only", "stages", "-o", str(tmp_path / "b.json")]) == 0
    figures = json.loads((tmp_path / "b.json").read_text())["figures"]
    assert set(figures) == {"extraction_ms", "estimate_ms", "baseline_ratio"}
    assert all(value > 0 for value in figures.values())
    assert capsys.readouterr().out.count("target at most") == 3


def test_a_missed_target_is_marked(monkeypatch, capsys):
    figures = [Figure("a", "fast", 1, "", at_most=2), Figure("b", "slow", 1, "", at_least=2)]
    monkeypatch.setattr(benchmark_command, "PARTS", {"made_up": lambda scale: figures})
    main(["benchmark"])
    missed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "missed" in line]
    assert missed == ["slow"]


def test_the_timed_run_really_tracks(monkeypatch):
    monkeypatch.setattr(measures, "WARM_UP", 0.9)
    figures = {figure.key: figure.value for figure in measures.replay(0.01)}
    assert figures["replay_rmse"] < 0.3


@pytest.mark.parametrize(("beacons", "robots"), [((12, 10), 3), ((4, 3), 30)])
def test_the_larger_sites_are_ten_times_the_size(beacons, robots):
    scenario = scenarios.hall(1.0, beacons, robots)
    assert len(scenario.beacons) * len(scenario.mobiles) == 10 * 12 * 3
    starts = [mobile.route.waypoints[0] for mobile in scenario.mobiles.values()]
    assert min(math.dist(a, b) for k, a in enumerate(starts) for b in starts[:k]) > 0.1


def test_the_larger_map_has_ten_rooms_of_which_the_first_is_unchanged(tmp_path):
    small = read_map(Path(__file__).parents[1] / "formats/data/map_v1.map")
    write_map(tmp_path / "large.map", maps.enlarged(small, 10))
    large = read_map(tmp_path / "large.map")
    assert len(large.landmarks.position) == 10 * len(small.landmarks.position)
    first, last = large.stops.position[[0, -1]]
    expected = MapIndex(small).at(first).echoes.position
    assert MapIndex(large).at(first).echoes.position == pytest.approx(expected, abs=1e-3)
    assert MapIndex(large).at(last).echoes.position[:, 0].min() > 300
