"""Output that appears whole or not at all, and never in place of an input."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from delay_ranging.errors import InputError

Inputs = Iterable[Path | str | None]
"""The files and bags that a command reads; None stands for one that was not given."""


def check_output(path: Path | str, inputs: Inputs = ()) -> None:
    """Refuse an output that is an input, lies inside one, or holds one, under whatever name."""
    target = Path(os.path.realpath(path))
    for name in inputs:
        if name is None or not Path(name).exists():
            continue
        source = Path(name).resolve()
        if source.name == "metadata.yaml":  # stands for its whole bag
            source = source.parent
        if target.exists() and (target.samefile(source) or target in source.parents):
            raise InputError(f"{path}: would overwrite the input {name}; choose another output")
        if source in target.parents and (target.exists() or target.suffix in (".mcap", ".db3")):
            raise InputError(f"{path}: would change the input {name}; choose another output")


@contextmanager
def atomic_path(path: Path | str, inputs: Inputs = (), *, folder: bool = False) -> Iterator[Path]:
    """Give a path of the same name to write to, and move it into place if the block succeeds.

    With `folder`, the block creates a folder, which replaces any that is there.
    """
    check_output(path, inputs)
    if _is_stream(Path(path)) and not folder:
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    if target.exists() and target.is_dir() != folder:
        raise InputError(f"{path}: is {'not ' if folder else ''}a folder; choose another output")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from error
    try:
        temporary = scratch / target.name
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
            if folder:
                target.rename(scratch / f"{target.name}.old")
        temporary.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def is_standard_output(path: Path | str | None) -> bool:
    """Whether `open_output` takes this for standard output."""
    return path is None or str(path) in ("-", "/dev/stdout")


@contextmanager
def open_output(path: Path | str | None, inputs: Inputs = ()) -> Iterator[TextIO]:
    """Write UTF-8 text atomically to a file, or to standard output for None or `-`."""
    if path is None or is_standard_output(path):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    with (
        atomic_path(path, inputs) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        yield stream


def _is_stream(path: Path) -> bool:
    """Devices and pipes must be written to, not replaced."""
    return path.is_char_device() or path.is_fifo()
