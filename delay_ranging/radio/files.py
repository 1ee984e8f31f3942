"""Log files, read into the records of their observers."""

from __future__ import annotations

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.text import detect_encoding
from delay_ranging.limits import MAX_NAME_LENGTH, MAX_OBSERVERS
from delay_ranging.radio.conversion import Converter, address_name
from delay_ranging.radio.decoder import PARSERS, Decoder
from delay_ranging.radio.merging import ObserverLog
from delay_ranging.radio.records import Drop, Record
from delay_ranging.radio.window_rule import WindowRuleEvidence
from delay_ranging.site import Site

CHUNK_BYTES = 1 << 18


@dataclass(frozen=True)
class LogFile:
    """What one file held."""

    path: Path
    format: str
    records: list[Record]
    dropped: Counter[Drop]
    first_dropped: dict[Drop, int]
    """Line numbers."""


def read_chunks(path: Path) -> Iterator[bytes]:
    """Stream a file as UTF-8, also if PowerShell or an editor saved it as UTF-16."""
    if path.is_char_device():
        raise InputError(f"{path}: is a device; save its output to a file first")
    try:
        with path.open("rb") as stream:
            chunk = stream.read(CHUNK_BYTES)
            decoder = codecs.getincrementaldecoder(_encoding(chunk))(errors="replace")
            while chunk:
                yield decoder.decode(chunk).encode()
                chunk = stream.read(CHUNK_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _encoding(head: bytes) -> str:
    """A capture may begin with line noise that looks like a byte-order mark."""
    encoding = detect_encoding(head[:4096])
    return encoding if head.count(0) > len(head) / 4 else "utf-8"


def is_log(path: Path) -> bool:
    """Whether a file begins with a radio's records, or is at least named as a log."""
    if not path.is_file() or path.suffix.lower() in (".npz", ".mcap", ".db3"):
        return False
    decoder = Decoder()
    decoder.feed(next(read_chunks(path), b""))
    decoder.end()
    return decoder.kept > 0 or path.suffix.lower() == ".log"


def read_log(path: Path, chunks: Iterable[bytes] | None = None) -> LogFile:
    """Read a log in any known format; `chunks` lets the caller watch `read_chunks` go by."""
    decoder = Decoder()
    records = [record for chunk in chunks or read_chunks(path) for record in decoder.feed(chunk)]
    records += decoder.end()
    if decoder.format is None:
        if not decoder.dropped:
            raise InputError(f"{path}: the file is empty")
        formats = ", ".join(parser.name for parser in PARSERS)
        raise InputError(
            f"{path}: no line is in a known format ({formats}); "
            "if it was saved from a serial port, check the baud rate"
        )
    return LogFile(path, decoder.format, records, decoder.dropped, decoder.first_dropped)


def observer_names(paths: Sequence[Path]) -> list[str]:
    """Name each log's observer after its file, with as many folders as tell them apart."""
    if len(paths) > MAX_OBSERVERS:
        raise InputError(f"more than {MAX_OBSERVERS} logs")
    for index, path in enumerate(paths):
        if path.resolve() in (other.resolve() for other in paths[:index]):
            raise InputError(f"{path}: is given twice")
    parts = [(*path.resolve().parent.parts[1:], path.stem) for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = [_printable("_".join(words[-depth:])) for words in parts]
        if len(set(names)) == len(names):
            return names
    twin = next(path for path, name in zip(paths, names, strict=True) if names.count(name) > 1)
    raise InputError(f"{twin}: another log has the same name; name each file after its observer")


def _printable(name: str) -> str:
    # Room is left for a receiver's address.
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", "_", name)[-(MAX_NAME_LENGTH - 20) :]


def observers_in(
    log: LogFile, name: str, site: Site, window_rule: str | None, bandwidth: float | None
) -> tuple[list[ObserverLog], list[str]]:
    """Return the log's observers, mostly one, and what the user should know about them.

    Without a `window_rule`, the site's for that name holds, or else the one that the CIRs show.
    """
    evidence = WindowRuleEvidence()
    by_receiver: defaultdict[int | None, list[Record]] = defaultdict(list)
    for record in log.records:
        evidence.add(record)
        by_receiver[record.receiver].append(record)
    if len(by_receiver) > MAX_OBSERVERS:
        raise InputError(f"{log.path}: more than {MAX_OBSERVERS} receivers")
    shown = evidence.verdict()
    given = window_rule or (site.observers[name].window_rule if name in site.observers else None)
    rule = given or shown or "ceil"
    notes = []
    if shown not in (None, rule):
        notes.append(
            f"{name}: the CIRs look like window rule {shown}, but {rule} was asked for; "
            "half of them may be one tap (30 cm) off"
        )
    elif rule == "round" and not given:
        notes.append(f"{name}: older firmware; set window_rule: round for it in the site file")
    observers = []
    for receiver, records in by_receiver.items():
        observer = name
        if receiver is not None and receiver in site.addresses:
            observer = site.addresses[receiver]
        elif len(by_receiver) > 1:
            observer = f"{name}_{address_name(receiver)}"
        observers.append(ObserverLog(Converter(observer, site.addresses, rule, bandwidth), records))
    return observers, notes
