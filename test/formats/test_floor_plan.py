import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from delay_ranging.errors import InputError
from delay_ranging.formats.floor_plan import floor_plan_files, read_floor_plan

SHADES = np.array([[0, 205, 254], [255, 100, 60]], np.uint8)
KEYS = {
    "image": "map.img",
    "resolution": 0.5,
    "origin": [-3, -2, 0],
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


def encoded(pixels, kind="PNG", mode=None):
    stream, image = io.BytesIO(), Image.fromarray(pixels)
    (image.convert(mode) if mode else image).save(stream, kind)
    return stream.getvalue()


IMAGES = {
    "pgm": b"P5\n# CREATOR: map_saver\n3 2\n255\n" + SHADES.tobytes(),
    "text pgm": b"P2\r\n3 2\r\n255\r\n0 205 254 # top\r\n255 100 60\r\n",
    "deep pgm": b"P5 3 2 65535\n" + (SHADES.astype(int) * 257).astype(">u2").tobytes(),
    "png": encoded(SHADES),
    "deep png": encoded(SHADES.astype(np.int32).astype(np.uint16) * 257),
    "palette png": encoded(SHADES, mode="P"),
    "colour bmp": encoded(SHADES, "BMP", "RGB"),
}


def read(folder, content=IMAGES["pgm"], encoding="utf-8", **changes):
    (folder / "map.img").write_bytes(content)
    lines = (f"{key}: {value}\r\n" for key, value in (KEYS | changes).items())
    (folder / "map.yaml").write_bytes("".join(lines).encode(encoding))
    return read_floor_plan(folder / "map.yaml")


def as_seen(plan):
    """From the top row down."""
    cells = np.where(plan.free, ".", np.where(plan.occupied, "#", "?"))
    return "/".join("".join(row) for row in cells[::-1])


@pytest.mark.parametrize("kind", IMAGES)
def test_every_kind_of_image_reads_alike(tmp_path, kind):
    assert as_seen(read(tmp_path, IMAGES[kind])) == "#?./.?#"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"negate": 1}, ".##/#??"),
        ({"negate": "False", "map_type": "occupancy", "mode": "Scale"}, "#?./.?#"),
        ({"occupied_thresh": "0,6", "encoding": "utf-16"}, "#?./.##"),
        ({"free_thresh": 0.25}, "#../.?#"),
        ({"mode": "raw", "negate": 1}, ".??/?#?"),
    ],
)
def test_the_map_servers_rules(tmp_path, changes, expected):
    assert as_seen(read(tmp_path, **changes)) == expected


def test_transparent_pixels_are_unknown(tmp_path):
    alpha = np.array([[255, 255, 254], [255, 255, 0]], np.uint8)
    assert as_seen(read(tmp_path, encoded(np.dstack([SHADES, alpha])))) == "#??/.??"


def test_a_turned_plan_is_placed_and_written_back_without_its_unexplored_cells(tmp_path):
    plan = read(tmp_path, origin=[-3, -2, np.pi / 2], free_thresh=0.25)
    for name, content in floor_plan_files(plan, "copy").items():
        (tmp_path / name).write_bytes(content)
    copy = read_floor_plan(tmp_path / "copy.yaml")
    assert as_seen(copy) == "#?./.?#"
    assert copy.places(1, 2) == pytest.approx(-3.75 - 0.75j)
    assert copy.cells(np.array(-3.75 - 0.75j)) == (1, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"image": "gone.pgm"}, "map.yaml: line 1: image: there is no file 'gone.pgm'"),
        ({"resolution": ""}, "'resolution' is missing"),
        ({"resolution": 5}, "resolution: must be from 0.001 to 1"),
        ({"origin": [0, 0, 90]}, "yaw in radians"),
        ({"free_thresh": 0.9}, "must not exceed occupied_thresh"),
        ({"content": IMAGES["pgm"][:-2]}, "map.img: .* ends after 4 of 6 pixels"),
        ({"content": b"P5 9000 9000 255\n"}, "map.img: has 9000 x 9000 pixels"),
        ({"content": b"a letter"}, "map.img: is not a PGM, PNG or BMP image"),
    ],
)
def test_bad_plans_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **changes)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(IMAGES.values())), st.integers(0, 90), st.binary(max_size=3))
def test_a_damaged_image_is_read_or_refused_in_one_line(tmp_path_factory, image, at, damage):
    try:
        plan = read(tmp_path_factory.getbasetemp(), image[:at] + damage + image[at + 1 :])
    except InputError as error:
        assert "map.img: " in str(error) and "\n" not in str(error)
    else:
        assert plan.free.size and not (plan.free & plan.occupied).any()
