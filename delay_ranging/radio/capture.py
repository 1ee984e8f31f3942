"""All the serial ports of a site, read at once, as one stream of CIRs."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from typing import BinaryIO

from delay_ranging.channel.types import Cir
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.live import JUDGED_EVERY, LiveObserver
from delay_ranging.radio.serial_link import RETRY_PERIOD, PortError, SerialLink
from delay_ranging.site import Site

_POLL = 0.1  # seconds between looks at whether to stop


class Capture:
    """Each port has a thread that only times its bytes; the caller's thread does the rest."""

    def __init__(
        self,
        site: Site,
        bandwidth: float | None,
        warn: Callable[[str], None],
        logs: Mapping[str, BinaryIO],
    ) -> None:
        """`warn` hears of each kind of trouble once. `logs` get their observers' bytes."""
        self.observers = {
            name: LiveObserver(
                Converter(name, site.addresses, port.window_rule, bandwidth), port.baud
            )
            for name, port in site.observers.items()
        }
        self.is_over = False
        """Set it to end `cirs`. A plain flag, so that a signal handler may."""
        self._links = {name: SerialLink(o.port, o.baud) for name, o in site.observers.items()}
        self._warn, self._logs = warn, logs
        self._arrived: queue.SimpleQueue[tuple[str, bytes | PortError, float]] = queue.SimpleQueue()
        self._said: set[tuple[str, str]] = set()
        self._unplugged: set[str] = set()
        self._unix_offset = time.time() - time.monotonic()

    def cirs(self, duration: float) -> Generator[Cir, None, None]:
        """Those of so many seconds in order of arrival, stamped in Unix time that never steps."""
        readers = [threading.Thread(target=self._read, args=(name,)) for name in self._links]
        start = judged = time.monotonic()
        try:
            for reader in readers:
                reader.start()
            while not self.is_over and (now := time.monotonic()) < start + duration:
                yield from self._next(_POLL)
                if now - judged > JUDGED_EVERY:
                    self._judge(now - judged)
                    judged = now
        finally:
            self.is_over = True
            for reader in filter(threading.Thread.is_alive, readers):
                reader.join()
        while not self._arrived.empty():
            yield from self._next(0)

    def _read(self, name: str) -> None:
        link = self._links[name]
        while not self.is_over:
            try:
                self._arrived.put((name, link.read(), time.monotonic()))
            except PortError as error:
                self._arrived.put((name, error, time.monotonic()))
                time.sleep(RETRY_PERIOD)
        link.close()

    def _next(self, timeout: float) -> Iterator[Cir]:
        try:
            name, chunk, arrival = self._arrived.get(timeout=timeout)
        except queue.Empty:
            return
        if isinstance(chunk, PortError):
            if name not in self._unplugged:
                self._unplugged.add(name)
                self._warn(f"{name}: {chunk}")
                self.observers[name].disconnect()
            return
        self._unplugged.discard(name)
        if name in self._logs:
            self._logs[name].write(chunk)
        for cir in self.observers[name].feed(chunk, arrival):
            stamp = cir.reception.stamp + self._unix_offset
            yield replace(cir, reception=replace(cir.reception, stamp=stamp))

    def _judge(self, interval: float) -> None:
        for name, observer in self.observers.items():
            problem = observer.problem(interval)
            kind = (name, problem.rpartition(":")[2])  # the advice, without the changing counts
            if problem and name not in self._unplugged and kind not in self._said:
                self._said.add(kind)
                self._warn(f"{name}: {problem}")
