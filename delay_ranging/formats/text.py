"""Text files and numbers, as editors and spreadsheets in any country save them."""

from __future__ import annotations

import codecs
import difflib
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_LINE_BYTES, MAX_NAME_LENGTH

UNDECODABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89MCAP", b"SQLite format 3\0")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([ '\u2019.,_])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show: UTF-8 unless they are UTF-16 or UTF-32."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, the ASCII characters of UTF-16 have a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_lines(path: Path | str) -> Iterator[tuple[int, str]]:
    """Stream lines with their numbers, from 1, without line ends or byte-order marks.

    Bytes that cannot be decoded become `UNDECODABLE`, so that they harm nothing in a comment.
    """
    try:
        with Path(path).open("rb") as binary:
            head = binary.peek(256)[:256]
            if head.startswith(_BINARY_MARKS):
                raise InputError(
                    f"{path}: is a spreadsheet, recording or bag, but plain text is needed here"
                )
            stream = io.TextIOWrapper(binary, detect_encoding(head), errors="replace")
            for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_BYTES + 1), ""), 1):
                line = line.removesuffix("\n")
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(f"{path}: line {number}: longer than {MAX_LINE_BYTES} bytes")
                # Markdown fences come along when an example is pasted from the docs.
                line = line.lstrip("\ufeff").rstrip("\x1a")
                yield number, "" if line.startswith("```") else line
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def count_lines(path: Path, most: int) -> int:
    """The line ends in a file, quickly; counting stops soon after `most`."""
    feeds = returns = 0
    try:
        with path.open("rb") as binary:
            decoder = codecs.getincrementaldecoder(detect_encoding(binary.peek(256)[:256]))
            decode = decoder("replace").decode
            while max(feeds, returns) <= most and (piece := binary.read(1 << 20)):
                text = decode(piece)
                feeds, returns = feeds + text.count("\n"), returns + text.count("\r")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    return max(feeds, returns)


def split_part(path: Path | str) -> tuple[Path, str]:
    """The file and the part of it in `FILE:PART`. A file's own name may hold colons too."""
    text = str(path)
    if not os.path.lexists(text):
        for colon in reversed([match.start() for match in re.finditer(":", text)]):
            if os.path.lexists(text[:colon]):
                return Path(text[:colon]), text[colon + 1 :]
    return Path(text), ""


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. Grouped digits must be unmistakable."""
    plain = text.strip().replace("\u2212", "-").replace("\u00a0", " ").replace("\u202f", " ")
    if not _NUMBER.fullmatch(plain.replace(",", ".")) and (grouped := _GROUPED.fullmatch(plain)):
        plain = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or abs(value := float(plain)) == float("inf"):
        raise InputError(f"{quoted(text)} is not a finite number" if plain else "has no value")
    return value


def parse_name(text: str) -> str:
    """The name of an observer or transmitter, without the spaces around it."""
    name = text.strip().rstrip("\0")
    if not name:
        raise InputError("has no name")
    if _CONTROL.search(name):
        raise InputError(f"{quoted(name)} holds control characters")
    if re.search(f"[{UNDECODABLE}\ud800-\udfff]", name):
        raise InputError(f"{quoted(name)} is not UTF-8 or UTF-16; save the file as UTF-8")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a name may have at most {MAX_NAME_LENGTH} characters")
    return name


def quoted(text: str) -> str:
    """Users' text made short and printable for an error message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Iterable[str], most: int) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message about an unknown word: the nearest known one, or a list."""
    options = {option.casefold(): option for option in known}
    if close := difflib.get_close_matches(word[:MAX_NAME_LENGTH].casefold(), options, n=1):
        return f"did you mean {options[close[0]]!r}?"
    return f"expected one of: {listed(options.values(), 24)}"
