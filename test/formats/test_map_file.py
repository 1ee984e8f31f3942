from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from delay_ranging import InputError, __version__
from delay_ranging.formats.map_file import LAYOUT, read_map, write_map

STORED = Path(__file__).parent / "data/map_v1.map"
STORED_2 = STORED.with_name("map_v2.map")


def arrays_of(path):
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def test_the_stored_map_of_version_1_opens_whole():
    stored, radio_map = arrays_of(STORED), read_map(STORED)
    seen, landmarks = radio_map.visibility, radio_map.landmarks
    assert radio_map.first_version == 1
    assert radio_map.observers == tuple(stored["observers"])
    assert np.array_equal(radio_map.stops.position[:, :2], stored["stops_position"])
    assert list(radio_map.beacon_positions.values()) == list(map(tuple, stored["beacon_positions"]))
    heard, old = np.zeros((2, *stored["stops_cirs"].shape))
    np.add.at(heard, (seen.stop, landmarks.observer[seen.landmark]), seen.hits)
    observer = stored["images_observer"][stored["visibility_image"]]
    np.add.at(old, (stored["visibility_stop"], observer), stored["visibility_hits"])
    assert heard == pytest.approx(old)
    assert 0.3 < len(landmarks.observer) / len(stored["images_observer"]) < 1
    assert {*map(tuple, landmarks.position)} <= {*map(tuple, stored["images_position"])}


def test_the_stored_map_of_version_2_opens_whole(tmp_path):
    write_map(tmp_path / "again", read_map(STORED_2))
    stored, again = arrays_of(STORED_2), arrays_of(tmp_path / "again")
    assert stored.keys() == {"format", "version", "release", *LAYOUT}
    assert again["release"] == __version__
    assert all(np.array_equal(stored[key], again[key]) for key in LAYOUT)


def test_a_map_may_list_no_more_beacons_than_a_site(tmp_path):
    many = {"beacons": np.arange(5000).astype(str), "beacon_positions": np.zeros((5000, 3))}
    np.savez(tmp_path / "map.npz", **arrays_of(STORED_2) | many)
    with pytest.raises(InputError, match="5000 beacons, and may have 4096"):
        read_map(tmp_path / "map.npz")


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("version", lambda _: 3, "version 3.*upgrade"),
        ("format", lambda _: "other", "not a radio map"),
        ("images_position", lambda values: values * np.nan, "impossible"),
        ("images_spread", lambda values: values[1:], "wrong size"),
        ("visibility_image", lambda values: values + 10_000, "outside"),
        ("observers", lambda values: values.astype(object), "damaged"),
    ],
)
def test_wrong_contents_are_named(tmp_path, key, change, cause):
    arrays = arrays_of(STORED)
    np.savez(tmp_path / "map.npz", **{**arrays, key: change(arrays[key])})
    with pytest.raises(InputError, match=cause):
        read_map(tmp_path / "map.npz")


def test_damage_gives_one_line_or_does_no_harm(tmp_path):
    data, rng, path = STORED.read_bytes(), np.random.default_rng(0), tmp_path / "map"
    whole = read_map(STORED)
    for cut in (0, 1, 100, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:cut])
        with pytest.raises(InputError, match=r"\A[^\n]*radio map[^\n]*\Z"):
            read_map(path)
    for place in [*rng.integers(len(data), size=30), *(len(data) - rng.integers(1, 2000, size=60))]:
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        with suppress(InputError):
            assert np.array_equal(read_map(path).landmarks.position, whole.landmarks.position)
