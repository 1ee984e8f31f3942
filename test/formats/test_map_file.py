from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from delay_ranging import InputError
from delay_ranging.formats.map_file import LAYOUT, read_map, write_map

STORED = Path(__file__).parent / "data/map_v1.map"


def arrays_of(path):
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def test_the_stored_map_opens_whole(tmp_path):
    write_map(tmp_path / "again", read_map(STORED))
    stored, again = arrays_of(STORED), arrays_of(tmp_path / "again")
    assert stored.keys() == {"format", "version", *LAYOUT}
    assert all(np.array_equal(values, again[key]) for key, values in stored.items())


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("version", lambda _: 2, "version 2.*upgrade"),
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
            assert np.array_equal(read_map(path).images.position, whole.images.position)
