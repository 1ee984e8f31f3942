import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from delay_ranging.errors import InputError
from delay_ranging.formats.places import read_places

SAMPLES = [
    "observers:\n  Observer 1: [-1.5, 2, 3]\nbeacons:\n  Tür: {x: 4, y: 5, z: 0.9}\n",
    "name,role,x,y,z\nObserver 1,observer,-1.5,2,3\nTür,beacon,4,5,0.9\n",
    "Radios\r\n\r\nName;X [m];Y [m];Z [m];Role\r\nObserver 1;-1,5;2;3;\r\nTür;4;5;0,9;BEACON\r\n",
]


def read(folder, text, encoding="utf-8"):
    (folder / "places.txt").write_bytes(text.encode(encoding))
    return read_places(folder / "places.txt")


@pytest.mark.parametrize("text", SAMPLES)
def test_yaml_and_tables_read_alike(tmp_path, text):
    places = read(tmp_path, text, "utf-16")
    assert (places.observers, places.beacons) == (
        {"Observer 1": (-1.5, 2, 3)},
        {"Tür": (4, 5, 0.9)},
    )


def test_a_row_without_a_role_is_named(tmp_path):
    (warning,) = read(tmp_path, SAMPLES[1] + "dock,,1,1,1\n").warnings
    assert "line 4: 'dock' is left out" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y,z\ndoor,1,1,1\n", "add a column `role`"),
        (SAMPLES[1] + "Tür,beacon,1,1,1\n", "line 4: 'Tür' is given twice"),
        (SAMPLES[1] + "dock,anchor,1,1,1\n", "line 4: column role"),
        ("observers: {north: /dev/ttyACM0}", "observers.north: expected a position"),
    ],
)
def test_bad_places_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SAMPLES), st.integers(0, 80), st.text('\n\0,;:"[{-e9 #', max_size=3))
def test_damaged_places_are_read_or_refused_in_one_line(tmp_path_factory, text, at, damage):
    try:
        places = read(tmp_path_factory.getbasetemp(), text[:at] + damage + text[at + 1 :])
    except InputError as error:
        assert "places.txt: " in str(error) and "\n" not in str(error)
    else:
        assert {len(at) for at in (*places.observers.values(), *places.beacons.values())} == {3}
