"""Reads a bag's SQLite files, up to where they are damaged, without ever changing them."""

from __future__ import annotations

import os
import shutil
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.bag.storage import MAX_MESSAGE_BYTES, MAX_TOPICS, Topic

MAGIC = b"SQLite format 3\0"
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)


class SqliteFile:
    """One `.db3` file. `scratch` gives a new folder that lasts as long as the bag is open."""

    def __init__(
        self, path: Path, note: Callable[[str], None], scratch: Callable[[], Path]
    ) -> None:
        self._path, self._note = path, note
        journal = path.with_name(f"{path.name}-wal")
        self._has_journal = journal.is_file() and journal.stat().st_size > 0
        if self._has_journal:
            # A killed recorder leaves its last messages there, and reading them writes files.
            self._path = Path(shutil.copyfile(path, scratch() / path.name))
            shutil.copyfile(journal, self._path.with_name(journal.name))
        elif spare := _bytes_after_last_page(path):
            # SQLite would fill a half-written page with zeros, and so hand out false taps.
            self._path = Path(shutil.copyfile(path, scratch() / path.name))
            os.truncate(self._path, path.stat().st_size - spare)
            note("is damaged or cut short; reading what is there")
        self._topics: dict[int, Topic] = {}
        self.metadata = ""
        try:
            with closing(self._connect()) as database:
                self._read_topics(database)
        except _DAMAGE as error:
            raise InputError(f"is no readable bag database: {error}") from None
        self.topics = list(self._topics.values())

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """Topic names and serialised messages, in order of reception."""
        wanted = {key: topic.name for key, topic in self._topics.items() if topic.name in names}
        for key, data in self._rows(
            f"substr(data, 1, {MAX_MESSAGE_BYTES + 1})",
            f"topic_id IN ({','.join(map(str, wanted))})",
        ):
            if key in wanted:
                yield wanted[key], data if isinstance(data, bytes) else b""

    def _connect(self) -> sqlite3.Connection:
        mode = "" if self._has_journal else "?immutable=1"
        database = sqlite3.connect(
            f"{self._path.resolve().as_uri()}{mode}", uri=True, check_same_thread=False
        )
        database.text_factory = lambda text: text.decode(errors="replace")
        # Without this, a file shorter than its header says is refused as a whole.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        # Only plain tables: a view could compute for ever.
        plain = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        tables = {name for (name,) in database.execute(plain)}
        if not {"topics", "messages"} <= tables:
            raise InputError("is an SQLite file, but holds no bag")
        definitions = {}
        with suppress(*_DAMAGE):
            if "message_definitions" in tables:
                definitions = dict(
                    database.execute(
                        "SELECT topic_type, encoded_message_definition FROM message_definitions "
                        "WHERE encoding = 'ros2msg'"
                    )
                )
            if "metadata" in tables:
                for (text,) in database.execute("SELECT metadata FROM metadata ORDER BY id"):
                    self.metadata = str(text)
        for key, name, kind in database.execute(
            f"SELECT id, name, type FROM topics LIMIT {MAX_TOPICS}"
        ):
            if isinstance(key, int):
                self._topics[key] = Topic(str(name), str(kind), str(definitions.get(kind, "")))
        for key, _ in self._rows("0", "1"):
            if key in self._topics:
                self._topics[key].count += 1

    def _rows(self, column: str, condition: str) -> Iterator[tuple[Any, Any]]:
        """Each message's topic and `column`: by time, and past any damage as they are stored."""
        query = f"SELECT timestamp, id, topic_id, {column} FROM messages"
        last: tuple[Any, ...] = ()
        with closing(self._connect()) as database:
            try:
                for row in database.execute(f"{query} WHERE {condition} ORDER BY timestamp, id"):
                    last = row[:2]
                    yield row[2:]
                return
            except _DAMAGE:
                self._note("is damaged or cut short; reading what is there")
            # A damaged page ends a scan, so search for the next readable row in doubling steps.
            condition += " AND id > ?" + (" AND (timestamp, id) > (?, ?)" if last else "")
            place, step = -1, 1
            while step < 1 << 40 and place < 1 << 62:
                try:
                    stored = f"{query} NOT INDEXED WHERE {condition} ORDER BY id"
                    for row in database.execute(stored, (place, *last)):
                        if not isinstance(row[1], int) or row[1] <= place:
                            break
                        place, step = row[1], 1
                        yield row[2:]
                    else:
                        return
                except _DAMAGE:
                    pass
                place, step = place + step, step * 2


def _bytes_after_last_page(path: Path) -> int:
    with path.open("rb") as file:
        page = int.from_bytes(file.read(18)[16:], "big")
    return path.stat().st_size % (page if page > 1 else 1 << 16)
