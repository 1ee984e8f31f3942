"""Trajectories as lines of eight numbers: TUM files, and tables that only look like them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import Row, check_length
from delay_ranging.formats.text import quoted, read_lines
from delay_ranging.formats.trajectory.headings import plain_column

TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_NUMBER = re.compile(r"nan|[-+\u2212.,]*[0-9][-+\u22120-9.,e]*", re.IGNORECASE)
_UNIT = r"\s*[\[(][^\])]*[\])]"


def row_width(line: str) -> int:
    """How many numbers a line has; 0 if it has anything else."""
    count = _numbers(line)
    return count if count == len(_cells(line)) else 0


def tum_rows(path: Path, columns: Sequence[str], *, named: bool) -> Iterator[Row]:
    """The rows. Unless a header has `named` the columns, one that hints at others is refused."""
    check_length(path)
    started = False
    for number, line in read_lines(path):
        started = started or (_numbers(line) >= 7 and not line.startswith("#"))  # even if damaged
        if not started:
            if not named:
                _refuse_header(f"{path}: line {number}", line, len(columns))
        elif (cells := _cells(line)) and not cells[0].startswith("#"):
            row = Row(path, number, dict(zip(columns, cells, strict=False)))
            if len(cells) != len(columns):
                raise row.error(
                    f"expected {len(columns)} numbers ({' '.join(columns)}), not {len(cells)}"
                )
            length = math.hypot(*(row.number(column, 0.0) for column in TUM_COLUMNS[4:]))
            is_turn = not length or 0.9 < length < 1.1 or not all(map(row.has, TUM_COLUMNS[4:]))
            if not is_turn or row.number("id", 0.0) % 1:
                cause = "its id is not whole" if is_turn else "qx qy qz qw is no unit quaternion"
                raise row.error(
                    f"{cause}, so this is no TUM file; name the columns in a header, as in "
                    "time,x,y,z,yaw"
                )
            yield row


def _refuse_header(place: str, line: str, width: int) -> None:
    """Pass only a title or a row of units."""
    text = line.lstrip("#% ")
    cells = _cells(re.sub(_UNIT, "", text))
    known = {plain_column(cell)[0] for cell in cells} & {*TUM_COLUMNS, "yaw"}
    is_title = not re.search(r"[,;\t]\S.*[,;\t]", text) and len(known) < 2
    if len(cells) == width and not (is_title or {*map(str.lower, cells)} <= {"s", "m", "-"}):
        raise InputError(
            f"{place}: cannot tell the columns of {quoted(text)}; name them time,x,y, and z and "
            "yaw or qx,qy,qz,qw"
        )


def _cells(line: str) -> list[str]:
    line = line.replace('"', "").strip(" \t,;")
    if ";" in line:
        return [cell.strip() for cell in line.split(";")]
    spaced = [cell.strip(",") for cell in line.split()]
    by_comma = [cell.strip() for cell in line.split(",")]
    is_by_comma = len(by_comma) in (8, 9) and len(spaced) not in (8, 9)
    return by_comma if len(spaced) == 1 or is_by_comma else spaced


def _numbers(line: str) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in _cells(line))
