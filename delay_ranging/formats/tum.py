"""Trajectories as lines of eight numbers: TUM files, and tables that only look like them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import MAX_ROWS, MAX_TITLE_LINES, Row, check_unit
from delay_ranging.formats.text import quoted, read_lines

TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_NUMBER = re.compile(r"nan|[-+\u2212.,]*[0-9][-+\u22120-9.,e]*", re.IGNORECASE)
_UNIT = r"\s*[\[(][^\])]*[\])]"
_HEADINGS = (
    (r"t|ts|secs?|seconds|.*(?:time|stamp)(?:_s|_secs?)?", "time"),
    (r"(?:q|.*(?:quat|orientation|rotation)[a-z]*)(?:[._].*)?[._]?([xyzw])", r"q\1"),
    (r"(?:[tp]|.*(?:pos|trans)[a-z]*|p_.*)?[._]?([xyz])(?:_m)?", r"\1"),
)


def is_tum(path: Path | str) -> bool:
    """Whether a line of eight numbers comes near the start of the file."""
    return any(_is_row(line) for _, line in islice(read_lines(path), MAX_TITLE_LINES))


def tum_rows(path: Path | str) -> Iterator[Row]:
    """The rows, in the columns of TUM or in the order that a header gives them."""
    columns: Sequence[str] = TUM_COLUMNS
    started = False
    for number, line in read_lines(path):
        if number > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS} rows")
        started = started or (_numbers(line) >= 7 and not line.startswith("#"))  # even if damaged
        if not started:
            columns = _header(f"{path}: line {number}", line) or columns
        elif (cells := _cells(line)) and not cells[0].startswith("#"):
            row = Row(path, number, dict(zip(columns, cells, strict=False)))
            if len(cells) != len(columns):
                raise row.error(f"expected 8 numbers ({' '.join(columns)}), not {len(cells)}")
            length = math.hypot(*(row.number(column, 0.0) for column in TUM_COLUMNS[4:]))
            if length and not 0.9 < length < 1.1 and all(map(row.has, TUM_COLUMNS[4:])):
                raise row.error(
                    "qx qy qz qw is no unit quaternion, so this is no TUM file; name the columns "
                    "in a header, as in time,x,y,z,yaw"
                )
            yield row


def _header(place: str, line: str) -> list[str] | None:
    """The columns that a line names; None if it is a title or a row of units."""
    text = line.lstrip("#% ")
    cells = _cells(re.sub(_UNIT, "", text))
    columns = [_column(cell) for cell in cells]
    if len(cells) != len(TUM_COLUMNS):
        return None
    if sorted(columns) == sorted(TUM_COLUMNS):
        for unit in re.findall(_UNIT, text):
            check_unit(f"{place}: a column", unit.strip("[]() "))
        return columns
    is_title = not re.search(r"[,;\t]\S.*[,;\t]", text) and len({*columns} & {*TUM_COLUMNS}) < 2
    if is_title or {*columns} <= {"s", "m", "_"}:
        return None
    raise InputError(
        f"{place}: cannot tell the columns of {quoted(text)}; name them time,x,y, and z and yaw "
        "or qx,qy,qz,qw"
    )


def _column(heading: str) -> str:
    name = re.sub(r"[\s-]+", "_", heading.casefold())[-100:]
    found = (
        m.expand(column) for pattern, column in _HEADINGS if (m := re.fullmatch(pattern, name))
    )
    return next(found, name)


def _cells(line: str) -> list[str]:
    line = line.replace('"', "").strip(" \t,;")
    if ";" in line:
        return [cell.strip() for cell in line.split(";")]
    spaced = [cell.strip(",") for cell in line.split()]
    by_comma = [cell.strip() for cell in line.split(",")]
    return by_comma if len(spaced) == 1 or len(by_comma) == 8 != len(spaced) else spaced


def _is_row(line: str) -> bool:
    return len(_cells(line)) == _numbers(line) == 8


def _numbers(line: str) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in _cells(line))
