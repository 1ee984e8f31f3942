"""The `observer` node: a radio on a serial port in, CIRs out."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from delay_ranging.channel.types import Cir
from delay_ranging.errors import InputError
from delay_ranging.formats.messages import fill_cir
from delay_ranging.formats.site import read_site
from delay_ranging.formats.text import parse_name, suggestion
from delay_ranging.msg import Cir as CirMessage
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.running import run
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.live import JUDGED_EVERY, LiveObserver
from delay_ranging.radio.records import BANDWIDTH, BANDWIDTHS
from delay_ranging.radio.serial_link import RETRY_PERIOD, PortError, SerialLink
from delay_ranging.radio.window_rule import WINDOW_RULES
from delay_ranging.site import SerialObserver, Site


@dataclass(frozen=True)
class Parameters:
    """The node's parameters."""

    observer: str = parameter("", "Name of this observer; by default the node's name.")
    site: str = parameter("", "Site file with this observer's port and the senders' addresses.")
    port: str = parameter("", "Serial port; by default that in the site file.")
    baud: int = parameter(0, "Baud rate; 0 for that in the site file, or 460800.", (0, 1e8))
    window_rule: str = parameter(
        "",
        "How the listener firmware rounds the first-path index; by default as in the site file.",
        choices=("", *WINDOW_RULES),
    )
    bandwidth: float = parameter(
        BANDWIDTH, "Inverse pulse width [Hz]: 900e6 on the DW1000's channels 4 and 7.", BANDWIDTHS
    )


class ObserverNode(BaseNode[Parameters]):
    """Reads in a thread of its own, so that each line is timed as it arrives."""

    def __init__(self, **options: Any) -> None:
        super().__init__("observer", Parameters, **options)
        site = read_site(self.parameters.site) if self.parameters.site else Site()
        self._name = parse_name(self.parameters.observer or self.get_name())
        self._settings = _settings(self._name, site, self.parameters)
        converter = Converter(
            self._name, site.addresses, self._settings.window_rule, self.parameters.bandwidth
        )
        # A random start also tells of the gap when this process is the thing that restarted.
        self._observer = LiveObserver(converter, self._settings.baud, secrets.randbits(31))
        self._link = SerialLink(self._settings.port, self._settings.baud)
        self._publisher = self.advertise(CirMessage, "cir")
        self._port_problem = ""
        self._unreported = ""  # a failure that may be over before the next report
        self._problem = ""
        self._disconnections = 0
        self._judged = time.monotonic()
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read_until_stopped, daemon=True)
        self._reader.start()

    def close(self) -> None:
        """Stop reading and release the port."""
        self._stopping.set()
        self._reader.join()

    def diagnose(self) -> Mapping[str, object]:
        """Report the port's state, and what became of its lines."""
        with self._lock:
            observer, interval = self._observer, time.monotonic() - self._judged
            if interval > JUDGED_EVERY:
                self._problem, self._judged = observer.problem(interval), time.monotonic()
            failure, self._unreported = self._port_problem or self._unreported, ""
            if problem := failure or self._problem:
                key = "port" if failure else "data"
                self.health.warn(key, f"observer {self._name}: {problem}", is_error=key == "port")
            return {
                "observer": self._name,
                "port": self._settings.port,
                "connected": self._link.is_open,
                "format": observer.decoder.format or "not known yet",
                "published": observer.decoder.kept,
                "rate [Hz]": f"{observer.rate:.1f}",
                "link load [%]": f"{100 * observer.link_load:.0f}",
                "disconnections": self._disconnections,
                "radio restarts": observer.restarts,
                "unnamed senders": ", ".join(sorted(observer.unnamed)),
                **{f"dropped: {why.label}": n for why, n in observer.decoder.dropped.items()},
            }

    def _read_until_stopped(self) -> None:
        while not self._stopping.is_set():
            was_open = self._link.is_open
            try:
                self._read(was_open)
            except Exception as error:  # not even a bug may end this thread and blind the robot
                expected = isinstance(error, PortError)
                self._link.close()
                self._note_failure(
                    str(error) if expected else f"internal error: {error!r}", was_open
                )
                self._stopping.wait(RETRY_PERIOD)
        self._link.close()

    def _read(self, was_open: bool) -> None:
        chunk = self._link.read()
        arrival = time.monotonic()
        with self._lock:
            if not was_open:
                self.get_logger().info(f"{self._name}: reading {self._settings.port}")
                self._port_problem, self._problem, self._judged = "", "", arrival
            cirs = self._observer.feed(chunk, arrival)
        for cir in cirs:
            self._publish(cir)

    def _note_failure(self, problem: str, was_open: bool) -> None:
        with self._lock:
            self._port_problem = problem
            if was_open:
                self._unreported = problem
            self._observer.disconnect()
            self._disconnections += was_open

    def _publish(self, cir: Cir) -> None:
        # Only the age comes from the monotonic clock, so that steps of the system's do no harm.
        stamp = max(self.now() - (time.monotonic() - cir.reception.stamp), 0.0)
        stamped = replace(cir, reception=replace(cir.reception, stamp=stamp))
        self._publisher.publish(fill_cir(CirMessage(), stamped))


def _settings(name: str, site: Site, parameters: Parameters) -> SerialObserver:
    """The site's settings for this observer, under those given as parameters."""
    if name not in site.observers and not parameters.port:
        hint = suggestion(name, site.observers) if site.observers else "set the parameter port"
        raise InputError(f"no port is known for observer {name}; {hint}")
    listed = site.observers.get(name, SerialObserver(parameters.port))
    return SerialObserver(
        parameters.port or listed.port,
        parameters.baud or listed.baud,
        parameters.window_rule or listed.window_rule,
    )


def main() -> int:
    """Run the node and return its exit status."""
    return run(ObserverNode)
