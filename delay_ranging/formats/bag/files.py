"""A bag as a whole: its files in order, their topics, and decoded messages."""

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from delay_ranging.errors import InputError
from delay_ranging.formats.bag import codec, mcap, sqlite
from delay_ranging.formats.bag.storage import ZSTD_MAGIC, Storage, Topic, zstd
from delay_ranging.formats.events import Problems
from delay_ranging.formats.text import suggestion
from delay_ranging.formats.yaml_file import Value, load_yaml, parse_yaml
from delay_ranging.limits import MAX_UNPACKED_BYTES

Item = TypeVar("Item")

METADATA = "metadata.yaml"
VERSION = 1
VERSION_KEY = "delay_ranging_version"
DERIVED_KEY = "delay_ranging_derived"
"""In `custom_data`: marks a bag that a command made from other files, and may replace."""
NAME_PREFIX = "name:"
"""In `custom_data`, before a topic: the transmitter that it is about."""
_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


class Bag:
    """A bag's folder, its `metadata.yaml`, or one of its files alone."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self.path, self.problems = path, problems
        self.custom_data: dict[str, str] = {}
        self._unpacked = 0
        self._storages: list[Storage] = []
        folder = path.parent if path.name == METADATA else path
        failures = []
        for file in self._files_in(folder) if folder.is_dir() else [path]:
            label = "the file" if file == path else file.name
            try:
                self._storages.append(self._open(file, label))
            except (InputError, OSError) as error:
                cause = f"cannot be read: {error.strerror}" if isinstance(error, OSError) else error
                failures.append(f"{label} {cause}")
                problems.note(failures[-1])
        if not self._storages:
            raise InputError(
                f"{path}: {failures[0] if failures else 'holds no .mcap or .db3 file'}"
            )
        if not self.custom_data and "custom_data" in self._storages[0].metadata[: 1 << 20]:
            with suppress(InputError):
                self.custom_data = _custom_data(
                    parse_yaml(self._storages[0].metadata[: 1 << 20], "")
                )
        if self.custom_data.get(VERSION_KEY, str(VERSION)) != str(VERSION):
            raise InputError(f"{path}: its version is newer than {VERSION}; update delay_ranging")
        self.topics: dict[str, Topic] = {}
        for topic in (topic for storage in self._storages for topic in storage.topics):
            self.topics.setdefault(topic.name, replace(topic, count=0)).count += topic.count

    def of_type(self, *types: str) -> list[Topic]:
        """The topics of some types that have messages."""
        return [topic for topic in self.topics.values() if topic.type in types and topic.count]

    def has(self, text: str) -> bool:
        """Whether `choice` would find a topic."""
        wanted = text.rpartition("=")[2].partition(":")[0]
        return wanted.lstrip("/") in {name.lstrip("/") for name in self.topics}

    def choice(self, text: str) -> tuple[str, Topic]:
        """The owner, if any, and the topic in `[NAME=]TOPIC`. The leading slash is optional."""
        return self.choice_with_part(text)[:2]

    def choice_with_part(self, text: str) -> tuple[str, Topic, str]:
        """The same for `[NAME=]TOPIC[:PART]`, with the part."""
        owner, _, name = text.rpartition("=")
        name, _, part = name.partition(":")
        for spelling in (name, f"/{name}", name.lstrip("/")):
            if spelling in self.topics:
                return owner, self.topics[spelling], part
        raise InputError(f"{self.path}: has no topic {name}; {suggestion(name, self.topics)}")

    def read(
        self, topics: Sequence[Topic], convert: Callable[[Topic, Any], Item]
    ) -> Iterator[Item]:
        """Convert the messages of some topics in order, counting those that raise `InputError`."""
        wanted = {topic.name: topic for topic in topics}
        for topic in topics:
            try:
                codec.check_definition(topic)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
        numbers = dict.fromkeys(wanted, 0)
        for storage in self._storages:
            for name, data in storage.messages(wanted):
                numbers[name] += 1
                try:
                    item = convert(wanted[name], codec.decode(data, wanted[name].type))
                except InputError as error:
                    self.problems.skip(str(error), f"message {numbers[name]} of {name}")
                else:
                    yield item

    def _files_in(self, folder: Path) -> list[Path]:
        try:
            metadata = read_metadata(folder)
            self.custom_data = _custom_data(metadata)
            listed = metadata.named()["relative_file_paths"].items()
            names = dict.fromkeys(Path(item.text().replace("\0", "")).name for item in listed)
            files = [folder / name for name in names]
            if any(file.is_file() for file in files):
                return files
            cause = "names no file that is there"
        except (InputError, KeyError, OSError):
            cause = "is damaged" if (folder / METADATA).exists() else "is missing"
        self.problems.note(f"{METADATA} {cause}; reading the folder's files without it")
        found = [file for file in folder.iterdir() if file.name.endswith(_SUFFIXES)]
        # A recorder that was killed while compressing leaves a file in both forms.
        found = [file for file in found if file.with_suffix("") not in found]
        return sorted(found, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name))

    def _open(self, file: Path, label: str) -> Storage:
        def note(text: str) -> None:
            self.problems.note(f"{label} {text}")

        if not file.is_file():
            raise InputError("is not a plain file" if file.exists() else "is missing")
        if _head(file).startswith(ZSTD_MAGIC):
            file = self._unpack(file, note)
        head = _head(file)
        if head.startswith(mcap.MAGIC):
            return mcap.McapFile(file, note)
        if head.startswith(sqlite.MAGIC):
            return sqlite.SqliteFile(file, note, self._scratch)
        if head.startswith(b"#ROSBAG"):
            raise InputError("is a ROS 1 bag; convert it with rosbags-convert")
        if head.startswith(b"PK"):
            raise InputError("is a zip archive; a recording's name must end in .npz")
        raise InputError("is no MCAP or SQLite bag, nor a .npz recording" if head else "is empty")

    def _unpack(self, file: Path, note: Callable[[str], None]) -> Path:
        """Undo `--compression-mode file`."""
        target = self._scratch() / "unpacked"
        with zstd.open(file) as packed, target.open("wb") as unpacked:
            try:
                while piece := packed.read1(1 << 20):
                    if not unpacked.tell() and not piece.startswith((mcap.MAGIC, sqlite.MAGIC)):
                        raise InputError("holds no MCAP or SQLite bag")
                    self._unpacked += unpacked.write(piece)
                    if self._unpacked > MAX_UNPACKED_BYTES:
                        raise InputError(
                            f"unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB; run unzstd on it"
                        )
            except (zstd.ZstdError, EOFError):
                note("cannot be unpacked to its end; reading what is there")
        return target

    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="delay-ranging-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def read_metadata(folder: Path) -> Value:
    """The content of a bag's `metadata.yaml`. Raises `InputError`."""
    root = load_yaml(folder / METADATA)
    if (content := root.named().get("rosbag2_bagfile_information")) is None:
        raise root.error("does not describe a bag")
    return content


def is_derived_bag(folder: Path) -> bool:
    """Whether a folder holds a bag that a command can make again, and nothing else."""
    try:
        derived = DERIVED_KEY in _custom_data(read_metadata(folder))
    except InputError:
        return False
    return derived and len(list(folder.iterdir())) <= 2


def _custom_data(metadata: Value) -> dict[str, str]:
    data = metadata.named().get("custom_data")
    return {key: value.text() for key, value in data.named().items()} if data else {}


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)
