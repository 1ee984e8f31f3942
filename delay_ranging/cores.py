"""Independent parts of the work, shared among processes. Results do not depend on how many."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores = ContextVar("cores", default=1)


@contextmanager
def using_cores(count: int | None = None) -> Iterator[None]:
    """By default all. This forks, so it is for a process of its own, and only done on Linux."""
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    token = _cores.set(min(count or usable, usable))
    try:
        yield
    finally:
        _cores.reset(token)


def shared_out(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The result for each item, in order. `work` must change nothing but what it returns."""
    items = list(items)
    count = min(_cores.get(), len(items))
    if count < 2:
        return [work(item) for item in items]
    # A forked process sees the survey without a copy; only results are sent back.
    context, helpers = multiprocessing.get_context("fork"), []
    try:
        with using_cores(1):
            for start in range(1, count):
                inbox, outbox = context.Pipe(duplex=False)
                arguments = work, items[start::count], inbox, outbox
                helper = context.Process(target=_help, args=arguments, daemon=True)
                with outbox, suppress(OSError):
                    helper.start()
                helpers.append((helper, inbox))
            shares = [[work(item) for item in items[::count]]]
            for start, (_, inbox) in enumerate(helpers, 1):
                try:
                    shares.append(inbox.recv())
                except (EOFError, OSError):  # it was short of memory, or met an error that recurs
                    shares.append([work(item) for item in items[start::count]])
    finally:
        for helper, inbox in helpers:
            inbox.close()
            if helper.pid:
                helper.kill()
                helper.join()
    return [shares[index % count][index // count] for index in range(len(items))]


def _help(
    work: Callable[[Item], object], items: Sequence[Item], inbox: Connection, outbox: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox.close()  # so that sending fails once the caller is gone
    with suppress(Exception):
        outbox.send([work(item) for item in items])
