"""Output that appears whole or not at all, and never in place of an input."""

from __future__ import annotations

import errno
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
from delay_ranging.formats.text import split_part

Inputs = Iterable[Path | str | None]
"""The files and bags that a command reads; None stands for one that was not given."""
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def check_output(path: Path | str, inputs: Inputs = ()) -> None:
    """Refuse an output that is an input, lies inside one, or holds one, under whatever name."""
    target = Path(os.path.realpath(path))
    for name in (split_part(each)[0] for each in inputs if each is not None):
        if not name.exists():
            continue
        source = name.resolve()
        if source.name == "metadata.yaml":  # stands for its whole bag
            source = source.parent
        if target.exists() and (target.samefile(source) or target in source.parents):
            raise InputError(f"{path}: would overwrite the input {name}; choose another output")
        if source in target.parents and (target.exists() or target.suffix in (".mcap", ".db3")):
            raise InputError(f"{path}: would change the input {name}; choose another output")


def check_writable(path: Path | str, inputs: Inputs = ()) -> None:
    """Refuse, before long work, a file that `atomic_path` would refuse after it."""
    check_output(path, inputs)
    if _is_stream(Path(path)):
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path}: is a folder; choose another output")
    try:
        existing = next(folder for folder in target.parents if folder.exists())
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=existing) as scratch:
            Path(scratch, target.name).touch()
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from error


@contextmanager
def atomic_path(path: Path | str, inputs: Inputs = (), *, folder: bool = False) -> Iterator[Path]:
    """Give a path of the same name to write to, and move it into place if the block succeeds.

    With `folder`, the block creates a folder, which replaces any that is there.
    """
    check_output(path, inputs)
    if _is_stream(Path(path)) and not folder:
        with _naming(path):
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
        with _naming(path, scratch):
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
        with _naming("standard output"):
            yield sys.stdout
            sys.stdout.flush()
        return
    with (
        atomic_path(path, inputs) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        yield stream


@contextmanager
def _naming(path: Path | str, scratch: Path | None = None) -> Iterator[None]:
    """Have a failed write name the user's file, instead of none or a temporary one."""
    try:
        yield
    except OSError as error:
        is_draft = scratch is not None and str(error.filename).startswith(str(scratch))
        if is_draft or (error.filename is None and error.errno in _WRITE_ERRORS):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


def _is_stream(path: Path) -> bool:
    """Devices and pipes must be written to, not replaced."""
    return path.is_char_device() or path.is_fifo()
