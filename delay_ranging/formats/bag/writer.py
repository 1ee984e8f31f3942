"""Writes events as a bag that ROS 2 from Humble on can play."""

from __future__ import annotations

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace as Blank
from typing import Any

import numpy as np
from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer

from delay_ranging.channel.types import Cir, Paths
from delay_ranging.errors import InputError
from delay_ranging.formats import messages
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.files import (
    DERIVED_KEY,
    NAME_PREFIX,
    VERSION,
    VERSION_KEY,
    is_derived_bag,
)
from delay_ranging.formats.events import Event, stamp_of
from delay_ranging.formats.outgoing import PREVIEW, Outgoing
from delay_ranging.formats.output import Inputs, atomic_path, check_output
from delay_ranging.stream.timeline import is_jump
from delay_ranging.tracking.types import Odometry

_STORAGE_BY_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}
_PLUGINS = {"mcap": StoragePlugin.MCAP, "sqlite3": StoragePlugin.SQLITE3}
MAX_PAUSE = 3600.0  # seconds; a longer one is a jump of the clock, not to be waited for in playback


def write_bag(
    path: Path, events: Iterable[Event], inputs: Inputs = (), storage: str | None = None
) -> int:
    """Write a bag's folder, or just its file if `path` ends in `.mcap` or `.db3`."""
    inputs = list(inputs)
    check_output(path, inputs)
    implied = _STORAGE_BY_SUFFIX.get(path.suffix.lower())
    if storage not in (None, *_PLUGINS) or (implied and storage not in (None, implied)):
        raise InputError(f"{path}: cannot be stored as {storage}")
    if path.is_dir() and any(path.iterdir()) and not is_derived_bag(path):
        raise InputError(
            f"{path}: exists, and may hold data that cannot be made again; not replacing it"
        )
    with atomic_path(path, inputs, folder=not implied) as temporary:
        # `rosbags` hands the path to SQLite as a URI, unescaped.
        plain = not re.search(r"[?#%]", str(temporary.parent))
        with tempfile.TemporaryDirectory(dir=temporary.parent if plain else None) as scratch:
            folder = Path(scratch, re.sub(r"[?#%]", "_", temporary.name))
            try:
                count = _write_folder(folder, events, storage or implied or "mcap", path)
            except sqlite3.Error as error:
                raise InputError(f"{path}: cannot be written: {error}") from error
            shutil.move(
                next(folder.glob(f"*{path.suffix.lower()}")) if implied else folder, temporary
            )
    return count


class BagWriter:
    """Writes serialised messages straight into a new folder, so that a crash loses few."""

    def __init__(self, folder: Path, storage: str = "mcap") -> None:
        if folder.exists():
            raise InputError(f"{folder}: exists already; a recorded bag is never replaced")
        # Humble cannot parse the QoS lists of version 9, and Jazzy not an empty `custom_data`.
        self._writer = Writer(folder, version=8, storage_plugin=_PLUGINS[storage])
        self._writer.set_custom_data(VERSION_KEY, str(VERSION))
        self._connections: dict[str, Connection] = {}
        self._writer.open()

    def annotate(self, key: str, value: str) -> None:
        """Add to the `custom_data` of the metadata."""
        self._writer.set_custom_data(key, value)

    def add(self, topic: str, kind: str, nanoseconds: int, data: bytes | memoryview) -> None:
        """Add a message of a type such as `nav_msgs/msg/Odometry`, with its time of reception."""
        if topic not in self._connections:
            digest = codec.typestore().hash_rihs01(kind)
            self._connections[topic] = self._writer.add_connection(
                topic, kind, msgdef=codec.definition(kind), rihs01=digest
            )
        self._writer.write(self._connections[topic], nanoseconds, data)

    def close(self) -> None:
        """Write the index and the metadata."""
        self._writer.close()


def _write_folder(folder: Path, events: Iterable[Event], storage: str, path: Path) -> int:
    count, events = 0, iter(events)
    first = list(islice(events, PREVIEW))
    with closing(BagWriter(folder, storage)) as writer:
        writer.annotate(DERIVED_KEY, "true")
        recorder = _Recorder(writer, first)
        for count, event in enumerate(chain(first, events), 1):
            try:
                recorder.write(event)
            except InputError as error:
                raise InputError(f"{path}: cannot hold record {count}: {error}") from None
    if not count:
        raise InputError(f"{path}: there is nothing to write")
    return count


class _Recorder:
    """Gives each event its topic and its time of reception."""

    def __init__(self, writer: BagWriter, first: Iterable[Event]) -> None:
        self._writer = writer
        self._outgoing = Outgoing()
        self._outgoing.expect(first)
        self._time = -1
        self._shift = 0

    def write(self, event: Event) -> None:
        topic = f"/{self._outgoing.topic(event)}"
        if isinstance(event, Cir):
            message, kind = messages.fill_cir(_stamped(), event), codec.CIR
            message.real, message.imag = np.array(message.real), np.array(message.imag)
        elif isinstance(event, Paths):
            message, kind = messages.fill_paths(_stamped(), event, Blank), codec.MPC_ARRAY
        elif isinstance(event, Odometry):
            twist = Blank(twist=Blank(linear=_vector(), angular=_vector()))
            blank = _stamped(pose=Blank(pose=_pose()), twist=twist)
            message, kind = self._outgoing.fill_odometry(blank, event), codec.ODOMETRY
            self._writer.annotate(NAME_PREFIX + topic, event.mobile)
        else:
            message, kind = messages.fill_true_pose(_stamped(pose=_pose()), event), codec.POSE
            self._writer.annotate(NAME_PREFIX + topic, event.name)
        data = codec.typestore().serialize_cdr(message, kind)
        self._writer.add(topic, kind, self._reception_time(stamp_of(event)), data)

    def _reception_time(self, stamp: float) -> int:
        """Nanoseconds: the stamp where possible, but always rising, so that order survives."""
        wanted = round(stamp * 1e9) + self._shift
        jumped = self._time >= 0 and is_jump((wanted - self._time) / 1e9, ahead=MAX_PAUSE)
        if jumped or (wanted < 0 and self._time < 0):
            self._shift += self._time + 1 - wanted
            wanted = self._time + 1
        self._time = max(wanted, self._time + 1)
        return self._time


def _stamped(**fields: Any) -> Blank:
    return Blank(header=Blank(stamp=Blank(), frame_id=""), **fields)


def _pose() -> Blank:
    return Blank(position=Blank(), orientation=Blank())


def _vector() -> Blank:
    return Blank(x=0.0, y=0.0, z=0.0)
