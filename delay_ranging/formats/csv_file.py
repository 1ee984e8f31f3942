"""Tables with a header, as programs write them and as spreadsheets save them."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from delay_ranging.errors import InputError
from delay_ranging.formats.text import count_lines, parse_name, parse_number, quoted, read_lines

MAX_TITLE_LINES = 100
MAX_ROWS = 5_000_000
DELIMITERS = (",", ";", "\t", "|", " ")
_FORMULA = re.compile(r"'*([=+\-@\t\r]|#[ #]|#$|```)")  # or what would be read as a comment
_HEADING = re.compile(r"([^\[(]*)(?:[\[(]([^\])]*)[\])])?")
_SI_UNITS = ("", "-", "s", "sec", "seconds", "m", "metres", "meters", "rad", "radians", "m^2", "m2")


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a table. Its methods raise `InputError` with file, line and column."""

    path: Path | str
    line: int
    cells: Mapping[str, str]
    """The text of each wanted column that the table has."""

    def error(self, cause: str) -> InputError:
        """An error that names this row."""
        return InputError(f"{self.path}: line {self.line}: {cause}")

    def has(self, column: str) -> bool:
        """Whether the column exists and holds a value here."""
        return self.cells.get(column, "").lower() not in ("", "nan")

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number, or `default` if that is given and the cell is empty."""
        if default is not None and not self.has(column):
            return default
        try:
            return parse_number(self.cells[column])
        except InputError as error:
            raise self.error(f"column {column}: {error}") from None

    def name(self, column: str) -> str:
        """A name, without the guard that `TableWriter` may have put before it."""
        text = self.cells[column]
        try:
            return parse_name(text[1:] if text[:1] == "'" and _FORMULA.match(text) else text)
        except InputError as error:
            raise self.error(f"column {column}: {error}") from None


def read_rows(
    path: Path | str, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Row]:
    """Stream the rows under the first line that has the `required` lower-case column names.

    Title rows, blank rows, `#` comments, a repeated header and further columns are passed over.
    """
    lines = read_lines(path)
    number, delimiter, header = _find_header(path, lines, required)
    places = _column_places(f"{path}: line {number}", header, [*required, *optional])
    yield from _rows(path, lines, delimiter, header, places)


def rows_under(
    path: Path, header_line: int, delimiter: str, header: list[str], places: Mapping[str, int]
) -> Iterator[Row]:
    """As `read_rows`, for a header that the caller has found, and the places of its columns."""
    return _rows(path, islice(read_lines(path), header_line, None), delimiter, header, places)


def check_length(path: Path | str) -> None:
    """Refuse a file with too many rows at once, rather than after minutes of parsing them."""
    file = Path(path)
    if file.is_file() and file.stat().st_size > MAX_ROWS:
        most = MAX_ROWS + MAX_TITLE_LINES
        if count_lines(file, most) > most:
            raise InputError(f"{path}: more than {MAX_ROWS} rows")


def _rows(
    path: Path | str,
    lines: Iterator[tuple[int, str]],
    delimiter: str,
    header: list[str],
    places: Mapping[str, int],
) -> Iterator[Row]:
    check_length(path)
    width = max(index for index, heading in enumerate(header) if heading) + 1
    for count, (number, line) in enumerate(lines):
        if count >= MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS} rows")
        # A quoted cell may hold line breaks.
        for _ in range(MAX_TITLE_LINES):
            if not _has_open_quote(line, delimiter):
                break
            if (more := next(lines, None)) is None:
                raise InputError(f"{path}: line {number}: a quotation mark is never closed")
            line = f"{line} {more[1]}"
        cells = split_cells(line, delimiter)
        if cells is None:
            raise InputError(f"{path}: line {number}: not a row of a table")
        if not any(cells) or _is_comment(line, cells) or _repeats(cells, header):
            continue
        if count == 0 and _is_units_row(cells):
            continue
        # Unquoted decimal commas spill cells past the last heading.
        if any(cells[width if delimiter == "," else len(header) :]):
            hint = "; with decimal commas, separate by semicolons" if delimiter == "," else ""
            raise InputError(
                f"{path}: line {number}: {len(cells)} cells under {width} headings{hint}"
            )
        cells += [""] * (len(header) - len(cells))
        yield Row(path, number, {column: cells[place] for column, place in places.items()})


def has_columns(path: Path | str, required: Sequence[str]) -> bool:
    """Whether `read_rows` would find a header."""
    return any(_as_header(line, required) for _, line in islice(read_lines(path), MAX_TITLE_LINES))


def check_unit(what: str, unit: str) -> None:
    """Refuse a heading's unit unless it is one of ours."""
    if unit.lower() not in _SI_UNITS:
        raise InputError(f"{what} is in {quoted(unit)}; use seconds, metres and radians")


class TableWriter:
    """Writes CSV in which a spreadsheet takes no name for a formula."""

    def __init__(self, stream: TextIO, header: Sequence[str]) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")
        self.write(*header)

    def write(self, *cells: str | float | None) -> None:
        """Write a row: numbers exactly (round them first if that is too long), NaN as nothing."""
        self._writer.writerow([_cell(cell) for cell in cells])


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return "" if value is None or math.isnan(value) else str(value)


def split_cells(line: str, delimiter: str) -> list[str] | None:
    """A line's cells, without quotes and spaces; None if it is no row of a table."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in cells]


def _has_open_quote(line: str, delimiter: str) -> bool:
    if line.count('"') % 2 == 0 or line.startswith("#"):
        return False
    return any(cell.lstrip().startswith('"') for cell in line.split(delimiter))


def _is_comment(line: str, cells: list[str]) -> bool:
    """A name such as `#3` starts no comment."""
    return line.startswith("#") and (line[1:2] in " #" or not any(cells[1:]))


def _is_units_row(cells: list[str]) -> bool:
    """Two cells `m,s` may well be a pair of names."""
    return len(cells) > 2 and all(cell.strip("[]()").lower() in _SI_UNITS for cell in cells)


def _repeats(cells: list[str], header: list[str]) -> bool:
    """Files that were joined repeat their header; but `a,b` may well be a pair of names."""
    return len(header) > 2 and cells == header


def name_and_unit(cell: str) -> tuple[str, str]:
    """The name and unit in a heading such as `Time [s]`."""
    match = _HEADING.fullmatch(cell.lstrip("#").strip())
    name, unit = (match[1], match[2] or "") if match else (cell, "")
    return re.sub(r"[\s-]+", "_", name.strip().casefold()), unit.strip()


def _as_header(line: str, required: Sequence[str]) -> tuple[str, list[str]] | None:
    for delimiter in DELIMITERS:
        cells = split_cells(line.lstrip("# "), delimiter) or []
        names = [name_and_unit(cell)[0] for cell in cells]
        # A title such as "Pairs of a and b" is no header.
        if delimiter == " " and (not names or names[0] not in required or line.count(";") > 1):
            continue
        if set(required) <= set(names):
            return delimiter, cells
    return None


def _find_header(
    path: Path | str, lines: Iterator[tuple[int, str]], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in islice(lines, MAX_TITLE_LINES):
        if header := _as_header(line, required):
            return number, *header
        names = [name_and_unit(cell.strip('" '))[0] for cell in re.split(r"[,;\t|]", line)]
        if (shared := len(set(required) & set(names))) > nearest[0]:
            nearest = (shared, number, names)
    shared, number, names = nearest
    wanted = ",".join(required)
    if not shared:
        raise InputError(f"{path}: found no header line with the columns {wanted}")
    missing = next((column for column in required if column not in names), required[0])
    raise InputError(f"{path}: line {number}: the header has no column {missing!r}; needs {wanted}")


def _column_places(place: str, header: list[str], wanted: list[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for index, (name, unit) in enumerate(map(name_and_unit, header)):
        if name not in wanted:
            continue
        if name in places:
            raise InputError(f"{place}: two columns are called {name!r}")
        check_unit(f"{place}: column {name}", unit)
        places[name] = index
    return places
