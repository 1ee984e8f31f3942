"""Recordings and bags behind one pair of functions."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.events import Event, Source
from delay_ranging.formats.output import Inputs
from delay_ranging.formats.recording.reader import Recording
from delay_ranging.formats.recording.writer import write_recording

STORAGES = ("mcap", "sqlite3")


def is_recording(path: Path | str) -> bool:
    """Any path that does not end in `.npz` is a bag."""
    return Path(path).suffix.lower() == ".npz"


def open_source(path: Path | str, topics: Sequence[str] = (), *, raw: bool = False) -> Source:
    """Open a recording or bag. Raises `InputError` if nothing in it can be read.

    `topics` settles which of a bag's topics to read, as `TOPIC` or `NAME=TOPIC`. With `raw`, CIRs
    and paths are not validated, and paths are kept even where their CIRs are there too.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if is_recording(path):
        if topics:
            raise InputError(f"{path}: a recording has no topics; --topic is for bags")
        return Recording(path, raw)
    require_rosbags(path)
    from delay_ranging.formats.bag.source import BagSource

    return BagSource(path, topics, raw)


def write_events(
    path: Path | str, events: Iterable[Event], inputs: Inputs = (), storage: str | None = None
) -> int:
    """Write a recording or bag, whole or not at all, and return the number of events.

    `inputs` are paths that must not be overwritten. `storage` is `mcap` or `sqlite3`, for a bag.
    """
    path = Path(path)
    if is_recording(path):
        if storage:
            raise InputError(f"{path}: --storage is for bags, and this is a recording")
        return write_recording(path, events, inputs)
    require_rosbags(path)
    from delay_ranging.formats.bag.writer import write_bag

    return write_bag(path, events, inputs, storage)


def require_rosbags(path: Path) -> None:
    """Say how to get the optional library that bags need, if it is missing or too old."""
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(
            f"{path}: does not end in .npz, so it is a bag, and bags need: pip install rosbags"
        )
    try:
        importlib.import_module("delay_ranging.formats.bag.writer")
    except ImportError as error:
        raise InputError(f"{path}: bags need: pip install --upgrade rosbags ({error})") from None
