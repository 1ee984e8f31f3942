import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.simulation import load_scenario, paper_room, simulate
from delay_ranging.simulation.room import METAL
from delay_ranging.simulation.scenario import DEFAULT_SCENARIO

ROOT = Path(__file__).parents[2]
SHIPPED = sorted((ROOT / "config/scenarios").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_text(text, encoding=encoding)
        return load_scenario(tmp_path / "mine.yaml")

    return load


def assert_runs(scenario):
    events = simulate(replace(scenario, duration=0.3))
    observations = [event for event in events if isinstance(event, Cir | Paths)]
    assert observations
    for observation in observations:
        validate(observation)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_scenarios_run(path):
    assert_runs(load_scenario(path))


def test_the_documented_examples_run(load):
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/simulation.md").read_text(), re.S)
    assert examples
    for example in examples:
        assert_runs(load(example))


def test_the_paper_scenario_is_the_room_of_the_figures():
    scenario = load_scenario(ROOT / "config/scenarios/paper.yaml")
    assert scenario.room == paper_room.ROOM
    assert (scenario.radio, scenario.diffuse) == (paper_room.RADIO, paper_room.DIFFUSE_PROFILE)
    assert [list(place) for place in scenario.observers.values()] == paper_room.OBSERVERS.tolist()
    assert list(scenario.beacons["a"]) == paper_room.NODE_A.tolist()


def test_keys_that_are_left_out_come_from_the_default(load):
    assert load("Duration: 4,5\r\n", "utf-16") == replace(load_scenario(), duration=4.5)
    assert load("beacons: {no: [1, 1, 1], 007: [2, 2, 1]}").site.beacons.keys() == {"no", "007"}
    for nothing in ("", "{}", "[]"):
        assert load(f"beacons: {nothing}").beacons == {}


def test_a_grid_adds_beacons_row_by_row(load):
    grid = "beacon_grid: {origin: [1, 1, 2], spacing: 0.5, count: [12, 10]}"
    beacons = load(f"beacons: {{door: [1, 1, 1]}}\n{grid}").beacons
    assert len(beacons) == 121
    assert (beacons["beacon1"], beacons["beacon119"]) == ((1.5, 1, 2), (6.5, 5.5, 2))


def test_obstacles_take_their_loss_from_their_material(load):
    screen = "kind: screen, corners: [[1, 1], [2, 2]], height: 2, material: Metal"
    room = load(f"room: {{size: [9, 7], obstacles: [{{{screen}}}, {{{screen}, loss_db: 9}}]}}").room
    assert [(o.permittivity, o.loss_db) for o in room.obstacles] == [(METAL, 60), (METAL, 9)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("version: 2\nlater: 1", "newer than 1"),
        ("durtion: 3", "duration"),
        ("duration: -1", "at least"),
        ("clock: atomic", "unknown value"),
        ("beacons: {b: [10, 1, 1]}", r"\[10, 1, 1\] is not inside"),
        ("beacons: {b: [1, 1, 3.5]}", "not inside"),
        ("beacons: {robot: [1, 1, 1]}\nmobiles: {robot: {position: [1, 1]}}", "already the name"),
        ("beacon_grid: {origin: [1, 1, 1], spacing: 1, count: [99, 99]}", "at most"),
        ("mobiles: {r: {speed: 1}}", "either a `route`"),
        ("mobiles: {r: {route: [[1, 1], [2, 2, 2]]}}", "expected 2 numbers"),
        ("mobiles: {r: {position: [1, 1], antenna_offset: [-2, 0]}}", "not inside"),
        ("room: {outline: [[0, 0], [9, 0], [9, 7], [5, 7], [4.5, 1], [4, 7], [0, 7]]}", "inside"),
        ("room: {outline: [[0, 0], [9, 0], [9, 0], [0, 7]]}", "twice"),
        ("room: {size: [4, 4]}", "observers.south_east.*takes this key from the default"),
        ("room: {size: [9, 7], obstacles: [{kind: box, centre: [1, 1]}]}", "'size' is missing"),
        ("radio: {sample_period: 0.5}", "in seconds"),
        ("radio: {bandwidth: 500}", "m/s and Hz"),
        ("radio: {taps: 16}", "window ends"),
        ("observers: {}", "nothing would be heard"),
    ],
)
def test_bad_scenarios_are_refused_with_file_line_and_cause(load, text, cause):
    with pytest.raises(InputError, match=rf"mine.yaml: .*{cause}"):
        load(text)


def test_damaged_files_are_refused_or_read(load):
    rng, refused = random.Random(0), 0
    words = re.split(r"([\w.+-]+)", re.sub("#.*", "", DEFAULT_SCENARIO.read_text()))
    for _ in range(40):
        damaged = list(words)
        damaged[rng.randrange(1, len(words), 2)] = rng.choice(["", "0", "-1", "1e300", "[]", "{}"])
        try:
            assert load("".join(damaged)).site.beacons
        except InputError:
            refused += 1
    assert 10 < refused < 40
