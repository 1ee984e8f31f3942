"""What a log says about one received frame, and the reasons for dropping it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np

from delay_ranging.arrays import Samples

TICK = 1 / (128 * 499.2e6)
"""Seconds in one tick of a DW1000's or DW3000's clock."""
TICKS_PER_TAP = 64
TICKS_WRAP = 1 << 40
CLOCK_WRAP = TICKS_WRAP * TICK
SAMPLE_PERIOD = TICKS_PER_TAP * TICK
BANDWIDTH = 499.2e6
"""Hertz, on every channel but the DW1000's 4 and 7."""
BANDWIDTHS = (1e8, 1.5e9)
"""Hertz: what a user may give instead."""
SEQUENCE_WRAP = 256


class Drop(Enum):
    """Why a line or record gave no CIR: a short label, and what to do if it is frequent."""

    OTHER = ("not a record", "check the baud rate")
    BROKEN = (
        "partial or garbled",
        "on a serial port, check the baud rate and that nothing else reads it",
    )
    RUN_TOGETHER = ("run together", "the link loses bytes: send fewer taps or fewer frames")
    TOO_LONG = ("line too long", "check the baud rate")
    NEWER_VERSION = ("newer format version", "update delay_ranging")
    MISSING_COLUMN = ("column missing", "the header needs timestamp,my_id,from_id,to_id,idx,cir")
    NO_CIR = ("no CIR", "switch CIRs on: config lstnr/verbose 0x4, config lstnr/acc_samples 64")
    RECEIVE_ERROR = ("reception failed", "move the radios closer, or send fewer frames")
    NO_FIRST_PATH = (
        "first path at 0",
        "on a DW3000, call dwt_configciadiag(DW_CIA_DIAG_LOG_ALL) before receiving",
    )
    NO_SENDER = ("no sender in the frame", "send IEEE 802.15.4 frames with a source address")
    TOO_SHORT = ("too few taps", "set uwb/cir_size and lstnr/acc_samples to 64")
    TRUNCATED = ("truncated", "the link loses bytes, or lstnr/acc_samples is not uwb/cir_size")
    ALL_ZERO = ("all zeros", "the accumulator is not read: build with CIR_ENABLED=1")
    FROZEN = ("frozen", "the accumulator is stale: build with USE_DBLBUFFER=0")
    MISALIGNED = ("read one byte off", "drop exactly one dummy byte before the accumulator")
    UNSIGNED = ("unsigned-looking", "print the taps as signed integers")

    def __init__(self, label: str, advice: str) -> None:
        self.label = label
        self.advice = advice


class DroppedError(Exception):
    """A line or record that gives no CIR. It is counted, and reading goes on."""

    def __init__(self, reason: Drop) -> None:
        super().__init__(reason.label)
        self.reason = reason


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    """One CIR as a radio printed it. What its format does not say is None."""

    taps: Samples
    """Complex, or magnitudes."""
    sender: int | None = None
    """The transmitter's address."""
    sequence: int | None = None
    """The frame's 8-bit counter."""
    first_path: float | None = None
    """The radio's own first-path index, in taps of its accumulator."""
    window_start: int | None = None
    """Index in the accumulator of the first tap."""
    rounds_first_path: bool = False
    """Whether `window_start` was worked out by the `ceil` rule, which the firmware may not use."""
    timestamp: int | None = None
    """Ticks of the radio's 40-bit clock at `first_path`."""
    uptime: float | None = None
    """Seconds on the microcontroller's clock."""
    uptime_wrap: float = 0.0
    """Seconds at which `uptime` wraps."""
    shared_time: float | None = None
    """Seconds on a clock that all the logs of one run share."""
    receiver: int | None = None
    """The receiver's address, in formats where one log can hold several."""
    receiver_moves: bool = False
    bandwidth: float = BANDWIDTH
    tap_step: int = 1
    """Accumulator counts to which the taps were rounded."""

    @property
    def is_timed(self) -> bool:
        """Whether other observers' records of the same frame can be found and compared in time."""
        return None not in (self.timestamp, self.first_path, self.sender, self.sequence)

    def first_tap_time(self, window_rule: str = "ceil") -> float:
        """Seconds on the radio's wrapping clock at the first tap; 0 if the record does not say."""
        if self.timestamp is None or self.first_path is None:
            return 0.0
        # An unknown start is a constant number of taps, which acts as one more clock offset.
        start = int(np.ceil(self.first_path)) if self.window_start is None else self.window_start
        if window_rule == "round" and self.depends_on_window_rule:
            start -= 1
        after_first_path = TICKS_PER_TAP * start - round(TICKS_PER_TAP * self.first_path)
        return (self.timestamp + after_first_path) % TICKS_WRAP * TICK

    @property
    def depends_on_window_rule(self) -> bool:
        """Whether the window would start a tap earlier under the `round` rule."""
        return self.rounds_first_path and 0 < (self.first_path or 0.0) % 1 < 0.5


class LogParser(Protocol):
    """One log format. An instance reads one log, line by line."""

    name: str
    signature: re.Pattern[str]
    """Found in some line of this format, at or before its first record, and in no other format."""

    def parse(self, line: str) -> Record | None:
        """Return the record that this line completes, if any, or raise `DroppedError`."""

    @property
    def in_record(self) -> bool:
        """Whether a record of several lines has begun and not ended."""


def complex_taps(real: object, imag: object) -> Samples:
    """Join two lists of integers, refusing anything else and lists of unequal length."""
    if not (isinstance(real, list) and isinstance(imag, list)):
        raise DroppedError(Drop.BROKEN)
    if len(real) != len(imag):
        raise DroppedError(Drop.TRUNCATED)
    values = real + imag
    if set(map(type, values)) - {int} or max(map(abs, values), default=0) >= 1 << 32:
        raise DroppedError(Drop.BROKEN)
    taps = np.empty(len(real), np.complex64)
    taps.real, taps.imag = real, imag
    return taps


def first_path_index(taps: float) -> float:
    """Restore the 10.6 fixed-point index from one printed with few decimals."""
    if not 0 <= taps < 1024:
        raise DroppedError(Drop.BROKEN)
    return round(TICKS_PER_TAP * taps) / TICKS_PER_TAP
