"""Which columns of a table hold which trajectory, going by the headings that programs write."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import DELIMITERS, check_unit, name_and_unit, split_cells
from delay_ranging.formats.trajectory.stamps import SPELLINGS

NAME_COLUMNS = ("name", "node", "mobile")
QUATERNION_COLUMNS = ("qx", "qy", "qz", "qw")
_LENGTHS_AND_ANGLES = ("x", "y", "z", "yaw", "var_x", "var_y")
_OWN = ("time", *_LENGTHS_AND_ANGLES, *QUATERNION_COLUMNS, *NAME_COLUMNS, "id")
_LONGEST_HEADING = 300
# A plain heading's column; where two give the same one, the earlier pattern counts.
_PLAIN = (
    (r"t|ts|_*time_?(?:stamp)?|stamp", "time"),
    (r"(?:stamp[._])?(?:secs?|seconds)", "time"),
    (r".*(?:time|stamp)", "time"),
    (r"(?:stamp[._])?(?:nanosec|nsec)s?", "nanosec"),
    (r"(?:[tp]|pos|position|p_rs_r)?[._]?([xyz])(?:_m)?", r"\1"),
    (r"(?:.*(?:pos|trans)[a-z]*|p_.*)[._]?([xyz])(?:_m)?", r"\1"),
    (r"(?:q|q_rs|quat|quaternion|orientation)[._]?([xyzw])", r"q\1"),
    (r"(?:q|.*(?:quat|orientation|rotation)[a-z]*)(?:[._].*)?[._]?([xyzw])", r"q\1"),
    (r"yaw_rad", "yaw"),
    (r"frame_id", "parent"),
    (r"child_frame_id", "child"),
)
# The end of a message field's path, after its topic.
_FIELDS = (
    (r"(?:position|translation)/([xyz])", r"\2"),
    (r"(?:orientation|rotation)/(?:quat_)?([xyzw])", r"q\2"),
    (r"(?:orientation|rotation)/yaw", "yaw"),
    (r"(?:orientation|rotation)/yaw_deg(?:rees)?", "degrees"),
    (r"header/stamp(?:/secs?)?", "stamp"),
    (r"header/stamp/(?:nanosec|nsecs?)", "nanosec"),
    (r"header/frame_id", "parent"),
    (r"child_frame_id", "child"),
    (r"covariance[/_]?\[?(?:0;0|0)\]?", "var_x"),
    (r"covariance[/_]?\[?(?:1;1|7)\]?", "var_y"),
)


@dataclass(frozen=True)
class Header:
    """The line that names a table's columns."""

    line: int
    delimiter: str
    cells: list[str]
    groups: dict[str, dict[str, int]]
    """The place of each column, by topic; or under an empty name for plain headings."""
    time_unit: str
    """Of the column `time`, if the heading says it."""


def find_header(path: object, head: Iterable[tuple[int, str]]) -> Header | None:
    """The first of these lines that names a time, x and y."""
    for number, line in head:
        # PlotJuggler once wrote a matrix's entry as [0,0], without quotes.
        text = re.sub(r"\[(\d+),(\d+)\]", r"[\1;\2]", line.lstrip("#% "))
        for delimiter in DELIMITERS:
            glued = re.sub(r"(?<=\S) +(?=[\[(])", "", text) if delimiter == " " else text
            cells = split_cells(glued, delimiter) or []
            if len(cells) < 3 or (delimiter == " " and _is_title(cells, line)):
                continue
            try:
                groups = _groups(cells)
                if groups:
                    return Header(number, delimiter, cells, groups, _time_unit(cells, groups))
            except InputError as error:
                raise InputError(f"{path}: line {number}: {error}") from None
    return None


def plain_column(heading: str) -> tuple[str, int]:
    """The column that a heading such as `Pos X [m]` stands for, and how far-fetched that is."""
    name = _without_time_unit(name_and_unit(heading)[0][-_LONGEST_HEADING:])[0]
    if name in _OWN:
        return name, -1 if name == name_and_unit(heading)[0] else 0
    for rank, (pattern, column) in enumerate(_PLAIN, 1):
        if match := re.fullmatch(pattern, name):
            return match.expand(column), rank
    return "", 0


def topic_label(topic: str) -> str:
    """A topic without the levels `pose`, which cannot be told from its message's fields."""
    return re.sub(r"(/(pose|transform))+$", "", f"/{topic.strip('/')}") or "/pose"


def _is_title(words: Sequence[str], line: str) -> bool:
    """As in "Poses with time x y"."""
    starts_well = plain_column(words[0])[0] or words[0].casefold() in ("seq", "frame", "index")
    return not starts_well or line.count(";") > 1


def _groups(cells: Sequence[str]) -> dict[str, dict[str, int]]:
    topics: dict[str, dict[str, int]] = {}
    plain: dict[str, list[tuple[int, int]]] = {}
    for place, cell in enumerate(cells):
        if field := next(_fields(cell), None):
            topics.setdefault(field[0], {}).setdefault(field[1], place)
        elif "/" not in cell and (found := plain_column(cell))[0]:
            plain.setdefault(found[0], []).append((found[1], place))
    if {"time", "x", "y"} <= plain.keys():
        return {"": _plain_places(cells, plain)}
    time = {"time": min(plain["time"])[1]} if "time" in plain else {}
    return {
        topic: {**time, **places}
        for topic, places in topics.items()
        if {"x", "y"} <= places.keys() and (time or "stamp" in places)
    }


def _fields(heading: str) -> Iterator[tuple[str, str]]:
    """The topic and column of a heading such as `/odom/pose/pose/position/x`."""
    text = "/" + (heading.lower() if heading.isupper() else heading).replace(".", "/").lstrip("/")
    # `position.x` alone is a plain heading, among which `yaw` or `name` may stand.
    if len(text) < _LONGEST_HEADING and (text.count("/") > 2 or text.lower() == "/header/stamp"):
        for pattern, column in _FIELDS:
            if match := re.fullmatch(f"(.*)/{pattern}", text, re.IGNORECASE):
                yield topic_label(match[1]), match.expand(column).lower()


def _plain_places(cells: Sequence[str], found: dict[str, list[tuple[int, int]]]) -> dict[str, int]:
    places = {}
    for column, rivals in found.items():
        (rank, place), *others = sorted(rivals)
        if others and others[0][0] == rank:
            if rank > 0 and column not in ("time", "x", "y"):
                continue
            first, second = (name_and_unit(cells[each])[0] for each in (place, others[0][1]))
            raise InputError(
                f"two columns are called {first!r}"
                if first == second
                else f"both {first!r} and {second!r} may be {column}; call one of them {column}"
            )
        if column in _LENGTHS_AND_ANGLES:
            check_unit(f"column {column}", name_and_unit(cells[place])[1])
        places[column] = place
    if not places.keys() >= set(QUATERNION_COLUMNS):  # three of them may be Euler angles
        places = {key: place for key, place in places.items() if key not in QUATERNION_COLUMNS}
    return places


def _without_time_unit(name: str) -> tuple[str, str]:
    """`time_ns` gives `time` and `ns`."""
    stem, _, unit = name.rpartition("_")
    is_time = unit in SPELLINGS and re.fullmatch(r"t|.*(time|stamp)", stem)
    return (stem, unit) if is_time else (name, "")


def _time_unit(cells: Sequence[str], groups: dict[str, dict[str, int]]) -> str:
    places = next(iter(groups.values()))
    if "time" not in places:
        return ""
    name, unit = name_and_unit(cells[places["time"]])
    unit = unit.casefold() or _without_time_unit(name)[1]
    if unit not in SPELLINGS:
        check_unit("column time", unit)
    return SPELLINGS.get(unit, "")
