from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from delay_ranging.evaluation.map_picture import Layer, draw_map
from delay_ranging.formats.map_file import read_map


@pytest.mark.filterwarnings("error::UserWarning")
def test_chinese_and_long_names_are_drawn_without_a_warning(tmp_path, caplog):
    stored = read_map(Path(__file__).parents[1] / "formats/data/map_v1.map")
    names = ["北门", "仓库" * 60, "W" * 128, "$\\x$"]
    radio_map = replace(stored, beacon_positions=dict.fromkeys(names, (9.0, -1.0, 1.0)))
    places = stored.stops.position[:, :2]
    layer = Layer(places, np.ones(len(places)), "error", (0.1, 1.0))
    draw_map(tmp_path / "map.png", radio_map, layer, {"here": places[:1]})
    assert imread(tmp_path / "map.png").shape[1] < 1000
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
