"""A serial port that may be missing, forbidden or unplugged, and says what to do about it."""

from __future__ import annotations

import errno
import grp
from contextlib import suppress
from pathlib import Path

import serial

RETRY_PERIOD = 0.5
"""Seconds between attempts to open a port."""
_CHUNK = 1 << 16
_PORT_PATTERNS = ("serial/by-id/*", "ttyACM*", "ttyUSB*")


class PortError(Exception):
    """The port cannot be used just now. The message names it and says what to do."""


class SerialLink:
    """Reads one port, opening it again whenever it was lost."""

    def __init__(self, port: str, baud: int, timeout: float = 0.1) -> None:
        self._path = port
        self._baud = baud
        self._timeout = timeout
        self._port: serial.Serial | None = None

    @property
    def is_open(self) -> bool:
        """Whether the last attempt to open or read the port succeeded."""
        return self._port is not None

    def read(self) -> bytes:
        """Return what has arrived, waiting up to the time-out for it, or raise `PortError`."""
        port = self._port or self._open()
        try:
            first = port.read(1)
            return first + port.read(min(port.in_waiting, _CHUNK))
        except OSError:  # which includes SerialException
            self.close()
            raise PortError(
                f"{self._path} was lost: plug the board in again, and reading will resume"
            ) from None

    def close(self) -> None:
        """Close the port, if it is open."""
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    def _open(self) -> serial.Serial:
        try:
            # Two readers would each get half of every line.
            self._port = serial.Serial(
                self._path, self._baud, timeout=self._timeout, exclusive=True
            )
        except Exception as error:  # pyserial lets termios.error and others through
            raise PortError(explain(self._path, self._baud, error)) from None
        return self._port


def explain(path: str, baud: int, error: Exception, devices: Path = Path("/dev")) -> str:
    """Turn the failure to open a port into advice."""
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        found = next(filter(None, (sorted(devices.glob(p)) for p in _PORT_PATTERNS)), [])
        present = f"present are {', '.join(map(str, found))}" if found else "no USB port is present"
        return f"{path} does not exist: plug the board in or correct the port; {present}"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {path}: run `sudo usermod -aG {_group(path)} $USER`, "
            "then log out and in again"
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return (
            f"{path} is in use: close the terminal program or other observer, or stop ModemManager"
        )
    return f"{path} cannot be opened as a serial port at {baud} baud: {error}"


def _group(path: str) -> str:
    try:
        group = Path(path).stat().st_gid
        return grp.getgrgid(group).gr_name if group else "dialout"
    except (OSError, KeyError):
        return "dialout"
