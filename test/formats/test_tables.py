import io
import math

import numpy as np
import pytest

from delay_ranging.errors import InputError
from delay_ranging.formats import tables
from delay_ranging.formats.text import parse_number
from delay_ranging.limits import MAX_LINE_BYTES
from delay_ranging.tracking.types import Odometry, TruePose

CLEAN = "time,x,y,yaw\n0.5,1.25,-2,0.1\n1234.5,1.5,-2.5,0.2\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return tmp_path / "in.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").upper(),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "Drive of Monday,,,\n,,,\n" + CLEAN.replace("\n", ",\n\n"),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace(",", "\t").replace("time\tx", "Time [s]\tX (m)"),
        CLEAN.replace("yaw\n", "yaw\ns,m,m,rad\n") + "time,x,y,yaw\n# the end\n",
        'yaw,note,y,x,time\n0.2,"a, b\nc",-2.5,"1,5",1234.5\n0.1,,\u22122,1.25,5e-1',
    ],
    ids=range(8),
)
def test_saved_forms_read_alike(file, text, encoding):
    expected = [Odometry("r", 0.5, 1.25, -2, 0.1), Odometry("r", 1234.5, 1.5, -2.5, 0.2)]
    assert tables.read_odometry(file(text, encoding), "r") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("yaw", "heading"), "line 1: the header has no column 'yaw'"),
        (CLEAN.replace("yaw", "yaw [deg]"), "line 1: column yaw is in 'deg'"),
        (CLEAN.replace("yaw", "yaw,X"), "two columns are called 'x'"),
        (CLEAN.replace("1.25", "nan"), "line 2: column x: 'nan' is not a finite number"),
        (CLEAN.replace(".", ","), "line 2: 7 cells under 4 headings; with decimal commas"),
        (CLEAN.replace(".", ",").replace("yaw", "yaw,,,,,"), "line 2: 7 cells under 4 headings"),
        (CLEAN[:-10], "line 3: column y: has no value"),
        (CLEAN + '"1', "line 4: a quotation mark is never closed"),
        (CLEAN + "1" * (MAX_LINE_BYTES + 1), "line 4: longer than"),
        ("time,x,y,yaw\n", "has no rows"),
        ("", "no header line"),
        ("PK\3\4", "is a spreadsheet"),
    ],
    ids=range(12),
)
def test_mistakes_name_place_and_cause(file, text, message):
    with pytest.raises(InputError, match=f"in.csv: .*{message}"):
        tables.read_odometry(file(text))


def test_pairs_keep_their_names(file):
    text = "Pairs of a and b\nA;B;distance\na;b;1,5\n007;no\n#3;1e3\n007;no\n"
    assert tables.read_pairs(file(text)) == [("a", "b"), ("007", "no"), ("#3", "1e3")]


def test_names_that_look_like_formulas_are_guarded_and_read_back(file):
    pairs = [("=1+1", "@x"), ("-a", "'+b"), ("'plain", 'say "a,b"'), ("# 3", '5" disc')]
    table = tables.TableWriter(stream := io.StringIO(), ("a", "b", "n", "none"))
    for pair in pairs:
        table.write(*pair, np.float64(-1.5), math.nan)
    assert stream.getvalue().splitlines()[1] == "'=1+1,'@x,-1.5,"
    assert tables.read_pairs(file(stream.getvalue())) == pairs


def test_truth_reads_alike_from_csv_and_tum(file):
    poses = [TruePose("r", 1.7e9 + 0.25, 1.5, -2.0, 1.2, 0.0), TruePose("r", 1.8e9, 0, 0, 0, -3.0)]
    tables.write_truth(stream := io.StringIO(), poses)
    assert tables.read_truth(file(stream.getvalue() + "1.9e9,,,,,r\n")) == poses
    tum = "".join(tables.tum_line(p.stamp, p.x, p.y, p.z, p.yaw) for p in poses)
    for heading in (
        "",
        "My drive\n",
        "# timestamp tx ty tz qx qy qz qw\n",
        "# time x y z qx qy qz qw\n",
    ):
        for text in (tum, tum.replace(".", ","), tum.replace(" ", ","), tum.replace(" ", ";")):
            first, second = tables.read_truth(file(heading + text), "r")
            assert (first, second.yaw) == (poses[0], pytest.approx(-3.0))
    with pytest.raises(InputError, match="line 3: expected 8 numbers"):
        tables.read_truth(file(tum + "1 2 3\n"))


def test_pulse(file):
    pulse = tables.read_pulse(file("time,real,imag\n0,0,0\n1e-9,1,-1\n2e-9,0.5,0\n"))
    assert (pulse.taps.tolist(), pulse.sample_period) == ([0, 1 - 1j, 0.5], 1e-9)
    assert tables.read_pulse(file("time,real\n0,0\n1,1\n2,0\n")).taps.dtype == float
    with pytest.raises(InputError, match="line 3: time must rise in even steps"):
        tables.read_pulse(file("time,real\n0,0\n1,1\n5,0\n"))


def test_numbers_read_back_with_point_or_comma():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300)).tolist():
        assert parse_number(repr(value)) == parse_number(repr(value).replace(".", ",")) == value
    assert [parse_number(text) for text in ("1,234.5", "1.234,5", "1 234")] == [
        1234.5,
        1234.5,
        1234,
    ]
    for text in ("1,2,3", "1.2.3", "inf", "0x10", "1 2"):
        with pytest.raises(InputError):
            parse_number(text)


@pytest.mark.parametrize(
    "header",
    [
        "stamp ,px ,py ,pz ,qw ,qx ,qy ,qz",
        "# timestamp tx ty tz qw qx qy qz",
        "Time [s];Pos X [m];Pos Y [m];Pos Z [m];Quat W;Quat X;Quat Y;Quat Z",
        "#t,p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z",
    ],
)
def test_a_header_gives_the_order_of_eight_columns(file, header):
    (pose,) = tables.read_truth(file(f"{header}\n5,1,2,3,0.8,0,0,0.6\n"))
    assert (pose.stamp, pose.x, pose.y, pose.z) == (5, 1, 2, 3)
    assert pose.yaw == pytest.approx(1.287, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stamp,seq,a,b,c,roll,pitch,yaw\n5,0,1,2,0,0,0,1", "line 1: cannot tell the columns"),
        ("# t seq a b c roll pitch yaw\n5 0 1 2 0 0 0 1", "line 1: cannot tell the columns"),
        (",1,2,3,0,0,0,1\n6,1,2,3,0,0,0,1", "line 1: expected 8 numbers"),
        ("t [min],x,y,z,qx,qy,qz,qw\n5,1,2,3,0,0,0,1", "is in 'min'"),
        ("5,0,1,2,1.2,0,0,0.3", "line 1: qx qy qz qw is no unit quaternion"),
    ],
)
def test_eight_columns_are_not_taken_for_tum_against_the_evidence(file, text, message):
    with pytest.raises(InputError, match=message):
        tables.read_truth(file(text))


@pytest.mark.parametrize(
    "line", ["# the robot on its way to the lab", "s,m,m,m,-,-,-,-", "4" + ",NaN" * 7]
)
def test_a_title_a_row_of_units_or_a_gap_is_no_header(file, line):
    assert [pose.x for pose in tables.read_truth(file(f"{line}\n5,1,2,3,0,0,0,1\n"))] == [1]
