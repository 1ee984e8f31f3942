import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from delay_ranging.errors import InputError
from delay_ranging.formats import read_site
from delay_ranging.formats.site import write_site
from delay_ranging.site import Mobile, SerialObserver, Site

CLEAN = "beacons:\n  Tür: [0.0, 1.5, 1.2]\nmobiles:\n  robot: {height: 1.25}\n"
SITE = Site({"Tür": (0.0, 1.5, 1.2)}, {"robot": Mobile(1.25)})


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
    return read_site(tmp_path / "site.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, CLEAN.replace("\n", "\r\n"), encoding) == SITE


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("beacons", "BEACONS"),
        ("height", "Height"),
        ("\n  ", "\n\n\t"),
        ("beacons", "---\n# Ground floor\nbeacons"),
        ("beacons", "Ground floor\n\nbeacons"),
        ("[0.0, 1.5, 1.2]", "[0,0; 1,5; 1,2]"),
        ("[0.0, 1.5, 1.2]", "[0; 1.5; 1.2]"),
        ("[0.0, 1.5, 1.2]", "[0, 1,5, 1,2]"),
        ("[0.0, 1.5, 1.2]", "[0,1.5,12e-1]"),
        ("[0.0, 1.5, 1.2]", "[0.0,1.5, 1.2]"),
        ("[0.0, 1.5, 1.2]", "{X: 0, y: 1,5, z: '1,2'}"),
        ("{height: 1.25}", "{height: 1,25}"),
        ("{height: 1.25}", "\n    height: 1,25"),
        ("{height: 1.25}", "{<<: {height: 9}, height: 1.25}"),
    ],
)
def test_ways_of_typing(tmp_path, old, new):
    assert read(tmp_path, CLEAN.replace(old, new)) == SITE


def test_names_stay_as_typed(tmp_path):
    names = ["no", "On", "007", "7", "1e3", "0x10", "1.10", "null", "12:30", "2024-01-01"]
    site = read(tmp_path, "beacons:\n" + "".join(f"  {name}: [0, 0, 0]\n" for name in names))
    assert list(site.beacons) == names


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beacons", "becons", "line 1: unknown key 'becons'; did you mean 'beacons'"),
        ("height", "heigth", "line 4: mobiles.robot: unknown key 'heigth'; did you mean 'height'"),
        (", 1.2]", "]", "line 2: beacons.Tür: expected 3 numbers, found 2"),
        ("0.0, 1.5, 1.2", "1,5, 2", "ambiguous"),
        ("1.25", ".nan", "not a finite number"),
        ("1.25", "1e999", "not a finite number"),
        ("robot", "Tür", "both a beacon and a mobile"),
        ("mobiles", "  Tür: [1, 1, 1]\nmobiles", "line 3: beacons: 'Tür' is given twice"),
        ("1.2]", "1.2", "not valid YAML"),
        ("beacons", "version: 2\nfloors: 3\nbeacons", "newer than 1"),
        ("mobiles", "addresses: {door: 1}\nmobiles", "expected an address"),
        ("mobiles", "docks: {east: [1, 2, 90]}\nmobiles", "docks.east: .* radians; 90° is 1.571"),
        ("mobiles", "docks: {east: {x: 1, y: 2}}\nmobiles", "'yaw' is missing"),
        ("{height: 1.25}", "&self {<<: *self}", "merges itself"),
        ("1.25", "[" * 5000, "nested more than"),
        ("robot", '"\\ud800"', "not UTF-8"),
        ("beacons", "# padding\n" * 110_000, "larger than"),
        (CLEAN, "# nothing", "empty"),
    ],
    ids=lambda text: text[:12].encode("unicode_escape").decode(),
)
def test_mistakes_name_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"site.yaml: .*{message}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_legacy_code_page_harms_only_names(tmp_path):
    assert "door" in read(tmp_path, "# Tür\n" + CLEAN.replace("Tür", "door"), "cp1252").beacons
    with pytest.raises(InputError, match=r"line 2.*save the file as UTF-8"):
        read(tmp_path, CLEAN, "cp1252")


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    name=st.text("ab01 :#-,.'\"[{<&*~ü", min_size=1, max_size=8).map(str.strip).filter(bool),
    place=st.tuples(*[st.floats(-1e6, 1e6)] * 3),
)
def test_what_is_written_reads_back(tmp_path_factory, name, place):
    path = tmp_path_factory.getbasetemp() / "site.yaml"
    mobiles = {f"{name}m": Mobile(place[0], (0.5, 0.0)), "drone": Mobile()}
    docks = {name: (*place[:2], -1.5)}
    site = Site({name: place}, mobiles, {name: SerialObserver("COM3")}, {2**63: name}, docks)
    write_site(path, site)
    assert read_site(path) == site
